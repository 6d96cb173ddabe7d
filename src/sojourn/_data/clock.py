"""The time of each row, from numbers or from dates."""

from typing import NamedTuple

import numpy as np

from sojourn._data.dates import YEAR, Period, holds_dates, read_periods
from sojourn._data.table import Table
from sojourn._data.ties import without_rounding
from sojourn._errors import count, listing
from sojourn._model.spec import Model, origin_of, time_scale_of
from sojourn._types import Bools, Floats, Ints


class Times(NamedTuple):
    time: Floats  # Of each row.
    ends: dict[str, Floats]  # The columns of death and of last news, on the same scale.
    since_first_visit: bool


def read_times(model: Model, table: Table, subject: Ints, died: Bools) -> Times:
    """`died` marks the rows that record a death."""
    data, scale = model.data, time_scale_of(model)
    column, ends = data.date or data.time, [name for name in (data.death, data.last_alive) if name]
    dated = list(filter(None, [data.date, data.birth, *ends]))
    # A simulated cohort has its times and its deaths worked out already.
    if dated and not any(map(table.has, dated)) and table.has(data.time) and not holds_dates(table, data.time):
        table.notes.append(
            f'There is no column {listing(dated)}, so "{data.time}" and the rows are taken as they stand.'
        )
        column, ends, data = data.time, [], data.model_copy(update={"date": None, "birth": None})
    from_dates = bool(data.date or data.birth or holds_dates(table, column))
    if not from_dates:
        time, *others = map(table.numbers, [column, *ends])
    else:
        periods = read_periods(table, [column, *ends, *filter(None, [data.birth])], data.date_order)
        birth = periods.pop() if data.birth else None
        time, *others = _days_within(periods, subject, died, ends[:1] == [data.death])
        origin = _by_subject(np.fmin, subject, time)
        if birth is not None:
            origin = _birth(table, str(data.birth), birth, subject, origin)
            table.refuse(time < origin, lambda _: f'"{column}" is before "{data.birth}".')
        time, *others = ((days - origin) / (YEAR / scale.per_year) for days in (time, *others))
        meaning = f"age in {scale.unit}" if data.birth else f"{scale.unit} since the first visit"
        table.notes.append(f'"{data.time}" is {meaning}, from dates.')
    table.refuse(np.isnan(time), lambda _: f'"{column}" is blank, but every row needs its time.')
    given = np.concatenate([time, *others])
    settled = without_rounding(np.tile(subject, 1 + len(others)), given, origin_of(model))
    if moved := int((np.abs(settled - given) > 0).sum()):
        table.notes.append(f"Took {count(moved, 'time')} to equal another that differs only by rounding.")
    time, *others = np.split(settled, 1 + len(others))
    return Times(time, dict(zip(ends, others, strict=True)), from_dates and not data.birth)


def _by_subject(combine: np.ufunc, subject: Ints, values: Floats) -> Floats:
    """For each row, its subject's least or greatest value; NaN if there is none."""
    found = np.full(subject.max() + 1, np.nan)
    combine.at(found, subject, values)
    return found[subject]


def _days_within(periods: list[Period], subject: Ints, died: Bools, with_deaths: bool) -> list[Floats]:
    """A day in each period of the rows, then of the columns of ends, such that the living come before their deaths."""
    rows, *ends = periods
    if not any((own.closes > own.opens).any() for own in periods):
        return [own.opens for own in periods]
    deaths = np.fmin(np.where(died, rows.closes, np.nan), ends[0].closes if with_deaths else np.nan)
    dead_by = _by_subject(np.fmin, subject, deaths)
    alive = (rows.opens + np.where(dead_by >= rows.opens, np.fmin(rows.closes, dead_by), rows.closes)) / 2
    last_seen = _by_subject(np.fmax, subject, np.where(died, np.nan, alive))

    def after_last_visit(period: Period) -> Floats:
        opens = np.where(last_seen <= period.closes, np.fmax(period.opens, last_seen), period.opens)
        return (opens + period.closes) / 2

    time, others = np.where(died, after_last_visit(rows), alive), list(map(after_last_visit, ends))
    if with_deaths:  # A row and the column are one death if their periods overlap, and the narrower one dates it.
        one = died & (ends[0].opens <= rows.closes) & (rows.opens <= ends[0].closes)
        by_row = rows.closes - rows.opens <= ends[0].closes - ends[0].opens
        from_row = _by_subject(np.fmax, subject, np.where(one & by_row, time, np.nan))
        others[0] = np.where(np.isnan(from_row) | np.isnan(others[0]), others[0], from_row)
        time = np.where(one, others[0], time)
    return [time, *others]


def _birth(table: Table, name: str, birth: Period, subject: Ints, first_seen: Floats) -> Floats:
    days = (birth.opens + np.where(first_seen >= birth.opens, np.fmin(birth.closes, first_seen), birth.closes)) / 2
    earliest = _by_subject(np.fmin, subject, days)
    table.refuse(np.isnan(earliest), lambda _: f'"{name}" is blank in all of this subject\'s rows.')
    table.refuse(days > earliest, lambda _: f'"{name}" differs between this subject\'s rows.')
    return earliest
