"""The National Alzheimer's Coordinating Center's investigator file, from its public dictionary."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from sojourn._data.cohorts import Imported, dropping, in_order
from sojourn._errors import count
from sojourn._tables.dates import YEAR, days_of, read_dates
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted
from sojourn._types import Bools, Floats

# For each variable, the values that mean something, and those that mean it is missing. -4 always does.
_CODING: dict[str, tuple[Iterable[float], Iterable[float]]] = {
    "VISITYR": (range(1980, 2101), ()),
    "VISITMO": (range(1, 13), ()),
    "VISITDAY": (range(1, 32), ()),
    "BIRTHYR": (range(1870, 2101), (9999,)),
    "BIRTHMO": (range(1, 13), (99,)),
    "SEX": ((1, 2), (8, 9)),
    "NACCSEX": ((1, 2), (8, 9)),
    "EDUC": (range(37), (99,)),
    "NACCNE4S": (range(3), (9,)),
    "NACCUDSD": ((1, 2, 3, 4, 8), ()),
    "NACCETPR": ((*range(1, 88), 88), (99,)),
    "CDRGLOB": ((0, 0.5, 1, 2, 3), (99,)),
    "RESIDENC": (range(1, 9), (9,)),
    "NACCDIED": ((0, 1), ()),
    "NACCYOD": (range(1980, 2101), (8888, 9999)),
    "NACCMOD": (range(1, 13), (88, 99)),
    "NPADNC": (range(4), (8, 9)),
}


def import_nacc(
    source: DataSource, *, min_age: float | None = None, date_order: str | None = None, sheet: str | None = None
) -> Imported:
    table = read_table(
        source, Wanted(["NACCID", "VISITDATE", *_CODING], ["NACCID", "VISITDATE"], "NACCID", sheet=sheet)
    )
    notes = table.notes
    (subject, names) = table.identifiers("NACCID")

    def values(name: str, needed: bool = True) -> Floats:
        if not needed and not table.has(name):
            notes.append(f"The file has no {name}, so what rests on it is blank.")
            return np.full(len(subject), np.nan)
        found = table.numbers(name)
        (valid, missing) = _CODING[name]
        found = np.where(np.isin(found, [-4, *missing]), np.nan, found)
        table.refuse(
            ~np.isnan(found) & ~np.isin(found, list(valid)),
            lambda row: f"{name} is {found[row]:g}, which is not one of its codes.",
        )
        return found

    def by_subject(own: Floats, how: Literal["first", "max"] = "first") -> Floats:
        return np.asarray(pd.Series(own).groupby(subject).transform(how), dtype=float)

    date = np.full(len(subject), np.nan)
    if table.has("VISITYR") or not table.has("VISITDATE"):
        date = days_of(values("VISITYR"), values("VISITMO"), values("VISITDAY"))
    if table.has("VISITDATE") and np.isnan(date).any():  # Each version of the forms fills one or the other.
        written = read_dates(_without_minus_four(table), ["VISITDATE"], date_order)[0]
        date = np.where(np.isnan(date), written, date)
    month = by_subject(values("BIRTHMO"))
    birth = days_of(by_subject(values("BIRTHYR")), np.nan_to_num(month, nan=7), np.where(np.isnan(month), 1, 15))
    notes.append("Ages take each birth to be on the 15th of its month, or on 1 July if the month is unknown.")
    sexes = [by_subject(values(name, needed=False)) for name in list(filter(table.has, ["SEX", "NACCSEX"])) or ["SEX"]]
    sex = np.where(np.isnan(sexes[0]), sexes[-1], sexes[0])
    residence = values("RESIDENC", needed=False)
    diagnosis = values("NACCUDSD")
    cause = values("NACCETPR")
    frame = pd.DataFrame(
        {
            "id": np.array(names, dtype=object)[subject],
            "age": (date - birth) / YEAR,
            "state": _states(diagnosis, by_subject((cause == 1).astype(float), "max") == 1, values("CDRGLOB")),
            "sex": pd.Series(sex).map({1: "male", 2: "female"}),
            "education": by_subject(values("EDUC", needed=False)),
            "apoe4": by_subject(values("NACCNE4S", needed=False)),
            "institution": np.where(np.isnan(residence), np.nan, residence == 4),
            "autopsy": None,
        }
    )
    unknown = (frame["state"] == "non-ad") & (by_subject((cause < 88).astype(float), "max") == 0)
    if unknown.any():
        notes.append(
            f"Counted {count(int(unknown.sum()), 'impaired visit')} with no known cause at any visit as non-ad."
        )

    dead = (by_subject(values("NACCDIED", needed=False), "max") == 1) & ~frame["id"].duplicated().to_numpy()
    last_visit, year, month = (
        by_subject(date, "max"),
        *(by_subject(values(name, needed=dead.any())) for name in ("NACCYOD", "NACCMOD")),
    )
    autopsy = pd.Series(by_subject(values("NPADNC", needed=False))).map(
        {0: "absent", 1: "absent", 2: "present", 3: "present"}
    )
    deaths = frame.assign(state="dead", institution=np.nan, autopsy=autopsy)[dead]
    deaths["age"] = (_death_dates(year[dead], month[dead], last_visit[dead], notes) - birth[dead]) / YEAR

    frame = dropping(frame, frame["age"].isna(), "with no date of visit or year of birth", notes)
    for rows, why in (
        (diagnosis == 8, "with behavioural impairment only, which is none of the states"),
        (diagnosis == 4, "of AD dementia with no CDR"),
    ):
        frame = dropping(frame, frame["state"].isna() & rows[frame.index], why, notes)
    frame = dropping(frame, frame["state"].isna(), "with no diagnosis", notes)
    if min_age is not None:
        frame = dropping(frame, frame["age"] < min_age, f"before age {min_age:g}", notes)
    frame = dropping(
        frame, frame.duplicated(["id", "age"], keep="last"), "on the same day as a later row of the subject", notes
    )
    visits = in_order(frame, deaths[deaths["age"].notna() & deaths["id"].isin(frame["id"])])
    return Imported(visits.astype(dict.fromkeys(["education", "apoe4", "institution"], "Int64")), notes)


def _without_minus_four(table: Table) -> Table:
    column = table.column("VISITDATE")
    return replace(
        table, frame=table.frame.assign(**{str(column.name): column.mask(column.astype(str).isin(["-4", "-4.0"]))})
    )


def _states(diagnosis: Floats, alzheimers: Bools, rating: Floats) -> "pd.Series[str]":
    """Table 1 of Davis and others (2018), where the cause is Alzheimer's if it is the primary one at any visit."""
    impaired = np.isin(diagnosis, (2, 3))
    dementia = diagnosis == 4
    rules = {
        "normal": diagnosis == 1,
        "non-ad": (impaired | dementia) & ~alzheimers,
        "mci": impaired,
        "mild": dementia & (rating < 2),
        "moderate": dementia & (rating == 2),
        "severe": dementia & (rating == 3),
    }
    return pd.Series(np.select(list(rules.values()), list(rules), "")).replace("", None)


def _death_dates(year: Floats, month: Floats, last_visit: Floats, notes: list[str]) -> Floats:
    """The middle of the month of death (or of the year), or of what is left of it after the last visit."""
    vague = np.isnan(month)
    opens = days_of(year, np.where(vague, 1, month), 1)
    closes = days_of(year + (vague | (month == 12)), np.where(vague, 1, month % 12 + 1), 1)
    impossible = closes <= last_visit
    middle = (np.fmax(opens, last_visit) + closes) / 2
    changes = {
        "Put {} in the middle of the month, since only that is known.": ~vague & (opens >= last_visit),
        "Put {} midway between the last visit and the end of the same month.": ~vague
        & (opens < last_visit)
        & ~impossible,
        "Put {} in the middle of the year, or of its rest after the last visit: the month is unknown.": vague
        & (closes > last_visit),
        "Left out {} with no year.": np.isnan(year),
        "Left out {} dated before the last visit.": impossible,
    }
    notes += [text.format(count(int(rows.sum()), "death")) for text, rows in changes.items() if rows.any()]
    return np.where(impossible, np.nan, middle)
