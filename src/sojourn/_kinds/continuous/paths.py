"""Drawing paths through the states."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._engine.chain import FAR, NEAR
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
    goes_on, number = ~graph_of(structure.model).absorbing, np.arange(len(intervals.end))
    at_end, state, moves = np.empty(len(number), int), state.copy(), []
    while len(number):
        at_end[number], where, when, entered = _draw(structure, parameters, timeline, intervals, state, rng)
        subject, new_row = intervals.subject[where], intervals.recorded[where, entered] & goes_on[entered]
        kept = ~after(new_row, subject)
        moves.append((number[where[kept]], when[kept], entered[kept]))
        # Each subject with a new row is drawn again from there.
        cut = new_row & kept
        state[subject[cut]] = entered[cut]
        begin, reopened = intervals.begin.copy(), np.zeros(len(number), bool)
        begin[where[cut]], reopened[where[cut]] = when[cut], True
        rest = reopened | after(reopened, intervals.subject)
        intervals = intervals._replace(begin=begin, from_row=intervals.from_row | reopened).take(rest)
        number = number[rest]
    where, when, entered = (np.concatenate(each) for each in zip(*moves, strict=True))
    order = np.argsort(where, kind="stable")
    return Paths(at_end, where[order], when[order], entered[order])


def _draw(
    structure: Structure,
    parameters: Floats,
    timeline: Timeline,
    intervals: Intervals,
    state: Ints,
    rng: np.random.Generator,
) -> Paths:
    """By inverting the cumulative hazard of leaving."""
    graph = graph_of(structure.model)
    pieces = timeline.pieces(intervals.begin, intervals.end, intervals.covariates, intervals.from_row)
    interval, span, time, other = Pieces._make(array[pieces.span > 0] for array in pieces)

    def rates_at(times: Floats) -> Floats:
        frame = timeline.scale.moved(intervals.covariates.iloc[interval].reset_index(drop=True), times)
        predictor = structure.design(structure.rates, frame).linear_predictor(structure.rates.coefficients(parameters))
        return np.exp(np.minimum(predictor, 600))

    rates = rates_at(time)
    if timeline.mode == "smooth":
        rates = np.maximum(NEAR * rates + FAR * rates_at(np.where(np.isnan(other), time, other)), 0)
    leaves = np.eye(len(graph.states))[graph.source]
    exits = rates @ leaves
    # One running total serves all subjects. A piece that is certain to be left adds only enough to say so.
    hazard = np.vstack([np.zeros(len(graph.states)), np.cumsum(np.minimum(exits * span[:, None], 1e3), axis=0)])
    opens = np.searchsorted(interval, interval)
    offset = np.cumsum(span) - span
    clock = intervals.begin[interval] + offset - offset[opens]
    bounds = np.searchsorted(intervals.subject[interval], np.arange(len(state) + 1))

    who, now, moves = np.flatnonzero(np.diff(bounds) > 0), state.copy(), []
    piece, into = bounds[who], np.zeros(len(who))
    for _ in range(_MOST_MOVES):
        if not len(who):
            break
        wait, current = rng.standard_exponential(len(who)), now[who]
        beyond = wait - exits[piece, current] * (span[piece] - into)  # The hazard left to spend after this piece.
        for own in np.unique(current[beyond > 0]):
            rows = (beyond > 0) & (current == own)
            goal = hazard[piece[rows] + 1, own] + beyond[rows]
            piece[rows] = np.searchsorted(hazard[:, own], goal, side="right") - 1
            wait[rows], into[rows] = goal - hazard[piece[rows], own], 0.0
        moved = piece < bounds[who + 1]
        who, piece, current = who[moved], piece[moved], current[moved]
        into = np.minimum(into[moved] + wait[moved] / exits[piece, current], span[piece])
        now[who] = graph.target[choose(rates[piece] * leaves.T[current], rng)]
        moves.append((interval[piece], clock[piece] + into, now[who]))
    else:
        raise InputError(
            f"A subject moved more than {_MOST_MOVES:,} times. Are the rates in the units of the follow-up?"
        )

    where, when, entered = (
        np.concatenate(each) for each in zip(*moves, (interval[:0], span[:0], now[:0]), strict=True)
    )
    order = np.argsort(where, kind="stable")
    where, when, entered = where[order], when[order], entered[order]
    latest = np.searchsorted(where, np.arange(len(intervals.end)), side="right") - 1
    own_move = np.append(intervals.subject[where], -1)[latest] == intervals.subject
    return Paths(np.where(own_move, np.append(entered, 0)[latest], state[intervals.subject]), where, when, entered)
