"""Where probability goes over time: occupancy, time in each state, and the number of each transition.

The lanes hold different parameter draws or profiles, which all take the same pieces of time.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.bare import bare
from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper, kernel
from sojourn._engine.cubic import GAUSS, POINTS, TO_HALVES, TO_POWERS
from sojourn._engine.elementary import exp
from sojourn._engine.lanes import LANES, any_positive, larger, load, magnitude, new_rows, splat, store, where_positive
from sojourn._engine.series import MOST_TERMS, Series, expand, new_series
from sojourn._types import Floats, Ints

# A lane that is not tame takes several Magnus steps, with log-rates from the cubic through those of the piece.
_STEPS = 4
_WITHIN: Floats = np.vander((np.arange(_STEPS)[:, None] + GAUSS).ravel() / _STEPS, POINTS, increasing=True) @ TO_POWERS
_NO_RATE = -800.0  # A log-rate whose exponential is 0.
_MOST_MOVES = 1e100  # Rate x time is capped where it is too large to matter, to stay finite.
_MOST_DISCOUNT = 20.0  # Discount x time, for the series.


class Course(NamedTuple):
    """One entry per piece of time."""

    span: Floats
    point: Ints  # [pieces, POINTS]: the rates at each Gauss point, or only the first and then -1 if they are constant.
    record: Ints  # Where to record the flows at the end of the piece, or -1.
    negligible: float = 0.0  # Once less probability than this can still move, it is dropped.


class Flows(NamedTuple):
    occupancy: Floats  # [records, states, items]
    time: Floats  # [records, states, items]: discounted time in each state so far
    moves: Floats  # [records, transitions, items]: the discounted number of each transition so far


class _Work(NamedTuple):
    """Every array is [rows, LANES]."""

    log_rates: Floats  # [transitions x POINTS]
    vector: Floats  # [states]
    time: Floats  # [states]
    moves: Floats  # [transitions]
    moments: Floats  # [states x POINTS]: the discounted integral over a step of each probability, times each power.
    weights: Floats
    step: Floats  # [transitions]: rate x time in a step that is squared.
    reach: Floats  # [2 x states x states]: a matrix of transition probabilities, and its square.
    stay: Floats  # Likewise, their discounted integrals.


@helper
def _integrate(chain: Chain, series: Series, work: _Work, points: int, discount: float) -> None:
    """Expand the series, and take its `moments`. `discount` is over the whole step."""
    last, states, weights = expand(chain, series, points), len(work.vector), work.weights
    decay = load(series.shift, 0) + splat(discount)
    # The integral w_k of exp(-decay s) s^k over [0, 1] is (exp(-decay) + decay w_(k+1)) / (k + 1).
    top, start_error = last + points, splat(1.0)
    while any_positive(start_error - splat(1e-16)):
        top += 1
        start_error = start_error * decay * splat(1 / top)
    end, weight = exp(splat(0.0) - decay), splat(0.0)
    for k in range(top, -1, -1):
        weight = (end + decay * weight) * splat(1 / (k + 1))
        if k < last + points:
            store(weights, k, weight)
    stays = exp(splat(0.0) - load(series.shift, 0))
    for state in range(states):
        store(series.carried, state, larger(splat(0.0), load(series.carried, state) * stays))
        for power in range(series.powers[len(chain.source) + state]):
            total = splat(0.0)
            for k in range(last + 1):
                total = total + load(series.terms, (POINTS + k) * states + state) * load(weights, k + power)
            store(work.moments, state * POINTS + power, total)


@helper
def _by_squaring(chain: Chain, series: Series, work: _Work, discount: float, points: int) -> None:
    """As `_integrate`, for constant rates of any size. `series.matrix` is left as if for the whole step."""
    reach, stay, step, states = work.reach, work.stay, work.step, len(work.vector)
    most = discount
    for lane in range(LANES):
        total = discount
        for move in range(len(step)):
            total += step[move, lane]
        most = max(most, total)
    squarings = max(math.frexp(most)[1], 0)
    share, here, there = math.ldexp(1.0, -squarings), 0, states * states
    for move in range(len(step)):
        store(series.moves, move * POINTS, load(step, move) * splat(share))
    for i in range(states):
        for j in range(states):
            store(series.vector, j, splat(1.0 if i == j else 0.0))
        _integrate(chain, series, work, points, discount * share)
        for j in range(states):
            store(reach, i * states + j, load(series.carried, j))
            store(stay, i * states + j, load(work.moments, j * POINTS) * splat(share))
    for _ in range(squarings):
        later = splat(math.exp(-discount * share))
        for i in range(states):
            row, whole = i * states, splat(0.0)
            for j in range(states):
                reached, stayed = splat(0.0), splat(0.0)
                for k in range(states):
                    reached = reached + load(reach, here + row + k) * load(reach, here + k * states + j)
                    stayed = stayed + load(reach, here + row + k) * load(stay, here + k * states + j)
                store(reach, there + row + j, reached)
                store(stay, there + row + j, load(stay, here + row + j) + stayed * later)
                whole = whole + reached
            for j in range(states):  # Rounding in a row's sum would double with every squaring.
                store(reach, there + row + j, load(reach, there + row + j) / whole)
        share, here, there = 2 * share, there, here
    for j in range(states):
        reached, stayed = splat(0.0), splat(0.0)
        for i in range(states):
            reached = reached + load(work.vector, i) * load(reach, here + i * states + j)
            stayed = stayed + load(work.vector, i) * load(stay, here + i * states + j)
        store(series.carried, j, reached)
        store(work.moments, j * POINTS, stayed)
    for move in range(len(step)):
        store(series.matrix, move * POINTS, load(step, move))


@helper
def _set_moves(series: Series, work: _Work, points: int, half: int, span: float) -> None:
    """Rate x time at each point of the whole piece, if `half` is -1, or else in that half of a Magnus step."""
    for move in range(len(work.step)):
        first, mixture = move * POINTS, splat(0.0)
        for point in range(points if half >= 0 or series.varies[move] else 1):
            log_rate = load(work.log_rates, first + point)
            if half >= 0 and points > 1:
                log_rate = splat(0.0)
                for other in range(POINTS):
                    share = _WITHIN[half // 2 * POINTS + point, other]
                    log_rate = log_rate + load(work.log_rates, first + other) * splat(share)
            moves = splat(0.0) - larger(splat(-_MOST_MOVES), exp(log_rate) * splat(-span))
            store(series.moves, first + point, moves)
            mixture = mixture + moves * splat(TO_HALVES[half % 2, point] / _STEPS if points > 1 else 1.0)
        if half >= 0:
            store(work.step, move, larger(splat(0.0), mixture))
            store(series.moves, first, load(work.step, move))


@helper
def _differ(values: Floats, first: int, rows: int) -> bool:
    """Whether some rows are not all the same in every lane. NaN is the same as nothing."""
    distance = splat(0.0)
    for row in range(first + 1, first + rows):
        distance = distance + magnitude(load(values, row) - load(values, first))
    same = where_positive(splat(1e-300) - distance, splat(1.0))
    return any_positive(splat(1.0) - same)


@helper
def _drop_stragglers(source: Ints, work: _Work, points: int, negligible: float) -> None:
    """The rates of extreme old age are the costliest to solve, and act on almost nobody."""
    moving, no_rate = splat(0.0), splat(_NO_RATE)
    for move in range(len(source)):
        moving = moving + where_positive(load(work.log_rates, move * POINTS) - no_rate, load(work.vector, source[move]))
    done = where_positive(splat(negligible) - moving, splat(1.0))
    for move in range(len(source) if any_positive(done) else 0):
        dropped = where_positive(load(work.log_rates, move * POINTS) - no_rate, done)
        store(work.vector, source[move], where_positive(splat(1.0) - dropped, load(work.vector, source[move])))
        for row in range(move * POINTS, move * POINTS + points):
            kept = where_positive(splat(1.0) - done, load(work.log_rates, row))
            store(work.log_rates, row, kept + done * no_rate)


@helper
def _cross(
    chain: Chain, series: Series, work: _Work, points: int, span: float, discount: float, elapsed: float
) -> None:
    """Take one piece. The series takes it whole, and any lanes that it leaves take constant steps."""
    source, states, waiting = chain.source, len(work.vector), splat(1.0)
    halves = 2 * _STEPS if points > 1 else 1
    for half in range(-1, halves):
        _set_moves(series, work, points, half, span)
        length, powers = (span, points) if half < 0 else (span / halves, 1)
        done = splat(0.0)
        if discount * length <= _MOST_DISCOUNT:
            for state in range(states):
                store(series.vector, state, load(work.vector, state))
            _integrate(chain, series, work, powers, discount * length)
            done = load(series.tame, 0)
        if half >= 0:
            if any_positive(waiting - done):
                _by_squaring(chain, series, work, discount * length, powers)
            done = waiting
        worth = splat(math.exp(-discount * (elapsed + max(half, 0) * length)))
        for state in range(states):
            kept = where_positive(splat(1.0) - done, load(work.vector, state))
            store(work.vector, state, kept + where_positive(done, load(series.carried, state)))
            spent = load(work.moments, state * POINTS) * worth * splat(length)
            store(work.time, state, load(work.time, state) + where_positive(done, spent))
        for move in range(len(source)):
            made = splat(0.0)
            for power in range(series.powers[move]):
                made = made + load(work.moments, source[move] * POINTS + power) * load(
                    series.matrix, move * POINTS + power
                )
            store(work.moves, move, load(work.moves, move) + where_positive(done, made * worth))
        if half < 0:
            waiting = splat(1.0) - done
            if not any_positive(waiting):
                return


@kernel
def _advance(
    chain: Chain,
    course: Course,
    log_rates: Floats,
    start: Floats,
    discount: float,
    series: Series,
    work: _Work,
    out: Flows,
) -> None:
    chain, log_rates, start, series = bare(chain), bare(log_rates), bare(start), bare(series)
    work, out, (span, point, record, negligible) = bare(work), bare(out), bare(course)
    states, transitions, batches = len(work.time), len(work.moves), start.shape[1] // LANES
    for batch in range(batches):
        for i in range(states):
            store(work.vector, i, load(start, i * batches + batch))
            store(work.time, i, splat(0.0))
        for move in range(transitions):
            store(work.moves, move, splat(0.0))
        elapsed = 0.0
        for piece in range(len(span)):
            if span[piece] > 0:
                points = POINTS if point[piece, 1] >= 0 else 1
                for move in range(transitions):
                    for own in range(points):
                        log_rate = load(log_rates, (point[piece, own] * transitions + move) * batches + batch)
                        store(work.log_rates, move * POINTS + own, larger(splat(_NO_RATE), log_rate))
                    series.varies[move] = _differ(work.log_rates, move * POINTS, points)
                if negligible:
                    _drop_stragglers(chain.source, work, points, negligible)
                _cross(chain, series, work, points, span[piece], discount, elapsed)
                elapsed += span[piece]
            if record[piece] >= 0:
                for i in range(states):
                    store(out.occupancy, (record[piece] * states + i) * batches + batch, load(work.vector, i))
                    store(out.time, (record[piece] * states + i) * batches + batch, load(work.time, i))
                for move in range(transitions):
                    store(out.moves, (record[piece] * transitions + move) * batches + batch, load(work.moves, move))


def constant_course(span: Floats, record: Ints) -> Course:
    """Each piece has the rates of its own number."""
    point = np.full((len(span), POINTS), -1)
    point[:, 0] = np.arange(len(span))
    return Course(span, point, record)


class Carrier:
    """Keeps its working space from one course to the next, so it serves one thread."""

    def __init__(self, chain: Chain) -> None:
        states, moves = len(chain.group), len(chain.source)
        terms, squares = MOST_TERMS + chain.depth + 2 * POINTS, 2 * states**2
        rows = new_rows(moves * POINTS, states, states, moves, states * POINTS, terms, moves, squares, squares)
        self._chain, self._series, self._work = chain, new_series(chain)[0], _Work._make(rows)

    def advance(self, course: Course, log_rates: Floats, start: Floats, discount: float = 0.0) -> Flows:
        """Carry `start` [states, items] along the course, under `log_rates` [times, transitions, items].

        `discount` is a continuous rate from 0 up.
        """
        (states, items), moves, records = start.shape, len(self._chain.source), int(course.record.max()) + 1
        log_rates, start = in_whole_batches(log_rates), in_whole_batches(start)
        out = Flows._make(np.zeros((records, size, start.shape[1])) for size in (states, states, moves))
        _advance(self._chain, course, log_rates, start, float(discount), self._series, self._work, out)
        return Flows._make(array[..., :items] for array in out)


def advance(chain: Chain, course: Course, log_rates: Floats, start: Floats, discount: float = 0.0) -> Flows:
    return Carrier(chain).advance(course, log_rates, start, discount)


def in_whole_batches(values: Floats) -> Floats:
    """The last item is repeated to fill the lanes."""
    items = values.shape[-1]
    if items % LANES:
        return np.ascontiguousarray(values.take(np.arange(items + -items % LANES), axis=-1, mode="clip"), dtype=float)
    return np.require(values, float, ["C", "W"])
