"""Dates, whole and partial, as days since 1970."""

import calendar
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sojourn._errors import InputError, count
from sojourn._model.labels import NUMBER
from sojourn._tables.table import Table
from sojourn._types import Floats

YEAR = 365.25
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ZONE = r"(?:z|[a-z]{3,4})?\s*(?:[+-]\d{1,2}(?::?\d{2})?)?"
_CLOCK = rf"(?:[t :]\s*\d{{1,2}}:\d{{2}}(?::\d{{2}}(?:\.\d+)?)?\s*(?:[ap]m)?\s*{_ZONE})?"
_BETWEEN = r"(?:st|nd|rd|th)?[-/., ]*"
_DATE = re.compile(rf"(\d{{1,4}}|[a-z]{{3,9}}){_BETWEEN}(\d{{1,2}}|[a-z]{{3,9}}){_BETWEEN}(\d{{1,4}}){_CLOCK}")
_COMPACT = re.compile(r"(1[89]\d\d|20\d\d|9999)(0[1-9]|1[0-2])([0-3]\d)")
_UNKNOWN_PART = re.compile(r"00?|99|un|unk|uk|nk|na|xx+|\?+")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_NO_DATE = (np.nan, np.nan)


class Period(NamedTuple):
    """The first and the last day that each date may be. They are the same for a whole date."""

    opens: Floats
    closes: Floats

    @property
    def middle(self) -> Floats:
        return (self.opens + self.closes) / 2


def _parts(text: str) -> tuple[str, ...] | None:
    """The three parts of a date, in the order written."""
    if compact := _COMPACT.fullmatch(text):
        return compact.groups()
    text = text.casefold()
    match = _DATE.fullmatch(text)
    numeric = re.fullmatch(r"\d+([-/.])\d+\1\d+\b.*|\d+\. \d+\. \d+", text.replace("t", " "))
    return match.groups() if match and (numeric or any(part[:3] in _MONTHS for part in match.groups())) else None


def _month_number(text: str) -> int:
    """0 if it is none."""
    if text[:3] in _MONTHS:
        return _MONTHS.index(text[:3]) + 1
    return int(text) if text.isdecimal() and int(text) <= 12 else 0


def _is_year(text: str) -> bool:
    return len(text) == 4 and text.isdecimal()


def _day(year: int, month: int, day: int) -> float:
    return datetime.date(year, month, day).toordinal() - _EPOCH


def _days(parts: tuple[str, ...], order: str) -> float:
    """Days since 1970, or NaN. A four-digit year in front, or a month's name, overrides the order."""
    if _is_year(parts[0]):
        order = "ymd"
    elif parts[0].isalpha() or parts[1].isalpha():
        order = "mdy" if parts[0].isalpha() else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    number = _month_number(month)
    if not (_is_year(year) and day.isdecimal() and number and int(year) > 0):
        return np.nan
    valid = 1 <= int(day) <= calendar.monthrange(int(year), number)[1]
    return _day(int(year), number, int(day)) if valid else np.nan


def _partial(text: str) -> tuple[float, float] | None:
    """The first and last day of a year or a month, as in 1938, 2013-09, Sep 2013 and 2013-09-UN."""
    if (NUMBER.fullmatch(text) and not text.isdecimal()) or not re.fullmatch(r"[\w?/., -]{4,20}", text):
        return None
    tokens = re.findall(r"\d+|[a-z]+|\?+", re.sub(r"(?<=^\d{4})m(?=\d)", "-", text.casefold()))
    years = [token for token in tokens if _is_year(token) and int(token) >= 1800]
    rest = [token for token in tokens if token not in years]
    known = [token for token in rest if not _UNKNOWN_PART.fullmatch(token)]
    if len(years) != 1 or len(tokens) > 3 or len(known) > 1:
        return None
    year = int(years[0])
    month = _month_number(known[0]) if known else 0
    if len(tokens) == 3 and known and known[0].isdecimal():  # A day is no use without its month.
        month *= tokens[0] != years[0] or tokens[1] == known[0]
    elif rest and known == rest and not month:
        return None
    if not month:
        return _day(year, 1, 1), _day(year, 12, 31)
    return _day(year, month, 1), _day(year, month, calendar.monthrange(year, month)[1])


def _period(text: str, order: str) -> tuple[float, float]:
    parts = _parts(text)
    day = _days(parts, order) if parts else np.nan
    if not np.isnan(day):
        return day, day
    return _partial(text) or _NO_DATE


def same_date(text: str, other: str) -> bool:
    """Whether two texts are one whole date, however each is written."""
    first, second = _parts(text), _parts(other)
    return bool(first and second and any(_days(first, own) == _days(second, own) for own in ("dmy", "mdy")))


