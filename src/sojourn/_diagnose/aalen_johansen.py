"""The Aalen-Johansen estimate of the share of people in each state, where every change has its exact time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn._indexing import run_ends, run_numbers
from sojourn._types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stays:
    """Each stay in a state, from just after its `entry` up to and including its `exit`."""

    states: int
    subject: Ints
    entry: Floats
    exit: Floats
    state: Ints
    next: Ints  # The same as `state` where follow-up ends with no change.
    weight: Floats

    @classmethod
    def of(cls, states: int, first: Bools, time: Floats, record: Ints, event: Bools, weight: Floats) -> Self:
        """From rows in order of subject and time. Only a first row or an `event` sets the state."""
        subject = run_numbers(first)
        last = np.flatnonzero(np.roll(first, -1))
        opens = np.flatnonzero(first | event)
        # Of several changes at one time, only the last leaves a stay.
        opens = opens[run_ends(subject[opens]) | (np.diff(time[opens], append=np.inf) > 0)]
        goes_on = ~run_ends(subject[opens])
        closes = np.where(goes_on, np.roll(opens, -1), last[subject[opens]])
        following = record[np.where(goes_on, closes, opens)]
        return cls(states, subject[opens], time[opens], time[closes], record[opens], following, weight[opens])

    def occupancy(self, start: float, times: Floats) -> Floats:
        """[times, states], for the people under observation at `start`. NaN before that."""
        moments, _, increments = self._increments(start)
        path = self._path(start, increments)
        return np.where((times >= start)[:, None], path[np.searchsorted(moments, times, side="right")], np.nan)

    def standard_errors(self, start: float, times: Floats) -> Floats:
        """[times, states], by the infinitesimal jackknife over subjects."""
        squares = [(influence**2).sum(axis=0) for influence in self._influences(start, times)]
        return np.where((times >= start)[:, None], np.sqrt(squares), np.nan)

    def _present(self, start: float) -> Bools:
        return (self.entry <= start) & (start < self.exit)

    def _increments(self, start: float) -> tuple[Floats, Floats, Floats]:
        """(The times of changes, the weight at risk [times, states], Nelson-Aalen increments [times, from, to])"""
        moved = (self.next != self.state) & (self.exit > start)
        moments, which = np.unique(self.exit[moved], return_inverse=True)
        changes = np.zeros((len(moments) + 1, self.states))
        np.add.at(changes, (np.searchsorted(moments, self.entry, side="right"), self.state), self.weight)
        np.add.at(changes, (np.searchsorted(moments, self.exit, side="right"), self.state), -self.weight)
        at_risk = np.cumsum(changes, axis=0)[:-1].clip(self.weight.min())
        moves = np.zeros((len(moments), self.states, self.states))
        np.add.at(moves, (which, self.state[moved], self.next[moved]), self.weight[moved])
        moves -= moves.sum(axis=2, keepdims=True) * np.eye(self.states)
        return moments, at_risk, moves / at_risk[:, :, None]

    def _path(self, start: float, increments: Floats) -> Floats:
        """[1 + times of changes, states]: the product integral, p(s) = p(s-) (I + dA(s))."""
        present = np.bincount(self.state, self.weight * self._present(start), self.states)
        path = np.empty((len(increments) + 1, self.states))
        path[0] = present / present.sum() if present.any() else np.nan
        for step, increment in enumerate(increments):
            path[step + 1] = path[step] + path[step] @ increment
        return path.clip(0)

    def _influences(self, start: float, times: Floats) -> Iterator[Floats]:
        """For each time, [subjects, states]: each subject's weight times the estimate's derivative by it."""
        moments, at_risk, increments = self._increments(start)
        path = self._path(start, increments)
        present = self._present(start)
        identity = np.eye(self.states)
        per_person = path[:-1] / at_risk
        for steps in np.searchsorted(moments, times, side="right"):
            onward = np.empty((steps + 1, self.states, self.states))  # From just after each change to the time.
            onward[steps] = identity
            for step in range(steps - 1, -1, -1):
                onward[step] = (identity + increments[step]) @ onward[step + 1]
            # Being at risk dilutes the others' moves; one's own move adds to them; and one is part of the start.
            dilution = np.cumsum(per_person[:steps, :, None] * (increments[:steps] @ onward[1:]), axis=0)
            dilution = np.concatenate([np.zeros((1, self.states, self.states)), dilution])
            low, high = (np.searchsorted(moments[:steps], edge, side="right") for edge in (self.entry, self.exit))
            each = dilution[low, self.state] - dilution[high, self.state]
            moved = (self.next != self.state) & (high > low) & (self.exit <= np.append(-np.inf, moments)[steps])
            when = high[moved]
            source = self.state[moved]
            target = self.next[moved]
            each[moved] += per_person[when - 1, source, None] * (onward[when, target] - onward[when, source])
            each[present] += (identity[self.state[present]] - path[0]) @ onward[0] / self.weight[present].sum()
            influence = np.zeros((self.subject[-1] + 1, self.states))
            np.add.at(influence, self.subject, each * self.weight[:, None])
            yield influence
