"""Drawing paths through the states, where rates depend on the stay."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from sojourn._errors import InputError
from sojourn._kinds.continuous.paths import Intervals, Paths, paths_from
from sojourn._kinds.continuous.stays.stretches import Stretches
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import graph_of
from sojourn._model.stays import stay_breaks
from sojourn._predict.walks import MOST_MOVES, TOO_MANY_MOVES
from sojourn._simulate.true_states import choose
from sojourn._types import Floats, Ints

_SHORTEST = 1e-8  # As a share of the times. Rows that are any closer would be read as having one time.

# From intervals and times in them [points, intervals], to what a treatment multiplies each rate by.
Factors: TypeAlias = Callable[[Ints, Floats], Floats]


def draw_with_stays(
    structure: Structure,
    parameters: Floats,
    timeline: Timeline,
    intervals: Intervals,
    state: Ints,
    rng: np.random.Generator,
    factors: Factors | None = None,
) -> Paths:
    """By inversion. In each round, everyone goes on to their next move, break in the stay, or piece."""
    graph, coefficients = graph_of(structure.model), structure.rates.coefficients(parameters)
    pieces = timeline.pieces(intervals.begin, intervals.end, intervals.covariates, intervals.from_row)
    pieces = pieces.take(pieces.span > 0)
    begins = intervals.begin[pieces.interval] + pieces.time_before()
    breaks = stay_breaks(structure.model, structure.encoding, knots=True)
    first_piece = np.searchsorted(intervals.subject[pieces.interval], np.arange(len(state) + 1))
    least = _SHORTEST * float(np.abs(intervals.end).max())

    who = np.flatnonzero((np.diff(first_piece) > 0) & ~graph.absorbing[state])
    piece, now, stay = first_piece[who], state[who], intervals.stay[np.searchsorted(intervals.subject, who)]
    into, wait = np.zeros(len(who)), rng.standard_exponential(len(who))
    moves: list[tuple[Ints, Floats, Ints]] = [(piece[:0], into[:0], now[:0])]
    for _ in range(MOST_MOVES + len(begins)):
        if not len(who):
            return paths_from(moves, intervals, state)
        own = pieces.take(piece)
        rest = own.span - into
        length = np.minimum(rest, _to_next_break(breaks, now, stay)).clip(1e-3 * least)
        time, covariates = own.time + (into - own.span / 2) * own.varies, intervals.covariates.take(own.interval)
        treatment = factors and partial(_factors_ahead, factors, own.interval, begins[piece] + into)
        ahead = Stretches(structure, coefficients, covariates, now, stay, time, own.varies.astype(float), treatment)
        whole = ahead.hazards(np.arange(len(who)), length)[0].sum(axis=1)
        rows = np.flatnonzero(whole > wait)
        if len(rows):
            length[rows], odds = ahead.when_spent(rows, length[rows], whole[rows], wait[rows], least)
            now[rows] = graph.target[choose(odds, rng)]
            moves.append((own.interval[rows], (begins[piece] + np.minimum(into + length, own.span))[rows], now[rows]))
        stay, wait, into = stay + length, wait - whole, into + length
        stay[rows], wait[rows] = 0.0, rng.standard_exponential(len(rows))
        piece, into = piece + (length >= rest), np.where(length >= rest, 0.0, into)
        goes_on = (piece < first_piece[who + 1]) & ~graph.absorbing[now]
        who, piece, now = who[goes_on], piece[goes_on], now[goes_on]
        stay, into, wait = stay[goes_on], into[goes_on], wait[goes_on]
    raise InputError(TOO_MANY_MOVES)


def _factors_ahead(factors: Factors, interval: Ints, now: Floats, rows: Ints, since: Floats) -> Floats:
    """The very end of a stretch is taken just before it, since a treatment may change there."""
    return factors(interval[rows], now[rows] + since.clip(1e-4 * since[-1], (1 - 1e-4) * since[-1]))


def _to_next_break(breaks: list[Floats], state: Ints, stay: Floats) -> Floats:
    time = np.full(len(state), np.inf)
    for number, own in enumerate(breaks):
        rows = np.flatnonzero(state == number) if len(own) else state[:0]
        time[rows] = np.append(own, np.inf)[np.searchsorted(own, stay[rows] * (1 + 1e-12), side="right")] - stay[rows]
    return time
