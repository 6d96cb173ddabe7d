"""Profile-likelihood intervals."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sojourn._optimise.objective import Optimum
from sojourn._optimise.problem import Problem
from sojourn._optimise.trust_region import descend
from sojourn._types import Floats

_FARTHEST = 25.0  # A parameter that can move a linear predictor this far past the crude value is unbounded.


class ProfilePoint(NamedTuple):
    """The best fit with the parameter at some `distance` from its estimate, on one side."""

    distance: float
    rest: Floats  # The other coordinates.
    root: float  # The square root of the rise in -2 log-likelihood.
    slope: float  # Of the rise, by the distance.


@dataclass
class Profiler:
    """Follows one parameter's profile to one side."""

    problem: Problem
    optimum: Optimum
    parameter: int
    side: int
    points: list[ProfilePoint] = field(default_factory=list)
    lowest: float = 0.0  # The least rise that was met: below 0 if the fit was not the maximum.

    def __post_init__(self) -> None:
        row = self.problem.coordinates.basis[self.parameter]
        self.size = float(np.linalg.norm(row))
        self.direction = self.side * row / self.size
        self.others = np.linalg.svd(row[None])[2][1:].T
        values, vectors = np.linalg.eigh(self.optimum.curvature.hessian)
        hessian = (vectors * np.maximum(values, 0.01)) @ vectors.T
        self.hessian = self.others.T @ hessian @ self.others
        # How the others move with it near the maximum, and its standard error there.
        self.drift = -np.linalg.solve(self.hessian, self.others.T @ hessian @ self.direction)
        self.error = float(np.sqrt(self.direction @ np.linalg.solve(hessian, self.direction) / self.problem.unit))
        self.points = [ProfilePoint(0.0, np.zeros(len(row) - 1), 0.0, 0.0)]

    def visit(self, distance: float, *starts: Floats) -> ProfilePoint:
        whole = self.problem.objective
        origin = self.optimum.point.x + distance * self.direction
        objective = whole.within(self.others, origin)
        begins = [point for point in map(objective.at, starts) if np.isfinite(point.value)]
        ends = [descend(objective, point, self.hessian, 1e-7) for point in begins]
        if not ends:
            return ProfilePoint(distance, starts[0], np.inf, np.nan)
        best = min(ends, key=lambda point: point.value)
        rise = 2 * self.problem.unit * (best.value - self.optimum.point.value)
        self.lowest = min(self.lowest, rise)
        slope = 2 * self.problem.unit * whole.at(origin + self.others @ best.x).gradient @ self.direction
        self.points.append(ProfilePoint(distance, best.x, float(np.sqrt(max(rise, 0.0))), float(slope)))
        return self.points[-1]

    def limit(self, root: float) -> float:
        """How far the parameter can go before the square root of the rise passes `root`. NaN if that is not found.

        This is Newton's method on that square root, which is straight in a normal likelihood, kept within a bracket.
        """
        reach = max(self.problem.coordinates.reach(self.direction), 1e-3)
        to_farthest = _FARTHEST / reach - self.optimum.point.x @ self.direction
        end = max(to_farthest, 3 / reach, 4 * root * min(self.error, 1.0))
        inside, outside = self.points[0], None
        distance = min(root * self.error, 1 / reach)
        for _ in range(80):
            start = inside.rest + self.drift * distance if inside.distance == 0 else inside.rest
            point = self.visit(distance, start)
            if point.root > root - 1e-3:
                point = self.visit(distance, point.rest, *self._fresh_starts(point))
            if abs(point.root - root) < 1e-3:
                last_step = (root**2 - point.root**2) / max(point.slope, 1e-3)
                return float(self.side * self.size * (distance + last_step))
            if point.root < root:
                inside = point
                if distance >= end:
                    return self.side * np.inf
                if outside is not None and outside.distance - distance < 1e-3 * distance:
                    outside = None  # It was found from a worse start.
            else:
                outside = point
            rising = point.slope > 0 and point.root > 0.05
            newton = distance + 2 * point.root * (root - point.root) / point.slope if rising else np.inf
            if outside is None:
                doubled = 2 * distance + 0.5 / reach
                one_stride_on = distance + 4 / reach + 2 * min(self.error, 1.0)
                distance = min(newton, doubled, one_stride_on, end)
            elif outside.distance - inside.distance < 1e-7 * outside.distance:
                break
            elif inside.distance < newton < outside.distance:
                distance = newton
            else:
                distance = (inside.distance + outside.distance) / 2
        return np.nan

    def _fresh_starts(self, point: ProfilePoint) -> list[Floats]:
        """Another parameter may be stuck in another optimum, or at a boundary along a flat direction."""
        here, flat = self.optimum.point.x, self.optimum.curvature.flat
        at_crude_values = -here @ self.others
        if not flat.shape[1]:
            return [at_crude_values]
        along_flat = flat.T @ (here + self.others @ point.rest)
        return [at_crude_values, point.rest - self.others.T @ flat @ along_flat]


def profile_curve(problem: Problem, optimum: Optimum, parameter: int, root: float) -> tuple[Floats, Floats]:
    """(Values in order, the rise in -2 log-likelihood at each), out to a rise of `root` squared or along a plateau."""
    estimate = float(problem.coordinates.parameters(optimum.point.x)[parameter])
    curve = {}
    for side in (-1, 1):
        profiler = Profiler(problem, optimum, parameter, side)
        limit = abs(profiler.limit(root)) / profiler.size
        reached = limit if np.isfinite(limit) else max(point.distance for point in profiler.points)
        known = list(profiler.points)
        for distance in np.linspace(0, reached, 13)[1:]:
            near = min(known, key=lambda point: abs(point.distance - distance))
            known.append(profiler.visit(distance, near.rest))
            curve[estimate + side * profiler.size * distance] = known[-1].root ** 2
    values, rises = np.transpose(sorted((curve | {estimate: 0.0}).items()))
    return values, rises


def profile_limits(problem: Problem, optimum: Optimum, parameter: int, root: float) -> tuple[float, float, float]:
    """(lower limit, upper limit, the least rise in -2 log-likelihood on the way)"""
    estimate = float(problem.coordinates.parameters(optimum.point.x)[parameter])
    if not problem.coordinates.basis[parameter].any():
        return estimate, estimate, 0.0
    below, above = (Profiler(problem, optimum, parameter, side) for side in (-1, 1))
    return estimate + below.limit(root), estimate + above.limit(root), min(below.lowest, above.lowest)
