"""The parameter draws behind the interval of a prediction."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sojourn._data.visits import digest
from sojourn._errors import InputError, listing, warn
from sojourn._inference.parameter_draws import own_stream, parameter_draws
from sojourn._model.spec import graph_of
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats

_MOST_VALUES = 200_000_000
FLAT_STEP = 1e-3  # The length of a step along a flat direction, to see whether a figure depends on it.


class Digests(NamedTuple):
    """What tells one fit from another."""

    estimates: str
    cohort: str | None = None


@dataclass(frozen=True, eq=False)
class Draws:
    # Rows of parameters: the estimates; a step up, then a step down, along each flat direction; each extreme that the
    # likelihood allows, then a long step onward from each; the random draws.
    values: Floats
    flat_directions: int
    extremes: int
    digests: Digests
    seed: int

    @classmethod
    def none(cls, estimates: Floats, seed: int) -> Self:
        return cls(estimates[None], 0, 0, Digests(digest([estimates])), seed)

    @classmethod
    def of(cls, fit: Fitted, count: int | None, seed: int, level: float) -> Self:
        """By default 1,000, or all that a bootstrap or a sampler made."""
        _caution_for_vague_parameters(fit)
        if (count or 0) * len(fit.estimates) > _MOST_VALUES:
            raise InputError(f"Draws times parameters may be {_MOST_VALUES:,} at most. Ask for fewer draws.")
        sample = parameter_draws(fit, count, level, own_stream(fit, seed))
        flat = np.array(fit.record.flat_directions, ndmin=2).T
        perturbed = fit.estimates + FLAT_STEP * np.vstack([flat, -flat])
        allowed = [own for own in fit.record.extremes if own.level <= level]
        extremes = [own.point for own in allowed]
        onward = [own.point + np.array(own.onward or 0.0) for own in allowed]
        values = np.vstack([fit.estimates, perturbed, *extremes, *onward, sample])
        return cls(values, len(flat), len(allowed), Digests(digest([fit.estimates]), fit.record.data.cohort), seed)

    @property
    def perturbed(self) -> slice:
        return slice(1, 1 + 2 * self.flat_directions)

    @property
    def at_extremes(self) -> slice:
        return slice(self.perturbed.stop, self.perturbed.stop + 2 * self.extremes)

    @property
    def random(self) -> slice:
        return slice(self.at_extremes.stop, None)


def _caution_for_vague_parameters(fit: Fitted) -> None:
    record = fit.record
    has_flat_directions = np.size(record.flat_directions) > 0
    if record.profiles:
        if lost := [name for name, own in record.profiles.items() if np.isnan(own.limits(0.95)).any()]:
            warn(f"A limit of {listing(lost, 4)} was not found, so intervals that depend on it may be too narrow.")
        if record.undetermined:
            warn(
                f"The data do not determine {listing(record.undetermined, 4)}. Intervals allow for that, but the "
                "estimate of a figure that depends on it is on a boundary, or is one of many that fit as well."
            )
        return
    if has_flat_directions:
        warn(
            f"The data do not determine {listing(record.undetermined, 4)}. A figure that depends on that gets no "
            "interval. Other intervals take a rate on its boundary to be known, and may be too narrow."
        )
    if NearZeroRates.of(fit) or (record.undetermined and not has_flat_directions):
        warn(
            f"The data barely determine {listing(record.near_zero_rates or record.undetermined, 4)}, so "
            "intervals from these draws are rough. Fit again with the default intervals, or sample a posterior."
        )


@dataclass(frozen=True, eq=False)
class NearZeroRates:
    """Their likelihood is near to normal in the rate itself, and far from it in the logarithm."""

    fit: Fitted
    transitions: list[int]

    @classmethod
    def of(cls, fit: Fitted | None) -> Self | None:
        """None where there are none, or the draws are not normal."""
        if fit is None or fit.draws is not None or not fit.record.near_zero_rates:
            return None
        return cls(fit, [graph_of(fit.model).transition(name) for name in fit.record.near_zero_rates])

    def skew(self, log_rates: Floats, matrix: Floats) -> None:
        """Shorten the upper tail of normal log-rates [rows, transitions, draws], in place.

        A rise of d above the estimate becomes log(1 + p d) / p: an inverse Box-Cox transformation, whose power p goes
        from 0 to 1 as the standard error of the row's log-rate goes from 0.5 to 1.5.
        """
        rates = self.fit.structure.rates
        coefficients = rates.coefficients(self.fit.estimates)
        factor = rates.coefficients(self.fit.covariance_factor.T)  # [directions, columns, transitions]
        for index in self.transitions:
            estimate = matrix @ coefficients[:, index, None]
            error = np.linalg.norm(matrix @ factor[..., index].T, axis=1, keepdims=True)
            power = (error - 0.5).clip(1e-9, 1)
            rise = (log_rates[:, index] - estimate).clip(0)
            log_rates[:, index] += np.log1p(power * rise) / power - rise
