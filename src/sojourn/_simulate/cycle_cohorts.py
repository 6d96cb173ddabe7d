"""Simulated cohorts from a model that moves in cycles."""

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._model.cycles import ELAPSED
from sojourn._model.spec import graph_of
from sojourn._predict.moves import Moves
from sojourn._simulate.paths import choose
from sojourn._types import Bools, Floats, Ints


def next_states(
    structure: Structure, parameters: Floats, frame: pd.DataFrame, gaps: Floats, state: Ints, rng: np.random.Generator
) -> Ints:
    """One move from each row's state, over its gap."""
    graph = graph_of(structure.model)
    chances = Moves(structure).transitions(parameters[None], frame.assign(**{ELAPSED: gaps}))[..., 0]
    chances = chances * (graph.source == state[:, None])
    drawn = choose(np.column_stack([chances, (1 - chances.sum(axis=1)).clip(0)]), rng)
    return np.where(drawn < len(graph.target), np.append(graph.target, 0)[drawn], state)


def walk(
    structure: Structure,
    parameters: Floats,
    frame: pd.DataFrame,
    first: Bools,
    shares: Floats | None,
    rng: np.random.Generator,
) -> tuple[Ints, dict[str, Floats]]:
    """(The state at each planned visit, each side outcome there). Each gap between visits is one move."""
    model, graph, moves = structure.model, graph_of(structure.model), Moves(structure)
    if shares is None:
        raise InputError('To simulate a model that moves in cycles, say where people start with "from_state".')
    time, state = frame[model.data.time].to_numpy(), np.zeros(len(frame), int)
    rows = np.flatnonzero(first)
    state[rows] = choose(shares, rng)
    while len(rows := rows[~np.roll(first, -1)[rows]]):
        before, gaps = frame.iloc[rows].reset_index(drop=True), time[rows + 1] - time[rows]
        state[rows + 1] = next_states(structure, parameters, before, gaps, state[rows], rng)
        rows = rows + 1
    sides = moves.side_outcomes(parameters[None], frame)
    own = {name: rng.random(len(state)) < chances[np.arange(len(state)), state, 0] for name, chances in sides.items()}
    return state, {name: np.where(graph.absorbing[state], np.nan, values) for name, values in own.items()}
