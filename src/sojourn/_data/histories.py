"""Checking each subject's rows against the model's graph."""

from dataclasses import replace

import numpy as np

from sojourn._data.advancing import check_life_table_ages
from sojourn._data.pairs import settled_visits
from sojourn._data.read import DataSource
from sojourn._data.rows import read_rows
from sojourn._data.tidy import tidy
from sojourn._data.visits import Visits
from sojourn._engine.chain import Chain, new_chain
from sojourn._engine.feasible import Feasible, feasible_states
from sojourn._errors import InputError
from sojourn._model.spec import Model, graph_of, origin_of
from sojourn._types import Bools, Floats


def read_visits(model: Model, source: DataSource) -> Visits:
    """Visits that are possible under the model, whose life table must be written out."""
    if model.kind == "discrete-time":
        raise InputError("A discrete-time model gives its own probabilities, and takes no visits.")
    visits = tidy(model, read_rows(model, source))
    if model.ordered:
        _check_deaths(model, visits)
        return settled_visits(model, visits)
    _check_ages(model, visits)
    visits = _check_first_rows(model, visits)
    _check_deaths(model, visits)
    _check_moves(model, visits)
    return visits


def chain_of(model: Model) -> Chain:
    graph, group = graph_of(model), np.zeros(len(model.states), dtype=np.int64)
    if model.initial and model.initial.shares == "enrolled":
        for number, states in enumerate(model.types.values()):
            group[graph.mask(states)] = number
    return new_chain(graph.source, graph.target, group, graph.depth)


def interval_starts(model: Model, visits: Visits) -> Floats:
    """When the interval that ends at each row began."""
    origin = origin_of(model)
    return np.where(visits.first, visits.time if origin is None else origin, np.roll(visits.time, 1))


def feasible(model: Model, visits: Visits) -> Feasible:
    moves = visits.time > interval_starts(model, visits)
    initial = graph_of(model).mask(model.initial.states if model.initial else model.states)
    # A first row is an event only if the subject was followed from an origin, rather than enrolled at it.
    followed = moves & (model.initial is not None and model.initial.enrolled is None)
    jump = visits.exact & (~visits.first | followed)
    # Living states that cannot be left and entered again are simply seen again.
    exact = np.flatnonzero(visits.exact)
    same = (np.diff(visits.subject[exact]) == 0) & (visits.allowed[exact[1:]] == visits.allowed[exact[:-1]]).all(axis=1)
    again, reach = visits.allowed[exact[1:][same]], graph_of(model).reach
    jump[exact[1:][same]] = (((again @ reach) & ~again) @ reach & again).any(axis=1)
    return feasible_states(chain_of(model), visits.first, moves, jump, visits.allowed, initial, model.data.continuous)


def _check_ages(model: Model, visits: Visits) -> None:
    time, column = visits.time, model.data.time
    if (origin := origin_of(model)) is not None:
        visits.refuse(
            time < origin, lambda row: f'"{column}" is {time[row]:g}, before the origin: [initial] has at = {origin:g}.'
        )
    check_life_table_ages(model, visits)


def _check_first_rows(model: Model, visits: Visits) -> Visits:
    graph, allowed = graph_of(model), visits.allowed
    if model.initial is None:
        advice = ', or mark first rows as "known" in [data]' if model.misclassification else ""
        visits.refuse(
            visits.first & (allowed.sum(axis=1) > 1),
            lambda row: (
                f"the first row leaves the state open: it may be {graph.describe(allowed[row])}. "
                f"Add an [initial] table with the states that a subject can start in{advice}."
            ),
        )
    if model.initial is None or model.initial.enrolled is None:
        return visits
    enrolled = graph.mask(model.initial.enrolled)
    narrowed = allowed & (enrolled | ~visits.first[:, None])
    visits.refuse(
        ~narrowed.any(axis=1),
        lambda row: (
            f"the first row is {graph.describe(allowed[row])}, "
            f"but [initial] says that only {graph.describe(enrolled)} could be enrolled."
        ),
    )
    return replace(visits, allowed=narrowed)


def _check_deaths(model: Model, visits: Visits) -> None:
    graph, allowed = graph_of(model), visits.allowed
    ended = ~allowed[:, ~graph.absorbing].any(axis=1)
    if not (later := np.roll(ended, 1) & ~visits.first).any():
        return
    # A final state that is only seen at visits can be seen again.
    again = (allowed & np.roll(allowed, 1, axis=0)).any(axis=1) & ~np.roll(visits.exact, 1)
    visits.refuse(
        later & ~again,
        lambda row: (
            f"there is a row after death or another final state: {_state(model, visits, row)} at "
            f"{visits.time[row]:.10g} follows {_state(model, visits, row - 1)} at {visits.time[row - 1]:.10g} "
            f"in {visits.row(row - 1)}."
        ),
    )


def _state(model: Model, visits: Visits, row: int) -> str:
    recorded = visits.recorded[row]
    return "a blank state" if recorded.all() else graph_of(model).describe(recorded)


def _check_moves(model: Model, visits: Visits) -> None:
    graph, found, first = graph_of(model), feasible(model, visits), visits.first
    possible: Bools = found.so_far.any(axis=1)  # type: ignore[assignment]
    start = interval_starts(model, visits)

    def rule(row: int) -> str:
        if first[row] and model.initial:
            before = graph.mask(model.initial.states)
            source = f"{graph.describe(before)} at {start[row]:.10g}, where [initial] starts everyone,"
        else:
            before = found.so_far[row - 1]
            narrowed = ", given the rows before it" if (before != visits.allowed[row - 1]).any() else ""
            source = f"{graph.describe(before)} at {start[row]:.10g} in {visits.row(row - 1)}{narrowed},"
        if not graph.reach[before][:, visits.allowed[row]].any():
            reason = "no transitions lead that way"
        elif start[row] == visits.time[row]:
            reason = "no time passes, and no single transition leads that way" if found.jump[row] else "no time passes"
        elif model.data.continuous:
            reason = "continuous observation records every change, and no single transition leads that way"
        else:
            reason = 'the state is "exact", so this row is an entry into it, and no transition leads there'
        return (
            f"the model makes this row impossible. The move from {source} to "
            f"{graph.describe(visits.allowed[row])} at {visits.time[row]:.10g} cannot happen: {reason}."
        )

    visits.refuse(~possible & (first | np.roll(possible, 1)), rule)
