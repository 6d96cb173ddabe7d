"""Drawing paths through the states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from sojourn._engine.cubic import GAUSS_WEIGHTS, POINTS, TO_BERNSTEIN, TO_POWERS
from sojourn._engine.elementary import exponentials
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces, Timeline
from sojourn._model.spec import graph_of
from sojourn._simulate.true_states import after, choose
from sojourn._types import Bools, Floats, Ints

_MOST_MOVES = 20_000  # For one subject.


class Intervals(NamedTuple):
    """Each subject's follow-up, in order and without gaps."""

    subject: Ints  # From 0.
    begin: Floats
    end: Floats
    covariates: pd.DataFrame  # With the time at which they hold.
    from_row: Bools  # Whether the interval starts at a row, and not at the origin.
    recorded: Bools  # [intervals, states]: whether an entry to the state gets a row.

    def take(self, rows: Bools | slice) -> "Intervals":
        return Intervals._make(own[rows] for own in self)


class Paths(NamedTuple):
    state: Ints  # At the end of each interval.
    move_interval: Ints  # These three have an entry for each transition, in order of subject and time.
    move_time: Floats
    move_state: Ints


def draw_paths(
    structure: Structure,
    parameters: Floats,
    timeline: Timeline,
    intervals: Intervals,
    state: Ints,
    rng: np.random.Generator,
) -> Paths:
    """From each subject's starting `state`. Rates that are held from row to row are taken afresh at each new row."""
    if not timeline.at_rows:
        return _draw(structure, parameters, timeline, intervals, state, rng)
    goes_on = ~graph_of(structure.model).absorbing
    number = np.arange(len(intervals.end))
    at_end = np.empty(len(number), int)
    state = state.copy()
    moves = []
    while len(number):
        at_end[number], where, when, entered = _draw(structure, parameters, timeline, intervals, state, rng)
        subject = intervals.subject[where]
        new_row = intervals.recorded[where, entered] & goes_on[entered]
        kept = ~after(new_row, subject)
        moves.append((number[where[kept]], when[kept], entered[kept]))
        # Each subject with a new row is drawn again from there.
        cut = new_row & kept
        state[subject[cut]] = entered[cut]
        begin = intervals.begin.copy()
        reopened = np.zeros(len(number), bool)
        begin[where[cut]] = when[cut]
        reopened[where[cut]] = True
        rest = reopened | after(reopened, intervals.subject)
        intervals = intervals._replace(begin=begin, from_row=intervals.from_row | reopened).take(rest)
        number = number[rest]
    return Paths(at_end, *_in_order(moves))


def _draw(
    structure: Structure,
    parameters: Floats,
    timeline: Timeline,
    intervals: Intervals,
    state: Ints,
    rng: np.random.Generator,
) -> Paths:
    """By inversion: a subject leaves a state when its cumulative hazard reaches a standard exponential draw."""
    graph = graph_of(structure.model)
    pieces = timeline.pieces(intervals.begin, intervals.end, intervals.covariates, intervals.from_row)
    pieces = pieces.take(pieces.span > 0)
    interval, span = pieces.interval, pieces.span
    at_points = _moves_at_points(structure, parameters, timeline, intervals, pieces)
    leaves = np.eye(len(graph.states))[graph.source]
    # One running total serves all subjects. A piece that is certain to be left adds only enough to say so.
    hazard_in_piece = np.minimum(_mean(at_points) @ leaves, 1e3)  # [pieces, states]
    hazard_before = np.vstack([np.zeros(len(graph.states)), np.cumsum(hazard_in_piece, axis=0)])
    span_before = np.cumsum(span) - span
    first_of_interval = np.searchsorted(interval, interval)
    piece_begins = intervals.begin[interval] + span_before - span_before[first_of_interval]
    first_piece = np.searchsorted(intervals.subject[interval], np.arange(len(state) + 1))  # Of each subject.

    # Each round makes the next move of everyone `who` is still followed, from some share `into` a `piece`.
    who = np.flatnonzero(np.diff(first_piece) > 0)
    piece, into = first_piece[who], np.zeros(len(who))
    now, every_move = state.copy(), np.ones(len(graph.source))
    moves = [(interval[:0], span[:0], now[:0])]
    for _ in range(_MOST_MOVES):
        if not len(who):
            break
        wait, current = rng.standard_exponential(len(who)), now[who]
        beyond = wait - hazard_in_piece[piece, current]  # What is left to spend after this piece.
        if into.any():
            leaving = (_positive_polynomials(at_points[:, piece]) * leaves.T[current]) @ every_move
            beyond = wait - (_cumulative(leaving, 1.0) - _cumulative(leaving, into))
        for own in np.unique(current[beyond > 0]):
            rows = (beyond > 0) & (current == own)
            goal = hazard_before[piece[rows] + 1, own] + beyond[rows]
            piece[rows] = np.searchsorted(hazard_before[:, own], goal, side="right") - 1
            wait[rows] = goal - hazard_before[piece[rows], own]
            into[rows] = 0.0
        moved = piece < first_piece[who + 1]
        who, piece, current = who[moved], piece[moved], current[moved]
        ways_out = _positive_polynomials(at_points[:, piece]) * leaves.T[current]
        into = _when_spent(ways_out @ every_move, into[moved], wait[moved])
        now[who] = graph.target[choose(polyval(into[:, None], ways_out, tensor=False).clip(0), rng)]
        moves.append((interval[piece], piece_begins[piece] + into * span[piece], now[who]))
    else:
        raise InputError(
            f"A subject moved more than {_MOST_MOVES:,} times. Are the rates in the units of the follow-up?"
        )

    where, when, entered = _in_order(moves)
    # An interval ends in the state of the latest move so far, if that was its subject's. -1 picks what is appended.
    latest = np.searchsorted(where, np.arange(len(intervals.end)), side="right") - 1
    has_moved = np.append(intervals.subject[where], -1)[latest] == intervals.subject
    at_end = np.where(has_moved, np.append(entered, 0)[latest], state[intervals.subject])
    return Paths(at_end, where, when, entered)


