"""What an observation says about each state: log evidence [rows, states] from linear predictors [rows, owners].

Each function also returns its pullback, from the derivative by the log evidence to that by the predictors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from sojourn._indexing import run_starts
from sojourn._likelihood.structure import Structure
from sojourn._model.families import FAMILIES
from sojourn._model.owners import initial_choices, misclassified_pairs
from sojourn._model.spec import Model
from sojourn._types import Bools, Floats, Ints

Pullback: TypeAlias = Callable[[Floats], Floats]
Evidence: TypeAlias = tuple[Floats, Pullback]
Emission: TypeAlias = Callable[[Floats], Evidence]


def misclassification(model: Model, recorded: Bools) -> Emission:
    """The probability that each true state is recorded as one of the `recorded` [rows, states]."""
    true, seen = np.array(misclassified_pairs(model)).T
    member = np.eye(len(model.states))[true]

    def emission(eta: Floats) -> Evidence:
        # P(recorded | true) = part / whole: the odds of the records that fit, over all odds. A true record has 1.
        odds = np.exp(eta)
        chosen = odds * recorded[:, seen]
        part, whole = recorded + chosen @ member, 1 + odds @ member
        slope = np.where(chosen > 0, chosen / part[:, true], 0.0) - odds / whole[:, true]
        return np.log(part / whole), lambda by_log: by_log[:, true] * slope

    return emission


def marker(model: Model, column: str, values: Floats, trials: Floats) -> Emission:
    family = FAMILIES[model.markers[column].family]
    states = [model.states.index(state) for state in model.markers[column].states]
    each = 1 + len(family.others)

    def emission(eta: Floats) -> Evidence:
        # States run along the first axis, since NumPy is slow along a short last one.
        by_owner = np.ascontiguousarray(eta.T)
        value, *slopes = family.density(values, trials, *(by_owner[k::each] for k in range(each)))
        log = np.zeros((len(model.states), len(values)))
        log[states] = value

        def pullback(by_log: Floats) -> Floats:
            weight = by_log.T[states]
            result = np.empty_like(by_owner)
            for k, slope in enumerate(slopes):
                result[k::each] = np.where(weight == 0, 0.0, weight * slope)
            return result.T

        return log.T, pullback

    return emission


@dataclass(frozen=True)
class Choice:
    """A multinomial logit within each group of options, whose first is the reference."""

    group: Ints  # [options], in rising order
    member: Floats  # [options, states]: 1 where the option stands for the state

    def __call__(self, eta: Floats) -> Evidence:
        opens = run_starts(self.group)
        full = np.zeros((len(eta), len(opens)))
        full[:, ~opens] = eta
        log = full - np.logaddexp.reduceat(full, np.flatnonzero(opens), axis=1)[:, self.group]

        def pullback(by_log: Floats) -> Floats:
            weight = by_log @ self.member.T
            return np.asarray((weight - np.exp(log) * (weight @ (self.group[:, None] == self.group)))[:, ~opens])

        return np.where(self.member.any(axis=0), log @ self.member, -np.inf), pullback


def initial_states(model: Model) -> Choice:
    """The probability of starting in each state, given its type."""
    choices = initial_choices(model)
    states = [model.states.index(state) for group in choices for state in group]
    return Choice(np.repeat(np.arange(len(choices)), list(map(len, choices))), np.eye(len(model.states))[states])


def types(model: Model) -> Choice:
    """The share of each state's type."""
    member = np.array([[state in states for state in model.states] for states in model.types.values()], dtype=float)
    return Choice(np.zeros(len(member), dtype=int), member)


def marker_trials(structure: Structure, column: str, frame: pd.DataFrame) -> Floats:
    trials = structure.model.markers[column].trials
    return frame[trials].to_numpy(float) if isinstance(trials, str) else np.full(len(frame), float(trials or 1))
