"""Finding what each column of an unknown file is for."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sojourn._data.cohorts.layouts import LAYOUTS, TELLING_COLUMNS, layout_of
from sojourn._data.dates import holds_dates, read_dates
from sojourn._data.doubts.times import gaps_as_times
from sojourn._data.opening import reshaped
from sojourn._data.read import DataSource, read_table
from sojourn._data.table import Table, Wanted
from sojourn._errors import InputError, listing
from sojourn._model.death import names_death
from sojourn._model.time_scale import names_age, words_of
from sojourn._types import Floats, Ints

# In order of preference, in lower case.
_SUBJECT = (
    r"id|subject|patient|person|participant|ptnum|rid|naccid|hhidpn"
    r"|(subj|subject|pat|patient|pt|pers|person|participant)[_ .]?(id|no|num|number|code)|.*[_ .]id|id[_ .].*|.*id"
)
_TIME = r"time|years?|months?|days?|weeks?|age|t|date|.*date.*|.*time.*|.*(years?|yrs|months?|days?|weeks?).*|.*age.*"
_STATE = r"state|status|stage|dx|diagnosis|cdr|.*state|.*status|.*stage|.*diag.*|cdr.*"
_COUNTERS = {"visit", "wave", "round", "number", "num", "no", "n", "obs", "seq"}
_MOST_STATES = 30


@dataclass(frozen=True, eq=False)
class Survey:
    """The rows that have a time and a state, in order."""

    table: Table
    keys: dict[str, str]  # Of [data].
    layout: str | None
    remarks: list[str]
    rows: Ints  # In the table.
    subject: Ints
    time: Floats  # Days, if `dated`.
    dated: bool
    state: Ints  # In `labels`.
    labels: list[str]

    @cached_property
    def others(self) -> list[str]:
        header = list(self.table.frame.columns)
        return [name for name in header if name and name not in self.keys.values() and header.count(name) == 1]

    @cached_property
    def numeric(self) -> dict[str, Floats]:
        """The other columns that hold numbers."""
        found = {name: _numbers(self.table, name) for name in self.others if name not in self.table.labelled}
        return {name: values[self.rows] for name, values in found.items() if values is not None}

    @cached_property
    def later(self) -> Ints:
        """The rows that follow another of their subject's."""
        return np.flatnonzero(np.diff(self.subject) == 0) + 1


def survey(source: DataSource, subject: str | None, time: str | None, state: str | None, sheet: str | None) -> Survey:
    names = [*filter(None, (subject, time, state)), "id", "age", "time", "state", *TELLING_COLUMNS]
    table = read_table(source, Wanted(names, [subject or "id"], all_columns=True, sheet=sheet))
    subjects = [str(table.column(subject).name)] if subject else _by_name(table, _SUBJECT, [])
    subject = next(iter(subjects), None)
    keys = {} if sheet is None else {"sheet": sheet}
    is_visits = table.has(state or "state") and not table.has("tstop")
    layout = None if is_visits else layout_of(table, subject)
    if layout in ("nacc", "adnimerge"):
        raise InputError(
            f'This is the layout "{layout}". Make visits of it first: sojourn import {layout} FILE --out CSV'
        )
    if layout:
        keys["layout"], subject = layout, subject or "id"
        time, state = "time" if layout not in ("one-row", "wide") else "age", "state"
        table = reshaped(table, layout, [subject, time, state])
    elif subject is None:
        raise _cannot_tell(table, "subject")
    else:
        subject = _repeating(table, subjects) or subject
    table = replace(table, subject=subject)
    who = table.identifiers(subject)[0]
    if not pd.Series(who).duplicated().any():
        raise InputError(
            f'No "{subject}" has more than one row. If that is not the subject, name it with --subject. If each person '
            f"has one row, make visits with sojourn import, whose layouts are {listing(list(LAYOUTS)[2:5])}."
        )
    time = str(table.column(time).name) if time else _time(table, who, [subject, state])
    state = str(table.column(state).name) if state else _state(table, who, [subject, time])
    keys |= {"subject": subject, "time": time, "state": state}

    dated = holds_dates(table, time)
    when = read_dates(table, [time], None)[0] if dated else table.numbers(time)
    codes, labels = table.labels(state, merge_case=True)
    if not 2 <= len(labels) <= _MOST_STATES:
        raise InputError(f'"{state}" has {len(labels):,} different values, unlike a state. Name that with --state.')
    if evidence := gaps_as_times(who, when, np.array([*map(names_death, labels), False])[codes]):
        raise InputError(
            f'"{time}" looks like the gap since the row before: {evidence}. Add up the gaps, as with '
            f'data.groupby("{subject}")["{time}"].cumsum(), or name another column with --time.'
        )
    keys |= _columns_of_ends(table, who, dated, time, keys)
    rows = np.lexsort((np.array([*map(names_death, labels), False])[codes], when, who))
    rows = rows[(codes[rows] >= 0) & ~np.isnan(when[rows])]
    remarks = list(dict.fromkeys(table.notes))
    return Survey(table, keys, layout, remarks, rows, who[rows], when[rows], dated, codes[rows], labels)


