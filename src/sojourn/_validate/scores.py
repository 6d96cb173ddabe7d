"""The Brier score and calibration, with intervals by linearisation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sojourn._data.survey import SurveyDesign
from sojourn._inference.intervals import half_width, tails
from sojourn._types import Bools, Floats, Ints
from sojourn._validate.outcomes import Outcomes
from sojourn._validate.people import People


class _Figure(NamedTuple):
    value: float
    influence: Floats  # [people]: the figure's error is about their sum.


@dataclass(frozen=True, eq=False)
class Scorer:
    people: People
    outcomes: Outcomes
    risk: Floats
    design: SurveyDesign
    level: float

    def scores(self) -> pd.DataFrame:
        """The null model gives everyone the observed risk."""
        everyone = np.ones(len(self.risk), bool)
        observed, expected = self._mean(1.0, 0.0, everyone), self._expected(everyone)
        brier = self._mean(1 - 2 * self.risk, self.risk**2, everyone)  # (event - risk)^2, as event^2 = event
        share = min(observed.value, 1.0)
        null = _Figure(share * (1 - share), (1 - 2 * share) * observed.influence)
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio, relative = _quotient(observed, expected), _quotient(brier, null)
            spread = np.exp(self._margin(ratio) / ratio.value)
        _, lower, upper = self._proportion(observed, everyone)
        variances = [own * (1 - own) for own in (lower, upper, np.clip(0.5, lower, upper))]
        rows = {
            "observed": (share, lower, upper),
            "expected": (expected.value, np.nan, np.nan),
            "ratio": (ratio.value, ratio.value / spread, ratio.value * spread),
            "brier": self._wald(brier, 0, 1),
            "null_brier": (null.value, min(variances), max(variances)),
            "scaled_brier": self._wald(_Figure(1 - relative.value, relative.influence), -np.inf, 1),
        }
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "lower", "upper"])
        return table.rename_axis("score").reset_index()

    def calibration(self, group: Ints) -> pd.DataFrame:
        counts, rows = self.people.counts, []
        for number in range(group.max() + 1):
            own = group == number
            sizes = whole(counts @ own), whole(counts @ (own & self.outcomes.reached))
            observed = self._proportion(self._mean(1.0, 0.0, own), own)
            rows.append((number + 1, *sizes, self._expected(own).value, *observed))
        return pd.DataFrame(rows, columns=["group", "at_risk", "events", "expected", "observed", "lower", "upper"])

    def _mean(self, slope: Floats | float, constant: Floats | float, among: Bools) -> _Figure:
        """Of slope x event + constant, had nobody been lost."""
        weight, outcomes = self.people.weight, self.outcomes
        everyone = outcomes.everyone * among
        terms = slope * outcomes.events * among + constant * everyone
        total = weight @ everyone
        if not total:
            return _Figure(np.nan, np.zeros(len(weight)))
        value = float(weight @ terms / total)
        return _Figure(value, weight * outcomes.influence(terms - value * everyone) / total)

    def _expected(self, among: Bools) -> _Figure:
        share = self.people.weight * among / (self.people.weight @ among)
        value = float(share @ self.risk)
        return _Figure(value, share * (self.risk - value))

    @property
    def _quantile(self) -> float:
        degrees = self.design.degrees_of_freedom
        return half_width(self.level) if degrees is None else float(stdtrit(degrees, tails(self.level)[1]))

    def _margin(self, figure: _Figure) -> float:
        """Half the width of an interval, or NaN where the people do not vary at all."""
        by_subject = np.zeros((len(self.design.cluster), 1))
        by_subject[self.people.subject, 0] = figure.influence
        error = float(np.linalg.norm(self.design.deviations(by_subject)))
        return self._quantile * error if error > 1e-12 else np.nan

    def _wald(self, figure: _Figure, least: float, most: float) -> tuple[float, ...]:
        if not np.isfinite(figure.value):
            return np.nan, np.nan, np.nan
        return tuple((figure.value + np.array([0, -1, 1]) * self._margin(figure)).clip(least, most))

    def _proportion(self, figure: _Figure, among: Bools) -> tuple[float, ...]:
        """Wilson's interval at the effective sample size. Where all or none had the event, that is Kish's."""
        if np.isnan(figure.value):
            return np.nan, np.nan, np.nan
        share, margin = min(figure.value, 1.0), self._margin(figure)
        if 1e-12 < share < 1 - 1e-12 and margin > 0:
            added = margin**2 / (share * (1 - share))  # The squared quantile over the size.
        else:
            known = among & ~self.outcomes.censored
            weight, counts = self.people.weight[known], self.people.counts[known]
            if not known.any():
                return np.nan, np.nan, np.nan
            added = self._quantile**2 * (weight**2 / counts).sum() / weight.sum() ** 2
        half = np.sqrt(added * share * (1 - share) + added**2 / 4)
        return share, *((share + added / 2 + np.array([-half, half])) / (1 + added)).clip(0, 1)


def _quotient(top: _Figure, bottom: _Figure) -> _Figure:
    value = np.divide(top.value, bottom.value)
    return _Figure(value, (top.influence - value * bottom.influence) / bottom.value)


def whole(total: float) -> float:
    """A count of people, which only fractional frequencies make other than an integer."""
    return round(total) if abs(total - round(total)) < 1e-9 else float(total)


def risk_groups(risk: Floats, weight: Floats, groups: int) -> Ints:
    """Of about equal weight, numbered from 0. People with the same risk stay together, so there may be fewer."""
    value = np.unique(risk.round(10), return_inverse=True)[1]
    share = np.bincount(value, weight) / weight.sum()
    middle = np.cumsum(share) - share / 2
    return np.asarray(np.unique(np.floor(np.round(middle * groups, 9)), return_inverse=True)[1][value])
