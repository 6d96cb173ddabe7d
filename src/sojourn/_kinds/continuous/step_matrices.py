"""Transition matrices for people who each start at a time of their own."""

import numpy as np
import pandas as pd

from sojourn._data.observation import chain_of
from sojourn._engine.cubic import POINTS
from sojourn._engine.flows import Course, advance
from sojourn._errors import ConvergenceError
from sojourn._indexing import ragged_range
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.timeline import Pieces, Timeline
from sojourn._types import Bools, Floats

_TOLERANCE = 1e-8  # In a probability.
_LAST_TOLERANCE = 1e-5  # Once the pieces have been halved so many times:
_MOST_HALVINGS = 7
_CASES = 40  # The people in whom the error is checked.
_NUMBERS_AT_ONCE = 2_000_000


def step_matrices(
    structure: Structure, estimates: Floats, people: pd.DataFrame, elapsed: Floats, stop: Bools
) -> Floats:
    """As `Process.steps`. The pieces of time are halved until that changes nothing for a spread of the people."""
    time = people[structure.model.data.time].to_numpy()
    timeline = Timeline.of(structure, time.min(), time.max() + elapsed[-1])

    def on(timeline: Timeline, people: pd.DataFrame) -> Floats:
        return _matrices(structure, estimates, timeline, people, elapsed, stop)

    if timeline.mode == "steps":
        return on(timeline, people)
    numbers = people.select_dtypes("number").to_numpy()
    spread = np.linspace(0, len(people) - 1, _CASES).astype(int)
    cases = people.iloc[np.unique([*spread, *numbers.argmin(axis=0), *numbers.argmax(axis=0)])]
    coarse = on(timeline, cases)
    for _ in range(_MOST_HALVINGS):
        fine = on(timeline.halved(), cases)
        error = np.abs(fine - coarse).max()
        if error < _TOLERANCE:
            break
        timeline, coarse = timeline.halved(), fine
    if not error < _LAST_TOLERANCE:
        raise ConvergenceError("The rates change too sharply with time for each person's risk to be computed.")
    return on(timeline, people)


def _matrices(
    structure: Structure, estimates: Floats, timeline: Timeline, people: pd.DataFrame, elapsed: Floats, stop: Bools
) -> Floats:
    steps, states = len(elapsed) - 1, len(stop)
    times = people[timeline.scale.column].to_numpy() + elapsed[:, None]
    frame = people.iloc[np.tile(np.arange(len(people)), steps)]
    pieces = timeline.pieces(times[:-1].ravel(), times[1:].ravel(), frame)
    place = ragged_range(np.bincount(pieces.interval))[1]  # Of each piece within its step.
    matrices = np.tile(np.eye(states), (len(frame), 1, 1))
    at_once = max(1, _NUMBERS_AT_ONCE // (states**2 + POINTS * sum(structure.rates.shape)))
    for first in range(0, len(place), at_once):
        rows = np.arange(first, min(first + at_once, len(place)))
        own = pieces.take(rows)
        across = _across(structure, estimates, timeline, frame.iloc[own.interval], own, stop)
        for number in np.unique(place[rows]):
            chosen = place[rows] == number
            matrices[own.interval[chosen]] = matrices[own.interval[chosen]] @ across[chosen]
    return matrices.reshape(steps, len(people), states, states)


def _across(
    structure: Structure, estimates: Floats, timeline: Timeline, frame: pd.DataFrame, pieces: Pieces, stop: Bools
) -> Floats:
    """[pieces, from, to]. With each rate multiplied by its piece's span, all take one course of length 1."""
    chain, rates = chain_of(structure.model), structure.rates
    times = pieces.gauss_times() if timeline.mode == "smooth" else pieces.time[None]
    moved = timeline.scale.moved(frame.iloc[np.tile(np.arange(len(frame)), len(times))], times.ravel())
    log = structure.design(rates, moved.reset_index(drop=True)).linear_predictor(rates.coefficients(estimates))
    with np.errstate(divide="ignore"):
        log = log.reshape(*times.shape, -1) + np.log(pieces.span[:, None] * ~stop[chain.source])
    log = np.ascontiguousarray(log.swapaxes(1, 2))
    point = np.where(np.arange(POINTS) < len(times), np.arange(POINTS), -1)
    course = Course(np.ones(1), point[None], np.zeros(1, np.int64))
    starts = np.eye(len(stop))[:, :, None].repeat(len(frame), axis=2)
    return np.array([advance(chain, course, log, start).occupancy[0] for start in starts]).transpose(2, 0, 1)
