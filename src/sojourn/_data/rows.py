"""Reading what each row says, under a model. Each row is taken alone here."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._data.clock import read_times
from sojourn._data.covariates import read_covariates
from sojourn._data.end_rows import with_end_rows
from sojourn._data.histories import histories_of
from sojourn._data.observation import read_kinds
from sojourn._data.opening import read_for
from sojourn._data.spells import people_in
from sojourn._data.states import coded_states
from sojourn._data.stays import WRITTEN
from sojourn._data.visits import ObservationKind, Visits
from sojourn._errors import listing
from sojourn._model.death import dead_states
from sojourn._model.families import FAMILIES
from sojourn._model.labels import label
from sojourn._model.owners import covariates_of, fitted_side_outcomes, misclassified_pairs
from sojourn._model.spec import Model, graph_of
from sojourn._model.stays import stay_column
from sojourn._tables.read import DataSource
from sojourn._tables.table import Table
from sojourn._types import Bools, Floats


def read_rows(model: Model, source: DataSource) -> Visits:
    """The rows in the order of the source, not yet compared with each other."""
    histories_of(model)  # Refuses a model that takes no visits.
    data, graph = model.data, graph_of(model)
    table = read_for(model, source)
    subject, identifiers = people_in(table, data.subject)
    recorded = coded_states(model, table, data.state)
    time, ends, since_first_visit = read_times(model, table, subject, died=~(recorded @ ~dead_states(model)))

    kind = read_kinds(model, table)
    graded = (
        ~recorded.all(axis=1)
        & bool(model.misclassification)
        & np.isin(kind, (ObservationKind.UNSTATED, ObservationKind.VISIT))
    )
    if data.known:
        graded &= table.flags(data.known) != 1
    allowed = recorded.copy()
    for true, seen in misclassified_pairs(model):
        allowed[:, true] |= graded & recorded[:, seen]
    side = np.ones_like(allowed)
    for column in model.codes:
        if column != data.state:
            side &= _side_evidence(model, table, allowed & side, column)
    allowed &= side

    columns = read_covariates(model, table, covariates_of(model))
    for column in model.markers:
        columns |= _marker(model, table, column, allowed)
    columns |= {column: table.flags(column) for column in fitted_side_outcomes(model)}
    if stay := stay_column(model):
        columns[WRITTEN] = table.numbers(stay)
        columns.setdefault(stay, columns[WRITTEN])
    rows = Visits(
        table=table,
        identifiers=identifiers,
        position=np.arange(len(time)),
        subject=subject,
        time=time,
        weight=_weights(table, data.weight) if data.weight else np.ones(len(time)),
        recorded=recorded,
        allowed=allowed,
        side=side,
        graded=np.asarray(graded),
        exact=(kind == ObservationKind.EXACT)
        | (~(allowed @ ~graph.mask(data.exact)) & (kind != ObservationKind.VISIT)),
        kind=kind,
        columns=pd.DataFrame(columns, index=pd.RangeIndex(len(time))),
        since_first_visit=since_first_visit,
    )
    rows = with_end_rows(model, rows, ends) if ends else rows
    return replace(
        rows, notes=tuple(dict.fromkeys([*table.notes, *(model.life_table.notes if model.life_table else ())]))
    )


def _side_evidence(model: Model, table: Table, allowed: Bools, column: str) -> Bools:
    says = coded_states(model, table, column)
    graph = graph_of(model)
    table.refuse(
        ~(allowed & says).any(axis=1),
        lambda row: (
            f'the columns contradict each other: "{column}" is "{label(table.column(column).iloc[row])}", which '
            f"means {graph.describe(says[row])}, but the rest of the row means {graph.describe(allowed[row])}."
        ),
    )
    return says


def _weights(table: Table, column: str) -> Floats:
    values = table.numbers(column)
    table.refuse(values < 0, lambda row: f'the weight "{column}" cannot be negative, but is {values[row]:g}.')
    return values


def _marker(model: Model, table: Table, column: str, allowed: Bools) -> dict[str, Floats]:
    """A marker's columns. A measurement rules out the exact states that have no formula, in `allowed`."""
    marker = model.markers[column]
    graph = graph_of(model)
    family = FAMILIES[marker.family]
    values = table.numbers(column)
    listed = graph.mask(marker.states)
    # Where no possible state has a formula, as in a row of death, the value is a filler and says nothing.
    measured = ~np.isnan(values) & allowed[:, listed].any(axis=1)
    columns = {column: np.where(measured, values, np.nan)}
    if isinstance(marker.trials, str):
        trials = columns[marker.trials] = table.numbers(marker.trials)
        table.refuse(
            measured & ~((trials >= 1) & (trials % 1 == 0)),
            lambda row: f'the trials "{marker.trials}" must be a whole number from 1 up, not {trials[row]:g}.',
        )
    else:
        trials = np.full(len(values), float(marker.trials or 1))
    table.refuse(
        measured & ~family.holds(values, trials),
        lambda row: f'the {marker.family} marker "{column}" must be {family.range}, but is {values[row]:g}.',
    )
    allowed[np.ix_(measured, ~listed & graph.mask(model.data.exact))] = False
    table.refuse(
        measured & allowed[:, ~listed].any(axis=1),
        lambda row: (
            f'"{column}" is measured, and the state may be {listing(graph.names(allowed[row] & ~listed))}, which has '
            f"no formula in [markers.{column}]. Give it one, or rule it out in the state column."
        ),
    )
    return columns
