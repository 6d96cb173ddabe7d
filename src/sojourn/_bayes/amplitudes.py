"""Sampling the smoothness of curves together with the parameters.

As a curve's amplitude falls, its bends are squeezed into a funnel that no chain can cross. So the chains move in the
posterior at one central amplitude, and each point is carried to the amplitude that goes with it: its bends are shifted
and scaled as a normal approximation says that they would be. Any such map is exact, given its Jacobian.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import block_diag

from sojourn._bayes.branches import Branches
from sojourn._optimise.amplitude_posterior import Smoothing
from sojourn._optimise.marginal_likelihood import log_amplitude_prior
from sojourn._optimise.problem import Problem
from sojourn._optimise.search import Search, search
from sojourn._types import Floats


def at_median_amplitudes(found: Search, seed: int) -> Search:
    """The mode there. The likeliest curve may be straight, which is no place to describe the others from."""
    smoothing = found.smoothing
    if smoothing is None or not smoothing.paths:
        return found
    amplitudes = smoothing.amplitudes.copy()
    for curve, path in smoothing.paths.items():
        amplitudes[curve] = path.quantiles(np.array([0.5]))[0]
    fits = smoothing.fits
    problem = replace(fits.problem, likelihood=found.problem.likelihood).penalised(fits.penalty(amplitudes))
    start = problem.point_of(found.problem.coordinates.parameters(found.optimum.point.x))
    return search(problem, 0, seed, start)._replace(smoothing=smoothing._replace(amplitudes=amplitudes))


@dataclass(frozen=True, eq=False)
class WithAmplitudes:
    """A posterior whose last coordinates are the log amplitudes that are not stated. z is as in `Spectrum`."""

    branches: Branches
    bare: Problem  # That of the branches, without its penalty.
    central: Floats  # [curves]
    steps: Floats  # [curves, sampled curves]: about a posterior standard deviation of each.
    member: Floats  # [bends, curves]: 1 or 0.
    rows: Floats  # [bends, parameters], which give z.
    along: Floats  # [coordinates, bends]
    information: Floats  # [bends]
    mode: Floats  # [bends]

    @classmethod
    def of(cls, branches: Branches, smoothing: Smoothing) -> Self:
        problem, fits, quadratic = branches.problem, smoothing.fits, smoothing.quadratic
        curves = range(len(smoothing.amplitudes))
        spectra = [fits.spectrum(quadratic, smoothing.amplitudes, curve) for curve in curves]
        rotation = block_diag(*(own.vectors for own in spectra))
        steps = np.zeros((len(curves), len(smoothing.paths)))
        for column, (curve, path) in enumerate(smoothing.paths.items()):
            steps[curve, column] = np.ptp(path.quantiles(np.array([0.16, 0.84]))) / 2
        leaders = problem.likelihood.structure.ties.leaders
        by_parameter = fits.problem.coordinates.basis[leaders] @ quadratic.along @ rotation
        rows = rotation.T @ fits.standard.root
        return cls(
            branches=branches,
            bare=replace(problem, penalty=None),
            central=smoothing.amplitudes,
            steps=steps,
            member=np.column_stack([fits.standard.by_bend(own) for own in np.eye(len(curves))]),
            rows=rows,
            along=np.linalg.solve(problem.coordinates.basis[leaders], by_parameter),
            information=np.concatenate([own.information for own in spectra]),
            mode=rows @ problem.coordinates.parameters(branches.mode.x),
        )

    @property
    def size(self) -> int:
        return self.bare.size + int(self.steps.shape[1])

    @np.errstate(all="ignore")
    def log_density(self, standard: Floats) -> tuple[float, Floats]:
        values, gradients = self._terms(standard)
        total = float(np.logaddexp.reduce(values))
        return (total, np.exp(values - total) @ gradients) if np.isfinite(total) else (-np.inf, 0 * standard)

    def point(self, standard: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the coordinates, and then of every curve's log amplitude."""
        maps, (own, amplitudes) = self.branches.maps, self._split(standard)
        values = self._terms(standard)[0] if len(maps) > 1 else np.zeros(1)
        x = maps[rng.choice(len(maps), p=np.exp(values - np.logaddexp.reduce(values)))].point(own)
        z = self.rows @ self.bare.coordinates.parameters(x)
        ratio = self._variance_ratio(amplitudes)
        return np.append(x + self.along @ (ratio * self.mode + np.sqrt(ratio) * (z - self.mode) - z), amplitudes)

    def _split(self, standard: Floats) -> tuple[Floats, Floats]:
        return standard[: self.bare.size], self.central + self.steps @ standard[self.bare.size :]

    def _terms(self, standard: Floats) -> tuple[Floats, Floats]:
        own, amplitudes = self._split(standard)
        by_amplitudes = []

        def density(x: Floats) -> tuple[float, Floats]:
            value, by_x, by_amplitude = self._joint(x, amplitudes)
            by_amplitudes.append(by_amplitude @ self.steps)
            return value, by_x

        values, gradients = self.branches.terms(own, density)
        return values, np.hstack([gradients, by_amplitudes])

    def _precision(self, amplitudes: Floats) -> Floats:
        return np.asarray(self.member @ np.exp(-2 * amplitudes))

    def _variance_ratio(self, amplitudes: Floats) -> Floats:
        """Of each z, to that at the central amplitudes. Its mean changes by the same factor."""
        return (self.information + self._precision(self.central)) / (self.information + self._precision(amplitudes))

    def _joint(self, x: Floats, amplitudes: Floats) -> tuple[float, Floats, Floats]:
        """The log density of a point before it is carried, and its gradients by the point and by the amplitudes."""
        coordinates, unit = self.bare.coordinates, self.bare.unit
        precision, ratio = self._precision(amplitudes), self._variance_ratio(amplitudes)
        z = self.rows @ coordinates.parameters(x)
        mean, deviation = ratio * self.mode, np.sqrt(ratio) * (z - self.mode)
        carried = mean + deviation
        point = self.bare.objective.at(x + self.along @ (carried - z))
        prior, by_prior = log_amplitude_prior(amplitudes)
        value = unit * (self.branches.mode.value - point.value) + prior.sum()
        value += (np.log(precision * ratio) - precision * carried**2).sum() / 2
        if not np.isfinite(value):
            return -np.inf, np.zeros(len(x)), np.zeros(len(amplitudes))
        by_x = -unit * point.gradient
        by_carried = by_x @ self.along - precision * carried
        by_z = np.sqrt(ratio) * by_carried - by_x @ self.along
        shrunk = precision / (self.information + precision)  # The slope of log(ratio) / 2.
        by_bend = shrunk * (by_carried * (2 * mean + deviation) + 1) + precision * carried**2 - 1
        return float(value), by_x + by_z @ self.rows @ coordinates.basis, by_bend @ self.member + by_prior
