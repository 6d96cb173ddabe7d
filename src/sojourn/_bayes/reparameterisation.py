"""The coordinates for sampling: those in which a posterior is roughly standard normal.

The curvature at the mode serves, unless the data bound a parameter on one side only. A rate that may be zero has a
plateau as long as its prior is wide, and correlations that hold at the mode and nowhere else. Such a parameter gets
an axis of its own, stretched along the plateau. Any such map is exact, given its Jacobian.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit

from sojourn._optimise.problem import Problem
from sojourn._optimise.trust_region import Optimum
from sojourn._types import Floats

_NEAR = 6.0  # In standard deviations. Half as far again, a normal log density has fallen by at least 22 more.
_LEVEL = 4.0  # A further fall below this is a plateau.
_BEND = 3.0  # How sharply the stretch sets in, one standard deviation from the mode.


@dataclass(frozen=True, eq=False)
class Reparameterisation:
    origin: Floats
    root: Floats  # [coordinates, axes]
    side: Floats  # For each axis, the sign of the way to its plateau.
    stretch: Floats  # What the slope gains out there; 0 for most axes.

    @classmethod
    def of(cls, problem: Problem, mode: Optimum) -> Self:
        values, vectors = np.linalg.eigh(mode.curvature.hessian * problem.unit)
        root = vectors / np.sqrt(np.maximum(values, 1e-4))
        free = problem.coordinates.basis[problem.likelihood.structure.ties.leaders]
        spread = free @ root
        error = np.linalg.norm(spread, axis=1)
        alone = np.linalg.solve(free / error[:, None], np.eye(len(free)))  # Each moves one parameter by its error.
        reach = np.array([[_plateau(problem, mode, sign * axis) for sign in (-1, 1)] for axis in alone.T])
        if (bounded := reach.max(axis=1) == 0).all():
            return cls(mode.point.x, root, np.ones(len(free)), np.zeros(len(free)))
        correlated = np.eye(len(free))
        if bounded.any():
            correlated[np.ix_(bounded, bounded)] = np.transpose(
                np.linalg.qr((spread / error[:, None])[bounded].T, mode="r")
            )
        stretch = np.maximum(reach.max(axis=1) / 3 - 1, 0)
        return cls(mode.point.x, alone @ correlated, 2.0 * reach.argmax(axis=1) - 1, stretch)

    def point(self, standard: Floats) -> Floats:
        """[..., coordinates], from [..., axes]"""
        beyond = np.logaddexp(0, _BEND * (self.side * standard - 1)) / _BEND
        return np.asarray(self.origin + (standard + self.side * self.stretch * beyond) @ self.root.T)

    def pull_back(self, standard: Floats, log_density: float, gradient: Floats) -> tuple[float, Floats]:
        """The log density of `standard` and its gradient, from those of its `point`."""
        share = expit(_BEND * (self.side * standard - 1))
        slope = 1 + self.stretch * share
        by_jacobian = self.side * self.stretch * _BEND * share * (1 - share) / slope
        return log_density + float(np.log(slope).sum()), gradient @ self.root * slope + by_jacobian


def _plateau(problem: Problem, mode: Optimum, step: Floats) -> float:
    """How many steps the density stays up for, or 0 if it soon falls."""
    objective, steps = problem.objective, _NEAR

    def fall(steps: float) -> float:
        return problem.unit * (objective.at(mode.point.x + steps * step).value - mode.point.value)

    level = fall(steps)
    while steps < 1e4 and fall(1.5 * steps) < level + _LEVEL:
        steps *= 1.5
    return steps if steps > _NEAR else 0.0
