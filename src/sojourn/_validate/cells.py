"""Dividing a model of lost follow-up into cells that have coefficients of their own, as far as the numbers allow.

One set would not do: early losses are mostly the old and the ill, and late ones are whoever the study's end cuts short.
"""

from typing import NamedTuple

import numpy as np

from sojourn._types import Floats, Ints

RIDGE = 0.1  # The precision of each coefficient. It only keeps them finite.
_MOST_PERIODS = 4
_LOSSES_IN_A_CELL = 200
_LOSSES_FOR_A_COLUMN = 20


class Cells(NamedTuple):
    cuts: Floats  # The ends of all periods but the last.
    least: int  # The losses that a cell needs.

    @classmethod
    def of(cls, times: Floats, counts: Floats, columns: int) -> "Cells":
        """From the time of each loss, and how many people it is."""
        least = max(_LOSSES_IN_A_CELL, _LOSSES_FOR_A_COLUMN * columns)
        periods = min(int(counts.sum() // least), _MOST_PERIODS)
        if periods < 2:
            return cls(np.empty(0), least)
        cuts = np.quantile(times, np.arange(1, periods) / periods, weights=counts, method="inverted_cdf")
        return cls(np.unique(cuts[cuts < times.max()]), least)

    def rows(self, time: Floats, first_record: Ints, losses: Floats) -> list[Ints]:
        """Those of each cell. Within a period, the first records with few losses share one."""
        records = first_record.max() + 1
        period = np.searchsorted(self.cuts, time)
        own = period * records + first_record
        cell = np.where(np.bincount(own, losses)[own] >= self.least, own, -1 - period)
        return [np.flatnonzero(cell == number) for number in np.unique(cell)]
