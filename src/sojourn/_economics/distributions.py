"""What is known of an uncertain input: its point value, its draws, and a low and a high value."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator
from scipy import stats

from sojourn._errors import InputError, listing, warn
from sojourn._model.sections import Number, Positive, Section, Share
from sojourn._types import Floats

TAILS = np.array([0.025, 0.975])
_BY_MOMENTS: list[tuple[str, ...]] = [("mean", "se"), ("mean", "cv")]
_FORMS: dict[str | None, list[tuple[str, ...]]] = {
    "beta": [*_BY_MOMENTS, ("alpha", "beta")],
    "gamma": [*_BY_MOMENTS, ("shape", "scale")],
    "lognormal": [*_BY_MOMENTS, ("median", "range")],
    "normal": _BY_MOMENTS,
    "uniform": [("range",)],
    None: [("value", "low", "high")],
}
_ANYWHERE = ("distribution", "value", "low", "high")
_OFF_CENTRE = 0.1  # Of the range of a lognormal's logarithm.


class Distribution(Section):
    """Of one number. With no `distribution` it is varied in the tornado alone."""

    distribution: Literal["beta", "gamma", "lognormal", "normal", "uniform"] | None = None
    mean: Number | None = None
    se: Positive | None = None
    cv: Positive | None = None  # The standard error as a share of the mean.
    alpha: Positive | None = None
    beta: Positive | None = None
    shape: Positive | None = None
    scale: Positive | None = None
    median: Positive | None = None
    range: tuple[Number, Number] | None = None
    value: Number | None = None
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = {key for key, value in self if value is not None}
        forms = _FORMS[self.distribution]
        if not any(set(form) <= given <= {*form, *_ANYWHERE} for form in forms):
            kind = f"a {self.distribution} distribution" if self.distribution else 'an input with no "distribution"'
            raise InputError(f"{kind} takes {'; or '.join(map(listing, forms))}, but this has {listing(sorted(given))}")
        if self.range and not self.range[0] < self.range[1]:
            raise InputError(f"the range must rise, but is {list(self.range)}")
        if self.median and self.range and not 0 < self.range[0] < self.median < self.range[1]:
            raise InputError(f"the median {self.median:g} must lie inside the range, and that above 0")
        if self.mean == 0 and (self.distribution != "normal" or self.cv):
            raise InputError("a mean of 0 is possible only for a normal distribution with an se")
        if self.distribution == "beta" and self.mean and self._error**2 >= abs(self.mean) * (1 - abs(self.mean)):
            raise InputError(
                f"no beta distribution has a mean of {self.mean:g} and a standard error of {self._error:g}"
            )
        low, high = self.limits
        if not low <= self.point <= high and {"value", "low", "high"} & given:
            raise InputError(f"the value {self.point:g} must lie from the low {low:g} to the high {high:g}")
        return self

    @property
    def _error(self) -> float:
        return self.se or abs(self.mean or 0.0) * (self.cv or 0.0)

    @property
    def _sign(self) -> float:
        """A decrement has a mean below 0, and the distribution of its size."""
        return -1.0 if (self.mean or 0.0) < 0 else 1.0

    @property
    def _of_size(self) -> Any:
        mean, error = abs(self.mean or 0.0), self._error
        match self.distribution:
            case "beta" if mean:
                count = mean * (1 - mean) / error**2 - 1
                return stats.beta(mean * count, (1 - mean) * count)
            case "beta":
                return stats.beta(self.alpha, self.beta)
            case "gamma":
                return stats.gamma(self.shape or (mean / error) ** 2, scale=self.scale or error**2 / mean)
            case "lognormal" if self.range:
                return stats.lognorm(np.ptp(np.log(self.range)) / np.ptp(stats.norm.ppf(TAILS)), scale=self.median)
            case "lognormal":
                variance = np.log1p((error / mean) ** 2)
                return stats.lognorm(np.sqrt(variance), scale=mean * np.exp(-variance / 2))
            case "uniform" if self.range:
                return stats.uniform(self.range[0], np.ptp(self.range))
        return stats.norm(mean, error)

    @property
    def point(self) -> float:
        stated = next((own for own in (self.value, self.mean, self.median) if own is not None), None)
        return float(self._of_size.mean()) if stated is None else stated

    @property
    def limits(self) -> tuple[float, float]:
        """For the tornado: as given, or else those of the middle 95%."""
        if self.low is not None and self.high is not None:
            return self.low, self.high
        low, high = np.sort(self._sign * self._of_size.ppf(TAILS))
        return float(low if self.low is None else self.low), float(high if self.high is None else self.high)

    def caution(self, name: str) -> None:
        if self.median and self.range:
            low, high = np.log(self.range)
            if abs(np.log(self.median) - (low + high) / 2) > _OFF_CENTRE * (high - low):
                low, high = self._of_size.ppf(TAILS)
                warn(f"No lognormal has the median and the range of {name}. Its 95% run from {low:.3g} to {high:.3g}.")

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        if self.distribution is None:
            return np.full(count, self.point)
        return np.asarray(self._sign * self._of_size.rvs(count, random_state=rng))


class Dirichlet(Section):
    """Of shares that sum to 1: their means and the number of people behind them, or the people in each."""

    distribution: Literal["dirichlet"]
    mean: dict[str, Share] | None = None
    size: Positive | None = None
    counts: dict[str, Annotated[Number, Field(ge=0)]] | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.mean is None, self.size is None, self.counts is None) not in (
            (False, False, True),
            (True, True, False),
        ):
            raise InputError('a dirichlet distribution takes "mean" and "size", or "counts"')
        if self.mean is not None and abs(sum(self.mean.values()) - 1) > 1e-6:
            raise InputError(f"the shares must sum to 1, not to {sum(self.mean.values()):g}")
        if np.count_nonzero(self.concentrations) < 2:
            raise InputError("a dirichlet distribution needs two shares above 0")
        return self

    @property
    def names(self) -> list[str]:
        return list(self.mean or self.counts or ())

    @property
    def concentrations(self) -> Floats:
        return np.array([own * (self.size or 1.0) for own in (self.mean or self.counts or {}).values()])

    @property
    def point(self) -> Floats:
        return np.asarray(self.concentrations / self.concentrations.sum())

    def limits(self, index: int) -> Floats:
        """[2, shares]: one at the limits of its middle 95%, and the others in proportion."""
        own, point = self.concentrations[index], self.point
        ends = stats.beta(own, self.concentrations.sum() - own).ppf(TAILS)
        shares = np.outer(1 - ends, point) / (1 - point[index])
        shares[:, index] = ends
        return np.asarray(shares)

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        """[draws, shares]"""
        result, some = np.zeros((count, len(self.names))), self.concentrations > 0
        result[:, some] = rng.dirichlet(self.concentrations[some], count)
        return result


def is_distribution(value: object) -> bool:
    """Whether a table describes an uncertain input, and is no table of other things."""
    return isinstance(value, dict) and ("distribution" in value or ("value" in value and set(value) <= set(_ANYWHERE)))
