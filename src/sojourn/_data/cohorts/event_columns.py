"""Guessing which columns are the time and the status of an event."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from sojourn._model.death import names_death
from sojourn._tables.spellings import MISSING
from sojourn._tables.table import Table

_TIME = re.compile(r"[\W_]*(time|days|months|years)[\W_]*(to[\W_]+)?")
_STATUS = re.compile(r"[\W_]*(status|stat|event)[\W_]*|[._](s|ind)$")
_SURVIVAL = {"os", "fu", "srv", "surv", "d"}  # Stems of the time to death.


class Event(NamedTuple):
    time: str
    status: str | None = None  # With none, a blank time means that it did not happen.
    rows: str | None = None  # Where each kind of event has its own row, which those are.


def events_in(table: Table) -> dict[str, Event]:
    """The events that the columns' names and values suggest, by the names of their states. One must have a status."""
    numeric = _numeric_columns(table)
    flags = [name for name, own in numeric.items() if own.dropna().isin([0, 1]).all()]
    found = dict[str, Event]()
    for name in (own for own in numeric if own not in flags):
        stem = _TIME.sub("", name.casefold())
        if status := _status_of(name, flags, numeric):
            if any(event.status == status for event in found.values()):  # One event on two scales of time.
                continue
            own = _STATUS.sub("", status.casefold()) or "event"
            state = "dead" if names_death(status) or names_death(stem) or stem in _SURVIVAL else own
        elif stem not in ("", name.casefold()) and numeric[name].hasnans:
            state = "dead" if names_death(stem) else stem
        else:
            continue
        if state in found:  # The one whose name says death is death, and the other keeps its own name.
            earlier = found.pop(state) if names_death(status or name) else None
            if earlier:
                found[earlier.time] = earlier
            state = state if earlier else name
        found[state] = Event(name, status)
    return found if any(event.status for event in found.values()) else {}


def unused_like_events(table: Table, events: Mapping[str, Event]) -> list[str]:
    """The other columns that are named as times, statuses or deaths."""
    used = {name for event in events.values() for name in event}
    others = (name for name in map(str, table.frame.columns) if name not in used)
    return [
        name for name in others if _TIME.search(name.casefold()) or _STATUS.search(name.casefold()) or names_death(name)
    ]


def _numeric_columns(table: Table) -> dict[str, "pd.Series[float]"]:
    """A few words among numbers do not hide a column: they are refused when it is read."""
    found = {}
    for name, column in table.frame.items():
        values = table.labelled[str(name)].values if name in table.labelled else column
        if values.dtype.kind in "biuf":
            numbers, words = values.astype(float), 0
        else:
            texts = values.dropna().astype(str).str.strip().str.casefold()
            numbers = pd.to_numeric(texts.replace({"true": "1", "false": "0"}), errors="coerce").reindex(values.index)
            words = int((~texts.isin(MISSING)).sum() - numbers.count())
        if numbers.count() > words:
            found[str(name)] = numbers
    return found


def _status_of(time: str, flags: list[str], numeric: Mapping[str, "pd.Series[float]"]) -> str | None:
    stem = _TIME.sub("", time.casefold())
    stems = {flag: _STATUS.sub("", flag.casefold()) for flag in flags}
    named_as_time = stem != time.casefold()
    found = [flag for flag in flags if stems[flag] == stem and (named_as_time or stems[flag] != flag.casefold())]
    if named_as_time:
        following = list(numeric)[list(numeric).index(time) + 1 :][:1]
        found += [flag for flag in flags if names_death(flag) and stem in (*_SURVIVAL, "")]
        found += [flag for flag in following if flag in flags and _ends_with_follow_up(time, flag, numeric)]
        found += [flag for flag in flags if not stems[flag] and stem in _SURVIVAL]
    return next(iter(found), None)


def _ends_with_follow_up(time: str, flag: str, numeric: Mapping[str, "pd.Series[float]"]) -> bool:
    """Whether a flag is the status of a time: those without it are followed as long as for any other time."""
    others = [own for name, own in numeric.items() if name != time and _TIME.search(name.casefold())]
    if not others:
        return False
    at_end = numeric[time] >= pd.concat(others, axis=1).max(axis=1)
    return bool(at_end[numeric[flag] == 0].mean() > 0.8 and at_end[numeric[flag] == 1].mean() < 0.5)
