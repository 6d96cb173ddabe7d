"""From the ways in which files write events to one row for each person, with statuses of 0 and 1."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.cohorts.event_columns import Event
from sojourn._data.statuses import condition_in, flags_of
from sojourn._errors import InputError, listing
from sojourn._tables.table import Table


def with_plain_statuses(table: Table, events: dict[str, Event]) -> Table:
    """With a column of 0 and 1 for each status, named as it was written, in place of the column that it comes from."""
    conditions = {own.status: condition_in(table, own.status) for own in events.values() if own.status}
    flags = dict(zip(conditions, flags_of(table, conditions.values()), strict=True))
    used = {str(table.column(own.column).name) for own in conditions.values()}
    used -= {str(table.column(own.time).name) for own in events.values()}
    used -= {str(table.column(condition_in(table, own.rows).column).name) for own in events.values() if own.rows}
    frame = table.frame.drop(columns=list(used)).assign(**flags)
    return replace(table, frame=frame, labelled={name: own for name, own in table.labelled.items() if name not in used})


def with_one_row_each(table: Table, subject: str, events: dict[str, Event]) -> tuple[Table, dict[str, Event]]:
    """Where each kind of event has its own row, as in survival's colon: (The table, the events in its columns)"""
    chosen = {state: condition_in(table, own.rows) for state, own in events.items() if own.rows}
    if not chosen:
        return table, events
    if len(chosen) < len(events):
        raise InputError(f"Say which rows hold {listing(state for state in events if state not in chosen)} too.")
    person = table.identifiers(subject)[0]
    first = np.flatnonzero(~pd.Series(person).duplicated())
    columns, found = {}, {}
    for (state, event), holds in zip(events.items(), flags_of(table, chosen.values(), others=None), strict=True):
        own = np.flatnonzero(holds == 1)
        rows = np.bincount(person[own], minlength=len(first))[person]
        table.refuse(
            (rows != 1) & np.isin(np.arange(len(person)), first),
            lambda row, rows=rows, where=event.rows: (  # type: ignore[misc]
                f'each person needs one row with "{where}", and this one has {rows[row] or "none"}.'
            ),
        )
        in_order = own[np.argsort(person[own])][person[first]]
        found[state] = Event(f"{event.time} ({event.rows})", f"{event.status} ({event.rows})")
        for old, new in zip(event[:2], found[state][:2], strict=True):
            columns[str(new)] = table.with_values(str(old)).column(str(old)).array.take(in_order)
    used = [name for own in events.values() for name in own[:2]] + [own.column for own in chosen.values()]
    others = table.frame.drop(columns=["", *(table.column(str(name)).name for name in used)], errors="ignore")
    varying = others.columns[(others.groupby(person).nunique() > 1).any()]
    if len(varying):
        table.notes.append(f"Dropped {listing(varying)}, which differs between one person's rows.")
    kept = others.drop(columns=varying).groupby(person).transform("first").iloc[first]
    labelled = {
        name: own._replace(values=own.values.groupby(person).transform("first"))
        for name, own in table.labelled.items()
        if name in kept
    }
    return replace(table, frame=kept.assign(**columns), labelled=labelled), found
