"""What the data say of each curve's amplitude, and the variance that choosing one leaves out."""

from typing import NamedTuple

import numpy as np

from sojourn._optimise.marginal_likelihood import ROUGHEST, STRAIGHT, Quadratic, log_amplitude_prior
from sojourn._optimise.penalised_fits import PenalisedFits
from sojourn._types import Floats

_STEP = 0.5  # In log amplitude.
_NEGLIGIBLE = 7.0  # A fall in the log marginal likelihood.
_POINTS = 128
# The prior chance that a curve is exactly straight. With none, a straight truth is covered about 98% of the time.
_STRAIGHT_CHANCE = 0.25


class Path(NamedTuple):
    """Refits at a rising series of one curve's amplitudes, with the others' held. Below the first it is straight."""

    amplitudes: Floats
    log_marginal: Floats
    points: Floats  # [amplitudes, coordinates]

    def quantiles(self, shares: Floats, straight_chance: float = 0.0) -> Floats:
        """Of the posterior of the log amplitude, where the prior gives a straight line a chance of its own."""
        from scipy.interpolate import PchipInterpolator

        fine = np.linspace(self.amplitudes[0] - _NEGLIGIBLE, self.amplitudes[-1], 1000)
        log_marginal = PchipInterpolator(self.amplitudes, self.log_marginal)(fine.clip(self.amplitudes[0]))
        prior = (1 - straight_chance) * np.exp(log_amplitude_prior(fine)[0]) * (fine[1] - fine[0])
        prior[0] += straight_chance
        mass = prior * np.exp(log_marginal - log_marginal.max())
        return np.asarray(np.interp(shares, (mass.cumsum() - mass / 2) / mass.sum(), fine))


class Smoothing(NamedTuple):
    """The amplitudes that were chosen, and what inference needs to know of that choice."""

    fits: PenalisedFits
    amplitudes: Floats
    quadratic: Quadratic
    choice: Floats  # From `choice_factor`.
    paths: dict[int, Path]  # For each curve whose amplitude was estimated.
    settled: bool

    @property
    def degrees(self) -> Floats:
        """[curves]: the effective degrees of freedom of the bends."""
        return self.quadratic.degrees(self.fits.precision(self.amplitudes))

    @property
    def spread(self) -> Floats:
        """[bends]: the standard deviation of the penalty's root times the parameters, under its prior."""
        return np.sqrt(self.fits.standard.by_bend(self.fits.effects))


def path_of(fits: PenalisedFits, amplitudes: Floats, x: Floats, quadratic: Quadratic, curve: int) -> Path:
    """The likelihood itself is used: a quadratic would promise any gain from bending to one stray event."""
    spectrum = fits.spectrum(quadratic, amplitudes, curve)
    lowest = float(np.clip(spectrum.felt_from(0.03), STRAIGHT, -3))
    first = max(amplitudes[curve], lowest)
    found, best = dict[float, tuple[float, Floats]](), -np.inf
    for series in (np.arange(first, lowest - _STEP, -_STEP), np.arange(first + _STEP, ROUGHEST + 2 * _STEP, _STEP)):
        near = x
        for amplitude in series:
            changed = np.where(np.arange(len(amplitudes)) == curve, amplitude, amplitudes)
            end = fits.refit(changed, near, quadratic, 1e-3 * spectrum.effect / fits.problem.unit)
            value = float(spectrum.occam_factor(amplitude)) - end.value * fits.problem.unit / spectrum.effect
            found[amplitude], near = (max(value, best - 100), end.x), end.x
            best = max(best, value)
            if value < best - _NEGLIGIBLE:
                break
    ordered = sorted(found)
    return Path(np.array(ordered), *(np.array([found[own][part] for own in ordered]) for part in (0, 1)))


def choice_factor(
    fits: PenalisedFits, amplitudes: Floats, x: Floats, quadratic: Quadratic, paths: dict[int, Path]
) -> Floats:
    """E [parameters, directions]: E E' is what the mean squared error gains when the amplitudes are integrated out.

    They are taken to be independent, and a fixed Latin hypercube stands for their posterior. No direction is narrowed.
    """
    z = fits.z(x)
    drawn, shifts = np.tile(amplitudes, (_POINTS, 1)), np.zeros((_POINTS, len(z)))
    for curve, path in paths.items():
        shares = (np.random.default_rng(curve).permutation(_POINTS) + 0.5) / _POINTS
        drawn[:, curve] = path.quantiles(shares, _STRAIGHT_CHANCE)
        along_path = np.array([fits.z(point) - z for point in path.points])
        shifts += np.column_stack([np.interp(drawn[:, curve], path.amplitudes, own) for own in along_path.T])
    effects = np.sqrt(fits.standard.by_bend(fits.effects))
    given = np.outer(effects, effects) * quadratic.covariance(fits.precision(amplitudes))
    mixed = np.outer(effects, effects) * np.mean([quadratic.covariance(fits.precision(own)) for own in drawn], axis=0)
    mixed += shifts.T @ shifts / _POINTS
    root = np.linalg.cholesky(mixed)
    shares, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, given).T))
    wider = shares < 1 - 1e-6
    factor = root @ vectors[:, wider] * np.sqrt(1 - shares[wider])
    return np.asarray(fits.problem.coordinates.basis @ quadratic.along @ factor)
