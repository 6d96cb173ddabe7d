"""Guessing which columns hold the subject, the time, the state, and the dates of birth and death."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.doubts.ends import STATUS_WORDS
from sojourn._errors import InputError, listing
from sojourn._model.death import names_death
from sojourn._model.time_scale import unit_named, words_of
from sojourn._tables.dates import holds_dates, read_dates
from sojourn._tables.table import Table
from sojourn._types import Floats, Ints

MOST_STATES = 30
ONE_ROW_EACH = (
    'If each person has one row, use a layout, which needs no id. For times to events, write layout = "events", '
    'continuous = true and events = { dead = ["TIME", "STATUS=VALUE"] } under [data]. Others are "one-row" and "wide".'
)
# In order of preference, in lower case.
_SUBJECT = [
    *("id", "subject", "patient", "person", "participant", "ptnum", "rid", "naccid", "hhidpn"),
    "(subj|subject|pat|patient|pt|pers|person|participant)[_ .]?(id|no|num|number|code)",
]
_ANY_ID = [".*[_ .]id|id[_ .].*", ".*id"]
_TIME = ["time", "years?", "months?", "days?", "weeks?", "t|fu|follow.?up", ".*date.*", ".*time.*"]
_TIME += [".*(years?|yrs|months?|days?|weeks?).*", "age", ".*age.*"]
_STATE = ["state", "status", "stage", "dx", "diagnosis", "cdr", ".*state", ".*status", ".*stage", ".*diag.*", "cdr.*"]
_OF_TIME = "time|t|date|dt|age|years?|yrs?|months?|days?|weeks?|at|in|of|on|to"
_PLAIN_TIME = re.compile(
    rf"({_OF_TIME}|fu|follow|up|visit|exam|interview|assessment|obs|since|from|baseline|bl|entry|study|attained|[\W_])+"
)
_NOT_STATES = {"marital", "smoking", "smoker", "employment", "insurance", "work"}
_COUNTERS = {"visit", "wave", "round", "number", "num", "no", "n", "obs", "seq"}
_ENDS = {
    "death": re.compile(rf"({_OF_TIME}|[\W_])*(death|died|dead|dod)({_OF_TIME}|[\W_])*"),
    "birth": re.compile(rf"({_OF_TIME}|[\W_])*(birth|born|dob|yob)({_OF_TIME}|[\W_])*"),
    "last_alive": re.compile(rf"({_OF_TIME}|[\W_])*last(alive|contact|news|seen|known|{_OF_TIME}|[\W_])+"),
}


class Guess(NamedTuple):
    column: str
    rivals: tuple[str, ...] = ()  # That the file allows as well.


def cannot_tell(table: Table, role: str) -> InputError:
    one_row = f" {ONE_ROW_EACH}" * (role == "subject")
    return InputError(
        f"Cannot tell which column holds the {role}: name it with --{role}. There are {listing(table.frame.columns)}."
        + one_row
    )


def _by_name(table: Table, patterns: list[str], taken: list[str | None]) -> list[str]:
    header = [name for name in table.frame.columns if name not in taken and list(table.frame.columns).count(name) == 1]
    matches = (name for own in patterns for name in header if re.fullmatch(own, name.strip().casefold()))
    return list(dict.fromkeys(matches))


def numbers_in(table: Table, name: str) -> Floats | None:
    try:
        return None if holds_dates(table, name) else table.numbers(name)
    except InputError:
        return None


def moments_in(table: Table, name: str, dated: bool = False) -> Floats:
    """Numbers, or dates as days. If nothing shows the order of day and month, the draft asks."""
    if not (dated or holds_dates(table, name)):
        return table.numbers(name)
    return read_dates(table, [name], "dmy" if lacks_date_order(table, [name]) else None)[0]


def lacks_date_order(table: Table, names: list[str]) -> bool:
    try:
        read_dates(table, names, None)
    except InputError:
        read_dates(table, names, "dmy")  # Any other fault stands.
        return True
    return False


def likely_subjects(table: Table) -> list[str]:
    """The usual names; then any other id, the finest first, since a site or a family has fewer values."""
    usual = _by_name(table, _SUBJECT, [])
    others = [name for name in _by_name(table, _ANY_ID, [*usual]) if not _is_measurement(table, name)]
    return [*usual, *sorted(others, key=lambda name: -table.column(name).nunique())]


def _is_measurement(table: Table, name: str) -> bool:
    """As are lipid and amyloid."""
    values = numbers_in(table, name)
    return "id" not in words_of(name) and values is not None and bool((values % 1 > 0).any())


def _varies(table: Table, name: str, who: Ints) -> float:
    """The share of a subject's later rows that have a new value."""
    column = pd.Series(pd.factorize(table.column(name).astype(str))[0])
    subjects = len(np.unique(who))
    return float((column.groupby(who).nunique().sum() - subjects) / (len(who) - subjects))


