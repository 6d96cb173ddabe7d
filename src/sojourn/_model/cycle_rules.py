"""The graphs and the rules of models that move in cycles."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sojourn._errors import InputError, listing
from sojourn._model.cycles import CURRENT, ELAPSED, PREVIOUS, rounding_allowance
from sojourn._model.formula import parse_formula
from sojourn._model.graph import Graph, find_state, split_pair

if TYPE_CHECKING:
    from sojourn._model.spec import Model

DEATH_NAMES = ("dead", "death", "died", "deceased")


def stated_dead(model: Model) -> tuple[str, ...]:
    """The states that the model says, or its names show, to be death."""
    if model.dead is not None:
        return model.dead
    if model.mortality:
        return (model.mortality.state,)
    return tuple(state for state in model.states if state.casefold() in DEATH_NAMES)


def stage_of(model: Model) -> dict[str, int]:
    """The stage of each ordered state. Without stages, all are in one."""
    assert model.ordered is not None
    stages = model.ordered.stages or (model.ordered.states,)
    return {state: number for number, states in enumerate(stages) for state in states}


def exit_sources(model: Model, state: str) -> list[str]:
    """Where an exit can be taken from: by default the ordered states, and for death every living state."""
    assert model.ordered is not None
    dead = (*stated_dead(model), *model.data.exact)
    default = [own for own in model.states if own not in dead] if state in dead else model.ordered.states
    return [own for own in model.states if own in (model.exits[state].sources or default)]


def cycle_transitions(model: Model) -> tuple[str, ...]:
    """The moves that one cycle can make."""
    pairs: list[tuple[str, str]] = []
    if model.ordered:
        stage = stage_of(model)
        for state in [
            *model.ordered.states,
            *stage,
            *model.exits,
            *(s for own in model.exits.values() for s in own.sources or ()),
        ]:
            find_state(state, model.states, "[ordered] or [exits]")
        if list(stage) != list(model.ordered.states) or len(stage) < sum(
            map(len, model.ordered.stages or [model.ordered.states])
        ):
            raise InputError(
                '[ordered] must list each state once, and its "stages" must hold those states in that order.'
            )
        pairs += [(a, b) for a in stage for b in stage if a != b and stage[b] >= stage[a]]
        pairs += [(source, state) for state in model.exits for source in exit_sources(model, state)]
    for age, matrix in model.matrices.items():
        for source, row in matrix.items():
            for state in (source, *row):
                find_state(state, model.states, f"[matrices] at {age:g}")
            pairs += [(source, target) for target, cell in row.items() if cell and target != source]
    keys = [f"{source} -> {target}" for source, target in dict.fromkeys(pairs)] + list(model.probabilities)
    if model.mortality:
        living = [state for state in model.states if state not in (model.mortality.state, *stated_dead(model))]
        keys += [f"{state} -> {model.mortality.state}" for state in living if model.mortality.factors.get(state, 1)]
    if not keys:
        raise InputError("The model has no transitions.")
    return tuple(sorted(keys, key=lambda key: split_pair(key, "->", model.states, "the model")))


def check_probit(model: Model, graph: Graph) -> None:
    assert model.ordered is not None
    if wrong := [s for s in model.states if (s in model.ordered.states) == (s in model.exits)]:
        raise InputError(f"Every state must be either in [ordered] or in [exits], unlike {listing(wrong)}.")
    for text in [model.ordered.formula, *(own.formula for own in model.exits.values())]:
        if CURRENT in parse_formula(text).variables:
            raise InputError(f'The formula "{text}" uses "{CURRENT}", which is for side outcomes. Use "{PREVIOUS}".')
    if "1" not in map(str, parse_formula(model.ordered.formula).terms):
        raise InputError("The formula in [ordered] must keep its constant, whose place the cuts take.")
    for name, side in model.side_outcomes.items():
        if side.formula and {PREVIOUS, ELAPSED} & set(parse_formula(side.formula).variables):
            raise InputError(
                f'The side outcome "{name}" is that of one visit, so its formula uses "{CURRENT}" for the state.'
            )
    _check_cycles(model, graph)


def check_discrete(model: Model, graph: Graph) -> None:
    if (model.mortality is None) != (model.life_table is None):
        raise InputError("In a discrete-time model, [mortality] and [life_table] go together.")
    if model.mortality:
        graph.mask([model.mortality.state, *model.mortality.factors], "[mortality]")
    if any(side.formula for side in model.side_outcomes.values()):
        raise InputError('A discrete-time model is not fitted, so its side outcomes need "probabilities".')
    if len({frozenset(matrix) for matrix in model.matrices.values()}) > 1:
        raise InputError("The [matrices] must all have the same rows.")
    for age, matrix in model.matrices.items():
        for state, row in matrix.items():
            check_sum(row, list(matrix.values()), len(model.states), f'The row "{state}" of [matrices] at {age:g}')
    _check_cycles(model, graph)


def check_sum(row: dict[str, float], table: list[dict[str, float]], size: int, what: str) -> None:
    if abs(sum(row.values()) - 1) > rounding_allowance(table, size):
        raise InputError(f"{what} sums to {sum(row.values()):.6g}, which is further from 1 than rounding explains.")


def _check_cycles(model: Model, graph: Graph) -> None:
    if model.time.step == "visit":
        raise InputError("In this kind of model, the [time] step is the length of a cycle, and must be a number.")
    for name, side in model.side_outcomes.items():
        graph.mask(side.probabilities or (), f"[side_outcomes.{name}]")
        if name in model.states:
            raise InputError(f'The side outcome "{name}" has the name of a state.')
