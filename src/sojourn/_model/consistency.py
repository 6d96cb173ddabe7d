"""The rules that tie one table of a model to another, in every kind of model."""

import re
from collections import Counter

import numpy as np

from sojourn._errors import InputError, listing, suggestion
from sojourn._model.families import FAMILIES
from sojourn._model.formula import parse_formula
from sojourn._model.graph import Graph, split_pair
from sojourn._model.kinds import KINDS
from sojourn._model.labels import label
from sojourn._model.sections import Data, closing_time, design_columns, role_columns
from sojourn._model.spec import Model, time_scale_of

_TABLES_WITH_FORMULAS = {
    *("initial", "misclassification", "markers"),
    *("probabilities", "mortality", "ordered", "exits", "side_outcomes"),
}


def check_tables(model: Model) -> None:
    """A model must have the tables of its kind, and none that are only for another."""
    used = {name for name, table in model if table}
    if not model.discrete.model_fields_set:
        used.discard("discrete")
    own = KINDS[model.kind]
    foreign = used - {*own.needs, *own.takes}
    for name, other in KINDS.items():
        if misplaced := sorted(foreign & {*other.needs, *other.takes}):
            raise InputError(f'[{misplaced[0]}] is for a model of kind = "{name}", and this one is "{model.kind}".')
    if used.isdisjoint(own.needs):
        tables = " or ".join(f"[{table}]" for table in own.needs)
        raise InputError(f"A {model.kind} model needs {tables}.")
    for name, other in KINDS.items():
        for key in other.data_keys:
            if key not in own.data_keys and getattr(model.data, key):
                raise InputError(f'"{key}" in [data] is for a {name} model.')


def _only_rates_use_stay(model: Model) -> None:
    for name, table in model.model_dump(include=_TABLES_WITH_FORMULAS, exclude_defaults=True).items():
        if re.search(r"\bstay\s*\(\s*\)", str(table)):
            raise InputError(f"[{name}] uses stay(), which only the formulas under [transitions] can.")


def check_columns(model: Model, graph: Graph) -> None:
    _only_rates_use_stay(model)
    _layout(model.data)
    _closing_events(model.data, graph)
    _roles(model)
    _advancing(model)
    _codes(model, graph)


def check_hidden_states(model: Model, graph: Graph) -> None:
    for check in (_initial, _types, _misclassification, _markers):
        check(model, graph)


def _layout(data: Data) -> None:
    if data.layout and bool(data.events) != (data.layout == "events"):
        raise InputError(
            'In [data], layout = "events" goes with the columns of each state, as in '
            'events = { dead = ["futime", "death"] }.'
        )
    if data.columns and not data.layout:
        raise InputError('"columns" in [data] names the columns of a "layout", and there is none.')


def _closing_events(data: Data, graph: Graph) -> None:
    if data.layout or not data.events:
        return
    one_row = 'If the file has one row for each person, add layout = "events".'
    if {own[0] for own in data.events.values()} != {closing_time(data)} or {*map(len, data.events.values())} != {2}:
        raise InputError(
            'In a file of visits, the "events" in [data] end follow-up, so they share one column of times and each has '
            f'a status, as in dead = ["futime", "status=2"]. {one_row}'
        )
    if (left := graph.mask(list(data.events), '"events" in [data]') & ~graph.absorbing).any():
        raise InputError(
            f'In a file of visits, the "events" in [data] end follow-up, but {graph.describe(left)} has a transition '
            f"out of it. Give it rows. {one_row}"
        )
    if data.death or data.last_alive:
        raise InputError('In [data], "events" says how follow-up ends, so leave out "death" and "last_alive".')


def _roles(model: Model) -> None:
    data = model.data
    roles = [*role_columns(data), *model.markers]
    if twice := [name for name, times in Counter(roles).items() if times > 1]:
        raise InputError(f"The column {listing(twice)} has two roles in the model.")
    outcomes = [data.time, data.state, *model.markers]
    if twice := [name for name in design_columns(data) if name in outcomes or data.cluster == data.strata]:
        raise InputError(f"The column {listing(twice[:1])} has two roles in the model.")
    if data.weight_kind and not data.weight:
        raise InputError('[data] has a "weight_kind", but no "weight": the column that holds the weights.')
    for text in model.transitions.values():
        if data.state in parse_formula(text).variables:
            raise InputError(f'The formula "{text}" uses the state column. Each transition has its own rate already.')