def guess_time(table: Table, who: Ints, taken: list[str | None]) -> Guess:
    """One that changes from row to row, as an age at baseline does not. A plain name comes first, then a fine scale."""
    dated = [name for name in _by_name(table, [".+"], taken) if holds_dates(table, name)]
    names = [name for name in _by_name(table, _TIME, taken) if name in dated or numbers_in(table, name) is not None]
    pace = {name: _varies(table, name, who) for name in dict.fromkeys([*names, *dated])}
    names = [name for name in pace if pace[name] > 0.3 and not words_of(name) & {"gap", "interval", "lag", "stage"}]
    plain = [name for name in names if _PLAIN_TIME.fullmatch(name.casefold())]
    names = plain or names
    if not names:
        raise cannot_tell(table, "time")
    names = [name for name in names if not _counts_rows(table, name, who)] or names
    names = [name for name in names if pace[name] > max(pace[own] for own in names) - 0.1]
    fineness = {name: table.column(name).nunique() for name in names}
    chosen = next(name for name in names if fineness[name] * 10 > max(fineness.values()))
    rivals = (name for name in names if name != chosen and not _in_step(table, who, chosen, name))
    return Guess(chosen, tuple(rivals))


def _counts_rows(table: Table, name: str, who: Ints) -> bool:
    values = numbers_in(table, name)
    return values is not None and bool((pd.Series(values).groupby(who).diff().dropna().abs() == 1).all())


def _in_step(table: Table, who: Ints, first: str, second: str) -> bool:
    """Whether two columns are one clock, in whatever units."""
    both = pd.DataFrame({name: moments_in(table, name) for name in (first, second)})
    return bool((both - both.groupby(who).transform("mean")).corr().to_numpy()[0, 1] > 0.97)


def guess_state(table: Table, who: Ints, taken: list[str | None]) -> Guess:
    """By its name; or else the only column with a few values that changes now and then."""
    few = [name for name in _by_name(table, [".+"], taken) if table.column(name).astype(str).nunique() <= MOST_STATES]
    changing = [name for name in few if _varies(table, name, who) > 0 and not words_of(name) & _NOT_STATES]
    named = _by_name(table, _STATE, taken)
    if named and named[0].casefold() == "state" and (named[0] in changing or not set(named) & set(changing)):
        return Guess(named[0])
    if found := [name for name in named if name in changing]:
        return Guess(found[0], tuple(found[1:]))
    changing = [name for name in changing if not words_of(name) & _COUNTERS and _varies(table, name, who) < 0.9]
    if len(changing) != 1:
        raise cannot_tell(table, "state")
    return Guess(changing[0])


def columns_of_ends(table: Table, who: Ints, time: str, taken: list[str | None]) -> dict[str, str]:
    """The keys for birth, death and last news: columns with one value for each subject, on the time's scale."""
    found = dict[str, str]()
    dated = holds_dates(table, time)
    latest = pd.Series(moments_in(table, time)).groupby(who).transform("max").to_numpy()
    for role, pattern in _ENDS.items():
        for name in _by_name(table, [pattern.pattern], taken):
            if _on_the_scale(table, name, time) and (table.column(name).groupby(who).nunique() <= 1).all():
                when = moments_in(table, name, dated)
                after = np.mean((when >= latest - (366 if dated else 1e-6))[~np.isnan(when)]) > 0.9
                if dated if role == "birth" else after:
                    found.setdefault(role, name)
    if "death" in found and _holds_survivors(table, who, found["death"]):
        del found["death"]
    return found


def _on_the_scale(table: Table, name: str, time: str) -> bool:
    values = numbers_in(table, name)
    years = bool(values is not None and 1800 < np.nanmin(values, initial=np.inf) < 2200)
    if holds_dates(table, time):
        return holds_dates(table, name) or years
    if values is None or len(np.unique(values[~np.isnan(values)])) <= 2:
        return False
    same_unit = unit_named(name) in (None, unit_named(time))
    return (
        same_unit
        and ("age" in name.casefold()) == ("age" in time.casefold())
        and years == bool(np.nanmin(table.numbers(time)) > 1800)
    )


def _holds_survivors(table: Table, who: Ints, name: str) -> bool:
    """Whether a column of deaths has a time for everyone, although a flag says that only some died."""
    if not is_filled(table, who, name):
        return False
    flags = (own for own in _by_name(table, [".+"], [name]) if looks_like_deaths(own) or words_of(own) & STATUS_WORDS)
    return any(2 <= table.column(flag).nunique() <= 3 and not _varies(table, flag, who) for flag in flags)


def is_filled(table: Table, who: Ints, name: str) -> bool:
    return bool(pd.Series(table.labels(name)[0] >= 0).groupby(who).any().mean() > 0.98)


def looks_like_deaths(name: str) -> bool:
    return names_death(name) or bool(_ENDS["death"].fullmatch(name.casefold()))
