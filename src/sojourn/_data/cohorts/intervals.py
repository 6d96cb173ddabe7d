"""Rows that are intervals of follow-up: survival's start and stop rows, and mstate's msprep."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.cohorts import EXACT_TIMES_NOTE, Imported, arranged, other_columns, read_moments, require_roles
from sojourn._data.spells import spell_id
from sojourn._data.ties import without_rounding
from sojourn._engine.intern import distinct
from sojourn._errors import InputError, count, listing, suggestion
from sojourn._indexing import run_starts
from sojourn._model.death import names_death
from sojourn._model.labels import find_label, label
from sojourn._tables.dates import date_texts
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted
from sojourn._types import Floats, Ints

_CENSORED = ("censor", "censored", "(censor)", "(censored)", "cens", "none", "no event", "0", "false")


class _Stays(NamedTuple):
    """One for each row of a table."""

    subject: Ints
    names: list[str]
    start: Floats
    stop: Floats
    dated: bool
    state: Any  # At the start; None where it follows from the rows before.
    event: Any  # At the stop; None for censoring.


def import_start_stop(
    source: DataSource,
    *,
    subject: str = "id",
    start: str = "tstart",
    stop: str = "tstop",
    state: str = "istate",
    event: str = "event",
    censor: str | None = None,
    initial: str = "entry",
    date_order: str | None = None,
    sheet: str | None = None,
) -> Imported:
    roles = {"subject": subject, "start": start, "stop": stop, "state": state, "event": event}
    table = read_table(source, Wanted(list(roles.values()), [subject], subject, all_columns=True, sheet=sheet))
    if state == "istate" and not table.has(state):  # tmerge does not make one.
        del roles["state"]
        table.notes.append(
            f'There is no column "istate", so everyone starts in "{initial}", and then each event is the state.'
        )
    require_roles(table, "start-stop", roles)
    states = _texts(table, state) if "state" in roles else np.full(len(table.frame), None)
    events = _events(table, event, censor, set(states))
    _note_other_deaths(table, list(roles.values()), subject, events)
    stays = _Stays(*_times(table, subject, start, stop, date_order), states, events)
    return _visits(table, stays, other_columns(table, list(roles.values())), initial)


def import_msprep(
    source: DataSource,
    *,
    subject: str = "id",
    start: str = "Tstart",
    stop: str = "Tstop",
    state: str = "from",
    to: str = "to",
    status: str = "status",
    sheet: str | None = None,
) -> Imported:
    roles = {"subject": subject, "start": start, "stop": stop, "state": state, "to": to, "status": status}
    table = read_table(source, Wanted(list(roles.values()), [subject], subject, all_columns=True, sheet=sheet))
    require_roles(table, "msprep", roles)
    who, names, begin, end, dated = _times(table, subject, start, stop, None)
    source_state = _texts(table, state)
    target = _texts(table, to)
    moved = table.flags(status, blank=False) == 1

    # A stay has a row for each move that it put at risk.
    stay = distinct(who, begin, end, pd.factorize(source_state)[0])[0]
    table.refuse(
        moved & pd.Series(np.where(moved, stay, -1)).duplicated().to_numpy(),
        lambda _: f'"{status}" is 1 for a second move out of one stay.',
    )
    at_risk = pd.Series(target).groupby(stay).transform("nunique")
    table.refuse(
        at_risk < pd.Series(target).groupby(source_state).transform("nunique"),
        lambda row: (
            f'this stay lacks a row for one of the moves out of "{source_state[row]}", so it is not at risk of all of '
            "them. Give it those rows, or a state of its own."
        ),
    )
    first = np.sort(np.unique(stay, return_index=True)[1])
    event = np.full(stay.max() + 1, None)
    event[stay[moved]] = target[moved]
    columns = other_columns(table, [*roles.values(), *filter(table.has, ["trans", "time"])])
    if varying := [name for name in columns if columns[name].groupby(stay).nunique(dropna=False).max() > 1]:
        table.notes.append(f"Dropped {listing(varying)}: their values differ between the moves out of one stay.")
    stays = _Stays(who[first], names, begin[first], end[first], dated, source_state[first], event[stay[first]])
    return _visits(replace(table, frame=table.frame.iloc[first]), stays, columns.drop(columns=varying).iloc[first], "")


def _note_other_deaths(table: Table, used: list[str], subject: str, events: Any) -> None:
    """tmerge can make a column for each kind of event, but only one is read."""
    last = ~pd.Series(table.identifiers(subject)[0]).duplicated(keep="last").to_numpy()
    for name, column in other_columns(table, used).items():
        flagged = column.map(label).isin(["1", "true"]).to_numpy()
        if names_death(str(name)) and (lost := int((flagged & last & pd.isna(events)).sum())):
            table.notes.append(
                f'"{name}" is 1 for {count(lost, "subject")} whose last event is censoring, but it is read only as a '
                "covariate. To model those deaths, put them in the column of events."
            )


def _texts(table: Table, name: str) -> Any:
    codes, found = table.labels(name)
    table.refuse(codes < 0, lambda _: f'"{name}" is blank.')
    return np.array(found, dtype=object)[codes]


def _events(table: Table, name: str, censor: str | None, states: set[str]) -> Any:
    codes, found = table.labels(name)
    if censor is not None and find_label(censor, found) is None:
        raise InputError(f'"{name}" is never "{censor}". {suggestion(censor, found)}')
    spellings = [find_label(text, found) for text in ([censor] if censor is not None else _CENSORED)]
    censored = next((text for text in spellings if text is not None), None)
    if censor is None and censored in states:
        raise InputError(
            f'"{censored}" is a state, so it is not known which value of "{name}" is censoring. Give --censor.'
        )
    if censored is not None:
        table.refuse(codes < 0, lambda _: f'"{name}" is blank, which is neither an event nor "{censored}".')
        table.notes.append(f'Took "{censored}" in "{name}" to be censoring.')
    elif (codes < 0).any():
        table.notes.append(f'Took a blank in "{name}" to be censoring.')
    else:
        raise InputError(f'No value of "{name}" looks like censoring, among {listing(found)}. Name it with --censor.')
    return np.array([*(None if text == censored else text for text in found), None], dtype=object)[codes]


def _times(
    table: Table, subject: str, start: str, stop: str, date_order: str | None
) -> tuple[Ints, list[str], Floats, Floats, bool]:
    who, names = table.identifiers(subject)
    (begin, end), dated = read_moments(table, [start, stop], date_order)
    table.refuse(np.isnan(begin) | np.isnan(end), lambda _: f'"{start}" or "{stop}" is blank.')
    begin, end = np.split(without_rounding(np.tile(who, 2), np.append(begin, end), None), 2)
    table.refuse(end < begin, lambda _: f'"{stop}" is before "{start}".')
    return who, names, begin, end, dated


def _visits(table: Table, stays: _Stays, columns: pd.DataFrame, initial: str) -> Imported:
    """A row at the start of each interval, with its covariates, and one at the end of each spell of follow-up."""
    order = np.lexsort((stays.stop, stays.start, pd.factorize(stays.subject)[0]))
    table = replace(table, frame=table.frame.iloc[order])
    columns = columns.iloc[order].reset_index(drop=True)
    who = stays.subject[order]
    start = stays.start[order]
    stop = stays.stop[order]
    event = stays.event[order]
    later = ~run_starts(who)
    stop_before = np.roll(stop, 1)
    table.refuse(later & (start < stop_before), lambda row: f"this interval overlaps that of {table.row(row - 1)}.")
    joined = later & (start == stop_before)

    state = stays.state[order]
    if pd.isna(state).all():
        state = pd.Series(np.where(later, np.roll(event, 1), initial), dtype=object).ffill().to_numpy()
    after = np.where(pd.isna(event), state, event)
    table.refuse(
        joined & (state != np.roll(after, 1)),
        lambda row: f'this starts in "{state[row]}", but {table.row(row - 1)} ends in "{after[row - 1]}".',
    )
    table.refuse(
        event == state,
        lambda row: f'the event "{event[row]}" is the state already. Give a repeated event a state for each count.',
    )

    # Nobody is at risk in a gap, so what follows it enters late, like another subject.
    spell = pd.Series(~joined).groupby(who).cumsum().to_numpy()
    ids = np.array([spell_id(stays.names[person], number) for person, number in zip(who, spell, strict=True)])
    if gaps := int((later & ~joined).sum()):
        table.notes.append(
            f'Follow-up has {count(gaps, "gap")}. What follows each has an id such as "7 (spell 2)". It keeps its '
            "person's clock, but robust errors take it for another person."
        )
    closing = np.flatnonzero(~np.roll(joined, -1))
    rows = np.append(np.arange(len(who)), closing)
    time = np.append(start, stop[closing])
    own = {
        "id": ids[rows],
        "time": date_texts(time) if stays.dated else time,
        "state": np.append(state, after[closing]),
    }
    visits = pd.concat([pd.DataFrame(own), columns.iloc[rows].reset_index(drop=True)], axis=1)
    visits = visits.iloc[np.argsort(rows, kind="stable")]
    # An interval with no length and no event would only repeat a row.
    idle = np.append((start == stop) & pd.isna(event) & np.roll(joined, -1), np.zeros(len(closing), bool))
    idle[len(who) :] = ((start == stop) & pd.isna(event))[closing]
    visits = arranged(visits[~idle[visits.index]].reset_index(drop=True), "id", "time", "state")
    return Imported(visits, [*table.notes, f"The states are {listing(visits['state'].unique())}. {EXACT_TIMES_NOTE}"])
