"""Carrying one batch of vectors through their pieces of time, forward and in reverse.

Uniformisation: exp(Q) = exp(-shift) exp(M), where M = Q + shift I has no negative entry. The series for
v exp(M) is summed by Horner's rule over the list of transitions, so no matrix is formed and nothing cancels.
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
    adjoint: Floats  # In, for the reverse pass: the derivative by the carried vectors.
    by_vector: Floats  # Out: the derivative by `vector`.
    by_moves: Floats  # Out, a row per transition: the derivative by `moves`.
    diagonal: Floats
    off_diagonal: Floats  # A row per transition.
    by_diagonal: Floats
    spare: Floats
    squares: Squares


_spaces = threading.local()


def batch_for(chain: Chain) -> Batch:
    """This thread's working space for chains of this size."""
    size = len(chain.group), len(chain.source), chain.depth
    if getattr(_spaces, "size", None) != size:
        _spaces.size, _spaces.batch = size, _new_batch(*size)
    return cast(Batch, _spaces.batch)


def _new_batch(states: int, moves: int, depth: int) -> Batch:
    sums = (MOST_TERMS + depth + 1) * states
    rows = {"moves": moves, "by_moves": moves, "off_diagonal": moves, "shift": 1, "log_scale": 1, "sums": sums}
    ends = np.cumsum([0, *(rows.get(name, states) for name in Batch._fields[:-1])])
    space = np.zeros((ends[-1] + 1) * LANES)
    skip = -space.ctypes.data % 64 // 8  # A row that straddles cache lines is slow to load.
    space = space[skip : skip + ends[-1] * LANES].reshape(-1, LANES)
    return Batch._make([*(space[start:end] for start, end in pairwise(ends)), new_squares(states, depth)])


@helper
def carry(chain: Chain, batch: Batch) -> int:
    """Carry the vectors forward. Returns the length of the series, which the reverse pass needs."""
    source, target = chain.source, chain.target
    vector, live, moves, shift, sums, log_scale = batch[:6]
    diagonal, off_diagonal, spare = batch.diagonal, batch.off_diagonal, batch.spare
    states, zero = len(vector), splat(0.0)
    for i in range(states):
        store(vector, i, load(vector, i) * load(live, i))
        store(diagonal, i, zero)
    for move in range(len(source)):
        leaving = load(moves, move) * load(live, source[move])
        store(moves, move, leaving)
        store(off_diagonal, move, leaving * load(live, target[move]))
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
        for i in range(states):
            store(spare, i, load(sums, inner + i) * load(diagonal, i))
        for move in range(len(source)):
            flow = load(sums, inner + source[move]) * load(off_diagonal, move)
            store(spare, target[move], load(spare, target[move]) + flow)
        for i in range(states):
            store(sums, inner - states + i, load(vector, i) + load(spare, i) * factor)
    for lane in range(LANES):
        if not shift[0, lane] <= STIFF:
            _stiff_lane(chain, batch, lane, np.bool_(False))
    return terms


@helper
def carry_back(chain: Chain, batch: Batch, terms: int) -> None:
    """The reverse pass of the `carry` that was last run on this batch."""
    source, target = chain.source, chain.target
    live, sums, by_vector, by_moves = batch.live, batch.sums, batch.by_vector, batch.by_moves
    diagonal, off_diagonal, by_diagonal, spare = batch[9:13]
    states, zero = len(live), splat(0.0)
    scaled = batch.adjoint
    for lane in range(LANES):  # The series overwrites the adjoint, but never reads the first rows of `sums`.
        if batch.shift[0, lane] > STIFF:
            for i in range(states):
                sums[i, lane] = scaled[i, lane]
    for i in range(states):
        store(spare, i, load(scaled, i))
        store(by_vector, i, load(scaled, i))
        store(by_diagonal, i, zero)
    for move in range(len(source)):
        store(by_moves, move, zero)
    for k in range(1, terms + 1):
        inner, factor = k * states, splat(1 / k)
        for i in range(states):
            term = load(spare, i) * factor
            store(scaled, i, term)
            store(by_diagonal, i, load(by_diagonal, i) + load(sums, inner + i) * term)
            store(spare, i, load(diagonal, i) * term)
        for move in range(len(source)):
            term = load(scaled, target[move])
            store(by_moves, move, load(by_moves, move) + load(sums, inner + source[move]) * term)
            store(spare, source[move], load(spare, source[move]) + load(off_diagonal, move) * term)
        for i in range(states):
            store(by_vector, i, load(by_vector, i) + load(spare, i))
    for move in range(len(source)):
        store(by_moves, move, load(by_moves, move) * load(live, target[move]) - load(by_diagonal, source[move]))
    for lane in range(LANES):
        if batch.shift[0, lane] > STIFF:
            _stiff_lane(chain, batch, lane, np.bool_(True))
    for move in range(len(source)):
        store(by_moves, move, load(by_moves, move) * load(live, source[move]))
    for i in range(states):
        store(by_vector, i, load(by_vector, i) * load(live, i))


@helper
def _stiff_lane(chain: Chain, batch: Batch, lane: int, reverse: np.bool_) -> None:
    """Redo one lane by squaring. In reverse, its adjoint is in the first rows of `sums`."""
    source, target, vector, live, sums = chain.source, chain.target, batch.vector, batch.live, batch.sums
    states, shift, space = len(vector), batch.shift[0, lane], batch.squares.matrices
    if not shift < OVERFLOW:
        batch.log_scale[0, lane] = math.nan
        return
    for i in range(states + 1):
        for j in range(states + 1):
            space[GENERATOR, i, j] = 0.0
            space[BY_RESULT, i, j] = vector[i, lane] * sums[j, lane] if i < states and j < states else 0.0
        if i < states and not live[i, lane]:
            space[GENERATOR, i, i], space[GENERATOR, i, states] = -shift, shift
    for move in range(len(source)):
        i, j = source[move], target[move]
        space[GENERATOR, i, j if live[j, lane] else states] += batch.moves[move, lane]
        space[GENERATOR, i, i] -= batch.moves[move, lane]
    batch.log_scale[0, lane] = square(batch.squares, shift, reverse)
    for i in range(states):
        total = 0.0
        for j in range(states):
            total += space[RESULT, i, j] * sums[j, lane] if reverse else vector[j, lane] * space[RESULT, j, i]
        if reverse:
            batch.by_vector[i, lane] = total
        else:
            sums[i, lane] = total
    if reverse:
        for move in range(len(source)):
            i, j = source[move], target[move] if live[target[move], lane] else states
            batch.by_moves[move, lane] = space[BY_GENERATOR, i, j] - space[BY_GENERATOR, i, i]
