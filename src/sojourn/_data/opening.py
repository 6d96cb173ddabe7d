"""From a file or a frame to the table that a model reads."""

import inspect
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.cohorts import EXACT_TIMES_NOTE
from sojourn._data.cohorts.events import LATE_START
from sojourn._data.cohorts.layouts import LAYOUTS, layout_of
from sojourn._data.states import coded_states
from sojourn._errors import InputError, count, suggestion
from sojourn._model.owners import changes_with_time_column, covariates_of, fitted_side_outcomes
from sojourn._model.sections import Data, closing_events, design_columns, end_columns, role_columns
from sojourn._model.spec import Model, frailty_column, graph_of
from sojourn._model.stays import STEADY, stay_column, stay_states
from sojourn._tables.dates import holds_dates
from sojourn._tables.missing_codes import declared_rows, without_missing_codes
from sojourn._tables.read import DataSource, read_table
from sojourn._tables.table import Table, Wanted, find_column


def wanted_by(model: Model, more: Iterable[str] = ()) -> Wanted:
    data = model.data
    trials = [marker.trials for marker in model.markers.values() if isinstance(marker.trials, str)]
    columns = [
        *role_columns(data),
        *_grouping_columns(model),
        *filter(None, [data.date, stay_column(model)]),
        *model.codes,
        *covariates_of(model),
        *model.markers,
        *trials,
        *fitted_side_outcomes(model),
        *more,
    ]
    words = [*model.states, *(word for table in (*model.codes.values(), *model.levels.values()) for word in table)]
    groups = [name for name in _grouping_columns(model) if name not in (*covariates_of(model), data.weight)]
    text = [data.subject, data.state, *model.codes, *model.levels, *groups]
    return Wanted(columns, text, data.subject, words, encoding=data.encoding, decimal=data.decimal, sheet=data.sheet)


def _grouping_columns(model: Model) -> list[str]:
    return [*design_columns(model.data), *filter(None, [frailty_column(model)])]


def read_for(model: Model, source: DataSource, more: Iterable[str] = ()) -> Table:
    """With the columns that the model uses and any `more`, as rows of visits, and with blanks for missing codes."""
    if isinstance(source, Table):
        return source
    wanted = wanted_by(model, more)
    table = read_table(source, wanted._replace(all_columns=model.data.layout is not None))
    if model.data.layout and not (table.has(model.data.time) and table.has(model.data.state)):
        table = reshaped(table, model.data.layout, model.data, _first_state(model))
    return without_missing_codes(_without_untimed_visits(model, table), model.data.missing)


def read_people(model: Model, source: DataSource, what: str) -> Table:
    """A table of covariates, which may be the model's own data, and so in its layout."""
    data = model.data
    table = read_table(source, wanted_by(model)._replace(all_columns=data.layout is not None), what)
    named = bool(data.columns) and all(table.has(name) for role, name in data.columns.items() if role != "censor")
    if data.layout and (named or layout_of(table, data.subject if table.has(data.subject) else None) == data.layout):
        table = table if data.layout == "events" else reshaped(table, data.layout, data)
    return without_missing_codes(table, data.missing)


def _first_state(model: Model) -> str:
    """Where a layout has events, the one state that is none of them."""
    others = [state for state in model.states if state not in model.data.events]
    return others[0] if len(others) == 1 and "entry" not in model.codes.get(model.data.state, ()) else "entry"


