"""A function to minimise, and its curvature at a point."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sojourn._parallel.threads import in_threads
from sojourn._types import Floats

FLAT = 1e-5  # Curvature below this is none: a standard error of 300.
_HESSIAN_ROUNDING = 1e-8  # As a share of the diagonal.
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
        known = self.shortcut(point.x)
        if known is not None:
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
        scale = np.sqrt(np.maximum(FLAT, _HESSIAN_ROUNDING * np.abs(np.diag(hessian))))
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
