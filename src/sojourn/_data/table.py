"""A user's table: finding its columns, reading their values, and saying where a value stands."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count, suggestion
from sojourn._model.labels import NUMBER, label, sorted_labels
from sojourn._types import Floats, Ints

Covariate: TypeAlias = "Floats | pd.Categorical[str]"

MISSING = frozenset({"", ".", "na", "n/a", "nan", "null", "<na>", "#n/a", "nat"})
_TRUTH = {"true": 1.0, "false": 0.0}


def find_column(name: str, header: Collection[str]) -> str | None:
    """The header that spells `name`; letter case and stray spaces count only where they tell two apart."""
    if name in header:
        return name
    found = [text for text in header if " ".join(text.split()).casefold() == " ".join(name.split()).casefold()]
    return found[0] if len(found) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame  # Its index counts the rows of the source from 0, with gaps for empty rows.
    name: str = "the data"
    first_line: int | None = None  # The line of the file that holds row 0.
    subject: str | None = None  # The column to name rows by.

    def column(self, name: str) -> "pd.Series[Any]":
        found = find_column(name, set(self.frame.columns))
        if found is None:
            raise InputError(f'There is no column "{name}" in {self.name}. {suggestion(name, self.frame.columns)}')
        if list(self.frame.columns).count(found) > 1:
            raise InputError(f'The column "{found}" appears twice in {self.name}.')
        return self.frame[found]

    def row(self, position: int) -> str:
        row = int(self.frame.index[position])
        return f"row {row + 1}" + ("" if self.first_line is None else f" (line {row + self.first_line})")

    def place(self, position: int) -> str:
        """Where a row is, for the start of a message."""
        if self.subject is None or pd.isna(subject := self.column(self.subject).iloc[position]):
            return f"In {self.name}, {self.row(position)}"
        return f"Subject {label(subject) if isinstance(subject, float) else subject}, {self.row(position)}"

    def refuse(self, wrong: Any, rule: Callable[[int], str]) -> None:
        """If any row is `wrong`, raise `rule(position)` for the first, and count the rest."""
        if len(positions := np.flatnonzero(wrong)):
            raise InputError(f"{self.place(positions[0])}: {rule(positions[0])}{likewise(len(positions) - 1, 'row')}")

    def labels(self, name: str, keep: Collection[str] = ()) -> tuple[Ints, list[str]]:
        """(each row's position in the list or -1 if missing, distinct labels). Those to `keep` are never missing."""
        codes, values = _factorize(self.column(name), name)
        kept = {text.casefold() for text in keep} - {""}
        texts = [label(value) for value in values]
        found = sorted_labels(text for text in texts if text.casefold() not in MISSING - kept)
        position = {text: index for index, text in enumerate(found)}
        return np.array([position.get(text, -1) for text in texts] + [-1])[codes], found

    def identifiers(self, name: str) -> tuple[Ints, list[str]]:
        """Like `labels`, but text stays as it is: 007 and 7 are two people."""
        codes, values = _factorize(self.column(name), name)
        texts = [label(value) if isinstance(value, float) else str(value).strip() for value in values]
        found = sorted({text for text in texts if text.casefold() not in MISSING})
        codes = np.append(pd.Index(found).get_indexer(pd.Index(texts)), -1)[codes]
        self.refuse(codes < 0, lambda _: f'"{name}" is blank, but every row needs its subject.')
        return codes, found

    def numbers(self, name: str, advice: str = "") -> Floats:
        """A numeric column, with NaN where it is missing. True and false are 1 and 0."""
        column = self.column(name)
        if column.dtype.kind in "biuf":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        else:
            codes, found = self.labels(name)
            parsed = np.array([_number(text) for text in found] + [0.0])
            self.refuse(
                np.isnan(parsed[codes]), lambda row: f'"{name}" must be a number, but is "{found[codes[row]]}".{advice}'
            )
            values = np.where(codes < 0, np.nan, parsed[codes])
        self.refuse(np.abs(values) > 1e100, lambda row: f'"{name}" must be finite, but is {values[row]:g}.')
        return values

    def covariate(self, name: str, levels: Collection[str] = (), categorical: bool = False) -> Covariate:
        """Numbers or categories, as the values suggest. A few words among numbers are taken for mistakes."""
        if self.column(name).dtype.kind in "biuf" and not levels:
            return self.numbers(name)
        codes, found = self.labels(name, levels)
        numeric = ~np.isnan([_number(text) for text in found])
        mostly = numeric.any() and max(numeric.mean(), numeric[codes[codes >= 0]].mean()) >= 0.5
        stated = levels or isinstance(self.column(name).dtype, pd.CategoricalDtype)
        if not stated and (numeric.all() or (mostly and not categorical)):
            return self.numbers(name, f" If it holds categories, write C({name}) in the formula.")
        return pd.Categorical.from_codes(codes, pd.Index(found))


def likewise(others: int, noun: str) -> str:
    return f" The same holds for {count(others, f'more {noun}')}." if others else ""


def _factorize(column: "pd.Series[Any]", name: str) -> tuple[Ints, list[Any]]:
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(f'The column "{name}" holds lists or other nested values.') from None
    return codes, values.tolist()


def _number(text: str) -> float:
    return float(text) if NUMBER.fullmatch(text) else _TRUTH.get(text.casefold(), np.nan)
