"""A likelihood as something to minimise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._optimise.coordinates import Coordinates
from sojourn._optimise.objective import Curvature, Objective
from sojourn._optimise.penalty import Penalty
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class Problem:
    likelihood: Likelihood
    coordinates: Coordinates  # Their origin is at the crude estimates.
    watch: Callable[[float], None] = lambda minus2loglik: None  # Told of every evaluation.
    prior: Callable[[Floats], tuple[float, Floats]] | None = None  # The log density of the parameters.
    use_data: bool = True
    penalty: Penalty | None = None  # On the roughness of curves. It is taken from the log-likelihood.

    @classmethod
    def of(cls, likelihood: Likelihood) -> Self:
        coordinates = Coordinates.of(likelihood)
        crude = next(likelihood.starts(np.random.default_rng(0)))
        return cls(likelihood, coordinates.about(coordinates.nearest(crude)))

    def penalised(self, penalty: Penalty) -> Self:
        """From a problem that has no penalty, in coordinates that suit this one."""
        information = self.unit * np.trace(self.rough_hessian()) / self.size
        return replace(self, coordinates=self.coordinates.shrunk(penalty.root / np.sqrt(information)), penalty=penalty)

    @cached_property
    def penalty_hessian(self) -> Floats | float:
        """Its part of the objective's."""
        if self.penalty is None:
            return 0.0
        root = self.penalty.root @ self.coordinates.basis
        return np.asarray(root.T @ root / self.unit)

    @property
    def size(self) -> int:
        return int(self.coordinates.basis.shape[1])

    @property
    def unit(self) -> float:
        """The objective is minus the log-likelihood over this, so that the scale of the weights is immaterial.

        That of frequencies is not: an event among a million copies determines as much as among a million rows.
        """
        mean = float(self.likelihood.weight.mean())
        return min(mean, 1.0) if self.likelihood.structure.model.data.weight_kind == "frequency" else mean

    @property
    def objective(self) -> Objective:
        unit = self.unit

        def function(point: Floats) -> tuple[float, Floats]:
            value, gradient = 0.0, np.zeros(len(point))
            with np.errstate(all="ignore"):
                if self.use_data:
                    value, by_working = self.likelihood(self.coordinates.working(point))
                    self.watch(-2 * value)
                    gradient = by_working @ self.coordinates.working_basis
                if self.prior is not None:
                    density, by_parameter = self.prior(self.coordinates.parameters(point))
                    value = value + density
                    gradient = gradient + by_parameter @ self.coordinates.basis
                if self.penalty is not None:
                    penalty, by_parameter = self.penalty(self.coordinates.parameters(point))
                    value = value - penalty
                    gradient = gradient - by_parameter @ self.coordinates.basis
                return -value / unit, gradient / -unit

        latest = dict[tuple[bytes, bool], Floats]()  # Each side is asked for in turn, and this serves for both.

        def hessian(point: Floats, both_sides: bool) -> Floats | None:
            key = point.tobytes(), both_sides
            if self.hessian_shortcut is not None and key not in latest:
                latest.clear()
                with np.errstate(all="ignore"):
                    latest[key] = self.hessian_shortcut(self.coordinates.working(point), both_sides) / -unit
                    latest[key] += self.penalty_hessian
            return latest.get(key)

        return Objective(function, self.coordinates.reach, hessian, self._takes_short_steps)

    def _takes_short_steps(self, point: Floats) -> bool:
        """Not on the way to a boundary, nor where coefficients are so large that rounding would spoil the step."""
        coordinates = self.coordinates
        size = np.abs(coordinates.projection @ coordinates.working(point)).max(initial=0)
        return bool(coordinates.reach(point) < 8 and size < 100 and not coordinates.aliased.size)

    @cached_property
    def hessian_shortcut(self) -> Callable[[Floats, bool], Floats] | None:
        return self.likelihood.hessian_shortcut(self.coordinates.working_basis) if self.prior is None else None

    def covariance_factor(self, curvature: Curvature) -> Floats:
        """R [coordinates, directions], where R R' is the inverse of the observed information."""
        return np.asarray(curvature.inverse_factor / np.sqrt(self.unit))

    def rough_hessian(self) -> Floats:
        """A guess that costs nothing, from how much the data are likely to say about each owner."""
        changes, likelihood = self.coordinates.changes, self.likelihood
        information = likelihood.rough_information()[self.coordinates.owner] * (likelihood.weight.mean() / self.unit)
        return np.asarray((changes.T * information) @ changes + np.eye(self.size) + self.penalty_hessian)

    def point_of(self, parameters: Floats) -> Floats:
        """The point nearest to some parameters, which is exact if they satisfy the constraints."""
        coordinates, leaders = self.coordinates, self.likelihood.structure.ties.leaders
        if self.penalty is not None:  # Its `nearest` smooths.
            rows = coordinates.basis[leaders]
            size = np.linalg.norm(rows, axis=1)
            return np.asarray(np.linalg.solve(rows / size[:, None], (parameters - coordinates.base)[leaders] / size))
        near = coordinates.nearest(self.likelihood.to_working @ parameters)
        rest = np.linalg.lstsq(
            coordinates.basis[leaders] @ coordinates.aliased, (parameters - coordinates.parameters(near))[leaders]
        )[0]
        return near + coordinates.aliased @ rest

    def identity(self) -> object:
        """Differs between problems if their models or data do."""
        point = self.objective.at(np.sin(np.arange(self.size) + 1.0) / 100)
        return self.likelihood.structure.model.model_dump_json(), [f"{x:.10g}" for x in (point.value, *point.gradient)]

    def is_spike(self, step: Floats) -> bool:
        """Whether a step makes a smooth rate vanish at most times and soar at a few.

        The likelihood can rise without end that way, on the last event or two, and is solved badly and slowly there.
        """
        if not self.likelihood.is_approximate:
            return False
        change = self.coordinates.extremes @ step
        return bool(change.min() < -150 and change.max() > 2)

    def unwatched(self) -> Self:
        return replace(self, watch=lambda _: None)

    def reweighted(self, factors: Floats | float, penalty_factor: float = 1.0) -> Self:
        likelihood = replace(self.likelihood, weight=self.likelihood.weight * factors)
        return replace(self, likelihood=likelihood, penalty=self.penalty and self.penalty.times(penalty_factor))

    @property
    def kish_factor(self) -> float:
        """How many times the sum of the weights overstates the effective sample size."""
        weights = self.likelihood.weight
        return float((weights**2).sum() / weights.sum())

    def at_effective_size(self) -> Self:
        """With weights that sum to Kish's effective sample size, (sum w)^2 / sum w^2."""
        return self.reweighted(1 / self.kish_factor, 1 / self.kish_factor)
