"""Carrying one batch of vectors through their pieces of time, forward and in reverse.

The matrix exponential, by uniformisation: exp(Q) = exp(-shift) exp(M), where M = Q + shift I has no negative entry.
The series for v exp(M) is summed by Horner's rule over the transitions, so no matrix is formed and nothing cancels.
"""

import math
import threading
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from sojourn._engine.chain import MOST_TERMS, OVERFLOW, STIFF, Chain, series_length
from sojourn._engine.compile import helper
from sojourn._engine.lanes import LANES, larger, load, splat, store
from sojourn._engine.stiff import BY_GENERATOR, BY_RESULT, GENERATOR, RESULT, Squares, new_squares, square
from sojourn._types import Floats


class Batch(NamedTuple):
    """Working space. Every array is [rows, LANES], with a row per state unless it says otherwise."""

    vector: Floats  # In: the vectors to carry.
    live: Floats  # In: 1 for a state to follow, else 0.
    moves: Floats  # In, a row per transition: rate x time.
    shift: Floats  # One row: the largest exit rate x time.
    sums: Floats  # Horner's partial sums. Out, in the first rows: the vectors, over exp(log_scale).
    log_scale: Floats  # Out, one row.
    adjoint: Floats  # The terms of the reverse series. In, in the first rows: the derivative by the vectors.
    by_vector: Floats  # Out: the derivative by `vector`.
    by_moves: Floats  # Out, a row per transition: the derivative by `moves`.
    diagonal: Floats
    off_diagonal: Floats  # A row per transition.
    passable: Floats  # In, a row per transition: 0 where what takes it is lost, else 1.
    # The rest is for the caller.
    evidence: Floats
    result: Floats
    spare: Floats
    rates: Floats  # A row per transition.
    numbers: Floats  # Two rows.
    squares: Squares


_spaces = threading.local()


def batch_for(chain: Chain) -> Batch:
    """This thread's working space for chains of this size."""
    size = len(chain.group), len(chain.source), chain.depth
    if getattr(_spaces, "size", None) != size:
        _spaces.size, _spaces.batch = size, _new_batch(*size)
    return cast(Batch, _spaces.batch)


def _new_batch(states: int, moves: int, depth: int) -> Batch:
    rows = dict.fromkeys(["moves", "by_moves", "off_diagonal", "passable", "rates"], moves) | {
        "shift": 1,
        "log_scale": 1,
        "numbers": 2,
    }
    rows |= dict.fromkeys(["sums", "adjoint"], (MOST_TERMS + depth + 1) * states)
    ends = np.cumsum([0, *(rows.get(name, states) for name in Batch._fields[:-1])])
    space = np.zeros((ends[-1] + 1) * LANES)
    skip = -space.ctypes.data % 64 // 8  # A row that straddles cache lines is slow to load.
    space = space[skip : skip + ends[-1] * LANES].reshape(-1, LANES)
    return Batch._make([*(space[start:end] for start, end in pairwise(ends)), new_squares(states, depth)])


@helper
def carry(chain: Chain, batch: Batch) -> int:
    """Carry the vectors forward. Returns the length of the series, which the reverse pass needs."""
    source, target, incoming, incoming_from = chain.source, chain.target, chain.incoming, chain.incoming_from
    vector, live, moves, shift, sums, log_scale = batch[:6]
    diagonal, off_diagonal = batch.diagonal, batch.off_diagonal
    states, zero = len(vector), splat(0.0)
    for i in range(states):
        store(vector, i, load(vector, i) * load(live, i))
        store(diagonal, i, zero)
    for move in range(len(source)):
        leaving = load(moves, move) * load(live, source[move])
        store(moves, move, leaving)
        store(off_diagonal, move, leaving * load(live, target[move]) * load(batch.passable, move))
        store(diagonal, source[move], load(diagonal, source[move]) + leaving)
    largest = zero
    for i in range(states):
        largest = larger(largest, load(diagonal, i))
    for i in range(states):
        store(diagonal, i, largest - load(diagonal, i))
    store(shift, 0, largest)
    store(log_scale, 0, zero - largest)
    most = 0.0
    for lane in range(LANES):
        if most < shift[0, lane] <= STIFF:
            most = shift[0, lane]

    terms = series_length(most, chain.depth)
    for i in range(states):
        store(sums, terms * states + i, load(vector, i))
    for k in range(terms, 0, -1):
        inner, factor = k * states, splat(1 / k)
        for j in range(states):
            total = load(sums, inner + j) * load(diagonal, j)
            for move in incoming[incoming_from[j] : incoming_from[j + 1]]:
                total = total + load(sums, inner + source[move]) * load(off_diagonal, move)
            store(sums, inner - states + j, load(vector, j) + total * factor)
    for lane in range(LANES):
        if not shift[0, lane] <= STIFF:
            _stiff_lane(chain, batch, lane, np.bool_(False))
    return terms


