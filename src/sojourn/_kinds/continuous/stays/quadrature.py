"""The rule that integrates over a stretch of time: Gauss's, with its nodes drawn towards both ends.

A hazard such as Weibull's is singular where a stay begins, and so is the density of an exact death as a function of a
time of entry just before it. Time within a stretch runs from 0 to 1.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre

from sojourn._types import Floats

_GRADING = 3  # Near an end, time is this power of Gauss's variable.


@dataclass(frozen=True, eq=False)
class Quadrature:
    gauss: Floats  # Gauss's nodes, on [0, 1].
    nodes: Floats
    weights: Floats
    cumulative: Floats  # [nodes, nodes]: from values at the nodes to the integral up to each.
    to_legendre: Floats  # [degrees, nodes]

    def __len__(self) -> int:
        return len(self.nodes)

    def shares(self, left: Floats) -> Floats:
        """[..., nodes]: how the nodes stand for an entry that is some way `left` from the end.

        What follows an entry is interpolated. It may be infinite at the end, so it is first multiplied by the slope
        of the grading there.
        """
        from scipy.special import betaincinv

        to_end = betaincinv(_GRADING, _GRADING, left.clip(0, 1))[..., None]
        lagrange = legendre.legvander(1 - 2 * to_end[..., 0], len(self) - 1) @ self.to_legendre
        return np.asarray(lagrange * (self.gauss[::-1] / to_end) ** (_GRADING - 1))

    @cached_property
    def onward_shares(self) -> Floats:
        """[node, points, nodes]: `shares` at the points of the rule from each node to the end."""
        return self.shares(np.outer(self.nodes[::-1], self.nodes[::-1]))


@cache
def quadrature(size: int) -> Quadrature:
    from scipy.special import beta, betainc

    x, weights = legendre.leggauss(size)
    gauss = (x + 1) / 2
    slope = (gauss * gauss[::-1]) ** (_GRADING - 1) / beta(_GRADING, _GRADING)
    to_legendre = np.asarray(np.linalg.inv(legendre.legvander(x, size - 1)), float)
    integrals = legendre.legval(x, legendre.legint(to_legendre, lbnd=-1)).T / 2
    return Quadrature(gauss, betainc(_GRADING, _GRADING, gauss), weights / 2 * slope, integrals * slope, to_legendre)
