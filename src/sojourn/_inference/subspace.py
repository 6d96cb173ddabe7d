"""The likelihood near its maximum with some parameters held, and whether it is quadratic out to their limits."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from sojourn._optimise.objective import Curvature, Optimum
from sojourn._optimise.problem import Problem
from sojourn._types import Floats

# How far the root of the rise in -2 log-likelihood may be from its due at a Wald limit. The tail beyond a 95% limit
# then holds between 1.4% and 4.4%, and the two tails err in opposite ways. A rate passes from about nine events.
ROOT_TOLERANCE = 0.25
_SHORT = 0.4  # Over a step that moves no linear predictor further, the root errs by about 0.13 at most.
_LONG = 8.0  # No likelihood is quadratic over a step that moves one so far.


@dataclass(frozen=True, eq=False)
class Subspace:
    """A `parameter` is a row of `gradients`: one of the model's, or after those, any other linear function."""

    problem: Problem
    optimum: Optimum
    basis: Floats  # [coordinates, directions], orthonormal.
    gradients: Floats  # [parameters, coordinates]

    @classmethod
    def whole(cls, problem: Problem, optimum: Optimum) -> Self:
        return cls(problem, optimum, np.eye(problem.size), problem.coordinates.basis)

    def without(self, directions: Floats) -> Self:
        """The part at right angles to some independent directions [coordinates, directions]."""
        if not directions.size:
            return self
        return replace(self, basis=self.basis @ np.linalg.svd(directions.T @ self.basis)[2][directions.shape[1] :].T)

    def holding(self, parameter: int) -> Self:
        return self.without(self.gradients[[parameter]].T)

    def row(self, parameter: int) -> Floats:
        """[coordinates]: the gradient of a parameter within the subspace."""
        return np.asarray(self.basis @ (self.gradients[parameter] @ self.basis))

    def moves(self, parameter: int) -> bool:
        whole = np.linalg.norm(self.gradients[parameter])
        return bool(np.linalg.norm(self.row(parameter)) > 1e-9 * whole)

    @cached_property
    def curvature(self) -> Curvature:
        return Curvature.of(self.basis.T @ self.optimum.curvature.hessian @ self.basis)

    @cached_property
    def factor(self) -> Floats:
        """R [coordinates, directions], where R R' is the covariance in the curved directions."""
        return self.basis @ self.problem.covariance_factor(self.curvature)

    @cached_property
    def flat(self) -> Floats:
        return self.basis @ self.curvature.flat

    def error(self, parameter: int) -> float:
        return float(np.linalg.norm(self.row(parameter) @ self.factor))

    def is_flat(self, parameter: int) -> bool:
        row = self.row(parameter)
        return bool(np.linalg.norm(row @ self.flat) > max(1e-3 * self.error(parameter), 1e-7 * np.linalg.norm(row)))

    def axis(self, parameter: int) -> Floats:
        """The step that raises a parameter by its standard error, with the others at their best for that."""
        loadings = self.row(parameter) @ self.factor
        return np.asarray(self.factor @ loadings / np.linalg.norm(loadings))

    def is_quadratic(self, parameter: int, root: float) -> bool:
        """Out to so many standard errors on each side. It costs two gradients at most."""
        if self.is_flat(parameter):
            return False
        problem, top = self.problem, self.optimum.point
        axis = self.axis(parameter)
        reach = problem.coordinates.reach(root * axis)
        if not _SHORT < reach < _LONG:
            return reach <= _SHORT
        for side in (-1, 1):
            point = problem.objective.at(top.x + side * root * axis)
            if not np.isfinite(point.value):
                return False
            # A Newton step in the others would take this much off the rise. A long one is not to be trusted.
            slopes = problem.unit * point.gradient
            gain = max(((slopes @ self.factor) ** 2).sum() - (slopes @ axis) ** 2, 0.0)
            rise = 2 * problem.unit * (point.value - top.value)
            if gain > rise / 2 or abs(np.sqrt(rise - gain) / root - 1) > ROOT_TOLERANCE / 1.96:
                return False
        return True
