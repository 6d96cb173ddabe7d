"""Inverse probability of censoring weights, for an endpoint that has exact times.

Censoring follows a Cox model in the time since entry, with a stratum for each first record. Its covariates are those
of the first row, and the latest change that had an exact time. With none, the weighted share of events is Aalen and
Johansen's estimate.

What later visits record is no covariate. Follow-up ends at a visit, so those who are lost have just been seen afresh,
and are at higher risk than others whose record has not changed so far.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from sojourn._errors import warn
from sojourn._indexing import ragged_range, run_starts
from sojourn._types import Bools, Floats, Ints
from sojourn._validate.cells import RIDGE, Cells
from sojourn._validate.outcomes import Outcomes, check_weights, exceeds, settled
from sojourn._validate.people import People
from sojourn._validate.records import NEARLY, Records
from sojourn._validate.risk_sets import RiskSets

_LEAST_CHANCE = 0.01  # Of staying through one moment, for someone who did.
_SMALL_HAZARD = 0.02


class _Intervals(NamedTuple):
    """Stretches of follow-up, each open at its start. A person's first starts before 0, when they may be lost."""

    person: Ints
    start: Floats
    end: Floats
    lost: Bools  # At its end.
    settled: Bools  # An event ends it. At a tie, that comes before any loss.
    moved: Ints  # The label of the latest exact change, or -1 if that is the first's.

    @classmethod
    def of(cls, records: Records, censored: Bools) -> "_Intervals":
        person, first, last = records.person, run_starts(records.person), records.last
        entered = records.entered
        latest = np.where(first, entered, np.roll(entered, 1))
        moved = np.where(latest == records.label[first][person], -1, latest)
        # Rows are joined up to the next such change. One at the last moment can have no effect.
        start = np.where(first, -1.0, np.roll(records.since, 1))
        opens = first | ((moved != np.roll(moved, 1)) & (start < records.since[last][person]))
        closes = np.roll(opens, -1)
        lost, ended = (last & censored[person])[closes], (records.reached | records.competing)[closes]
        return cls(person[opens], start[opens], records.since[closes], lost, ended, moved[opens])

    def take(self, rows: Ints) -> "_Intervals":
        return _Intervals._make(own[rows] for own in self)

    def cut(self, times: Floats) -> "_Intervals":
        before = np.searchsorted(times, self.start, "right")
        cuts = (np.searchsorted(times, self.end) - before).clip(0)
        row, part = ragged_range(cuts + 1)
        own, edges, final = self.take(row), np.append(times, np.inf), part == cuts[row]
        return own._replace(
            start=np.where(part > 0, edges[before[row] + part - 1], own.start),
            end=np.where(final, own.end, edges[before[row] + part]),
            lost=own.lost & final,
            settled=own.settled & final,
        )

    def risk_sets(self, people: People) -> RiskSets:
        return RiskSets.of(people.start[self.person], self.start, self.end, self.lost, self.settled)


def timed_outcomes(people: People, records: Records) -> Outcomes:
    reached, competing = settled(records)
    followed = records.since[records.last]
    censored = ~reached & ~competing & (followed < NEARLY)
    characteristics = people.characteristics()
    cells = Cells.of(followed[censored], people.counts[censored], characteristics.shape[1])
    intervals = _Intervals.of(records, censored).cut(cells.cuts)
    person, lost, sets = intervals.person, intervals.lost, intervals.risk_sets(people)
    weight, ratio = people.weight[person], np.ones(len(person))
    for rows in cells.rows(intervals.end, people.start[person], people.counts[person] * lost):
        own = intervals.take(rows)
        moved = own.moved[:, None] == np.unique(own.moved[own.moved >= 0])
        matrix = np.hstack([characteristics[own.person], moved])
        ratio[rows] = _hazard_ratios(own.risk_sets(people), matrix, weight[rows])
    at_risk = sets.at_risk(weight * ratio)
    hazard = sets.ending(weight) / at_risk
    inverse = np.exp(-np.bincount(person, _log_product_limit(sets, hazard, ratio))) * ~censored
    check_weights(people, inverse.max(), 1 - np.average(inverse, weights=people.weight))
    _caution_for_last_visits(people, records, records.last & censored[records.person])
    staying = (1 - sets.ending(weight) / sets.at_risk(weight)).clip(_LEAST_CHANCE)

    def influence(terms: Floats) -> Floats:
        """Through the baseline hazard. Leaving out the coefficients' share errs on the wide side."""
        handed_on = sets.at_risk(weight * ratio * terms[person]) / (at_risk * staying)
        martingale = -ratio * sets.summed(handed_on * hazard)
        martingale[lost] += handed_on[sets.after[lost] - 1]
        return np.asarray(terms + np.bincount(person, martingale))

    return Outcomes(reached, competing, censored, inverse * reached, inverse, influence)


def _hazard_ratios(sets: RiskSets, matrix: Floats, weight: Floats) -> Floats:
    """[intervals], from the partial likelihood with Breslow's rule for ties."""
    if not (matrix.shape[1] and sets.times):
        return np.ones(len(weight))
    events, observed = sets.ending(weight), weight * sets.ends

    def objective(coefficients: Floats) -> tuple[float, Floats]:
        log = (matrix @ coefficients).clip(-15, 15)
        at_risk = sets.at_risk(weight * np.exp(log)).clip(1e-300)
        expected = weight * np.exp(log) * sets.summed(events / at_risk)
        value = events @ np.log(at_risk) - observed @ log + RIDGE * coefficients @ coefficients / 2
        return value / events.sum(), ((expected - observed) @ matrix + RIDGE * coefficients) / events.sum()

    found = minimize(objective, np.zeros(matrix.shape[1]), jac=True, method="BFGS", options={"gtol": 1e-8})
    return np.asarray(np.exp((matrix @ found.x).clip(-15, 15)))


def _log_product_limit(sets: RiskSets, hazard: Floats, ratio: Floats) -> Floats:
    """[intervals]: the sum of log(1 - ratio x hazard). Small terms take its series, which needs no loop over times."""
    large = hazard * ratio.max() > _SMALL_HAZARD
    total = np.zeros(len(ratio))
    for power in range(1, 7):
        total -= (ratio / ratio.max()) ** power * sets.summed((hazard * ratio.max() * ~large) ** power) / power
    for time in np.flatnonzero(large):
        own = (sets.first <= time) & (time < sets.after)
        total[own] += np.log((1 - ratio[own] * hazard[time]).clip(_LEAST_CHANCE))
    return total


def _caution_for_last_visits(people: People, records: Records, lost: Bools) -> None:
    rows = records.visit & ~run_starts(records.person) & (records.since < NEARLY) & ~records.competing
    if not rows.any():
        return
    person = records.person[rows]
    changed, weight = (records.label != records.entered)[rows], people.counts[person]
    group = people.start[person] * 10 + (records.since[rows] * 10).astype(int)
    usual = np.bincount(group, weight * lost[rows]) / np.bincount(group, weight).clip(1e-300)
    if exceeds(lost[rows] - usual[group], weight, changed, ~changed, by=0.04):
        warn(
            "Follow-up ends more often once a visit has found a new state. The weights do not allow for that, so the "
            'observed risk may be wrong. If there is later news of those people, give it as "last_alive" in [data].'
        )
