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
_SHORT_DIFFERENCE = 2e-7  # For one side alone.
_CLEAR = 1e4  # In units of `FLAT`: a standard error of about 3.
_LOPSIDED = 1e-5  # The most that a Hessian from one side may differ from its transpose, where it is the identity.


class Point(NamedTuple):
    x: Floats
    value: float  # Infinite where the function cannot be computed.
    gradient: Floats


@dataclass(frozen=True)
class Objective:
    function: Callable[[Floats], tuple[float, Floats]]
    reach: Callable[[Floats], float]
    # To the Hessian at a point: from both sides with second-order accuracy, or else by a short step to one.
    shortcut: Callable[[Floats, bool], Floats | None] = lambda x, both_sides: None
    takes_short_steps: Callable[[Floats], bool] = lambda x: False  # Whether one side is worth trying at a point.

    def at(self, x: Floats) -> Point:
        value, gradient = self.function(x)
        return Point(x, value if np.isfinite(value) and np.isfinite(gradient).all() else np.inf, gradient)

    def within(
        self, directions: Floats, origin: Floats | float = 0.0, gradients: dict[bytes, Floats] | None = None
    ) -> "Objective":
        """The same function on the plane through `origin` that the columns of `directions` span.

        Any `gradients` gain the whole gradient at each point.
        """

        def function(x: Floats) -> tuple[float, Floats]:
            value, gradient = self.function(origin + directions @ x)
            if gradients is not None:
                gradients[x.tobytes()] = gradient
            return value, gradient @ directions if np.isfinite(gradient).all() else x * np.nan

        return Objective(function, lambda step: self.reach(directions @ step))

    def hessian(self, point: Point, side: int) -> Floats:
        """By one-sided differences of the gradient. The mean of the two sides has second-order accuracy."""
        matrix = self.shortcut(point.x, True)
        if matrix is None:
            matrix = self._differences(point, side * _DIFFERENCE)
        return (matrix + matrix.T) / 2

    def clear_curvature(self, point: Point) -> "Curvature | None":
        """At half the cost of both sides, where every direction is well curved. Otherwise None.

        Truncation and rounding both make the differences asymmetric, which shows how large their error is.
        """
        if not self.takes_short_steps(point.x):
            return None
        matrix = self.shortcut(point.x, False)
        if matrix is None:
            matrix = self._differences(point, _SHORT_DIFFERENCE)
        curvature = Curvature.of((matrix + matrix.T) / 2)
        if not (curvature.values > _CLEAR).all():
            return None
        whitened = curvature.inverse_factor.T @ matrix @ curvature.inverse_factor
        return curvature if np.abs(whitened - whitened.T).max(initial=0) < _LOPSIDED else None

    def _differences(self, point: Point, length: float) -> Floats:
        def row(direction: Floats) -> Floats:
            step = length / max(1.0, self.reach(direction))
            return (self.function(point.x + step * direction)[1] - point.gradient) / step

        return np.reshape(in_threads(row, list(np.eye(len(point.x)))), (len(point.x), len(point.x)))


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
