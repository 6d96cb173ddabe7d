"""A naive simulator of semi-Markov paths, by competing clocks with closed forms. It never imports Sojourn."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Weibull:
    """The hazard is exp(level) x stay ** power."""

    level: float
    power: float = 0.0
    formula = "log(stay())"

    @property
    def coefficient(self):
        return self.power

    def cumulative(self, stay):
        return np.exp(self.level) * stay ** (1 + self.power) / (1 + self.power)

    def inverse(self, hazard):
        return (hazard * (1 + self.power) / np.exp(self.level)) ** (1 / (1 + self.power))

    def rate(self, stay):
        return np.exp(self.level) * stay**self.power


@dataclass(frozen=True)
class Constant(Weibull):
    formula = "1"


@dataclass(frozen=True)
class Gompertz:
    level: float
    coefficient: float
    formula = "stay()"

    def cumulative(self, stay):
        return np.exp(self.level) * np.expm1(np.minimum(self.coefficient * stay, 500)) / self.coefficient

    def inverse(self, hazard):
        return np.log1p(hazard * self.coefficient / np.exp(self.level)) / self.coefficient

    def rate(self, stay):
        return np.exp(self.level + self.coefficient * stay)


@dataclass(frozen=True)
class Step:
    level: float
    coefficient: float
    at: float

    @property
    def formula(self):
        return f"I(stay() > {self.at})"

    def cumulative(self, stay):
        return np.exp(self.level) * (
            np.minimum(stay, self.at) + np.exp(self.coefficient) * np.maximum(stay - self.at, 0)
        )

    def inverse(self, hazard):
        time = hazard / np.exp(self.level)
        return np.minimum(time, self.at) + np.maximum(time - self.at, 0) / np.exp(self.coefficient)

    def rate(self, stay):
        return np.exp(self.level + self.coefficient * (stay > self.at))


def keys_of(hazards, states):
    """A model's keys, with its true values, from hazards by (from, to)."""
    names = {move: f"{states[move[0]]} -> {states[move[1]]}" for move in hazards}
    values = {f"{names[move]}: Intercept": own.level for move, own in hazards.items()}
    values |= {f"{names[move]}: {own.formula}": own.coefficient for move, own in hazards.items() if own.formula != "1"}
    return {
        "states": states,
        "transitions": {names[move]: own.formula for move, own in hazards.items()},
        "values": values,
    }


@dataclass(frozen=True)
class Paths:
    """[moves, people], from time 0. After someone's last move, the times are infinite."""

    entry: np.ndarray
    state: np.ndarray

    def at(self, time):
        """(state, stay)"""
        latest = ((self.entry <= time).sum(axis=0) - 1)[None]
        return np.take_along_axis(self.state, latest, 0)[0], time - np.take_along_axis(self.entry, latest, 0)[0]

    def time_in(self, state, end, discount=0.0):
        times = np.vstack([self.entry, np.full(self.entry.shape[1], np.inf)]).clip(0, end)
        worth = -np.exp(-discount * times) / discount if discount else times
        return (np.diff(worth, axis=0) * (self.state == state)).sum(axis=0)

    def first_entry(self, state):
        return np.where(self.state[1:] == state, self.entry[1:], np.inf).min(axis=0)


def follow(hazards, state, stay, end, rng, ratios=None):
    """From each person's state and stay so far. `ratios` multiply some hazards."""
    entries, states, spent = [-stay + 0.0 * state], [state], stay + 0.0 * state
    while (entries[-1] < end).any():
        length, target = np.full(len(state), np.inf), states[-1].copy()
        for (source, to), own in hazards.items():
            who = np.flatnonzero((states[-1] == source) & (entries[-1] < end))
            wait = rng.standard_exponential(len(who)) / (ratios or {}).get((source, to), 1.0)
            drawn = own.inverse(own.cumulative(spent[who]) + wait)
            sooner = drawn < length[who]
            length[who[sooner]], target[who[sooner]] = drawn[sooner], to
        entries.append(entries[-1] + length)
        states.append(target)
        spent = 0 * spent
    return Paths(np.array(entries), np.array(states))


def steady_stays(hazards, state, people, rng, longest=200.0):
    """Of those who entered at even times in the past, and are still there."""
    stays = np.empty(0)
    while len(stays) < people:
        tried = rng.uniform(0, longest, min(20 * people, 2_000_000))
        total = sum(own.cumulative(tried) for (source, _), own in hazards.items() if source == state)
        stays = np.append(stays, tried[rng.standard_exponential(len(tried)) > total])
    return stays[:people]


def panel(paths, states, times):
    """Visits at `times` [visits, people], and an exact row for a death, which is the last state."""
    dead, people = len(states) - 1, np.arange(times.shape[1])
    death = paths.first_entry(dead)
    rows = [pd.DataFrame({"id": people, "years": own, "state": paths.at(own)[0]})[own < death] for own in times]
    rows.append(pd.DataFrame({"id": people, "years": death, "state": dead})[(death > times[0]) & (death <= times[-1])])
    frame = pd.concat(rows).sort_values(["id", "years"], ignore_index=True)
    return frame.assign(state=np.array(states)[frame["state"]])
