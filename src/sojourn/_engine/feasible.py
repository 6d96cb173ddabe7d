"""Which states a subject can be in, from the graph and the rows alone."""

from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper, kernel
from sojourn._types import Bools, Ints


class Sightings(NamedTuple):
    """Rows in order of subject and time."""

    first: Bools  # The row is its subject's first.
    moves: Bools  # Time has passed before it.
    continuous: Bools  # Any change in that time would have been recorded.
    allowed: Bools  # [rows, states]: what it says.
    barred: Ints  # Its row in `passable`.
    passable: Bools  # [masks, transitions]: those that can happen unrecorded.


class Feasible(NamedTuple):
    """From an impossible row on, a subject's `so_far` is empty."""

    so_far: Bools  # [rows, states]: at the row, given the rows up to it.
    at_row: Bools  # At the row, given all of the subject's rows.
    live: Bools  # At some time in the interval that ends at the row, given all rows.
    jump: Bools  # [rows]: the row is the moment of a transition.
    barred: Ints  # These two are as in `Sightings`.
    passable: Bools


@helper
def _reach(states: Bools, within: Bools, row: int, source: Ints, target: Ints, seen: Sightings) -> None:
    """Add to `states[row]` all that it reaches, by passable transitions, without leaving `within[row]`."""
    growing = True
    while growing:
        growing = False
        for move in range(len(source)):
            leads_on = states[row, source[move]] and within[row, target[move]] and not states[row, target[move]]
            if leads_on and seen.passable[seen.barred[row], move]:
                states[row, target[move]] = True
                growing = True


@helper
def _enters(allowed: Bools, row: int, source: int, target: int) -> bool:
    """An exact entry into a set of states comes from outside it."""
    return bool(allowed[row, target] and not allowed[row, source])


@kernel
def _sweep(chain: Chain, seen: Sightings, initial: Bools, within: Bools, reached: Bools, out: Feasible) -> None:
    source, target = chain.source, chain.target
    first, moves, continuous, allowed = seen[:4]
    so_far, at_row, live, jump = out[:4]
    rows, states = allowed.shape
    for row in range(rows):
        for state in range(states):
            reached[row, state] = initial[state] if first[row] else so_far[row - 1, state]
        if continuous[row]:
            # Nothing was recorded since the last row, so the subject stayed in what it allowed.
            stays = False
            for state in range(states):
                carried = first[row - 1] or jump[row - 1] or within[row - 1, state]
                within[row, state] = carried and allowed[row - 1, state]
                stays = stays or (within[row, state] and allowed[row, state])
            jump[row] = jump[row] or not stays
        if moves[row]:
            _reach(reached, within, row, source, target, seen)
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
            _reach(live, reached, row, target, source, seen)


def feasible_states(chain: Chain, seen: Sightings, entry: Bools, initial: Bools) -> Feasible:
    """Sweep forward and back. `entry` marks the rows that are exact entries, and `initial` [states] where all start."""
    shape = seen.allowed.shape
    so_far, at_row, live, reached = (np.zeros(shape, bool) for _ in range(4))
    out = Feasible(so_far, at_row, live, entry.copy(), seen.barred, seen.passable)
    _sweep(chain, seen, initial, np.ones(shape, bool), reached, out)
    return out
