"""What the end of follow-up and the gaps between visits depend on, by log-rank tests among like rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sojourn._data.records import telling_rows
from sojourn._data.visits import ObservationKind, Visits
from sojourn._engine.intern import distinct
from sojourn._indexing import run_numbers, run_starts
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, follows_from_origin, graph_of, origin_of
from sojourn._types import Bools, Floats, Ints

CLEAR = 3.0  # A z that shows dependence.
_CLEAR_AMONG_MANY = 4.0
_PERIOD_ROWS, MOST_PERIODS = 60, 20
_LEAST_IN_GROUP = 50  # Subjects, on average.


@dataclass(frozen=True, eq=False)
class FollowUpChoices:
    """The visits of the living that tell their state. After each, follow-up ended or the next visit was set."""

    visits: Visits
    event: Bools
    entry: Floats  # [subjects]
    rows: Ints

    @classmethod
    def of(cls, model: Model, visits: Visits, event: Bools, attended: Bools) -> Self:
        entry = visits.time[visits.first]
        if follows_from_origin(model):
            entry = np.full(len(entry), origin_of(model))
        continuous = visits.kind == ObservationKind.CONTINUOUS
        watched = continuous | (np.roll(continuous, -1) & ~visits.last)
        living = visits.allowed @ (~graph_of(model).absorbing | attended)
        return cls(
            visits, event, entry, np.flatnonzero(living & ~event & ~watched & telling_rows(model, visits.recorded))
        )

    @property
    def since(self) -> Floats:
        """[all rows]: the time since entry."""
        return np.asarray(np.round(self.visits.time - self.entry[self.visits.subject_number], 9))

    def dependence(self, on: Ints, *given: Ints) -> float:
        """The largest |z| for some classes of row, among those with like times since entry and alike in the `given`."""
        visits, rows = self.visits, self.rows
        if not len(rows):
            return 0.0
        stratum = distinct(periods(self.since[rows]), *(own[rows] for own in given))[0]
        going_on = ~visits.last[rows]
        ends = log_rank(stratum, on[rows], going_on.astype(float), ~going_on)
        rows = rows[going_on]
        gaps = np.round(visits.time[rows + 1] - visits.time[rows], 9)
        return max(ends, log_rank(stratum[going_on], on[rows], gaps, ~self.event[rows + 1]))

    def groups(self, model: Model) -> Ints:
        """[subjects]: schedules pass only within these. They divide by the way of observing at the start, and by any
        first time or first value of a covariate that follow-up depends on."""
        visits = self.visits
        first, subject, record = np.flatnonzero(visits.first), visits.subject_number, distinct(visits.recorded)[0]
        second = first + ~visits.last[first]
        group = distinct(visits.kind[second] == ObservationKind.CONTINUOUS)[0]
        for values in [visits.time, *visits.keys(covariates_of(model))]:
            room = min(len(first) // (_LEAST_IN_GROUP * (group.max() + 1)), MOST_PERIODS)
            coarse = _classes(values[first], min(room, 4))
            if coarse.any() and self.dependence(coarse[subject], group[subject], record) > _CLEAR_AMONG_MANY:
                group = distinct(group, _classes(values[first], room))[0]
        return group

    def cautions(self, model: Model, group: Ints) -> list[str]:
        """What the data show and replicas cannot copy."""
        visits, found = self.visits, []
        given = group[visits.subject_number], distinct(visits.recorded)[0]
        for name, values in zip(model.markers, visits.keys(list(model.markers)), strict=True):
            classes = np.where(np.isnan(values), -1, values > np.nanmedian(values))
            if self.dependence(classes, *given) > _CLEAR_AMONG_MANY:
                found.append(f'The visits depend on "{name}"')
        later = self.rows[~visits.first[self.rows]]
        names = [name for name in covariates_of(model) if name not in (model.time.advancing or ())]
        for name, values in zip(names, visits.keys(names), strict=True):
            before, changed = values[later - 1], values[later] != values[later - 1]
            if (
                changed.any()
                and len(np.unique(np.round(values[later] - before - np.diff(visits.time)[later - 1], 2))) > 1
            ):
                stratum = distinct(_classes(before, 12), periods(self.since[later]))[0]
                rise = values[later] - before if len(np.unique(values)) > 12 else values[later]
                if (
                    log_rank(stratum, given[1][later], rise.astype(float), np.ones(len(later), bool))
                    > _CLEAR_AMONG_MANY
                ):
                    found.append(f'"{name}" follows the recorded state')
        return found


def _classes(values: Floats | Ints, most: int) -> Ints:
    """Each value alone if there are few, and otherwise classes of about equal size."""
    number, found = pd.factorize(values, sort=True)
    if len(found) <= most or most < 2:
        return np.asarray(number * (most >= 2))
    return np.searchsorted(np.unique(np.quantile(values, np.arange(1, most) / most)), values)


def periods(since: Floats) -> Ints:
    count = int(np.clip(len(since) // _PERIOD_ROWS, 1, MOST_PERIODS))
    cuts = np.quantile(since, np.arange(1, count) / count) if len(since) else since
    return np.searchsorted(np.unique(cuts), since)


def log_rank(stratum: Ints, group: Ints, time: Floats, seen: Bools) -> float:
    """The largest |z| of the stratified log-rank tests of each group against the rest."""
    if not len(time):
        return 0.0
    order = np.lexsort((-time, stratum))
    stratum, group, seen = stratum[order], group[order], seen[order]
    tie = run_numbers(run_starts(stratum) | (np.diff(time[order], prepend=np.inf) != 0))
    opening = tie[np.searchsorted(stratum, stratum)][run_starts(tie)]  # The first tie of each one's stratum.

    def at_risk(rows: Bools) -> Floats:
        counts = np.bincount(tie, rows)
        return np.asarray(np.cumsum(counts) - (np.cumsum(counts) - counts)[opening])

    everyone, events, largest = at_risk(np.ones(len(tie), bool)), np.bincount(tie, seen), 0.0
    for own in np.unique(group):
        share = at_risk(group == own) / everyone
        variance = events @ (share * (1 - share) * (everyone - events) / (everyone - 1).clip(1))
        largest = max(largest, abs(seen[group == own].sum() - events @ share) / np.sqrt(variance + 1))
    return largest
