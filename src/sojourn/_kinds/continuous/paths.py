"""Drawing paths through the states."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyval

from sojourn._errors import InputError
from sojourn._kinds.continuous.hazards import cumulative, followed_closely, mean_of, positive_polynomials, when_spent
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Timeline
from sojourn._model.spec import graph_of
from sojourn._predict.walks import MOST_MOVES, TOO_MANY_MOVES
from sojourn._simulate.true_states import after, choose
from sojourn._types import Bools, Floats, Ints


class Intervals(NamedTuple):
    """Each subject's follow-up, in order and without gaps."""

    subject: Ints  # From 0.
    begin: Floats
    end: Floats
    covariates: pd.DataFrame  # With the time at which they hold.
    from_row: Bools  # Whether the interval starts at a row, and not at the origin.
    recorded: Bools  # [intervals, states]: whether an entry to the state gets a row.
    stay: Floats  # So far, where the subject's first interval begins.

    def take(self, rows: Bools | slice) -> "Intervals":
        return Intervals._make(own[rows] for own in self)


class Paths(NamedTuple):
    state: Ints  # At the end of each interval.
    move_interval: Ints  # These three have an entry for each transition, in order of subject and time.
    move_time: Floats
    move_state: Ints


Draw: TypeAlias = Callable[[Structure, Floats, Timeline, Intervals, Ints, np.random.Generator], Paths]


def draw_paths(
    draw: Draw,
    structure: Structure,
    parameters: Floats,
    timeline: Timeline,
    intervals: Intervals,
    state: Ints,
    rng: np.random.Generator,
) -> Paths:
    """From each subject's starting `state`. Rates that are held from row to row are taken afresh at each new row."""
    if not timeline.at_rows:
        return draw(structure, parameters, timeline, intervals, state, rng)
    goes_on = ~graph_of(structure.model).absorbing
    number = np.arange(len(intervals.end))
    at_end = np.empty(len(number), int)
    state = state.copy()
    moves = []
    while len(number):
        at_end[number], where, when, entered = draw(structure, parameters, timeline, intervals, state, rng)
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
        intervals = intervals._replace(begin=begin, from_row=intervals.from_row | reopened, stay=0 * begin).take(rest)
        number = number[rest]
    return Paths(at_end, *_in_order(moves))


def draw_markov(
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
    pieces, at_points = followed_closely(structure, parameters, intervals.covariates, pieces.take(pieces.span > 0))
    interval, span = pieces.interval, pieces.span
    leaves = np.eye(len(graph.states))[graph.source]
    # One running total serves all subjects. A piece that is certain to be left adds only enough to say so.
    hazard_in_piece = np.minimum(mean_of(at_points) @ leaves, 1e3)  # [pieces, states]
    hazard_before = np.zeros((len(graph.states), len(span) + 1))  # [states, pieces + 1]
    np.cumsum(hazard_in_piece.T, axis=1, out=hazard_before[:, 1:])
    piece_begins = intervals.begin[interval] + pieces.time_before()
    first_piece = np.searchsorted(intervals.subject[interval], np.arange(len(state) + 1))  # Of each subject.

    # Each round makes the next move of everyone `who` is still followed, from some share `into` a `piece`.
    who = np.flatnonzero(np.diff(first_piece) > 0)
    piece, into = first_piece[who], np.zeros(len(who))
    now, every_move = state.copy(), np.ones(len(graph.source))
    moves = [(interval[:0], span[:0], now[:0])]
    for _ in range(MOST_MOVES):
        if not len(who):
            break
        wait, current = rng.standard_exponential(len(who)), now[who]
        beyond = wait - hazard_in_piece[piece, current]  # What is left to spend after this piece.
        if into.any():
            leaving = (positive_polynomials(at_points.take(piece, axis=1)) * leaves.T[current]) @ every_move
            beyond = wait - (cumulative(leaving, 1.0) - cumulative(leaving, into))
        for own in range(len(graph.states)):
            rows = np.flatnonzero((beyond > 0) & (current == own))
            goal = hazard_before[own, piece[rows] + 1] + beyond[rows]
            piece[rows] = np.searchsorted(hazard_before[own], goal, side="right") - 1
            wait[rows] = goal - hazard_before[own, piece[rows]]
            into[rows] = 0.0
        moved = piece < first_piece[who + 1]
        who, piece, current = who[moved], piece[moved], current[moved]
        ways_out = positive_polynomials(at_points.take(piece, axis=1)) * leaves.T[current]
        into = when_spent(ways_out @ every_move, into[moved], wait[moved])
        now[who] = graph.target[choose(polyval(into[:, None], ways_out, tensor=False).clip(0), rng)]
        moves.append((interval[piece], piece_begins[piece] + into * span[piece], now[who]))
    else:
        raise InputError(TOO_MANY_MOVES)
    return paths_from(moves, intervals, state)


def paths_from(moves: Sequence[tuple[Ints, Floats, Ints]], intervals: Intervals, state: Ints) -> Paths:
    """From the moves of successive rounds, and each subject's starting `state`."""
    where, when, entered = _in_order(moves)
    # An interval ends in the state of the latest move so far, if that was its subject's. -1 picks what is appended.
    latest = np.searchsorted(where, np.arange(len(intervals.end)), side="right") - 1
    has_moved = np.append(intervals.subject[where], -1)[latest] == intervals.subject
    at_end = np.where(has_moved, np.append(entered, 0)[latest], state[intervals.subject])
    return Paths(at_end, where, when, entered)


def _in_order(moves: Sequence[tuple[Ints, Floats, Ints]]) -> tuple[Ints, Floats, Ints]:
    """(Interval, time, state entered), from the moves of successive rounds."""
    where, when, entered = (np.concatenate(each) for each in zip(*moves, strict=True))
    order = np.argsort(where, kind="stable")
    return where[order], when[order], entered[order]
