"""Times that are probably not what they are taken for: placeholders, impossible ages, gaps, another unit."""

import datetime

import numpy as np
import pandas as pd

from sojourn._data.doubts.values import code_doubt, missing_line, suspected_codes
from sojourn._data.rising import advancing_advice, rising_columns
from sojourn._data.visits import Visits
from sojourn._errors import count, listing
from sojourn._indexing import run_numbers, run_starts
from sojourn._model.sections import end_columns
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._model.time_scale import OLDEST, OLDEST_PERSON, names_age
from sojourn._tables.dates import YEAR, date_texts, holds_dates, read_dates
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats, Ints

_HARM = "The time up to there counts as follow-up, which distorts every rate."
# Where the calendars of spreadsheets and statistical packages begin, and what people type for "unknown".
_USUAL_PLACEHOLDERS = ("1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1960-01-01", "1970-01-01")


def impossible_times(model: Model, rows: Visits) -> list[str]:
    data, table = model.data, rows.table
    column = next(name for name in (data.date, data.time) if name and table.has(name))
    names = [column, *(name for name in (*end_columns(data).values(), data.birth) if name and table.has(name))]
    if column == data.date or data.birth in names or holds_dates(table, column):
        return _date_doubts(model, table, names) or _age_doubts(model, rows, None)
    columns = {name: table.numbers(name) for name in names if model.data.missing.get(name) != ()}
    doubts = []
    for name, values in columns.items():
        if codes := _codes_among_times(values, rows.subject[: len(values)]):
            doubts.append(code_doubt(model, name, values, codes, _HARM))
    return doubts or _age_doubts(model, rows, columns)


def _codes_among_times(times: Floats, subject: Ints) -> list[float]:
    """A small code is a time like any other if many subjects have it, as for a screening visit or an origin."""
    codes = [code for code in suspected_codes(times) if not 0 < code < 20]
    later = times[times > 0]
    if (times == 0).any() and len(later) and later.min() > max(15, np.ptp(later) / 2):  # An age of 0 among adults.
        codes.append(0.0)
    most = 0.3 * len(np.unique(subject))
    return [code for code in codes if abs(code) > 20 or len(np.unique(subject[times == code])) < most]


def _date_doubts(model: Model, table: Table, names: list[str]) -> list[str]:
    today = (datetime.date.today() - datetime.date(1970, 1, 1)).days
    doubts = []
    for name, days in zip(names, read_dates(table, names, model.data.date_order), strict=True):
        future = days > today + YEAR / 2  # The middle of this year, for a partial date, may still be to come.
        wrong = future | _placeholders(days)
        if not wrong.any() or model.data.missing.get(name) == ():
            continue
        codes, found = table.labels(name)
        written = pd.Series(np.array(found)[codes[wrong]]).value_counts().index
        what = "in the future" if future.any() else "years from all the others"
        harm = "The ages that follow from it are wrong." if name == model.data.birth else _HARM
        remedy = f"If it means none, add {missing_line(model, name, written)} under [data]."
        doubts.append(
            f'"{name}" is {listing(written, 3)} in {count(int(wrong.sum()), "row")}, which is {what}. {harm} '
            + (remedy if len(written) <= 3 else "Correct those dates, or blank them.")
        )
    return doubts


def _placeholders(days: Floats) -> Bools:
    """The earliest date, if it is a usual placeholder or before any study, and stands apart."""
    found = np.unique(days[~np.isnan(days)])
    if len(found) < 3:
        return np.zeros(len(days), bool)
    earliest = date_texts(found[:1])[0]
    gap = found[1] - found[0]
    usual = earliest in _USUAL_PLACEHOLDERS and gap > max(3 * YEAR, 3 * np.diff(found[1:]).max())
    return np.asarray((days == found[0]) & (usual or gap > 80 * YEAR))


