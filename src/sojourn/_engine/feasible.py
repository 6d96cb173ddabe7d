"""Which states a subject can be in, from the graph and the rows alone."""

from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper, kernel
from sojourn._types import Bools, Ints


class Feasible(NamedTuple):
    """All [rows, states], except `jump`. From an impossible row on, a subject's `so_far` is empty."""

    so_far: Bools  # At the row, given the rows up to it.
    at_row: Bools  # At the row, given all of the subject's rows.
    live: Bools  # At some time in the interval that ends at the row, given all rows.
    jump: Bools  # [rows]: the row is the moment of a transition.


@helper
def _spread(states: Bools, within: Bools, row: int, source: Ints, target: Ints) -> None:
    """Add to `states[row]` all that it reaches without leaving `within[row]`."""
    growing = True
    while growing:
        growing = False
        for move in range(len(source)):
            if states[row, source[move]] and within[row, target[move]] and not states[row, target[move]]:
                states[row, target[move]] = True
                growing = True


@helper
def _enters(allowed: Bools, row: int, source: int, target: int) -> bool:
    """An exact entry into a set of states comes from outside it."""
    return bool(allowed[row, target] and not allowed[row, source])


@kernel
def _sweep(
    chain: Chain,
    first: Bools,
    moves: Bools,
    allowed: Bools,
    initial: Bools,
    continuous: bool,
    within: Bools,
    reached: Bools,
    out: Feasible,
) -> None:
    source, target = chain.source, chain.target
    so_far, at_row, live, jump = out
    rows, states = allowed.shape
    for row in range(rows):
        for state in range(states):
            reached[row, state] = initial[state] if first[row] else so_far[row - 1, state]
        if continuous and not first[row]:
            # Nothing was recorded since the last row, so the subject stayed in what it allowed.
            stays = False
            for state in range(states):
                carried = first[row - 1] or jump[row - 1] or within[row - 1, state]
                within[row, state] = carried and allowed[row - 1, state]
                stays = stays or (within[row, state] and allowed[row, state])
            jump[row] = jump[row] or not stays
        if moves[row]:
            _spread(reached, within, row, source, target)
        if jump[row]:
            for move in range(len(source)):
                if reached[row, source[move]] and _enters(allowed, row, source[move], target[move]):
                    so_far[row, target[move]] = True
        else:
            for state in range(states):
                so_far[row, state] = reached[row, state] and allowed[row, state]
    for row in range(rows - 1, -1, -1):
        last = row == rows - 1 or first[row + 1]
        for state in range(states):
            at_row[row, state] = so_far[row, state] and (last or live[row + 1, state])
        if jump[row]:
            for move in range(len(source)):
                enters = _enters(allowed, row, source[move], target[move])
                if reached[row, source[move]] and enters and at_row[row, target[move]]:
                    live[row, source[move]] = True
        else:
            for state in range(states):
                live[row, state] = at_row[row, state]
        if moves[row]:
            _spread(live, reached, row, target, source)


def feasible_states(
    chain: Chain, first: Bools, moves: Bools, jump: Bools, allowed: Bools, initial: Bools, continuous: bool
) -> Feasible:
    """Sweep forward and back over rows in order of subject and time.

    `first` marks each subject's first row, `moves` the rows that time has passed before, and `jump` the
    exact entries. `allowed` [rows, states] is what each row says, and `initial` [states] where all start.
    """
    shape = allowed.shape
    out = Feasible(np.zeros(shape, bool), np.zeros(shape, bool), np.zeros(shape, bool), jump.copy())
    within, reached = np.ones(shape, bool), np.zeros(shape, bool)
    _sweep(chain, first, moves, np.array(allowed, order="C"), initial, continuous, within, reached, out)
    return out
