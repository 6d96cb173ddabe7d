"""Cumulative hazards over stretches of time that differ from one person to the next, and their inverses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._kinds.continuous.stays.quadrature import quadrature
from sojourn._kinds.continuous.stays.singularity import MOST_LOG_RATE, missed_hazard
from sojourn._kinds.continuous.stays.strand_rates import powers_of_stay
from sojourn._likelihood.structure import Structure
from sojourn._model.expression import STAY
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.stays import stay_states
from sojourn._types import Floats, Ints

_NODES = 12
_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Stretches:
    """For some subjects, the time ahead of them within a piece, in which no rate jumps or bends."""

    structure: Structure
    coefficients: Floats
    covariates: pd.DataFrame
    state: Ints
    stay: Floats
    time: Floats  # When the rates are taken, at the start.
    varies: Floats  # 1 if that runs on.
    # From some rows and times ahead [points, rows], to what a treatment multiplies each rate by.
    factors: Callable[[Ints, Floats], Floats] | None = None

    def hazards(self, rows: Ints, length: Floats) -> tuple[Floats, Floats]:
        """[rows, transitions]: (The cumulative hazard over a `length`, the rate at its end)"""
        structure, rule, scale = self.structure, quadrature(_NODES), time_scale_of(self.structure.model)
        since = np.append(rule.nodes, 1.0)[:, None] * length
        time, stay = self.time[rows] + since * self.varies[rows], self.stay[rows] + since
        stay = np.where(stay_states(structure.model)[self.state[rows]], stay, stay.min(initial=1.0, where=stay > 0))
        needed = [name for name in self.covariates if name in (*structure.varying.variables, scale.column)]
        middle = _NODES // 2
        anchor = scale.moved(self.covariates.take(rows), time[middle]).assign(**{STAY: stay[middle]})
        frame = scale.moved(self.covariates[needed].take(np.tile(rows, len(since))), time.ravel())
        values = structure.varying_values(frame.assign(**{STAY: stay.ravel()})).reshape(-1, *since.shape)
        slopes = structure.varying.slopes(self.coefficients)
        log_rates = np.tensordot(values - values[:, middle, None], slopes, (0, 0))
        log_rates += structure.design(structure.rates, anchor).linear_predictor(self.coefficients)
        leaves = graph_of(structure.model).source == self.state[rows, None]
        rates = np.exp(np.minimum(log_rates, MOST_LOG_RATE)) * leaves
        if self.factors is not None:
            rates *= self.factors(rows, since)
        mean = np.tensordot(rule.weights, rates[:-1], 1)
        fresh = self.stay[rows] == 0
        if fresh.any():
            power = powers_of_stay(structure, anchor[fresh]) @ slopes
            own = np.flatnonzero(power.any(axis=0))
            missed = missed_hazard(rule, power[:, own], length[fresh, None]).value
            mean[np.ix_(fresh, own)] += rates[0][np.ix_(fresh, own)] * missed
        return mean * length[:, None], rates[-1]

    def when_spent(
        self, rows: Ints, length: Floats, whole: Floats, wait: Floats, least: float
    ) -> tuple[Floats, Floats]:
        """(When the cumulative hazard, which is `whole` over the `length`, reaches the `wait`; the odds of each move)

        This is Newton's method between the logarithms of both, where a Weibull hazard is straight, within a bracket.
        """
        floor = np.minimum(least, length)
        low, high = floor / 2, length.copy()
        moment, odds = (length * wait / whole).clip(floor), np.empty((len(rows), self.coefficients.shape[1]))
        left = np.arange(len(rows))
        for _ in range(100):
            now = moment[left]
            cumulative, rates = self.hazards(rows[left], now)
            spent = cumulative.sum(axis=1)
            excess = np.log(spent.clip(1e-300) / wait[left])
            at_once = (now <= floor[left]) & (excess > 0)
            odds[left] = np.where(at_once[:, None] | ~rates.any(axis=1, keepdims=True), cumulative, rates)
            low[left], high[left] = np.where(excess < 0, now, low[left]), np.where(excess > 0, now, high[left])
            with np.errstate(all="ignore"):
                newton = (now * np.exp(-excess * spent / (now * rates.sum(axis=1)))).clip(floor[left])
            inside = (newton > low[left]) & (newton < high[left])
            done = at_once | (np.abs(excess) < _TOLERANCE) | (high[left] < low[left] * (1 + _TOLERANCE))
            moment[left] = np.where(
                done, now, np.where(inside, newton, np.sqrt(low[left] * high[left]).clip(floor[left]))
            )
            left = left[~done]
            if not len(left):
                break
        return moment, odds
