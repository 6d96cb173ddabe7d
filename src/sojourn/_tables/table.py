"""A user's table: finding its columns, reading their values, and saying where a value stands."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count, listing, suggestion
from sojourn._model.labels import NUMBER, label, sorted_labels, unguarded
from sojourn._tables.spellings import CELL_ERROR, MISSING, UNCOMPUTED, means_unknown
from sojourn._types import Floats, Ints

Covariate: TypeAlias = "Floats | pd.Categorical[str]"

_TRUTH = {"true": 1.0, "false": 0.0}


class Wanted(NamedTuple):
    """What a reader is looking for, which also shows it where the header is and what the encoding is."""

    columns: Collection[str]
    text: Collection[str] = ()  # Never taken for numbers.
    subject: str | None = None
    words: Collection[str] = ()  # Values that are expected.
    all_columns: bool = False
    encoding: str | None = None
    decimal: str | None = None
    decimal_advice: str = 'Set decimal = "." or decimal = "," in [data].'
    numbers: Collection[str] | None = None  # If given, the only columns whose decimal marks must be settled.
    sheet: str | None = None  # Or the frame in an R file, or the member of an archive.
    sheet_option: str = 'sheet = "{}" under [data], or --sheet for init and import'  # How the user can give it.


class ValueLabels(NamedTuple):
    """Of a column whose frame has labels in place of values."""

    values: "pd.Series[Any]"
    codes: dict[str, str]  # Each label's value.
    categories: bool  # As a covariate, by default.


class RowsError(InputError):
    """A rule that some rows break. It can describe each, and says which to set aside before trying again."""

    def __init__(self, positions: Ints, describe: Callable[[int], str], more: str, set_aside: Ints) -> None:
        super().__init__(describe(0) + more)
        self.positions = positions
        self.describe = describe
        self.set_aside = set_aside

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, self.args


def find_column(name: str, header: Collection[str]) -> str | None:
    """The header that spells `name`; letter case and stray spaces count only where they tell two apart."""
    if name in header:
        return name
    found = [text for text in header if label(text).casefold() == label(name).casefold()]
    return found[0] if len(found) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    frame: pd.DataFrame  # Its index counts the rows of the source from 0, with gaps for empty rows.
    name: str = "the data"
    first_line: int | None = None  # The line of the file that holds row 0.
    subject: str | None = None  # The column to name rows by.
    header: tuple[str, ...] = ()  # Of the file, where the frame has only some of its columns.
    separator: str | None = None
    title: list[list[str]] = field(default_factory=list)  # The cells above the header.
    labelled: dict[str, ValueLabels] = field(default_factory=dict)
    orders: dict[str, list[str]] = field(default_factory=dict)  # Of levels, where the source declares one.
    notes: list[str] = field(default_factory=list)  # Grows with what reading has had to assume.

    def has(self, name: str) -> bool:
        return find_column(name, set(self.frame.columns)) is not None

    def column(self, name: str) -> "pd.Series[Any]":
        found = find_column(name, set(self.frame.columns))
        if found is None:
            header = filter(None, self.header or self.frame.columns)
            raise InputError(f'There is no column "{name}" in {self.name}. {suggestion(name, header)}')
        if list(self.frame.columns).count(found) > 1:
            raise InputError(f'The column "{found}" appears twice in {self.name}.')
        return self.frame[found]

    def codes(self, name: str) -> dict[str, str]:
        """For a labelled column, each label's value."""
        own = self.labelled.get(str(self.column(name).name))
        return own.codes if own else {}

    def unlabelled(self, name: str) -> "pd.Series[Any] | None":
        """The values behind a column's labels, if it has any."""
        column = self.column(name)
        own = self.labelled.get(str(column.name))
        return own.values.loc[column.index].mask(column.isna()) if own else None

    def with_values(self, name: str) -> "Table":
        """With a labelled column's values in place of its labels. A label such as "unknown" makes a value missing."""
        values = self.unlabelled(name)
        if values is None:
            return self
        column = self.column(name)
        unknown = column.isin([text for text in self.codes(name) if means_unknown(text)])
        if unknown.any():
            self.note_unknown(name, int(unknown.sum()))
        labelled = {key: own for key, own in self.labelled.items() if key != column.name}
        return replace(self, frame=self.frame.assign(**{str(column.name): values.mask(unknown)}), labelled=labelled)

    def note_unknown(self, name: str, rows: int) -> None:
        self.notes.append(f'Took {count(rows, "value")} of "{name}" to be missing, being labelled as unknown.')

    def declared_order(self, name: str) -> list[str]:
        """Of a column's levels; empty if the source has none."""
        column = self.column(name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            return list(dict.fromkeys(map(label, column.dtype.categories)))
        return self.orders.get(str(column.name), [])

    def row(self, position: int) -> str:
        row = int(self.frame.index[position])
        return f"row {row + 1}" + ("" if self.first_line is None else f" (line {row + self.first_line})")

    def place(self, position: int) -> str:
        """Where a row is, for the start of a message."""
        subject = None
        if self.subject is not None and self.has(self.subject):
            subject = self.column(self.subject).iloc[position]
        if pd.isna(subject):
            return f"In {self.name}, {self.row(position)}"
        return f"Subject {_identifier(subject)}, {self.row(position)}"

    def refuse(self, wrong: Any, rule: Callable[[int], str]) -> None:
        """If any row is `wrong`, raise `rule(position)` for the first, and count the rest."""
        rows = np.flatnonzero(wrong)
        if len(rows):
            raise RowsError(
                rows, lambda n: f"{self.place(rows[n])}: {rule(rows[n])}", likewise(len(rows) - 1, "row"), rows
            )

    def labels(self, name: str, keep: Collection[str] = (), merge_case: bool = False) -> tuple[Ints, list[str]]:
        """(Each row's position in the list, or -1 if missing; the distinct labels). Those to `keep` are not missing."""
        codes, values = _factorize(self.column(name), name)
        texts = [label(value) for value in values]
        self._check_cells(name, codes, texts, keep)
        missing = MISSING - {text.casefold() for text in keep if text} - ({"-"} if "+" in texts else set())
        if merge_case:
            texts = self._one_case(name, texts, np.bincount(codes[codes >= 0], minlength=len(texts)))
        found = sorted_labels(text for text in texts if text.casefold() not in missing)
        position = {text: index for index, text in enumerate(found)}
        return np.array([position.get(text, -1) for text in texts] + [-1])[codes], found

    def _check_cells(self, name: str, codes: Ints, texts: list[str], keep: Collection[str] = ()) -> None:
        """A spreadsheet's error is no value. A failed look-up is taken as none, which is how people use it."""
        if not any(text.startswith(("#", "Err:")) for text in texts):
            return
        faulty = [bool(CELL_ERROR.fullmatch(text)) and text not in keep for text in texts]

        def rule(row: int) -> str:
            text = texts[codes[row]]
            if text == UNCOMPUTED:
                return f'"{name}" is a formula with no stored value. Open the workbook in a spreadsheet and save it.'
            return f'"{name}" is {text}, a spreadsheet\'s error. Mend the cell, or list it under "missing" in [data].'

        self.refuse(np.array([*faulty, False])[codes], rule)
        if "#N/A" in texts and "#N/A" not in keep:
            rows = int((codes == texts.index("#N/A")).sum())
            self.notes.append(f'Took #N/A in "{name}" to be missing, in {count(rows, "row")}.')

    def _one_case(self, name: str, texts: list[str], counts: Ints) -> list[str]:
        """Spell labels that differ only in case as most rows do. Genotypes such as AA, Aa and aa stay apart."""
        spellings: dict[str, Counter[str]] = {}
        for text, times in zip(texts, counts, strict=True):
            spellings.setdefault(text.casefold(), Counter())[text] += int(times)
        mixed = {
            key: own for key, own in spellings.items() if len(own) > 1 and key not in MISSING and key != key[:1] * 2
        }
        usual = {key: min(own, key=lambda text: (-own[text], text.swapcase())) for key, own in mixed.items()}
        for own in mixed.values():
            self.notes.append(f'Took {listing(sorted(own))} in "{name}" to be one value. [levels] can keep them apart.')
        return [usual.get(text.casefold(), text) for text in texts]

    def identifiers(self, name: str) -> tuple[Ints, list[str]]:
        """Like `verbatim`, for a column of subjects."""
        codes, found = self.verbatim(name)
        self.refuse(codes < 0, lambda _: f'"{name}" is blank, but every row needs its subject.')
        return codes, found

    def verbatim(self, name: str) -> tuple[Ints, list[str]]:
        """Like `labels`, but text stays as it is: 007 and 7 are two people."""
        column = self.column(name)
        codes, values = _factorize(column, name)
        if column.dtype.kind == "f" and np.abs(values).max(initial=0) > _largest_exact_integer(column):
            raise InputError(
                f'"{name}" holds numbers too long to be stored exactly, so subjects may have merged. Save it as text.'
            )
        texts = list(map(str, values)) if column.dtype.kind in "iu" else list(map(_identifier, values))
        self._check_cells(name, codes, texts)
        found = sorted(text for text in dict.fromkeys(texts) if text.casefold() not in MISSING)
        position = {text: index for index, text in enumerate(found)}
        return np.array([*(position.get(text, -1) for text in texts), -1])[codes], found

    def numbers(self, name: str, advice: str = "") -> Floats:
        """A numeric column, with NaN where it is missing. True and false are 1 and 0."""
        if self.codes(name):
            return self.with_values(name).numbers(name, advice)
        values = self._plain_numbers(name)
        if values is None:
            codes, found = self.labels(name)
            parsed = np.array([_number(text) for text in found] + [np.nan])
            wrong = np.isnan(parsed) & np.array([text.casefold() != "none" for text in found] + [False])
            self.refuse(
                wrong[codes], lambda row: f'"{name}" must be a number, but is "{found[codes[row]][:60]}".{advice}'
            )
            values = parsed[codes]
        self.refuse(np.abs(values) > 1e100, lambda row: f'"{name}" must be finite, but is {values[row]:g}.')
        return values

    def flags(self, name: str, blank: bool = True) -> Floats:
        """A column of 0 and 1, with NaN where it may be and is `blank`."""
        values = self.numbers(name)
        wrong = ~np.isin(values, (0, 1)) & ~(np.isnan(values) & blank)
        self.refuse(wrong, lambda row: f'"{name}" must be 0 or 1, but is {values[row]:g}.')
        return values

    def _plain_numbers(self, name: str) -> Floats | None:
        """The column, if it is numbers that need no care."""
        column = self.column(name)
        if column.dtype.kind in "biuf":
            return column.to_numpy(dtype=float, na_value=np.nan)
        if len(column) > 5000 and isinstance(column.dtype, pd.StringDtype) and column.name not in self.labelled:
            with suppress(ValueError, TypeError):
                np.array([text for text in column.array[:20].dropna() if text != "NA"], float)  # Words fail sooner so.
                return np.asarray(column.mask(column == "NA").astype(float), dtype=float)
        return None

    def covariate(self, name: str, levels: Collection[str] = (), categorical: bool = False) -> Covariate:
        """Numbers or categories, as the values suggest. A few words among numbers are taken for mistakes."""
        column = self.column(name)
        stated = levels or isinstance(column.dtype, pd.CategoricalDtype) or column.name in self.labelled
        if not stated and self._plain_numbers(name) is not None:
            return self.numbers(name)
        if column.dtype.kind in "mM":
            raise InputError(f'"{name}" holds dates or durations, and a covariate must be a number or a category.')
        codes, found = self.labels(name, levels, merge_case=not levels)
        numeric = ~np.isnan([_number(text) for text in found])
        mostly = numeric.any() and max(numeric.mean(), numeric[codes[codes >= 0]].mean()) >= 0.5
        if not stated and (numeric.all() or (mostly and not categorical)):
            return self.numbers(name, f" If it holds categories, write C({name}) in the formula.")
        if not stated and not categorical and _are_adorned_numbers(found):
            raise InputError(
                f'"{name}" looks like numbers or dates with more in them, such as "{found[0]}". '
                f"Leave only the number, or if it holds categories, write C({name}) in the formula."
            )
        return pd.Categorical.from_codes(codes, pd.Index(found))


def likewise(others: int, noun: str) -> str:
    return f" The same holds for {count(others, f'more {noun}')}." if others else ""


def _identifier(value: object) -> str:
    return label(value) if isinstance(value, float) else unguarded(str(value).strip(" \t\r\n\u00a0\u200b\ufeff"))


def _largest_exact_integer(column: "pd.Series[Any]") -> int:
    return int(2 ** (np.finfo(column.to_numpy(dtype=None).dtype).nmant + 1))


def _are_adorned_numbers(labels: list[str]) -> bool:
    """Many labels, nearly all of which begin with a digit."""
    return len(labels) > 12 and bool(np.mean([bool(re.search(r"^\W*\d", text)) for text in labels]) > 0.9)


def _factorize(column: "pd.Series[Any]", name: str) -> tuple[Ints, list[Any]]:
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise InputError(f'The column "{name}" holds lists or other nested values.') from None
    return codes, values.tolist()


def _number(text: str) -> float:
    return float(text) if NUMBER.fullmatch(text) else _TRUTH.get(text.casefold(), np.nan)
