"""Dates, and time in years from them."""

import calendar
import datetime
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sojourn._data.table import Table
from sojourn._errors import InputError
from sojourn._types import Floats

YEAR = 365.25
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_CLOCK = r"(?:[t ]\s*\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?\s*(?:[ap]m|z|[+-]\d{2}:?\d{2})?)?"
_BETWEEN = r"(?:st|nd|rd|th)?[-/., ]*"
_DATE = re.compile(rf"(\d{{1,4}}|[a-z]{{3,9}}){_BETWEEN}(\d{{1,2}}|[a-z]{{3,9}}){_BETWEEN}(\d{{1,4}}){_CLOCK}")
_COMPACT = re.compile(r"(19\d\d|20\d\d)(0[1-9]|1[0-2])([0-3]\d)")
_EPOCH = datetime.date(1970, 1, 1).toordinal()


def _parts(text: str) -> tuple[str, ...] | None:
    """The three parts of a date, in the order written."""
    if compact := _COMPACT.fullmatch(text):
        return compact.groups()
    match = _DATE.fullmatch(text := text.casefold())
    numeric = re.fullmatch(r"\d+([-/.])\d+\1\d+\b.*|\d+\. \d+\. \d+", text.replace("t", " "))
    return match.groups() if match and (numeric or any(part[:3] in _MONTHS for part in match.groups())) else None


def _days(parts: tuple[str, ...], order: str) -> float:
    """Days since 1970, or NaN. A four-digit year or a month's name in front overrides the order."""
    order = (
        "ymd"
        if len(parts[0]) == 4 and parts[0].isdigit()
        else "mdy"
        if parts[0].isalpha()
        else "dmy"
        if parts[1].isalpha()
        else order
    )
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    number = _MONTHS.index(month[:3]) + 1 if month[:3] in _MONTHS else int(month) if month.isdigit() else 0
    if not (len(year) == 4 and year.isdigit() and day.isdigit() and 1 <= number <= 12 and int(year) > 0):
        return np.nan
    valid = 1 <= int(day) <= calendar.monthrange(int(year), number)[1]
    return datetime.date(int(year), number, int(day)).toordinal() - _EPOCH if valid else np.nan


def holds_dates(table: Table, name: str) -> bool:
    column = table.column(name)
    if column.dtype.kind == "M":
        return True
    if column.dtype.kind in "biuf" and not 19_000_000 < column.min() <= column.max() < 21_000_000:
        return False
    found = [_parts(text) is not None for text in table.labels(name)[1][:: max(1, len(column) // 5000)]]
    return bool(found) and bool(np.mean(found) >= (1 if column.dtype.kind in "iuf" else 0.5))


def read_dates(table: Table, names: Sequence[str], order: str | None) -> list[Floats]:
    """Columns of days since 1970. Unless it is given, they settle the order of day and month between them."""
    columns = {name: table.labels(name) for name in names}
    parts = {text: _parts(text) for _, found in columns.values() for text in found}
    readings = {
        own: {text: _days(p, own) if p else np.nan for text, p in parts.items()}
        for own in ([order] if order else ["dmy", "mdy"])
    }
    failures = {own: int(np.isnan(list(days.values())).sum()) for own, days in readings.items()}
    chosen = readings[min(failures, key=lambda own: failures[own])]
    result = []
    for name, (codes, found) in columns.items():
        days = np.array([*map(chosen.get, found), np.nan])[codes]

        def rule(row: int, name: str = name) -> str:
            text = columns[name][1][columns[name][0][row]]
            short = (own := parts[text]) is not None and not any(len(part) == 4 and part.isdigit() for part in own)
            advice = "Write the year with four digits." if short else "Write dates as 2020-01-31, or all in one order."
            return f'"{name}" must be a date, but is "{text}". {advice}'

        table.refuse((codes >= 0) & np.isnan(days), rule)
        result.append(days)
    if not order and not any(failures.values()):
        for text in parts:
            if readings["dmy"][text] != readings["mdy"][text]:
                raise InputError(
                    f'In {table.name}, no date shows whether "{text}" has the day or the month first. '
                    'Set date_order = "dmy" or "mdy" in [data].'
                )
    return result


def days_of(year: Floats, month: Floats, day: Floats | float) -> Floats:
    """Days since 1970, or NaN where the parts make no date."""
    dates = pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce")
    return np.asarray((dates - pd.Timestamp(0)) / pd.Timedelta(days=1), dtype=float)
