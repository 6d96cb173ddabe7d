"""The maximum of a penalised likelihood, with each curve's smoothness from the marginal likelihood.

Refits alternate with maximising the marginal likelihood of a quadratic about the last one. That leaves out how the
Hessian changes with the smoothness, and so ends where the iteration of Fellner and Schall does.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sojourn._data.weights import WeightKind
from sojourn._likelihood.curves import penalised_curves
from sojourn._optimise.amplitude_posterior import Path, Smoothing, choice_factor, path_of
from sojourn._optimise.marginal_likelihood import Quadratic
from sojourn._optimise.penalised_fits import PenalisedFits
from sojourn._optimise.problem import Problem
from sojourn._optimise.search import Search, search
from sojourn._parallel import HERE, Runner
from sojourn._types import Floats

_SETTLED = 2e-3  # A change in a curve's effective degrees of freedom.
_SHORTEST = 1e-3  # A step in log amplitude.
_FREE_STEPS, _MOST_STEPS = 5, 40
_MOST_ROUNDS = 3
_HIGHER = 0.1  # A gain in log marginal likelihood that is worth a new start.
_MOVED = 0.05  # A gain in penalised log-likelihood that shows a search to have found another optimum.


class _Choice(NamedTuple):
    amplitudes: Floats
    x: Floats
    quadratic: Quadratic
    settled: bool


def smoothed_search(
    problem: Problem,
    weights: WeightKind,
    count: int | None = None,
    seed: int = 0,
    given: Floats | None = None,
    runner: Runner = HERE,
) -> Search:
    """As `search`, for a problem that may have curves but has no penalty yet. `given` is a vector of parameters."""
    if not penalised_curves(problem.likelihood.structure):
        return search(problem, count, seed, None if given is None else problem.point_of(given), runner)
    fits = PenalisedFits.of(problem, weights)
    pilot = problem.penalised(fits.penalty(fits.pilot()))
    return _from(search(pilot, 1, seed, None if given is None else pilot.point_of(given)), fits, count, seed, runner)


def smoothed_again(found: Search, seed: int) -> Search:
    """For a search that has since moved to a higher maximum, where another smoothness may be best."""
    return found if found.smoothing is None else _from(found, found.smoothing.fits, None, seed, HERE)


def _from(found: Search, fits: PenalisedFits, count: int | None, seed: int, runner: Runner) -> Search:
    for _ in range(_MOST_ROUNDS):
        # The search may have refined the grid, and the coordinates hold on any.
        fits = PenalisedFits.of(replace(fits.problem, likelihood=found.problem.likelihood), fits.weights)
        x = fits.problem.point_of(found.problem.coordinates.parameters(found.optimum.point.x))
        quadratic = fits.quadratic(x)
        fits = fits.with_design_effects(x, quadratic)
        choice, paths = _highest(fits, _climb(fits, fits.pilot(), x, quadratic))
        problem = fits.problem.penalised(fits.penalty(choice.amplitudes))
        start = problem.point_of(fits.problem.coordinates.parameters(choice.x))
        found = search(problem, count, seed, start, runner)
        gain = found.problem.objective.at(start).value - found.optimum.point.value
        stayed = gain * problem.unit < _MOVED * fits.effects.min()
        if stayed or not found.optimum.converged:
            break
        runner = Runner(runner.workers, None, runner.report)  # A checkpoint is for the starts of one problem.
    smoothing = Smoothing(
        fits=replace(fits, problem=fits.problem.unwatched()),
        amplitudes=choice.amplitudes,
        quadratic=choice.quadratic,
        choice=choice_factor(fits, choice.amplitudes, choice.x, choice.quadratic, paths),
        paths=paths,
        settled=choice.settled and stayed,
    )
    return found._replace(smoothing=smoothing)


def _climb(fits: PenalisedFits, amplitudes: Floats, x: Floats, quadratic: Quadratic) -> _Choice:
    """To the nearest maximum of the marginal likelihood. If that is slow, steps are halved whenever they turn back."""
    last, longest = np.zeros(len(amplitudes)), np.full(len(amplitudes), np.inf)
    for number in range(_MOST_STEPS):
        step = _best_for(fits, amplitudes, quadratic) - amplitudes
        before, after = (quadratic.degrees(fits.precision(own)) for own in (amplitudes, amplitudes + step))
        is_near = np.abs(after - before) < _SETTLED
        if number >= _FREE_STEPS:
            longest = np.where(is_near, np.inf, np.where(step * last < 0, np.abs(last) / 2, 1.5 * longest))
        last = step.clip(-longest, longest)
        amplitudes = amplitudes + last
        x = fits.refit(amplitudes, x, quadratic).x
        if (is_near | (longest < _SHORTEST)).all():
            return _Choice(amplitudes, x, quadratic, settled=True)
        quadratic = fits.quadratic(x)
    return _Choice(amplitudes, x, quadratic, settled=False)


def _best_for(fits: PenalisedFits, amplitudes: Floats, quadratic: Quadratic) -> Floats:
    """One curve at a time, twice over."""
    best = amplitudes.copy()
    for curve in np.tile(np.flatnonzero(fits.estimated), 2):
        best[curve] = fits.spectrum(quadratic, best, curve).uphill(amplitudes[curve])
    return best


def _highest(fits: PenalisedFits, choice: _Choice) -> tuple[_Choice, dict[int, Path]]:
    """A marginal likelihood may have two maxima, as for a straight line and a ripple. The paths show any other."""
    for rounds_left in range(_MOST_ROUNDS, -1, -1):
        paths = {curve: path_of(fits, *choice[:3], curve) for curve in np.flatnonzero(fits.estimated).tolist()}
        gains = {
            curve: path.log_marginal.max() - np.interp(choice.amplitudes[curve], path.amplitudes, path.log_marginal)
            for curve, path in paths.items()
        }
        if not rounds_left or max(gains.values(), default=0) < _HIGHER:
            break
        curve = max(gains, key=gains.__getitem__)
        amplitudes, top = choice.amplitudes.copy(), paths[curve].log_marginal.argmax()
        amplitudes[curve], x = paths[curve].amplitudes[top], paths[curve].points[top]
        other = _climb(fits, amplitudes, x, fits.quadratic(x))
        if _log_marginal(fits, other) < _log_marginal(fits, choice) + _HIGHER:
            break
        choice = other
    return choice, paths


def _log_marginal(fits: PenalisedFits, choice: _Choice) -> float:
    """Laplace's approximation, up to what the unpenalised parameters add."""
    precision, z = fits.precision(choice.amplitudes), fits.z(choice.x)
    penalised = fits.problem.unit * fits.problem.objective.at(choice.x).value + precision @ z**2 / 2
    scaled = choice.quadratic.information / np.sqrt(np.outer(precision, precision))
    return float(-penalised / fits.effects.mean() - np.linalg.slogdet(scaled + np.eye(len(z)))[1] / 2)
