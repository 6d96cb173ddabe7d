"""What happened to simulated people, and what can be counted from it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from support.crossing.case import STATES


class Moves(NamedTuple):
    """At most one move for each person."""

    person: np.ndarray
    time: np.ndarray
    source: np.ndarray
    target: np.ndarray


@dataclass(frozen=True)
class Paths:
    start: np.ndarray  # Each person's time at the start.
    first: np.ndarray  # And state.
    rounds: list[Moves]  # In order. A move in a cycle has the time of the cycle's end.

    def state_after(self, years):
        state = self.first.copy()
        for moves in self.rounds:
            made = moves.time <= self.start[moves.person] + years + 1e-9
            state[moves.person[made]] = moves.target[made]
        return state

    @property
    def last(self):
        return self.state_after(np.inf)

    def latest_entry(self, before):
        """The time of each person's last move, or else their entry from `before` the start."""
        entry = before.copy()
        for moves in self.rounds:
            entry[moves.person] = moves.time
        return entry

    def years_to(self, state):
        """Until the first entry; infinite if there is none."""
        years = np.full(len(self.first), np.inf)
        for moves in reversed(self.rounds):
            person = moves.person[moves.target == state]
            years[person] = moves.time[moves.target == state] - self.start[person]
        return years

    def years_in_states(self, horizon, discount):
        """[people, states], where year t counts (1 + discount) ** -t."""

        def remaining(years):
            if discount == 0:
                return horizon - years
            return ((1 + discount) ** -years - (1 + discount) ** -horizon) / np.log(1 + discount)

        total = np.eye(STATES)[self.first] * remaining(0.0)
        for moves in self.rounds:
            left = remaining(moves.time - self.start[moves.person])
            total[moves.person, moves.source] -= left
            total[moves.person, moves.target] += left
        return total

    def years_in_states_by_cycle(self, horizon, discount, cycle, half_cycle):
        """A cycle counts in the state at its end, or with `half_cycle` half there and half in that at its start."""
        ends = np.arange(round(horizon / cycle) + 1) * cycle
        worth = cycle * (1 + discount) ** -ends
        worth[0] *= 0.5 if half_cycle else 0.0
        worth[-1] *= 0.5 if half_cycle else 1.0
        total = np.eye(STATES)[self.first] * worth.sum()
        for end, moves in enumerate(self.rounds, start=1):
            total[moves.person, moves.source] -= worth[end:].sum()
            total[moves.person, moves.target] += worth[end:].sum()
        return total
