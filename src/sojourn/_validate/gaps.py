"""What followed each visit: another, a death, or no more visits."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sojourn._types import Bools, Floats, Ints
from sojourn._validate.people import People
from sojourn._validate.records import Records

_MOST_WAVES = 20


@dataclass(frozen=True, eq=False)
class Gaps:
    """One from each visit before the horizon that leaves a person at risk, in order. Times are in horizons."""

    person: Ints
    weight: Floats
    start: Floats
    end: Floats  # The next visit, or else the death or the last news.
    label: Ints  # What was recorded at the start.
    returned: Bools
    died: Bools  # Or had another competing event at an exact time.
    end_row: Ints

    @classmethod
    def of(cls, people: People, records: Records) -> Self:
        index, last = np.arange(len(records.person)), records.last
        rows = np.flatnonzero(records.visit & ~records.reached & ~records.competing & (records.since < 1))
        following = np.minimum.accumulate(np.where(records.visit | last, index, len(index))[::-1])[::-1]
        end = np.where(last[rows], rows, following.take(rows + 1, mode="clip"))
        returned = records.visit[end] & (end > rows)
        person = records.person[rows]
        return cls(
            person=person,
            weight=people.weight[person],
            start=records.since[rows],
            end=records.since[end],
            label=records.label[rows],
            returned=returned,
            died=records.competing[end] & ~returned,
            end_row=end,
        )

    @cached_property
    def length(self) -> Floats:
        return np.round(self.end - self.start, 9)

    @cached_property
    def usual(self) -> float:
        """The median time to the next visit."""
        own = self.returned
        return float(np.quantile(self.length[own], 0.5, weights=self.weight[own], method="inverted_cdf"))

    @cached_property
    def wave(self) -> Ints:
        """Numbers from 0 for the visits that start at about one time. First rows are a wave of their own."""
        nearest = np.round(self.start / max(self.usual, 1 / _MOST_WAVES))
        return np.unique(np.where(self.start > 0, nearest, -1), return_inverse=True)[1]
