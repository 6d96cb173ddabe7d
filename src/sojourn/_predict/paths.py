"""Drawing paths through the states."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._engine.chain import FAR, NEAR
from sojourn._errors import InputError
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces, Timeline
from sojourn._model.spec import graph_of
from sojourn._types import Floats, Ints

_MOST_MOVES = 20_000  # For one subject.


class Intervals(NamedTuple):
    """Each subject's follow-up, in order and without gaps."""

    subject: Ints  # From 0.
    begin: Floats
    end: Floats
    covariates: pd.DataFrame


class Paths(NamedTuple):
    state: Ints  # At the end of each interval.
    move_interval: Ints  # These three have an entry for each transition, in order of subject and time.
    move_time: Floats
    move_state: Ints


def choose(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row of weights."""
    total = np.cumsum(weights, axis=1)
    return np.asarray((total > rng.random(len(total))[:, None] * total[:, -1:]).argmax(axis=1))


def draw_paths(
    structure: Structure,
    parameters: Floats,
    timeline: Timeline,
    intervals: Intervals,
    state: Ints,
    rng: np.random.Generator,
) -> Paths:
    """From each subject's starting `state`, by inverting the cumulative hazard of leaving."""
    graph = graph_of(structure.model)
    pieces = timeline.pieces(intervals.begin, intervals.end)
    interval, span, time, other = Pieces._make(array[pieces.span > 0] for array in pieces)

    def rates_at(times: Floats) -> Floats:
        frame = intervals.covariates.iloc[interval].reset_index(drop=True).assign(**{structure.model.data.time: times})
        predictor = structure.design(structure.rates, frame).predictor(structure.rates.coefficients(parameters))
        return np.exp(np.minimum(predictor, 600))

    rates = rates_at(time)
    if timeline.mode == "smooth":
        rates = np.maximum(NEAR * rates + FAR * rates_at(other), 0)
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
