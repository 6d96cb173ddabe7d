"""A rate that varies within a piece of time is the cubic through its values at four Gauss points.

Solving exactly for that cubic is a method of the eighth order, since its error is orthogonal to every cubic
(Iserles, Munthe-Kaas, Norsett and Zanna, 2000). Time within a piece runs from 0 to 1.
"""

import math

import numpy as np

from sojourn._types import Floats

POINTS = 4
_nodes, _weights = np.polynomial.legendre.leggauss(POINTS)
GAUSS: Floats = (_nodes + 1) / 2
GAUSS_WEIGHTS: Floats = _weights / 2

TO_POWERS = np.asarray(np.linalg.inv(np.vander(GAUSS, increasing=True)))  # [powers, points]
# [coefficients, powers]. A cubic lies between the least and the greatest of its Bernstein coefficients.
TO_BERNSTEIN: Floats = np.array([[math.comb(k, m) / math.comb(3, m) for m in range(POINTS)] for k in range(POINTS)])

# [halves, points]. Where a cubic will not do, the commutator-free Magnus step of the fourth order spends each half
# of a piece at constant rates, whose rate x time is this mixture of the whole piece's (Blanes and Moan, 2006).
TO_HALVES: Floats = GAUSS_WEIGHTS * (0.5 + np.outer([-2, 2], GAUSS - 0.5))
