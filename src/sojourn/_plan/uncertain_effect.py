"""Assurance: the mean power over a log-normal effect, and over any draws of the rates.

Power is a steep function of the effect, but the statistic's drift and spread are smooth ones. So those are
interpolated between a few effects, and each draw is taken at its own even spread of the effect's quantiles.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ndtri

from sojourn._errors import InputError
from sojourn._parallel.threads import in_threads
from sojourn._plan.design import named
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.outlook import Outlook
from sojourn._plan.sizes import Statistic
from sojourn._predict.effects import Arm
from sojourn._types import Floats

_FARTHEST = 4.0  # In standard deviations.
_NODES = ((0.2, 6), (0.3, 8), (np.inf, 16))  # For an SD below so much, so many.
_QUANTILES, _FOR_EACH_DRAW = 4096, 16  # At least.


class UncertainEffect(NamedTuple):
    at_nodes: Floats  # [designs, drift and spread, draws, nodes]
    weights: Floats  # [quantiles, draws, nodes]

    @staticmethod
    def of(endpoint: ObservedEndpoint, accrual: Floats) -> "UncertainEffect":
        sd, every = endpoint.conduct.effect_sd, endpoint.population.draws
        nodes, chosen = (
            chebyshev.chebpts1(next(count for most, count in _NODES if sd < most)),
            every.random if len(every.values) > 1 else slice(1),
        )
        found = []
        for node in nodes:
            arms = [_stronger(arm, _FARTHEST * sd * node) for arm in endpoint.designs.arms]
            try:
                found.append(np.stack(Outlook.of(endpoint, accrual, arms=arms).statistic, axis=1)[..., chosen])
            except InputError as error:
                raise InputError(
                    f"{named('effect_sd')} takes the effect out to {_FARTHEST:g} standard deviations, and there the "
                    f"model fails. {error}"
                ) from None
        draws = found[0].shape[-1]
        count = draws * max(_FOR_EACH_DRAW, _QUANTILES // draws)
        quantiles = (ndtri((np.arange(count) + 0.5) / count) / _FARTHEST).clip(-1, 1)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
        weights = chebyshev.chebvander(quantiles, len(nodes) - 1) @ to_series
        return UncertainEffect(np.ascontiguousarray(np.stack(found, axis=-1)), weights.reshape(-1, draws, len(nodes)))

    def assurance(self, alpha: float, size: Floats, direction: Floats) -> Floats:
        def of_design(design: int) -> float:
            statistic = Statistic(*np.einsum("sdn,qdn->sqd", self.at_nodes[design], self.weights))
            return float(statistic.power(alpha, size[design], direction[design]).mean())

        return np.array(in_threads(of_design, range(len(size))))


def _stronger(arm: Arm, shift: float) -> Arm:
    """With each multiplier further from 1 by so much, on the log scale."""
    return tuple(
        replace(effect, multiplier=effect.multiplier * np.exp(shift * np.sign(effect.multiplier - 1))) for effect in arm
    )
