"""Inverse probability of censoring weights, for an endpoint that has exact times.

Censoring follows a Cox model in the time since entry, with a stratum for each first record. Its covariates are those
of the first row, and the latest record. With none, the weighted share of events is Aalen and Johansen's estimate.
"""

import numpy as np
from scipy.optimize import minimize

from sojourn._errors import warn
from sojourn._indexing import run_starts
from sojourn._types import Bools, Floats
from sojourn._validate.outcomes import RIDGE, Outcomes, check_weights, differ, settled
from sojourn._validate.people import People
from sojourn._validate.records import NEARLY, Records
from sojourn._validate.risk_sets import RiskSets

_LEAST_CHANCE = 0.01  # Of staying through one moment, for someone who did.
_SMALL_HAZARD = 0.02


def timed_outcomes(people: People, records: Records) -> Outcomes:
    reached, competing = settled(records)
    first, last = run_starts(records.person), records.last
    censored = ~reached & ~competing & (records.since[last] < NEARLY)

    # An interval ends at each row. That of a first row holds only its own moment, at which follow-up may end.
    person = records.person
    start = np.where(first, -1.0, np.roll(records.since, 1))
    timed_out = last & (reached | competing)[person]  # At a tie, the event comes before the censoring.
    lost = last & censored[person]
    start[lost & (start == records.since)] -= 1e-10
    end = np.where(np.roll(start, -1) < records.since, np.roll(start, -1), records.since)
    sets = RiskSets.of(people.start[person], start, np.where(last, records.since, end), lost, timed_out)

    latest = np.where(first, records.label, np.roll(records.label, 1))
    changed = latest != records.label[first][person]
    moved = (latest[:, None] == np.unique(latest[changed])) & changed[:, None]
    weight = people.weight[person]
    ratio = _hazard_ratios(sets, np.hstack([people.characteristics()[person], moved]), weight)
    at_risk = sets.at_risk(weight * ratio)
    hazard = sets.ending(weight) / at_risk
    inverse = np.exp(-np.bincount(person, _log_product_limit(sets, hazard, ratio))) * ~censored
    check_weights(people, inverse)
    _caution_for_last_visits(people, records, lost)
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
    """The weights follow a record only from the visit on, so they cannot make up for leaving at that very visit."""
    rows = records.visit & ~run_starts(records.person) & (records.since < NEARLY) & ~records.competing
    if not rows.any():
        return
    changed = (records.label != np.roll(records.label, 1))[rows]
    weight, period = people.counts[records.person[rows]], (records.since[rows] * 10).astype(int)
    usual = np.bincount(period, weight * lost[rows]) / np.bincount(period, weight).clip(1e-300)
    if differ(lost[rows] - usual[period], weight, changed, ~changed, by=0.05):
        warn(
            "Whether follow-up ends at a visit depends on whether that visit finds a new state. The weights allow for "
            'that only in part, so the observed risk may be wrong. If there is later news, give it as "last_alive".'
        )