def _moves_at_points(
    structure: Structure, parameters: Floats, timeline: Timeline, intervals: Intervals, pieces: Pieces
) -> Floats:
    """[points, pieces, transitions]: rate x time at each Gauss point, or at one point if no rate varies."""
    covariates, coefficients = intervals.covariates, structure.rates.coefficients(parameters)

    def at(times: Floats, frame: pd.DataFrame) -> pd.DataFrame:
        return timeline.scale.moved(frame.take(np.tile(pieces.interval, len(times))), times.ravel())

    middles = pieces.time[None]
    log_moves = structure.design(structure.rates, at(middles, covariates)).linear_predictor(coefficients)
    log_moves = (log_moves + np.log(pieces.span)[:, None])[None]
    if pieces.varies.any():
        needed = [name for name in covariates if name in (*structure.varying.variables, timeline.scale.column)]
        values = structure.varying_values(at(np.vstack([pieces.gauss_times(), middles]), covariates[needed]))
        values = values.reshape(len(values), POINTS + 1, len(pieces.span))
        changes = (values[:, :-1] - values[:, -1:]).transpose(1, 2, 0)
        log_moves = log_moves + np.dot(
            changes.reshape(-1, len(values)), structure.varying.slopes(coefficients)
        ).reshape(POINTS, *log_moves.shape[1:])
    return exponentials(np.minimum(log_moves, 500, out=log_moves))


def _mean(at_points: Floats) -> Floats:
    return at_points[0] if len(at_points) == 1 else np.tensordot(GAUSS_WEIGHTS, at_points, axes=1)


def _positive_polynomials(at_points: Floats) -> Floats:
    """[powers, ...]: the likelihood's cubics, each drawn towards its mean as far as it takes to keep it positive."""
    if len(at_points) == 1:
        return at_points
    powers = TO_POWERS @ at_points.reshape(POINTS, -1)
    least = (TO_BERNSTEIN @ powers).min(axis=0)
    dips = least < 0
    if dips.any():
        mean = _mean(at_points).ravel()[dips]
        kept = mean / (mean - least[dips])
        powers[:, dips] *= kept
        powers[0, dips] += (1 - kept) * mean
    return np.asarray(powers.reshape(at_points.shape))


def _cumulative(powers: Floats, share: Floats | float) -> Floats:
    """The integrals from 0 of some polynomials [powers, ...]."""
    total = np.zeros(powers.shape[1:])
    for power in range(len(powers), 0, -1):
        total = (total + powers[power - 1] / power) * share
    return total


def _when_spent(hazard: Floats, start: Floats, wait: Floats) -> Floats:
    """Where the integral of each `hazard` from its `start` reaches its `wait`: Newton's method within a bracket."""
    share = np.minimum(start + wait / _cumulative(hazard, 1.0), 1.0)
    low, high, goal = start, np.ones(len(start)), _cumulative(hazard, start) + wait
    for _ in range(60 if len(hazard) > 1 else 0):
        excess = _cumulative(hazard, share) - goal
        low, high = np.where(excess < 0, share, low), np.where(excess > 0, share, high)
        with np.errstate(all="ignore"):
            newton = share - excess / polyval(share, hazard, tensor=False)
        before, share = share, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
        if (np.abs(share - before) <= 1e-7 * share).all():
            break
    return share


def _in_order(moves: Sequence[tuple[Ints, Floats, Ints]]) -> tuple[Ints, Floats, Ints]:
    """(Interval, time, state entered), from the moves of successive rounds."""
    where, when, entered = (np.concatenate(each) for each in zip(*moves, strict=True))
    order = np.argsort(where, kind="stable")
    return where[order], when[order], entered[order]
