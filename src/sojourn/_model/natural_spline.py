"""The natural cubic spline behind s(): its knots, its columns and its roughness (Green and Silverman, 1994).

The first coefficient is the slope of the chord, the straight line through the curve at the outer knots. Each of the
others is a bend: the height of the curve above that chord at one inner knot. The curve is 0 at the middle knot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._errors import InputError, count
from sojourn._types import Floats

USUAL_KNOTS = 10
_SAME, _ROUNDING = 1e-3, 1e-12  # Values count as one within this share of the usual gap, or of their size.
_MOST_UNEVEN = 1e6  # The widest gap between knots over the narrowest. Beyond it, no one smoothness can be found.


def knots_among(values: Floats, number: int | None, term: str) -> list[float]:
    """At even quantiles of the distinct values, so that repeating a row or weighting it moves no knot."""
    ordered = np.unique(values[np.isfinite(values)])
    if len(ordered) > 1:
        usual_gap = 2 * np.ptp(np.quantile(ordered, [0.25, 0.75], method="nearest")) / len(ordered)
        ordered = ordered[np.append(True, np.diff(ordered) > _SAME * usual_gap + _ROUNDING * np.abs(ordered[1:]))]
    if len(ordered) < (number or 3):
        raise InputError(
            f"{term} needs {number or 3} or more distinct values, and the data have {count(len(ordered), 'value')}. "
            + ("Ask for fewer knots." if len(ordered) >= 3 else "Enter it as a plain term.")
        )
    knots = np.quantile(ordered, np.linspace(0, 1, number or min(USUAL_KNOTS, len(ordered))))
    return [float(knot) for knot in knots]


def require_even_enough(knots: list[float], term: str) -> None:
    gaps = np.diff(knots)
    if gaps.max() > _MOST_UNEVEN * gaps.min():
        narrow, wide = gaps.argmin(), gaps.argmax()
        raise InputError(
            f"The values of {term} are too unevenly spread for a spline. As many lie within {gaps[narrow]:.2g} of "
            f"{knots[narrow]:.4g} as between {knots[wide]:.4g} and {knots[wide + 1]:.4g}. Look for an outlier or a "
            "code for unknown, round values that differ only by noise, take logarithms, or give the knots."
        )


@dataclass(frozen=True)
class NaturalSpline:
    knots: tuple[float, ...]

    @property
    def middle(self) -> float:
        return self.knots[(len(self.knots) - 1) // 2]

    @cached_property
    def _gram(self) -> Floats:
        """G, where c' G c is the integral of f''^2 and c is f'' at the inner knots, between which it is straight."""
        gaps = np.diff(self.knots)
        beside = np.diag(gaps[1:-1], 1) / 6
        return np.asarray(np.diag(gaps[:-1] + gaps[1:]) / 3 + beside + beside.T)

    @cached_property
    def _heights(self) -> Floats:
        """[knots, bends]"""
        heights = np.eye(len(self.knots))[:, 1:-1]
        return np.asarray(heights - heights[self.knots.index(self.middle)])

    @cached_property
    def _curvatures(self) -> Floats:
        """[knots, bends]: the second derivatives, which make the slope continuous and are 0 at the outer knots."""
        slopes = np.diff(self._heights, axis=0) / np.diff(self.knots)[:, None]
        return np.pad(np.linalg.solve(self._gram, np.diff(slopes, axis=0)), ((1, 1), (0, 0)))

    @cached_property
    def roughness_factor(self) -> Floats:
        """R [bends, bends], where |R b|^2 is the integral of f''^2."""
        return np.asarray(np.linalg.cholesky(self._gram).T @ self._curvatures[1:-1])

    def columns(self, x: Floats) -> Floats:
        """[the slope and then the bends, values]. Each goes on in a straight line beyond the outer knots."""
        knots = np.array(self.knots)
        inside = x.clip(knots[0], knots[-1])
        piece = (np.searchsorted(knots, inside, side="right") - 1).clip(0, len(knots) - 2)
        gap = knots[piece + 1] - knots[piece]
        share, beyond = (inside - knots[piece]) / gap, (x - inside) / gap
        columns = np.zeros((len(knots) - 1, len(x)))
        columns[0] = x - self.middle
        for knot, near, onward in ((piece, 1 - share, -beyond), (piece + 1, share, beyond)):
            cubic = near**3 - near + onward * (3 * near**2 - 1)
            columns[1:] += self._heights.T[:, knot] * (near + onward)
            columns[1:] += self._curvatures.T[:, knot] * (cubic * gap**2 / 6)
        return columns
