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
REGULAR = 0.5  # A power of the stay from here up needs no correction.
LEAST_POWER = -1 + 1e-15
_ENDLESS = 1e30  # In place of the integral of a power of -1 or less.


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

    def missed(self, power: Floats) -> tuple[Floats, Floats]:
        """(What the rule misses of the integral of a power of time that is 1 at the first node, its derivative)"""
        within = power.clip(LEAST_POWER, REGULAR)
        logs = np.log(self.nodes / self.nodes[0])
        terms = self.weights * np.exp(within[..., None] * logs)
        exact = self.nodes[0] ** -within / (within + 1)
        error = exact - terms.sum(axis=-1)
        slope = exact * (-np.log(self.nodes[0]) - 1 / (within + 1)) - terms @ logs
        kept, fading = singularity(power)
        return np.where(power > -1, error * kept, _ENDLESS), np.where(power > -1, slope * kept + error * fading, 0.0)


def singularity(power: Floats) -> tuple[Floats, Floats]:
    """(How much of its correction a power gets, which fades smoothly from 0 to `REGULAR`; the derivative)"""
    way = power.clip(0, REGULAR) / REGULAR
    return 1 - way**3 * (10 - 15 * way + 6 * way**2), -30 * (way * (1 - way)) ** 2 / REGULAR


@cache
def quadrature(size: int) -> Quadrature:
    from scipy.special import beta, betainc

    x, weights = legendre.leggauss(size)
    gauss = (x + 1) / 2
    slope = (gauss * gauss[::-1]) ** (_GRADING - 1) / beta(_GRADING, _GRADING)
    to_legendre = np.asarray(np.linalg.inv(legendre.legvander(x, size - 1)), float)
    integrals = legendre.legval(x, legendre.legint(to_legendre, lbnd=-1)).T / 2
    return Quadrature(gauss, betainc(_GRADING, _GRADING, gauss), weights / 2 * slope, integrals * slope, to_legendre)
