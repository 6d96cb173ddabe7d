"""The marginal likelihood of the curves' smoothness, where the likelihood is quadratic.

The penalty is a normal prior. The bends of each curve are turned into z, which under it are independent with the
standard deviation tau: the curve's amplitude, or how far it typically lies from its chord on the log scale.
With every other parameter integrated out, the log-likelihood is s'z - z'Kz / 2. In the eigenvectors of one curve's K,
with eigenvalues d, precision p = c / tau^2 and design effect c, the log marginal likelihood is then

    the sum of s^2 / (2 c (d + p)) - log(1 + d / p) / 2.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from sojourn._optimise.objective import Curvature, Point
from sojourn._optimise.problem import Problem
from sojourn._types import Floats

STRAIGHT, ROUGHEST = float(np.log(1e-6)), float(np.log(1e3))  # The range of log tau.
PILOT = float(np.log(0.3))  # Where the search for it starts.


def log_amplitude_prior(log_amplitude: Floats) -> tuple[Floats, Floats]:
    """The log density of log tau and its slope, where tau is half of Student's t on 4 degrees of freedom."""
    square = np.exp(2 * log_amplitude) / 4
    return np.log(0.75) + log_amplitude - 2.5 * np.log1p(square), 1 - 5 * square / (1 + square)


class Spectrum(NamedTuple):
    """One curve's part of the likelihood, with the other curves integrated out too."""

    information: Floats  # d
    score: Floats  # s
    vectors: Floats
    effect: float  # c

    def precision(self, log_amplitude: Floats | float) -> Floats:
        """[..., 1]"""
        return np.asarray(self.effect * np.exp(-2 * np.asarray(log_amplitude))[..., None])

    def occam_factor(self, log_amplitude: Floats | float) -> Floats:
        """Its logarithm, which is the second term of the log marginal likelihood."""
        return np.asarray(-np.log1p(self.information / self.precision(log_amplitude)).sum(axis=-1) / 2)

    def slope(self, log_amplitude: Floats | float) -> Floats:
        """Of the log marginal likelihood."""
        precision = self.precision(log_amplitude)
        total = self.information + precision
        return np.asarray((precision * (self.score / total) ** 2 / self.effect - self.information / total).sum(axis=-1))

    def felt_from(self, degrees: float) -> float:
        """The log amplitude at which the best-known direction has about so few degrees of freedom."""
        return float(np.log(degrees * self.effect / max(self.information.max(), 1e-300)) / 2)

    def uphill(self, start: float) -> float:
        """The nearest maximum. A quadratic is not trusted far towards rougher curves, so the step there is short."""
        from scipy.optimize import brentq

        rises = self.slope(start) > 0
        end = min(max(start, min(self.felt_from(1.0), PILOT)) + 1, ROUGHEST) if rises else STRAIGHT
        grid = np.linspace(start, end, 200)
        past = int(((self.slope(grid) > 0) != rises).argmax())
        return float(brentq(self.slope, grid[past - 1], grid[past])) if past else end


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The likelihood near a point, as a function of z alone."""

    hessian: Floats  # Of the objective without its penalty.
    information: Floats  # K
    score: Floats  # s
    along: Floats  # [coordinates, bends]: the step for a unit of each z, with the other parameters at their best.
    slices: list[slice]  # Of each curve.

    @classmethod
    def of(cls, problem: Problem, point: Point, rows: Floats, slices: list[slice]) -> Self:
        """`problem` has no penalty, and z is `rows` times the parameters."""
        hessian = np.nan_to_num(problem.objective.hessian(point, 1), nan=0.0, posinf=0.0, neginf=0.0)
        left, values, right = np.linalg.svd(rows @ problem.coordinates.basis)
        alone, others = right[: len(rows)].T / values @ left.T, right[len(rows) :].T
        factor = others @ Curvature.of(others.T @ hessian @ others).inverse_factor
        along = alone - factor @ (factor.T @ hessian @ alone)
        # Where data are sparse, only the penalty may keep the curvature positive. That is taken as no information.
        values, vectors = np.linalg.eigh(problem.unit * along.T @ hessian @ along)
        information = (vectors * values.clip(0)) @ vectors.T
        z = rows @ problem.coordinates.parameters(point.x)
        return cls(hessian, information, information @ z - problem.unit * point.gradient @ along, along, slices)

    def covariance(self, precision: Floats) -> Floats:
        """Of z, from its prior precision [bends]."""
        scale = np.outer(precision, precision) ** -0.5
        return np.asarray(np.linalg.inv(self.information * scale + np.eye(len(scale))) * scale)

    def degrees(self, precision: Floats) -> Floats:
        """[curves]: the effective degrees of freedom of the bends, which are the trace of (K + P)^-1 K."""
        each = (self.covariance(precision) * self.information).sum(axis=1)
        return np.array([each[own].sum() for own in self.slices])

    def spectrum(self, curve: int, precision: Floats, effect: float) -> Spectrum:
        own = self.slices[curve]
        rest = np.delete(np.arange(len(precision)), own)
        shared = self.information[rest, own]
        explained = np.linalg.solve(self.information[np.ix_(rest, rest)] + np.diag(precision[rest]), shared)
        values, vectors = np.linalg.eigh(self.information[own, own] - shared.T @ explained)
        return Spectrum(values.clip(0), (self.score[own] - self.score[rest] @ explained) @ vectors, vectors, effect)
