"""Minimising a smooth function from its gradient, in coordinates where one is a large but sane step.

A trust region keeps each step sane. Quasi-Newton steps do the travelling, and the true Hessian decides
whether they have arrived.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sojourn._parallel.threads import in_threads
from sojourn._types import Floats

_GAIN = 1e-9  # Stop when a Newton step would gain less than this.
_ACCEPTABLE_GAIN = 1e-6  # Where rounding stops the search earlier, this much still counts as arrival.
_FLAT = 1e-5  # Curvature below this is none: a standard error of 300.
_HESSIAN_ROUNDING = 1e-8  # As a share of the diagonal.
_FARTHEST = 3.0  # The most that a step near the origin may change a linear predictor.
_WEAK = 1e3  # In units of `_FLAT`: a standard error of 10.
_SADDLE = 1e3  # Curvature this far below zero, in units of `_FLAT`, is no optimum even if no way down is found.
_DIFFERENCE = 1e-5


class Point(NamedTuple):
    x: Floats
    value: float  # Infinite where the function cannot be computed.
    gradient: Floats


@dataclass(frozen=True)
class Objective:
    function: Callable[[Floats], tuple[float, Floats]]
    reach: Callable[[Floats], float]
    shortcut: Callable[[Floats], Floats | None] = lambda x: None  # To the Hessian, with second-order accuracy.

    def at(self, x: Floats) -> Point:
        value, gradient = self.function(x)
        return Point(x, value if np.isfinite(value) and np.isfinite(gradient).all() else np.inf, gradient)

    def within(self, directions: Floats, origin: Floats | float = 0.0) -> "Objective":
        """The same function on the plane through `origin` that the columns of `directions` span."""

        def function(x: Floats) -> tuple[float, Floats]:
            value, gradient = self.function(origin + directions @ x)
            return value, gradient @ directions if np.isfinite(gradient).all() else x * np.nan

        return Objective(function, lambda step: self.reach(directions @ step))

    def hessian(self, point: Point, side: int) -> Floats:
        """By one-sided differences of the gradient. The mean of the two sides has second-order accuracy."""
        if (known := self.shortcut(point.x)) is not None:
            return known

        def row(direction: Floats) -> Floats:
            step = side * _DIFFERENCE / max(1.0, self.reach(direction))
            return (self.function(point.x + step * direction)[1] - point.gradient) / step

        matrix = np.reshape(in_threads(row, list(np.eye(len(point.x)))), (len(point.x), len(point.x)))
        return (matrix + matrix.T) / 2


@dataclass(frozen=True, eq=False)
class Curvature:
    """A Hessian as vectors v with v' H v = value, where a value within 1 of zero is no curvature at all."""

    hessian: Floats
    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, hessian: Floats) -> Self:
        hessian = np.where(np.isfinite(hessian), hessian, 0.0)
        scale = np.sqrt(np.maximum(_FLAT, _HESSIAN_ROUNDING * np.abs(np.diag(hessian))))
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        return cls(hessian, values, vectors / scale[:, None])

    @property
    def inverse_factor(self) -> Floats:
        """R, where R R' is the inverse of the Hessian in the curved directions."""
        return self.vectors[:, self.values > 1] / np.sqrt(self.values[self.values > 1])

    @property
    def flat(self) -> Floats:
        """An orthonormal basis of the other directions."""
        return np.asarray(np.linalg.qr(self.vectors[:, self.values <= 1])[0])

    def gain(self, gradient: Floats) -> float:
        """What a Newton step would gain, were the flat directions barely curved."""
        return float(((gradient @ self.vectors) ** 2 / np.maximum(np.abs(self.values), 0.01)).sum() / 2)


class Optimum(NamedTuple):
    point: Point
    curvature: Curvature
    converged: bool