@helper
def carry_back(chain: Chain, batch: Batch, terms: int) -> None:
    """The reverse pass of the `carry` that was last run on this batch."""
    target, outgoing, outgoing_from = chain.target, chain.outgoing, chain.outgoing_from
    live, sums, adjoint, by_vector, by_moves = batch.live, batch.sums, batch.adjoint, batch.by_vector, batch.by_moves
    diagonal, off_diagonal, states = batch.diagonal, batch.off_diagonal, len(live)
    # Row k of the adjoint becomes the derivative by the k-th partial sum, over k + 1.
    for k in range(terms):
        outer, factor = k * states, splat(1 / (k + 2))
        for i in range(states):
            total = load(adjoint, outer + i) * load(diagonal, i)
            for move in outgoing[outgoing_from[i] : outgoing_from[i + 1]]:
                total = total + load(adjoint, outer + target[move]) * load(off_diagonal, move)
            store(adjoint, outer + states + i, total * factor)
    for i in range(states):
        total, by_diagonal = load(adjoint, i), splat(0.0)
        for k in range(terms):
            by_diagonal = by_diagonal + load(sums, (k + 1) * states + i) * load(adjoint, k * states + i)
            total = total + load(adjoint, (k + 1) * states + i) * splat(k + 2.0)
        store(by_vector, i, total * load(live, i))
        for move in outgoing[outgoing_from[i] : outgoing_from[i + 1]]:
            total, j = splat(0.0), target[move]
            for k in range(terms):
                total = total + load(sums, (k + 1) * states + i) * load(adjoint, k * states + j)
            kept = load(live, j) * load(batch.passable, move)
            store(by_moves, move, (total * kept - by_diagonal) * load(live, i))
    for lane in range(LANES):
        if batch.shift[0, lane] > STIFF:
            _stiff_lane(chain, batch, lane, np.bool_(True))


@helper
def _stiff_lane(chain: Chain, batch: Batch, lane: int, reverse: np.bool_) -> None:
    """Redo one lane by squaring."""
    source, target, vector, live, adjoint = chain.source, chain.target, batch.vector, batch.live, batch.adjoint
    states, shift, space = len(vector), batch.shift[0, lane], batch.squares.matrices
    if not shift < OVERFLOW:
        batch.log_scale[0, lane] = math.nan
        return
    for i in range(states + 1):
        for j in range(states + 1):
            space[GENERATOR, i, j] = 0.0
            space[BY_RESULT, i, j] = vector[i, lane] * adjoint[j, lane] if i < states and j < states else 0.0
        if i < states and not live[i, lane]:
            space[GENERATOR, i, i], space[GENERATOR, i, states] = -shift, shift
    for move in range(len(source)):
        i, j = source[move], target[move] if live[target[move], lane] and batch.passable[move, lane] else states
        space[GENERATOR, i, j] += batch.moves[move, lane]
        space[GENERATOR, i, i] -= batch.moves[move, lane]
    batch.log_scale[0, lane] = square(batch.squares, shift, reverse)
    for i in range(states):
        total = 0.0
        for j in range(states):
            total += space[RESULT, i, j] * adjoint[j, lane] if reverse else vector[j, lane] * space[RESULT, j, i]
        if reverse:
            batch.by_vector[i, lane] = total * live[i, lane]
        else:
            batch.sums[i, lane] = total
    for move in range(len(source) if reverse else 0):
        i, j = source[move], target[move] if live[target[move], lane] and batch.passable[move, lane] else states
        batch.by_moves[move, lane] = (space[BY_GENERATOR, i, j] - space[BY_GENERATOR, i, i]) * live[i, lane]
