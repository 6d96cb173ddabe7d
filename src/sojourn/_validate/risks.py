"""Each person's predicted risk, from their first row alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sojourn._data.visits import Visits
from sojourn._errors import InputError
from sojourn._likelihood import emissions
from sojourn._likelihood.structure import Structure
from sojourn._likelihood.value import likelihood_at
from sojourn._model.rules import rules_of
from sojourn._model.spec import time_scale_of
from sojourn._predict.process import process_of
from sojourn._types import Bools, Floats, Ints
from sojourn._validate.people import People
from sojourn._validate.schedule import Schedule

_NUMBERS_AT_ONCE = 4_000_000


class Question(NamedTuple):
    endpoint: Bools
    horizon: float  # In the unit of the data.
    schedule: Schedule | None  # Where the endpoint is found at visits.


def predicted(structure: Structure, estimates: Floats, people: People, chosen: Bools, question: Question) -> Floats:
    """[2, chosen people]: the risk of entering the endpoint, and that of the event which is scored."""
    endpoint, horizon, schedule = question
    opening = people.visits.take(people.opening & chosen[people.visits.subject_number])
    shares = _first_states(structure, estimates, opening)
    frame, start = people.frame[chosen].reset_index(drop=True), people.start[chosen]
    process = process_of(structure)
    numbers = len(endpoint) ** 2 * (1 if schedule is None else len(schedule.times))
    at_once = max(1, _NUMBERS_AT_ONCE // numbers)
    risks = np.empty((2, len(frame)))
    for first in range(0, len(frame), at_once):
        rows = slice(first, first + at_once)
        entering = process.steps(estimates, frame[rows], np.array([0.0, horizon]), endpoint)[0] @ endpoint
        free = shares[rows] * ~endpoint
        risks[:, rows] = (free * entering).sum(axis=1) / free.sum(axis=1).clip(1e-300)
        if schedule is not None:
            steps = process.steps(estimates, frame[rows], schedule.times * horizon, np.zeros_like(endpoint))
            records = _records(structure, estimates, frame[rows], schedule, horizon)
            label = schedule.first_label[chosen][rows]
            risks[1, rows] = _risk_of_record(shares[rows], start[rows], label, steps, records, schedule.following)
    if not np.isfinite(risks).all():
        raise InputError("At these values some people's risk is beyond the range of floating point.")
    return risks.clip(0, 1)


def _first_states(structure: Structure, estimates: Floats, opening: Visits) -> Floats:
    """[people, states]. The likelihood is given no later row, so smoothing is filtering."""
    if structure.model.initial is None or not rules_of(structure.model).has_rates:
        return opening.allowed[opening.last].astype(float)
    likelihood, working, _ = likelihood_at(structure, opening, estimates)
    return np.asarray(likelihood.hidden_states(working).probabilities[opening.last])


def _records(
    structure: Structure, estimates: Floats, frame: pd.DataFrame, schedule: Schedule, horizon: float
) -> Floats:
    """[times, labels, people or 1, states]: the chance that a visit records each label."""
    model, truthful = structure.model, schedule.labels[None, :, None]
    if not model.misclassification:
        return truthful.repeat(len(schedule.times), axis=0)
    scale, predictor = time_scale_of(model), structure.misclassification
    chances = np.empty((len(schedule.times), len(schedule.labels), len(frame), len(model.states)))
    for number, time in enumerate(schedule.times):
        design = structure.design(predictor, scale.moved(frame, frame[scale.column] + time * horizon))
        log_odds = design.linear_predictor(predictor.coefficients(estimates))
        for label, states in enumerate(schedule.labels):
            with np.errstate(divide="ignore", invalid="ignore"):
                chances[number, label] = np.exp(emissions.misclassification(model, states[None] > 0)(log_odds)[0])
    graded = schedule.graded[:, None, None, None]
    return np.asarray(graded * chances + (1 - graded) * truthful)


def _risk_of_record(
    shares: Floats, start: Ints, label: Ints, steps: Floats, records: Floats, following: Floats
) -> Floats:
    """The forward algorithm over all schedules at once: the chance that some visit records the first label."""
    people, times = np.arange(len(shares)), following.shape[2]
    # The chance of a visit at some time with some other label, of none with the first so far, and of each state now.
    waiting = np.zeros((len(shares), times, following.shape[1], shares.shape[1]))
    waiting[people, 0, label] = shares
    risk = np.zeros(len(shares))
    for time in range(1, times):
        earlier = waiting[:, :time].reshape(len(shares), -1, shares.shape[1]) @ steps[time - 1]
        waiting[:, :time] = earlier.reshape(waiting[:, :time].shape)
        due = following[:, :, :time, time].swapaxes(1, 2).reshape(len(following), 1, -1)
        recorded = (due[start] @ earlier)[:, 0] * records[time]
        risk += recorded[0].sum(axis=1)
        waiting[:, time, 1:] = recorded[1:].swapaxes(0, 1)
    return risk