def _age_doubts(model: Model, rows: Visits, columns: dict[str, Floats] | None) -> list[str]:
    """Where the time is age, and most ages are possible. `columns` has the times as they were written."""
    scale = time_scale_of(model)
    if scale.age_advances or rows.since_first_visit or not (model.data.birth or names_age(scale.column)):
        return []
    years = rows.time / scale.per_year
    wrong = years > OLDEST_PERSON
    if not wrong.any() or np.median(years) > 110 or (scale.suspected_unit(None) is not None):
        return []
    if years.max() <= OLDEST and years[wrong].min() - years[~wrong].max() < 5:
        return []  # Simulated lives thin out beyond the record.
    subjects = count(len(np.unique(rows.subject[wrong])), "subject")
    remedy = "Correct their dates." if columns is None else "Correct them, or leave those subjects out."
    for name, values in (columns or {}).items():
        high = pd.Series(values[values / scale.per_year > OLDEST_PERSON]).value_counts()
        if len(high) and high.index[0] % 1 == 0 and high.index[0] == high.index.min():
            line = missing_line(model, name, high.index[:1])
            remedy = f"If {high.index[0]:g} hides the true age, add {line} under [data]."
    return [
        f"The age is from {years[wrong].min():.4g} to {years.max():.4g} years in rows of {subjects}, which nobody "
        f"reaches. That flattens every effect of age. {remedy}"
    ]


def unit_doubts(model: Model, rows: Visits) -> list[str]:
    scale = time_scale_of(model)
    suspected = scale.suspected_unit(rows.extent)
    return [f"{scale.unit_advice(suspected)} Discounts, projections and trials depend on it."] if suspected else []


def rising_doubts(model: Model, visits: Visits) -> list[str]:
    rising = rising_columns(model, visits)
    if not rising:
        return []
    held = f"{listing(rising)} rises with time, but is held still between rows and in predictions."
    return [f"{held} {advancing_advice(rising)}"]


def gap_doubts(model: Model, rows: Visits) -> list[str]:
    if rows.since_first_visit or model.data.birth:
        return []
    size = len(rows.table.frame)  # Rows made from a column of deaths come after these.
    final = ~(rows.recorded[:size] @ ~graph_of(model).absorbing)
    evidence = gaps_as_times(rows.subject[:size], rows.time[:size], final)
    if not evidence:
        return []
    time, subject = model.data.time, model.data.subject
    return [
        f'"{time}" looks like the gap since the row before: {evidence}. Sorting by it scrambles each history, and '
        f'makes rates far too high. Add up the gaps, as with data.groupby("{subject}")["{time}"].cumsum().'
    ]


def gaps_as_times(subject: Ints, time: Floats, final: Bools) -> str | None:
    """The evidence, if subjects' rows are together and begin or end as histories do, but their times do not rise."""
    first = run_starts(subject)
    if first.sum() > len(np.unique(subject)):
        return None
    starts = np.flatnonzero(first)
    last = np.roll(first, -1)
    number = run_numbers(first)
    long = np.diff(starts, append=len(time))[number] >= 3
    step = np.diff(time, prepend=np.nan)
    later = ~first & ~np.roll(first, 1) & ~np.isnan(step)  # From each subject's third row on.
    if later.sum() < 8:
        return None
    falls = np.mean(step[later] < 0)
    rises = np.mean(step[later] > 0)
    if falls < 0.25 and rises > 0.2:
        return None
    starts_lowest = (time == np.minimum.reduceat(time, starts)[number])[first & long].mean() > 0.95
    ends_at_zero = (time[last & long] == 0).mean() > 0.95 and rises > 0.1  # The gap to the next row.
    ends_in_death = (final & long).sum() >= 10 and last[final & long].mean() > 0.95
    latest = time == np.maximum.reduceat(time, starts)[number]
    if (final & long).sum() >= 5 and latest[final & long].mean() > 0.95 and falls > 0:  # Visits out of order.
        return None
    spelt = np.array([f"{value:g}" for value in time[:5000]])
    sorted_as_text = falls > 0 and (spelt[1:] >= spelt[:-1])[~first[1 : len(spelt)]].all()
    if sorted_as_text or not (starts_lowest or ends_at_zero or ends_in_death):
        return None
    return f"from a subject's third row on, it rises in only {rises:.0%} of rows"