def _cannot_tell(table: Table, role: str) -> InputError:
    return InputError(
        f"Cannot tell which column holds the {role}: name it with --{role}. There are {listing(table.frame.columns)}."
    )


def _by_name(table: Table, patterns: str, taken: list[str | None]) -> list[str]:
    header = [name for name in table.frame.columns if name not in taken and list(table.frame.columns).count(name) == 1]
    ordered = re.split(r"\|(?![^(]*\))", patterns)
    matches = (name for own in ordered for name in header if re.fullmatch(own, name.strip().casefold()))
    return list(dict.fromkeys(matches))


def _repeating(table: Table, names: list[str]) -> str | None:
    """The first column whose values repeat, as a subject's do and those of a visit's id do not."""
    return next((name for name in names if 1 < table.column(name).nunique() < len(table.frame)), None)


def _numbers(table: Table, name: str) -> Floats | None:
    try:
        return None if holds_dates(table, name) else table.numbers(name)
    except InputError:
        return None


def _varies(table: Table, name: str, who: Ints) -> float:
    """The share of a subject's later rows that have a new value."""
    column = pd.Series(pd.factorize(table.column(name).astype(str))[0])
    return float((column.groupby(who).nunique().sum() - len(np.unique(who))) / (len(who) - len(np.unique(who))))


def _time(table: Table, who: Ints, taken: list[str | None]) -> str:
    """One that changes from row to row, as an age at baseline does not. Of several, the finest."""
    names = [name for name in _by_name(table, _TIME, taken) if _is_time(table, name)]
    names += [name for name in _by_name(table, ".+", [*taken, *names]) if holds_dates(table, name)]
    pace = {name: _varies(table, name, who) for name in names}
    if not (names := [name for name in names if pace[name] > 0.3 and pace[name] > max(pace.values()) - 0.1]):
        raise _cannot_tell(table, "time")
    fineness = {name: table.column(name).nunique() for name in names}
    return next(name for name in names if fineness[name] * 10 > max(fineness.values()))


def _is_time(table: Table, name: str) -> bool:
    if words_of(name) & {"gap", "interval", "lag", "stage", "average"}:
        return False
    return holds_dates(table, name) or _numbers(table, name) is not None


def _state(table: Table, who: Ints, taken: list[str | None]) -> str:
    """By its name; or else the only column with a few values that changes now and then."""
    free = [
        name for name in _by_name(table, ".+", taken) if 2 <= table.column(name).astype(str).nunique() <= _MOST_STATES
    ]
    changing = [name for name in free if _varies(table, name, who) > 0]
    named = _by_name(table, _STATE, taken)
    if found := [name for name in named if name in changing] or [name for name in named if name.casefold() == "state"]:
        return found[0]
    changing = [name for name in changing if not words_of(name) & _COUNTERS and _varies(table, name, who) < 0.9]
    if len(changing) != 1:
        raise _cannot_tell(table, "state")
    return changing[0]


def _columns_of_ends(table: Table, who: Ints, dated: bool, time: str, keys: dict[str, str]) -> dict[str, str]:
    """The keys for columns of birth, death and last news, which have one value for each subject on the time's scale."""
    found: dict[str, str] = {}
    for name in _by_name(table, ".+", list(keys.values())):
        words = words_of(name)
        if names_death(name) or "dod" in words:
            role = "death"
        elif words & {"dob", "born", "birth", "birthdate", "birthday", "yob"} and dated:
            role = "birth"
        elif "last" in words and words & {"alive", "contact", "news", "seen", "known"}:
            role = "last_alive"
        else:
            continue
        values = _numbers(table, name)
        years = values is not None and 1800 < np.nanmin(values, initial=np.inf) < np.inf
        if dated:
            on_scale = holds_dates(table, name) or years
        else:
            is_time = values is not None and len(np.unique(values[~np.isnan(values)])) > 2
            on_scale = (
                is_time and names_age(name) == names_age(time) and years == (np.nanmin(table.numbers(time)) > 1800)
            )
        if on_scale and (table.column(name).groupby(who).nunique() <= 1).all():
            found.setdefault(role, name)
    if "birth" in found and not table.has("age"):  # The time is then age, and formulas can call it so.
        found |= {"date": time, "time": "age"}
    return found
