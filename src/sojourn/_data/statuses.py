"""Whether an event happened, from a column of 0 and 1 or from some of a column's values, as in "status=2"."""

import re
from collections.abc import Iterable

import numpy as np

from sojourn._errors import InputError, listing
from sojourn._model.conditions import Condition
from sojourn._model.labels import label
from sojourn._tables.table import Table
from sojourn._types import Floats


def condition_in(table: Table, text: str) -> Condition:
    """A column may have "=" in its name."""
    return Condition(text) if table.has(text) else Condition.of(text)


def names_censoring(name: str) -> bool:
    """Files differ in whether 1 is then the event."""
    return bool(re.search(r"cens|cnsr|alive|surviv(ed|or)", name.casefold()))


def flags_of(table: Table, conditions: Iterable[Condition], others: str | None = "no event") -> list[Floats]:
    """1 where each holds, 0 where it does not, and NaN for a blank. A note says what the other values are taken as."""
    conditions = list(conditions)
    flags = [_flags(table, own) for own in conditions]
    for column in dict.fromkeys(own.column for own in conditions if own.values):
        theirs = [(own, holds) for own, holds in zip(conditions, flags, strict=True) if own.column == column]
        codes, found = table.labels(column)
        unnamed = np.all([holds == 0 for _, holds in theirs], axis=0)
        rest = [found[code] for code in np.unique(codes[unnamed])]
        spellings = {text.casefold() for text in (*found, *table.codes(column).values())}
        absent = [value for own, _ in theirs for value in own.values if value.casefold() not in spellings]
        if absent and len(rest) > 1:  # One of them means no event, and the other is probably what was meant.
            raise InputError(f'"{column}" is never {listing(absent)} in {table.name}. It is {listing(found)}.')
        if rest and others:
            table.notes.append(f'Took {listing(rest)} in "{column}" to mean {others}.')
    return flags


def _flags(table: Table, condition: Condition) -> Floats:
    column = condition.column
    if not condition.values:
        if names_censoring(column):
            table.notes.append(
                f'1 in "{column}" is taken as the event, in spite of its name. If 1 is for censoring, write '
                f'"{column}=0", or events and survivors change places.'
            )
        try:
            return table.flags(column)
        except InputError:
            found = table.labels(column)[1]
            if not 1 < len(found) <= 6 or ({"0", "1"} <= set(found) and len(table.frame) > 50 * _beyond(table, column)):
                raise
            raise InputError(
                f'"{column}" must be 0 or 1, but is {listing(found)}. Say which value is the event, as in '
                f'"{column}=VALUE".'
            ) from None
    codes, found = table.labels(column, condition.values)
    wanted = {value.casefold() for value in condition.values}
    behind = table.codes(column)
    holds = [text.casefold() in wanted or label(behind.get(text, text)).casefold() in wanted for text in found]
    return np.array([*holds, np.nan], dtype=float)[codes]


def _beyond(table: Table, column: str) -> int:
    """The rows that are neither 0 nor 1. A few are mistakes, and not a third kind of status."""
    codes, found = table.labels(column)
    return int(np.array([*(text not in ("0", "1") for text in found), False])[codes].sum())