def holds_dates(table: Table, name: str) -> bool:
    """Years alone are numbers, unless the model says that they are dates."""
    column = table.column(name)
    if column.dtype.kind == "M":
        return True
    if column.dtype.kind in "biuf" and not 18_000_000 < column.min() <= column.max() < 100_000_000:
        return False
    texts = table.labels(name)[1][:: max(1, len(column) // 5000)]
    found = [bool(_parts(text) or (not text.isdecimal() and _partial(text))) for text in texts]
    return bool(found) and bool(np.mean(found) >= (1 if column.dtype.kind in "iuf" else 0.5))


def read_periods(table: Table, names: Sequence[str], order: str | None) -> list[Period]:
    """Unless it is given, the columns settle the order of day and month between them."""
    return decimal_years(table, names) or _written_periods(table, names, order)


def decimal_years(table: Table, names: Sequence[str]) -> list[Period] | None:
    """If all the columns hold years, and some are such as 1998.917."""
    texts = (text for name in names for text in table.labels(name)[1])
    if not all(NUMBER.fullmatch(text) and 1800 <= float(text) < 2200 for text in texts):
        return None
    years = [table.numbers(name) for name in names]
    hundredths = {part for own in years if (own % 1 > 0).any() for part in np.round(own[~np.isnan(own)] % 1 * 100, 6)}
    if hundredths <= {*range(13)} or hundredths <= {*range(10, 100, 10), 11, 12}:
        return None  # They may be years and months, as 2005.03 or 2005.3.
    periods = []
    for name, own in zip(names, years, strict=True):
        partial = (own % 1 == 0) & (has_years_alone(own) or not (own % 1 > 0).any())
        periods.append(Period((own - 1970) * YEAR, (own + partial - 1970) * YEAR))
        _note_partial(table, name, periods[-1])
    return periods


def has_years_alone(years: Floats) -> bool:
    """Whether there are too many whole years among decimal ones for them all to be on 1 January."""
    whole = years[years % 1 == 0]
    commonest = np.unique(np.round(years[years % 1 > 0] % 1, 4), return_counts=True)[1].max(initial=0)
    return bool(len(np.unique(whole)) >= 3 and len(whole) > 3 * commonest)


def _note_partial(table: Table, name: str, period: Period) -> None:
    if partial := int((period.closes > period.opens).sum()):
        table.notes.append(
            f'"{name}" gives only a month or a year in {count(partial, "row")}. Each is put in the middle of that '
            "period, or of the part of it that is possible."
        )


def _written_periods(table: Table, names: Sequence[str], order: str | None) -> list[Period]:
    columns = {name: table.labels(name) for name in names}
    texts = dict.fromkeys(text for _, found in columns.values() for text in found)
    readings = {own: {text: _period(text, own) for text in texts} for own in ([order] if order else ["dmy", "mdy"])}
    failures = {own: sum(period is _NO_DATE for period in periods.values()) for own, periods in readings.items()}
    chosen = readings[min(failures, key=lambda own: failures[own])]
    result = []
    for name, (codes, found) in columns.items():
        opens, closes = np.array([*map(chosen.get, found), _NO_DATE], dtype=float)[codes].T

        def rule(row: int, name: str = name) -> str:
            text = columns[name][1][columns[name][0][row]]
            parts = _parts(text)
            short = parts is not None and not any(map(_is_year, parts))
            advice = "Write the year with four digits." if short else "Write dates as 2020-01-31, or all in one order."
            if re.fullmatch(r"\d{4}\.\d+", text):
                advice = "Decimal years must be in every column of dates, and a month is written as 2020-01."
            return f'"{name}" must be a date, but is "{text}". {advice}'

        table.refuse((codes >= 0) & np.isnan(opens), rule)
        result.append(Period(opens, closes))
        _note_partial(table, name, result[-1])
    if not order and not any(failures.values()):
        for text in texts:
            if readings["dmy"][text] != readings["mdy"][text]:
                raise InputError(
                    f'In {table.name}, no date shows whether "{text}" has the day or the month first. '
                    'Set date_order = "dmy" or "mdy" in [data].'
                )
    return result


def read_dates(table: Table, names: Sequence[str], order: str | None) -> list[Floats]:
    return [period.middle for period in read_periods(table, names, order)]


def days_of(year: Floats, month: Floats, day: Floats | float) -> Floats:
    """Days since 1970, or NaN where the parts make no date."""
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    return np.asarray((dates - pd.Timestamp(0)) / pd.Timedelta(days=1), dtype=float)


def date_texts(days: Floats) -> NDArray[np.object_]:
    """As 2020-01-31, or None. Unlike pandas's dates, these can hold the year 9999 in any version."""
    known = np.abs(days) < 1e9
    texts = np.floor(np.where(known, days, 0)).astype(np.int64).astype("datetime64[D]").astype(str).astype(object)
    texts[~known] = None
    return texts