def _advancing(model: Model) -> None:
    advancing = model.time.advancing or ()
    time = model.data.time
    if time in advancing:
        raise InputError(
            f'"{time}" is the time, so it cannot also be "advancing" in [time]. Give the time another name in [data].'
        )
    scale = time_scale_of(model)
    if advancing and (suspected := scale.suspected_unit(None)):
        raise InputError(f"Advancing columns need the unit of time. {scale.unit_advice(suspected)}")
    roles = [*role_columns(model.data), *model.markers, *model.codes, *model.levels]
    if taken := [name for name in advancing if name in roles or advancing.count(name) > 1]:
        raise InputError(f'"{taken[0]}" is "advancing" in [time], so it must be a numeric covariate, listed once.')
    age = model.life_table.age if model.life_table else None
    if age not in (None, time, *advancing):
        raise InputError(f'[life_table] has age = "{age}", which must be the time, or "advancing" in [time].')


def _codes(model: Model, graph: Graph) -> None:
    graph.mask(model.data.exact, '"exact" in [data]')
    graph.mask([state for row in model.prevalence.values() for state in row], "[prevalence]")
    revived = graph.mask(model.dead or (), '"dead"') & ~graph.absorbing
    if revived.any():
        raise InputError(f'{graph.describe(revived)} is listed as "dead", but has a transition out of it.')
    for column, table in model.codes.items():
        for code, states in table.items():
            graph.mask(states, f'The code "{code}" in [codes.{column}]')
        if twice := [code for code, times in Counter(map(label, table)).items() if times > 1]:
            raise InputError(f"[codes.{column}] lists the code {listing(twice)} twice.")


def _initial(model: Model, graph: Graph) -> None:
    if model.initial is None:
        return
    states = graph.mask(model.initial.states, '"states" in [initial]')
    if states.sum() < len(model.initial.states):
        raise InputError('"states" in [initial] lists a state twice.')
    if model.initial.enrolled is not None:
        graph.mask(model.initial.enrolled, '"enrolled" in [initial]')
    if model.initial.type_formula != "1" and not model.types:
        raise InputError('[initial] has a "type_formula", but the model has no [types].')
    if model.initial.formula != "1" and len(model.initial.states) <= max(len(model.types), 1):
        raise InputError('[initial] has a "formula", but no choice of starting state for it to act on.')


def _types(model: Model, graph: Graph) -> None:
    if not model.types:
        return
    member = np.array([graph.mask(states, f'The type "{name}"') for name, states in model.types.items()])
    if (member.sum(axis=0) != 1).any():
        wrong = listing(graph.names(member.sum(axis=0) != 1))
        raise InputError(f"Every state must belong to exactly one of the [types], unlike {wrong}.")
    type_of = member.argmax(axis=0)
    crossing = type_of[graph.source] != type_of[graph.target]
    if crossing.any():
        raise InputError(f'The transition "{graph.transitions[crossing.argmax()]}" leads from one type to another.')
    if model.initial is None:
        raise InputError("A model with [types] needs [initial], with the states that each type can start in.")
    initial = graph.mask(model.initial.states)
    enrolled = graph.mask(model.initial.enrolled or model.states)
    for name, states in zip(model.types, member, strict=True):
        if not (states & initial).any():
            raise InputError(f'"states" in [initial] has no state of the type "{name}".')
        if not graph.reach[states & initial][:, enrolled].any():
            raise InputError(f'The type "{name}" cannot reach any state that is "enrolled" in [initial].')


def _misclassification(model: Model, graph: Graph) -> None:
    pairs = [split_pair(key, " as ", model.states, "[misclassification]") for key in model.misclassification]
    if len(set(pairs)) < len(pairs):
        raise InputError("[misclassification] lists a pair of states twice.")
    if pairs and model.data.continuous:
        raise InputError("Continuous observation records true changes, so it cannot go with [misclassification].")
    for key, pair in zip(model.misclassification, pairs, strict=True):
        if any(model.states[state] in model.data.exact for state in pair):
            raise InputError(f'"{key}" in [misclassification] names an "exact" state, which is recorded without error.')


def _markers(model: Model, graph: Graph) -> None:
    for column, marker in model.markers.items():
        graph.mask(marker.states, f"[markers.{column}]")
        if marker.family not in FAMILIES:
            raise InputError(
                f'[markers.{column}] has the unknown family "{marker.family}". {suggestion(marker.family, FAMILIES)}'
            )
        if (marker.trials is None) == (marker.family == "binomial"):
            raise InputError(f'[markers.{column}]: a binomial marker needs "trials", and no other family takes it.')
