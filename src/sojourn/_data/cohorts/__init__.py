"""Importers: from the layouts that cohorts come in to a frame of visits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._errors import InputError, count, listing
from sojourn._tables.dates import holds_dates, read_dates
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats

EXACT_TIMES_NOTE = "Every change is at its own time, so the model needs continuous = true under [data]."


class Imported(NamedTuple):
    """A frame of visits, and what was dropped or changed to make it."""

    visits: pd.DataFrame
    notes: list[str]


def dropping(frame: pd.DataFrame, rows: "Bools | pd.Series[bool]", why: str, notes: list[str]) -> pd.DataFrame:
    if rows.any():
        notes.append(f"Dropped {count(int(rows.sum()), 'row')} {why}.")
    if rows.all():
        raise InputError(f"No row is left. {' '.join(notes)}")
    return frame[~rows]


def in_order(*parts: pd.DataFrame, time: str = "age") -> pd.DataFrame:
    """The rows together, with subjects as they first appear and then by time."""
    frame = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    return frame.iloc[np.lexsort((frame[time], pd.factorize(frame["id"])[0]))].reset_index(drop=True)


def naming(*roles: str) -> str:
    """How a user says which columns have these roles."""
    options = " ".join(f"--column {role}=NAME" for role in roles)
    entries = ", ".join(f'{role} = "NAME"' for role in roles)
    return f"{options}, or in a model with columns = {{ {entries} }} under [data]"


def require_roles(table: Table, layout: str, roles: Mapping[str, str]) -> None:
    """Refuse a table that lacks a column, by the role that it has in the layout."""
    if lacking := {role: name for role, name in roles.items() if not table.has(name)}:
        raise InputError(
            f'The layout "{layout}" needs a column for {listing(lacking)}, and {table.name} has no '
            f"{listing(lacking.values())}. Name yours with {naming(*lacking)}. "
            f"There are {listing(filter(None, table.frame))}."
        )


def other_columns(table: Table, used: list[str]) -> pd.DataFrame:
    """Those that are kept as they are. Labels stand for their values where they would in a fit."""
    for name, own in table.labelled.items():
        table = table if own.categories else table.with_values(name)
    kept = table.frame.drop(columns=["", *(table.column(name).name for name in used)], errors="ignore")
    return kept.reset_index(drop=True)


def people_of(table: Table, subject: str, used: list[str]) -> pd.DataFrame:
    """An id for each row, and the other columns."""
    if table.has(subject):
        codes, names = table.identifiers(subject)
        table.refuse(
            pd.Series(codes).duplicated(), lambda _: "this layout has one row for each person, and this is a second."
        )
        ids = np.array(names)[codes]
        used = [subject, *used]
    else:
        ids = np.arange(1, len(table.frame) + 1).astype(str)
        table.notes.append(f'There is no column "{subject}", so people are numbered in the order of their rows.')
    return pd.concat([pd.Series(ids, name="id"), other_columns(table, used)], axis=1)


def arranged(visits: pd.DataFrame, *first: str) -> pd.DataFrame:
    if visits.columns.has_duplicates:
        raise InputError(
            f"The file has a column {listing(visits.columns[visits.columns.duplicated()])} already. Rename it."
        )
    return visits[[*first, *visits.columns.drop(list(first))]]


def read_moments(table: Table, names: list[str], date_order: str | None) -> tuple[list[Floats], bool]:
    """(Columns of times, or of dates as days; whether they are dates)"""
    if any(holds_dates(table, name) for name in names):
        return read_dates(table, names, date_order), True
    return [table.numbers(name) for name in names], False
