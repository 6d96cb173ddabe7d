"""R's files. Only the chosen data frame is converted, a column at a time, so that nothing else can stand in the way."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._tables.dates import date_texts, days_of
from sojourn._tables.formats.common import chosen_part, library
from sojourn._tables.formats.value_labels import has_code, with_value_labels
from sojourn._tables.header import header_score
from sojourn._tables.table import Table, Wanted, find_column
from sojourn._types import Floats

_DAY = 86_400  # In seconds.
_ATOMIC = {"LGL": "boolean", "INT": "Int32", "REAL": "float64", "STR": "string"}


class _Object:
    """One of rdata's parsed objects."""

    def __init__(self, parsed: Any, encoding: str | None) -> None:
        self.parsed, self.encoding = parsed.referenced_object or parsed, encoding
        self.type: str = self.parsed.info.type.name

    def entries(self) -> Iterator[tuple[str, "_Object"]]:
        """Of a pairlist, which is what holds attributes and the objects of a workspace."""
        node = self.parsed
        while node.info.type.name == "LIST":
            yield self._text(_Object(node.tag, self.encoding).parsed.value) or "", _Object(node.value[0], self.encoding)
            node = node.value[1]

    @property
    def attributes(self) -> dict[str, "_Object"]:
        return dict(_Object(self.parsed.attributes, self.encoding).entries()) if self.parsed.attributes else {}

    def attribute(self, name: str) -> list[Any]:
        found = self.attributes.get(name)
        return found.values().tolist() if found and found.type in _ATOMIC else []

    def elements(self) -> list[tuple[str, "_Object"]]:
        """Of a list, with their names."""
        names = self.attribute("names") or [""] * len(self.parsed.value)
        return [(str(name), _Object(own, self.encoding)) for name, own in zip(names, self.parsed.value, strict=True)]

    def values(self) -> "pd.Series[Any]":
        """Of an atomic vector."""
        content = self.parsed.value
        if self.type == "STR":
            return pd.Series([self._text(own) for own in content], dtype="string")
        return pd.Series(np.ma.getdata(content), dtype=_ATOMIC[self.type]).mask(np.ma.getmaskarray(content))

    def numbers(self) -> Floats:
        return np.asarray(self.values().to_numpy(float, na_value=np.nan))

    def _text(self, parsed: Any) -> str | None:
        try:
            text: str | bytes | None = library("rdata.conversion").convert_char(parsed, default_encoding=self.encoding)
        except UnicodeDecodeError:  # R keeps whatever bytes it read, which are then most often from Windows.
            text = parsed.value
        return text.decode("cp1252", errors="replace") if isinstance(text, bytes) else text


def read_r(path: Path, name: str, wanted: Wanted) -> Table:
    parsed = library("rdata.parser").parse_file(path)
    content = _Object(parsed.object, parsed.extra.encoding or "utf-8")
    frames = _frames_in(content)
    if not frames:
        raise InputError(f"{path} holds no data frame.")
    scores = {key: header_score(own.attribute("names"), wanted.columns) for key, own in frames.items()}
    key, notes = ("", []) if "" in frames else chosen_part(scores, "data frame", name, wanted)

    header = set(frames[key].attribute("names"))
    used = header if wanted.all_columns else {find_column(own, header) for own in wanted.columns}
    size = _row_count(frames[key])
    columns = []
    labels = {}
    for column, own in frames[key].elements():
        values, remarks = _column(column, own, size, wanted)
        columns.append(values.rename(column))
        notes += [f'"{column}" {remark}' for remark in remarks if column in used]
        listed = own.attributes.get("labels")
        if listed and "haven_labelled" in own.attribute("class"):
            pairs = zip(listed.values(), listed.attribute("names"), strict=True)
            labels[column] = {value: text for value, text in pairs if not pd.isna(value)}
    table = Table(pd.concat(columns, axis=1) if columns else pd.DataFrame(), name, notes=notes)
    return with_value_labels(table, labels, wanted, as_r=True)


def _frames_in(content: _Object) -> dict[str, _Object]:
    """By name: the object itself, or those in a workspace or a list."""
    if "data.frame" in content.attribute("class"):
        return {"": content}
    inner = content.elements() if content.type == "VEC" else list(content.entries())
    named = {key or str(number): own for number, (key, own) in enumerate(inner, start=1)}
    return {key: own for key, own in named.items() if own.type == "VEC" and "data.frame" in own.attribute("class")}


def _row_count(frame: _Object) -> int:
    names = frame.attribute("row.names")
    return abs(int(names[1])) if len(names) == 2 and pd.isna(names[0]) else len(names)  # 1:n is stored as (NA, -n).


def _column(name: str, column: _Object, size: int, wanted: Wanted) -> tuple["pd.Series[Any]", list[str]]:
    """(Its values, remarks on how they were read). What is not one plain value to a row is refused if it is used."""
    classes = column.attribute("class")
    if "POSIXlt" in classes:
        parts = {key: own.numbers() for key, own in column.elements() if key in ("year", "mon", "mday")}
        return pd.Series(date_texts(days_of(parts["year"] + 1900, parts["mon"] + 1, parts["mday"]))), []
    if column.type not in _ATOMIC or len(column.parsed.value) != size:
        return pd.Series([[]] * size, dtype=object), []
    if "factor" in classes:
        levels = column.attribute("levels")
        named = list(dict.fromkeys(level for level in levels if not pd.isna(level)))
        return column.values().map(dict(enumerate(levels, start=1))).astype(pd.CategoricalDtype(named)), []
    if "Date" in classes:
        return pd.Series(date_texts(column.numbers())), []
    if "POSIXct" in classes:
        return _local_dates(column.numbers(), next(iter(column.attribute("tzone")), ""))
    if "integer64" in classes:  # bit64 keeps whole numbers in the bits of doubles.
        whole = np.asarray(column.parsed.value, np.float64).view(np.int64)
        return pd.Series(whole, dtype="Int64").mask(whole == np.iinfo(np.int64).min), []
    values = column.values()
    declared = values.isin(column.attribute("na_values"))
    if limits := column.attribute("na_range"):
        declared |= values.between(limits[0], limits[1]).fillna(False)
    declared &= ~has_code(values.rename(name), wanted)
    remarks = [f"is in {unit}." for unit in column.attribute("units") if "difftime" in classes]
    if declared.any():
        remarks.append("has values that the file declares to be missing.")
    return values.mask(declared), remarks


def _local_dates(seconds: Floats, zone: str) -> tuple["pd.Series[Any]", list[str]]:
    """The dates that R would print. With no zone, that was the zone of the machine, which the file does not record."""
    if zone:
        try:
            moments = pd.to_datetime(np.floor(seconds), unit="s", utc=True).tz_convert(zone)
            return pd.Series(moments.strftime("%Y-%m-%d")), []
        except (KeyError, ValueError, OverflowError):
            pass
    clock = np.unique(seconds[np.isfinite(seconds)] % _DAY)
    if not clock.any():
        return pd.Series(date_texts(seconds / _DAY)), []
    # Midnight anywhere is at one time of day in UTC, or at a few with summer time.
    offsets = (clock + _DAY / 2) % _DAY
    if not (clock % 900).any() and np.ptp(offsets) <= 7200:
        remark = "has no known time zone, and looks like midnights away from UTC, so each is taken as the nearest day."
        return pd.Series(date_texts(seconds / _DAY + 0.5)), [remark]
    return pd.Series(date_texts(seconds / _DAY)), ["has no known time zone, so its dates are those in UTC."]