def descend(objective: Objective, point: Point, hessian: Floats, gain: float = _GAIN, steps: int = 0) -> Point:
    """Take BFGS steps from a guess at the Hessian, until little more is promised or the steps run out."""
    values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0.0))
    model, radius = (vectors * np.maximum(np.abs(values), _FLAT / 10)) @ vectors.T, 1.0
    for _ in range(steps or 100 + 6 * len(point.x)):
        values, vectors = np.linalg.eigh(model)
        values, slopes = np.maximum(values, _FLAT / 10), point.gradient @ vectors
        if not (slopes**2 / values).sum() / 2 >= gain or radius < 1e-10:
            break
        step = vectors @ _within(values, slopes, radius)
        step /= max(1.0, objective.reach(step) / (_FARTHEST + objective.reach(point.x) / 5))
        length, bend, trial = float(np.linalg.norm(step)), model @ step, objective.at(point.x + step)
        if not np.isfinite(trial.value):
            radius = length / 4
            continue
        gained, promised = point.value - trial.value, -(point.gradient + bend / 2) @ step
        if abs(gained) < 1e-13 * (abs(point.value) + 1):  # Lost in rounding, which the slopes are not.
            gained = -(point.gradient + trial.gradient) @ step / 2
        if gained < 0.1 * promised:
            radius = length / 3
        elif gained > 0.6 * promised:
            radius = max(radius, 2 * length)
        change, expected = trial.gradient - point.gradient, step @ bend
        if gained > -10 * promised and expected > 0:  # A wild step says nothing of the curvature here.
            if (found := step @ change) < 0.2 * expected:  # Powell's damping keeps the model convex.
                change = bend + 0.8 * expected / (expected - found) * (change - bend)
            model = model + np.outer(change, change / (step @ change)) - np.outer(bend, bend / expected)
        if gained > 0:
            point = trial
    return point


def _within(values: Floats, slopes: Floats, radius: float) -> Floats:
    """The minimum of a convex quadratic within about `radius`, in the basis of its eigenvectors."""
    damping = 0.0
    for _ in range(30):
        step = -slopes / (values + damping)
        length = np.sqrt(step @ step)
        if length <= 1.1 * radius:
            break
        damping += (length / radius - 1) * length**2 / (step @ (step / (values + damping)))
    return step


def settle(objective: Objective, point: Point, rounds: int = 12) -> Optimum:
    """Go on from near a minimum until the true Hessian confirms it."""
    for remaining in range(rounds, -1, -1):
        curvature = Curvature.of(one_side := objective.hessian(point, +1))
        if curvature.gain(point.gradient) > _ACCEPTABLE_GAIN and remaining:
            moved = descend(objective, point, curvature.hessian)
            if moved.value < point.value - _GAIN:
                point = moved
                continue
        # Beside a curved ridge, any slope that is left shows up as curvature along it.
        doubtful = ((np.abs(curvature.values) > 0.05) & (np.abs(curvature.values) < _WEAK)).any()
        if doubtful and (closer := _polished(objective, point, curvature, _WEAK)) is not point:
            point, one_side = closer, objective.hessian(closer, +1)
        curvature = Curvature.of(both_sides := (one_side + objective.hessian(point, -1)) / 2)
        lower = _escape(objective, point, curvature)
        if lower is None or not remaining:
            arrived = curvature.gain(point.gradient) <= _ACCEPTABLE_GAIN and np.isfinite(both_sides).all()
            arrived = arrived and curvature.values.min(initial=0) > -_SADDLE
            converged = bool(arrived and lower is None)
            return Optimum(_polished(objective, point, curvature) if converged else point, curvature, converged)
        point = descend(objective, lower, curvature.hessian)
    raise AssertionError("the last round returns")


def _escape(objective: Objective, point: Point, curvature: Curvature) -> Point | None:
    """A lower point along a direction that curves down, as at a saddle."""
    for vector in curvature.vectors.T[curvature.values < -1]:
        for length in (1.0, -1.0, 0.2, -0.2, 0.02, -0.02):
            trial = objective.at(point.x + length * vector / np.linalg.norm(vector))
            if trial.value < point.value - _ACCEPTABLE_GAIN:
                return trial
    return None


def _polished(objective: Objective, point: Point, curvature: Curvature, least: float = 1.0) -> Point:
    """Newton steps in the directions with at least some curvature, if they are too short to change it."""
    curved = curvature.values > least
    inverse_factor = curvature.vectors[:, curved] / np.sqrt(curvature.values[curved])
    for _ in range(3):
        slope = point.gradient @ inverse_factor
        if slope @ slope < 1e-16 or objective.reach(step := -inverse_factor @ slope) > 1e-2:
            break
        trial = objective.at(point.x + step)
        if not np.isfinite(trial.value) or np.linalg.norm(trial.gradient @ inverse_factor) > np.linalg.norm(slope):
            break
        point = trial
    return point
