"""When people who stay alive and in the study are seen.

A person's own visits cannot be used, since they stop with the outcome. So everyone gets the cohort's habits: the
chance of each time for the next visit, given the time of the last, what it recorded, and the first record.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sojourn._indexing import run_starts
from sojourn._types import Floats, Ints
from sojourn._validate.gaps import Gaps
from sojourn._validate.people import People
from sojourn._validate.records import Records
from sojourn._validate.risk_sets import RiskSets

_FEWEST_BINS, _MOST_BINS = 24, 400
_BINS_IN_A_GAP = 4


@dataclass(frozen=True, eq=False)
class Schedule:
    times: Floats  # In horizons, from 0: the mean time of the visits in each bin that has any.
    following: Floats  # [first records, labels, times, times]. A row's shortfall from 1 lies beyond the horizon.
    graded: Floats  # [times]: the share of visits that may be misclassified.
    labels: Floats  # [labels, states]
    first_label: Ints  # [people]

    @classmethod
    def of(cls, people: People, records: Records, gaps: Gaps) -> Self:
        # A long gap is more often cut short by death, and so each that was completed stands for more.
        deaths = RiskSets.of(gaps.label, np.full(len(gaps.end), -1.0), gaps.length, gaps.died, ~gaps.died)
        own = gaps.returned
        weight = (gaps.weight / deaths.survival(gaps.weight))[own]
        start, end, row = gaps.start[own], gaps.end[own], gaps.end_row[own]

        bins = int(np.clip(np.ceil(_BINS_IN_A_GAP / gaps.usual), _FEWEST_BINS, _MOST_BINS))
        start_bin, end_bin = (np.ceil(np.round(time * bins, 6)).clip(max=bins + 1) for time in (start, end))
        end_bin[end > 1] = bins + 1
        used = np.unique(np.append(0, end_bin[end <= 1]))
        source, target = np.searchsorted(used, start_bin), np.searchsorted(used, end_bin)

        def mean(values: Floats, weight: Floats) -> Floats:
            totals = [np.bincount(target, each, len(used) + 1)[:-1] for each in (weight * values, weight)]
            return np.asarray(totals[0] / totals[1].clip(1e-300))

        times = mean(end, weight)
        counts = np.zeros((people.start.max() + 1, len(records.labels), len(used), len(used) + 1))
        place = people.start[gaps.person[own]], gaps.label[own], source, target
        np.add.at(counts, place, weight * (target > source))
        # Where nobody of a kind was seen at some time, take those with the same record, and then anyone.
        anyone = _with_empty_rows_filled(counts.sum(axis=(0, 1)), times)
        for others in (counts.sum(axis=0), anyone):
            counts = np.where(counts.any(axis=3, keepdims=True), counts, others)
        return cls(
            times=times,
            following=(counts / counts.sum(axis=3, keepdims=True))[..., :-1],
            graded=mean(records.graded[row].astype(float), weight * ~records.competing[row] + 1e-12),
            labels=records.labels.astype(float),
            first_label=records.label[run_starts(records.person)],
        )


def _with_empty_rows_filled(counts: Floats, times: Floats) -> Floats:
    """[times, times + 1]. A time from which nobody came back takes the gaps of the nearest from which some did."""
    known = np.flatnonzero(counts.any(axis=1))
    filled = counts.copy()
    for row in np.flatnonzero(~counts.any(axis=1)):
        donor = known[np.abs(times[known] - times[row]).argmin()]
        shifted = np.append(times + times[row] - times[donor], np.inf)
        nearest = np.abs(shifted[:-1, None] - times).argmin(axis=1)
        target = np.where(shifted > 1, len(times), np.append(nearest, 0).clip(row + 1))
        np.add.at(filled[row], target, counts[donor])
    return filled
