"""Sums over those at risk at each of some times, and Kaplan and Meier's estimate from them."""

from typing import NamedTuple, Self

import numpy as np

from sojourn._types import Bools, Floats, Ints


class RiskSets(NamedTuple):
    """Intervals, each at risk at the times numbered from `first` to before `after`. Strata have times of their own."""

    first: Ints
    after: Ints
    ends: Bools  # The interval ends in the event that is counted, at the last of its times.
    times: int

    @classmethod
    def of(cls, stratum: Ints, start: Floats, end: Floats, ends: Bools, leaves_first: Bools | bool = False) -> Self:
        """At the times of the events. An interval is open at its start, and at its end too if it `leaves_first`."""
        values, rank = np.unique(np.append(start, end), return_inverse=True)
        low, high = rank.reshape(2, -1) + stratum.astype(np.int64) * len(values)
        times = np.unique(high[ends])
        first = np.searchsorted(times, low, "right")
        return cls(first, np.maximum(np.searchsorted(times, high - leaves_first, "right"), first), ends, len(times))

    def at_risk(self, values: Floats) -> Floats:
        """[times]: the total of some values [intervals]. It is summed backwards, since late totals are small."""
        change = np.bincount(self.after, values, self.times + 1) - np.bincount(self.first, values, self.times + 1)
        return np.cumsum(change[::-1])[::-1][1:]

    def ending(self, values: Floats) -> Floats:
        """[times]: the total among the events."""
        return np.bincount(self.after[self.ends] - 1, values[self.ends], self.times).astype(float)

    def summed(self, values: Floats) -> Floats:
        """[intervals]: the total of some values [times] within each."""
        running = np.append(0.0, np.cumsum(values))
        return np.asarray(running[self.after] - running[self.first])

    def survival(self, weight: Floats) -> Floats:
        """[intervals]: Kaplan and Meier's chance of no event within each."""
        hazard = self.ending(weight) / self.at_risk(weight).clip(1e-300)
        return np.exp(self.summed(np.log1p(-hazard.clip(max=1 - 1e-12))))
