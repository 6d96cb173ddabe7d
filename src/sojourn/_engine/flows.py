"""Where probability goes over time: occupancy, time in each state, and the number of each transition.

The lanes hold different parameter draws or profiles, which all take the same pieces of time.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import FAR, MOST_TERMS, NEAR, OVERFLOW, STIFF, Chain, series_length
from sojourn._engine.compile import helper, kernel
from sojourn._engine.lanes import LANES, larger, load, splat, store
from sojourn._types import Floats, Ints


class Course(NamedTuple):
    """One entry per piece of time."""

    span: Floats
    point: Ints  # The rates during the piece, or -1 where no time passes.
    other: Ints  # The rates at the far Gauss point, or -1.
    record: Ints  # Where to record the flows at the end of the piece, or -1.


class Flows(NamedTuple):
    occupancy: Floats  # [records, states, items]
    time: Floats  # [records, states, items]: discounted time in each state so far
    moves: Floats  # [records, transitions, items]: the discounted number of each transition so far


class _Work(NamedTuple):
    """Every array but `weights` is [rows, LANES]."""

    rates: Floats
    diagonal: Floats
    term: Floats
    spare: Floats
    vector: Floats  # The first rows hold the vector; then come a matrix and its square.
    integral: Floats  # Likewise, for the integral of each over the piece.
    time: Floats
    moves: Floats
    weights: Floats


@helper
def _series(chain: Chain, work: _Work, first: int, span: float, shift: float, discount: float) -> None:
    """Carry the vector in the rows from `first` through `span`, and integrate it on the way."""
    source, target = chain.source, chain.target
    rates, diagonal, term, spare, vector, integral, _, _, weights = work
    states, decay = len(diagonal), (shift + discount) * span
    terms, stay = series_length(decay, chain.depth), splat(math.exp(-shift * span))
    weights[terms + 1], end = 0.0, math.exp(-decay)
    for k in range(terms, -1, -1):  # The integral of exp(-decay s) s^k over [0, 1]
        weights[k] = (end + decay * weights[k + 1]) / (k + 1)
    for i in range(states):
        store(term, i, load(vector, first + i))
        store(integral, first + i, load(term, i) * splat(weights[0] * span))
    for k in range(1, terms + 1):
        for i in range(states):
            store(spare, i, load(term, i) * load(diagonal, i))
        for move in range(len(source)):
            store(spare, target[move], load(spare, target[move]) + load(term, source[move]) * load(rates, move))
        factor, weight = splat(span / k), splat(weights[k] * span)
        for i in range(states):
            latest = load(spare, i) * factor
            store(term, i, latest)
            store(vector, first + i, load(vector, first + i) + latest)
            store(integral, first + i, load(integral, first + i) + latest * weight)
    for i in range(states):
        store(vector, first + i, load(vector, first + i) * stay)


@helper
def _by_squaring(chain: Chain, work: _Work, span: float, shift: float, discount: float) -> None:
    vector, integral, spare = work.vector, work.integral, work.spare
    states = len(spare)
    squarings = math.frexp((shift + discount) * span)[1]
    step, here, there = math.ldexp(span, -squarings), states, states + states * states
    for i in range(states):
        for j in range(states):
            store(vector, here + i * states + j, splat(1.0 if i == j else 0.0))
        _series(chain, work, here + i * states, step, shift, discount)
    for _ in range(squarings):
        later = splat(math.exp(-discount * step))
        for i in range(states):
            row, total = i * states, splat(0.0)
            for j in range(states):
                reach, stay = splat(0.0), splat(0.0)
                for k in range(states):
                    reach = reach + load(vector, here + row + k) * load(vector, here + k * states + j)
                    stay = stay + load(vector, here + row + k) * load(integral, here + k * states + j)
                store(vector, there + row + j, reach)
                store(integral, there + row + j, load(integral, here + row + j) + stay * later)
                total = total + reach
            for j in range(states):  # Rounding in a row's sum would double with every squaring.
                store(vector, there + row + j, load(vector, there + row + j) / total)
        step, here, there = 2 * step, there, here
    for i in range(states):
        store(spare, i, load(vector, i))
    for j in range(states):
        reach, stay = splat(0.0), splat(0.0)
        for i in range(states):
            reach = reach + load(spare, i) * load(vector, here + i * states + j)
            stay = stay + load(spare, i) * load(integral, here + i * states + j)
        store(vector, j, reach)
        store(integral, j, stay)


@helper
def _prepare(chain: Chain, work: _Work, rates: Floats, near: int, far: int, batch: int) -> float:
    """Load the rates of one piece, and return the largest exit rate of any lane."""
    source, own, diagonal, spare = chain.source, work.rates, work.diagonal, work.spare
    batches, zero, largest = rates.shape[2] // LANES, splat(0.0), splat(0.0)
    for i in range(len(diagonal)):
        store(diagonal, i, zero)
    for move in range(len(source)):
        rate = load(rates, (near * len(source) + move) * batches + batch)
        if far >= 0:
            distant = load(rates, (far * len(source) + move) * batches + batch)
            rate = larger(rate * splat(NEAR) + distant * splat(FAR), zero)
        store(own, move, rate)
        store(diagonal, source[move], load(diagonal, source[move]) + rate)
        largest = larger(largest, load(diagonal, source[move]))
    store(spare, 0, largest)
    shift = 0.0
    for lane in range(LANES):
        if shift < spare[0, lane]:
            shift = spare[0, lane]
    for i in range(len(diagonal)):
        store(diagonal, i, splat(shift) - load(diagonal, i))
    return shift


@kernel
def _advance(
    chain: Chain, course: Course, rates: Floats, start: Floats, discount: float, work: _Work, out: Flows
) -> None:
    span, point, other, record = course
    own, vector, integral, time, moves = work.rates, work.vector, work.integral, work.time, work.moves
    states, transitions, batches, source = len(time), len(moves), start.shape[1] // LANES, chain.source
    for batch in range(batches):
        for i in range(states):
            store(vector, i, load(start, i * batches + batch))
            store(time, i, splat(0.0))
        for move in range(transitions):
            store(moves, move, splat(0.0))
        elapsed = 0.0
        for piece in range(len(span)):
            if point[piece] >= 0:
                shift = _prepare(chain, work, rates, point[piece], other[piece], batch)
                if (shift + discount) * span[piece] <= STIFF:
                    _series(chain, work, np.int64(0), span[piece], shift, discount)  # type: ignore[arg-type]
                else:
                    _by_squaring(chain, work, span[piece], shift, discount)
                worth = splat(math.exp(-discount * elapsed))
                for i in range(states):
                    store(time, i, load(time, i) + load(integral, i) * worth)
                for move in range(transitions):
                    store(moves, move, load(moves, move) + load(integral, source[move]) * load(own, move) * worth)
                elapsed += span[piece]
            if record[piece] >= 0:
                for i in range(states):
                    store(out.occupancy, (record[piece] * states + i) * batches + batch, load(vector, i))
                    store(out.time, (record[piece] * states + i) * batches + batch, load(time, i))
                for move in range(transitions):
                    store(out.moves, (record[piece] * transitions + move) * batches + batch, load(moves, move))


def advance(chain: Chain, course: Course, rates: Floats, start: Floats, discount: float = 0.0) -> Flows:
    """Carry `start` [states, items] along the course, under `rates` [points, transitions, items].

    `discount` is a continuous rate from 0 up. A rate too large to matter is capped, to stay finite.
    """
    (states, items), transitions, records = start.shape, len(chain.source), int(course.record.max()) + 1
    width = items + -items % LANES
    padded_rates, padded_start = np.zeros((*rates.shape[:2], width)), np.zeros((states, width))
    np.minimum(rates, math.sqrt(OVERFLOW) / max(course.span.max(), 1.0), out=padded_rates[..., :items])
    padded_start[:, :items] = start
    matrices = states + 2 * states**2
    rows = (transitions, states, states, states, matrices, matrices, states, transitions)
    work = _Work._make([*(np.zeros((size, LANES)) for size in rows), np.zeros(MOST_TERMS + chain.depth + 2)])
    out = Flows._make(np.zeros((records, size, width)) for size in (states, states, transitions))
    _advance(chain, course, padded_rates, padded_start, float(discount), work, out)
    return Flows._make(array[..., :items] for array in out)
