"""Minimising a smooth function from its gradient, in coordinates where one is a large but sane step.

A trust region keeps each step sane. Quasi-Newton steps do the travelling, and the true Hessian decides
whether they have arrived.
"""

import numpy as np

from sojourn._optimise.objective import FLAT, Curvature, Objective, Optimum, Point
from sojourn._types import Floats

_GAIN = 1e-9  # Stop when a Newton step would gain less than this.
_ACCEPTABLE_GAIN = 1e-6  # Where rounding stops the search earlier, this much still counts as arrival.
_FARTHEST = 3.0  # The most that a step near the origin may change a linear predictor.
_WEAK = 1e3  # In units of `FLAT`: a standard error of 10.
_SADDLE = 1e3  # Curvature this far below zero, in units of `FLAT`, is no optimum even if no way down is found.


def descend(objective: Objective, point: Point, hessian: Floats, gain: float = _GAIN, steps: int = 0) -> Point:
    """Take BFGS steps from a guess at the Hessian, until little more is promised or the steps run out.

    This is the trust-region method of Nocedal and Wright (2006), with a quadratic model m(p) = g'p + p'Bp / 2.
    """
    values, vectors = np.linalg.eigh(np.where(np.isfinite(hessian), hessian, 0.0))
    model = (vectors * np.maximum(np.abs(values), FLAT / 10)) @ vectors.T
    radius = 1.0
    for _ in range(steps or 100 + 6 * len(point.x)):
        values, vectors = np.linalg.eigh(model)
        values = np.maximum(values, FLAT / 10)
        slopes = point.gradient @ vectors
        newton_gain = (slopes**2 / values).sum() / 2
        if not newton_gain >= gain or radius < 1e-10:
            break
        step = vectors @ _within(values, slopes, radius)
        farthest = _FARTHEST + objective.reach(point.x) / 5
        step /= max(1.0, objective.reach(step) / farthest)
        length = float(np.linalg.norm(step))
        trial = objective.at(point.x + step)
        if not np.isfinite(trial.value):
            radius = length / 4
            continue
        gained = point.value - trial.value
        promised = -(point.gradient + model @ step / 2) @ step
        if abs(gained) < 1e-13 * (abs(point.value) + 1):  # Lost in rounding, which the slopes are not.
            gained = -(point.gradient + trial.gradient) @ step / 2
        if gained < 0.1 * promised:
            radius = length / 3
        elif gained > 0.6 * promised:
            radius = max(radius, 2 * length)
        if gained > -10 * promised:  # A wild step says nothing of the curvature here.
            model = _bfgs_update(model, step, trial.gradient - point.gradient)
        if gained > 0:
            point = trial
    return point


def _bfgs_update(model: Floats, step: Floats, change: Floats) -> Floats:
    """B + y y' / s'y - B s s' B / s'Bs, for a step s that changed the gradient by y."""
    expected_change = model @ step
    expected, found = step @ expected_change, step @ change
    if not expected > 0:
        return model
    if found < 0.2 * expected:  # Powell's damping keeps the model convex.
        change = expected_change + 0.8 * expected / (expected - found) * (change - expected_change)
    return model + np.outer(change, change / (step @ change)) - np.outer(expected_change, expected_change / expected)


def _within(values: Floats, slopes: Floats, radius: float) -> Floats:
    """The minimum of a convex quadratic within about `radius`, in the basis of its eigenvectors."""
    damping = 0.0
    for _ in range(30):
        step = -slopes / (values + damping)
        length = np.sqrt(step @ step)
        if length <= 1.1 * radius:
            break
        # Newton's method on 1 / length - 1 / radius, which is nearly straight in the damping (More and Sorensen).
        damping += (length / radius - 1) * length**2 / (step @ (step / (values + damping)))
    return step


def settle(objective: Objective, point: Point, rounds: int = 12) -> Optimum:
    """Go on from near a minimum until the true Hessian confirms it."""
    for _ in range(2):
        clear = objective.clear_curvature(point)
        if clear is None:
            break
        if clear.gain(point.gradient) <= _ACCEPTABLE_GAIN:
            return Optimum(_polished(objective, point, clear), clear, converged=True)
        point = descend(objective, point, clear.hessian)
    for remaining in range(rounds, -1, -1):
        one_side = objective.hessian(point, +1)
        curvature = Curvature.of(one_side)
        if curvature.gain(point.gradient) > _ACCEPTABLE_GAIN and remaining:
            moved = descend(objective, point, curvature.hessian)
            if moved.value < point.value - _GAIN:
                point = moved
                continue
        # Beside a curved ridge, any slope that is left shows up as curvature along it.
        doubtful = ((np.abs(curvature.values) > 0.05) & (np.abs(curvature.values) < _WEAK)).any()
        closer = _polished(objective, point, curvature, _WEAK) if doubtful else point
        if closer is not point:
            point = closer
            one_side = objective.hessian(closer, +1)
        both_sides = (one_side + objective.hessian(point, -1)) / 2
        curvature = Curvature.of(both_sides)
        lower = _escape(objective, point, curvature)
        if lower is None or not remaining:
            arrived = curvature.gain(point.gradient) <= _ACCEPTABLE_GAIN and np.isfinite(both_sides).all()
            arrived = arrived and curvature.values.min(initial=0) > -_SADDLE
            converged = bool(arrived and lower is None)
            return Optimum(_polished(objective, point, curvature) if converged else point, curvature, converged)
        point = descend(objective, lower, curvature.hessian)
    raise AssertionError("the last round returns")


def _escape(objective: Objective, point: Point, curvature: Curvature) -> Point | None:
    """A lower point along a direction that curves down, as at a saddle."""
    for vector in curvature.vectors.T[curvature.values < -1]:
        for length in (1.0, -1.0, 0.2, -0.2, 0.02, -0.02):
            trial = objective.at(point.x + length * vector / np.linalg.norm(vector))
            if trial.value < point.value - _ACCEPTABLE_GAIN:
                return trial
    return None


def _polished(objective: Objective, point: Point, curvature: Curvature, least: float = 1.0) -> Point:
    """Newton steps in the directions with at least some curvature, if they are too short to change it."""
    curved = curvature.values > least
    inverse_factor = curvature.vectors[:, curved] / np.sqrt(curvature.values[curved])
    for _ in range(3):
        slope = point.gradient @ inverse_factor
        step = -inverse_factor @ slope
        if slope @ slope < 1e-16 or objective.reach(step) > 1e-2:
            break
        trial = objective.at(point.x + step)
        if not np.isfinite(trial.value) or np.linalg.norm(trial.gradient @ inverse_factor) > np.linalg.norm(slope):
            break
        point = trial
    return point
