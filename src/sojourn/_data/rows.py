"""Reading what each row says, under a model. Each row is taken alone here."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._data.clock import read_times, with_end_rows
from sojourn._data.life_tables import life_table_sex, unknown_sex
from sojourn._data.observation import read_kinds
from sojourn._data.read import DataSource, read_table
from sojourn._data.table import Covariate, Table, Wanted
from sojourn._data.visits import Kind, Visits
from sojourn._errors import listing, suggestion
from sojourn._model.families import FAMILIES
from sojourn._model.labels import find_label, label
from sojourn._model.owners import categorical_columns, covariates_of, fitted_side_outcomes, misclassified_pairs
from sojourn._model.sections import role_columns
from sojourn._model.spec import Model, graph_of
from sojourn._types import Bools, Floats


def wanted_by(model: Model) -> Wanted:
    data = model.data
    trials = [marker.trials for marker in model.markers.values() if isinstance(marker.trials, str)]
    columns = [
        *role_columns(data),
        *filter(None, [data.date]),
        *model.codes,
        *covariates_of(model),
        *model.markers,
        *trials,
        *fitted_side_outcomes(model),
    ]
    words = [*model.states, *(word for table in (*model.codes.values(), *model.levels.values()) for word in table)]
    text = [data.subject, data.state, *model.codes, *model.levels]
    return Wanted(columns, text, data.subject, words, encoding=data.encoding, decimal=data.decimal)


def read_for(model: Model, source: DataSource) -> Table:
    return read_table(source, wanted_by(model))


def read_rows(model: Model, source: DataSource) -> Visits:
    """The rows in the order of the source, not yet compared with each other."""
    data, graph = model.data, graph_of(model)
    table = read_for(model, source)
    subject, identifiers = table.identifiers(data.subject)
    time, ends, since_first_visit = read_times(model, table, subject)

    recorded = _coded_states(model, table, data.state)
    kind = read_kinds(model, table)
    graded = ~recorded.all(axis=1) & bool(model.misclassification) & (kind <= Kind.VISIT)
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
        exact=(kind == Kind.EXACT) | (~(allowed @ ~graph.mask(data.exact)) & (kind != Kind.VISIT)),
        kind=kind,
        columns=pd.DataFrame(columns, index=pd.RangeIndex(len(time))),
        since_first_visit=since_first_visit,
    )
    return replace(with_end_rows(model, rows, ends) if ends else rows, notes=tuple(dict.fromkeys(table.notes)))


def read_covariates(model: Model, table: Table, names: list[str]) -> dict[str, Covariate]:
    categorical = categorical_columns(model)
    columns = {name: table.covariate(name, model.levels.get(name, ()), name in categorical) for name in names}
    for name, levels in model.levels.items():
        if name in columns:
            columns[name] = _declared_levels(table, name, pd.Categorical(columns[name]), levels)
    if (life := model.life_table) and life.sex in columns and len(life.hazards or ()) > 1:
        codes, values = pd.factorize(columns[life.sex])
        unknown = np.array([life_table_sex(life, value) is None for value in values] + [False])
        table.refuse(unknown[codes], lambda row: unknown_sex(life, values[codes[row]]))
    return columns


def _declared_levels(table: Table, name: str, values: "pd.Categorical[Any]", levels: tuple[str, ...]) -> Covariate:
    found = [find_label(value, levels) for value in values.categories]
    codes = np.array([-2 if level is None else levels.index(level) for level in found] + [-1])[values.codes]
    table.refuse(
        codes == -2,
        lambda row: f'"{name}" is "{values[row]}", which is not among its [levels]. {suggestion(values[row], levels)}',
    )
    return pd.Categorical.from_codes(codes, pd.Index(levels))


def _coded_states(model: Model, table: Table, column: str) -> Bools:
    """[rows, states]: the states that a column's value allows. A blank allows all."""
    graph = graph_of(model)
    meaning = {state: (state,) for state in model.states} | model.codes.get(column, {})
    codes, found = table.labels(column, [label(key) for key in meaning])
    values = table.codes.get(str(table.column(column).name), {})  # A labelled file has both a label and a value.

    def key_of(text: str) -> str | None:
        return find_label(text, model.codes.get(column, {})) or find_label(text, model.states)

    keys = [key_of(text) or key_of(values.get(text, text)) for text in found]
    codes = np.where(np.isin(codes, [n for n, text in enumerate(found) if text == "None" and not keys[n]]), -1, codes)

    def rule(row: int) -> str:
        value = found[codes[row]]
        return (
            f'"{column}" is "{value}", which is neither a state nor a code in [codes.{column}]. '
            f"{suggestion(value, meaning)}"
        )

    table.refuse(np.array([key is None for key in keys] + [False])[codes], rule)
    return np.array([*(graph.mask(meaning[key] if key else ()) for key in keys), graph.mask(model.states)])[codes]


def _side_evidence(model: Model, table: Table, allowed: Bools, column: str) -> Bools:
    says, graph = _coded_states(model, table, column), graph_of(model)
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
    marker, graph = model.markers[column], graph_of(model)
    family, values = FAMILIES[marker.family], table.numbers(column)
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