def reshaped(table: Table, layout: str, data: Data, initial: str = "entry") -> Table:
    """The layout's visits, with the model's names for the subject, the time and the state."""
    given = {"subject": data.subject, "events": data.events, "date_order": data.date_order, "initial": initial}
    takes = inspect.signature(LAYOUTS[layout]).parameters
    roles = [name for name in takes if name not in (*given, "source", "sheet")]
    for role in data.columns.keys() - set(roles):
        raise InputError(
            f'"columns" in [data] has "{role}", which "{layout}" has no use for. {suggestion(role, roles)}'
        )
    options = {name: own for name, own in given.items() if name in takes} | data.columns
    # Labels pass through the layout, and get their values back unless two values share one.
    labelled = {
        name: own for name, own in table.labelled.items() if own.values.nunique() == table.frame[name].nunique()
    }
    as_labels = table.labelled | {name: own._replace(categories=True) for name, own in labelled.items()}
    visits, notes = LAYOUTS[layout](without_missing_codes(replace(table, labelled=as_labels), data.missing), **options)

    names = [data.subject, data.date or data.time, data.state]
    others = list(visits.columns[3:])
    if clash := [name for name in names if find_column(name, others)]:
        raise InputError(f'"{clash[0]}" is a column of {table.name} already. Give the new one another name in [data].')
    visits.columns = pd.Index([*names, *others])
    for name in labelled.keys() & set(others):
        value_of = dict(zip(table.frame[name], labelled[name].values, strict=True))
        labelled[name] = labelled[name]._replace(values=visits[name].map(value_of))
    notes = [note for note in notes if not note.startswith(LATE_START)]  # A model raises that as a doubt.
    orders = {name: table.declared_order(name) for name in others if table.has(name)}
    return Table(
        visits,
        f"the visits made from {table.name}",
        subject=data.subject,
        labelled={name: own for name, own in labelled.items() if name in others},
        orders={name: order for name, order in orders.items() if order},
        notes=[note.removesuffix(f" {EXACT_TIMES_NOTE}") for note in notes] if data.continuous else notes,
    )


def _without_untimed_visits(model: Model, table: Table) -> Table:
    """Leave out the visits whose time is a missing code, and the subjects whose times are counted on from one.

    An event with no time stays, to be refused: leaving it out would lower its rate.
    """
    data, graph = model.data, graph_of(model)
    name = data.date or data.time
    codes = [code for key, own in data.missing.items() if find_column(key, [name]) for code in own]
    if not (codes and table.has(name)):
        return table
    untimed = declared_rows(table, name, codes)
    if not untimed.any():
        return table
    subject = table.identifiers(data.subject)[0]
    whole = np.zeros(len(untimed), bool)
    if not holds_dates(table, name):
        time = pd.to_numeric(table.column(name), errors="coerce")
        earliest = (time == time.groupby(subject).transform("min")).to_numpy(bool)
        whole = np.isin(subject, subject[untimed & earliest & (time > 0).to_numpy(bool)])
    dated = holds_dates(table, name) and not data.birth and changes_with_time_column(model)
    stay_at_first_row = stay_states(model).any() and data.stay not in (None, STEADY)
    if model.time.advancing or dated or stay_at_first_row:
        whole |= np.isin(subject, subject[untimed & ~pd.Series(subject).duplicated().to_numpy()])
    event = ~(coded_states(model, table, data.state) @ ~(graph.absorbing | graph.mask(data.exact)))
    visit = untimed & ~whole & ~event & (not data.continuous and not data.observation)
    if (whole | visit).all():
        raise InputError(f'"{name}" is missing for every subject in {table.name}.')
    notes = list(table.notes)
    if whole.any():
        notes.append(f'Left out {count(len(np.unique(subject[whole])), "subject")} whose first "{name}" is missing.')
    if visit.any():
        notes.append(f'Left out {count(int(visit.sum()), "visit")} whose "{name}" is missing.')
    frame = table.frame.copy()  # What holds for a whole subject may be written in that row alone.
    statuses = (own.column for own in closing_events(data).values())
    roles = data.birth, *end_columns(data).values(), *statuses, data.weight, *_grouping_columns(model)
    for role in filter(table.has, filter(None, roles)):
        column = table.column(role)
        frame[column.name] = column.fillna(column.where(visit).groupby(subject).transform("first"))
    return replace(table, frame=frame[~(whole | visit)], notes=notes)
