"""Integrals over a standard normal z, for many units at once, by an adaptive trapezoidal rule.

For a smooth function that dies away on both sides, the rule's error falls exponentially as its step shrinks, and the
function need not look normal. Each unit's nodes spread out from 0 until the integrand is negligible. They are then
cut back to where it is not, and the step is halved until it resolves the curvature there.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from sojourn._errors import InputError
from sojourn._types import Bools, Floats

LARGEST_SD = 10.0  # The work grows with the sd, and at this one the rates of a cohort span e^50.
FINEST = 5  # Of the levels of fineness.
_DEPTH, _DEEPER = 16.0, 10.0  # How far the log of the integrand is followed down; how much further at each level.
_SHORTER = 1.5  # What each level divides the step by.
_MOST_FURTHER, _EVERYWHERE = 4.0, 6.0  # In z.
_ERROR = 2e-8  # Relative, in an integral.
_MOST_STEPS, _MOST_HALVINGS = 4_000, 14

# From z [points, units] to the log-likelihood there, which is NaN where it is too small to compute.
LogLikelihood: TypeAlias = Callable[[Floats], Floats]


class Nodes(NamedTuple):
    z: Floats  # [nodes, units]. One that has no weight is put at the unit's mode.
    weight: Floats  # [nodes, units]: the distribution of z given the data.
    step: Floats  # [units]
    log_integral: Floats  # [units]; NaN where it could not be found.


class _Grid(NamedTuple):
    low: Floats  # [units]: the first node.
    step: Floats  # [units]
    log: Floats  # [nodes, units]: of the integrand, and -inf past a unit's last node.


def require_moderate(sd: float) -> None:
    if not sd <= LARGEST_SD:
        raise InputError(f"The sd of the frailty is {sd:.4g}, and the limit is {LARGEST_SD:g}. Its value is the log.")


@np.errstate(all="ignore")
def integrate(
    log_likelihood: LogLikelihood, sd: Floats, fineness: int = 0, at_once: int = 1, for_means: bool = False
) -> Nodes:
    """The likelihood depends on z through rates that are multiplied by exp(sd z), with an `sd` for each unit.

    It is asked for so many points `at_once` while the nodes spread out. They go further `for_means` of rates or
    times, which grow as exp(sd z) or its inverse.
    """

    def log_integrand(z: Floats) -> Floats:
        log = log_likelihood(z) - z**2 / 2
        return np.where(np.isfinite(log), log, -np.inf)

    reach = np.sqrt(2 * (_DEPTH + _DEEPER * fineness)) + for_means * np.minimum(sd, _MOST_FURTHER)
    depth, shorter = reach**2 / 2, _SHORTER**fineness
    # This step suits a subject with up to about three moves.
    step = np.where(sd <= LARGEST_SD, 1 / np.sqrt(1.1 + 4.5 * sd**2) / shorter, np.nan)
    # A second mode may lie beyond a deep valley. The finer levels, which check the first, look everywhere for one.
    grid = _trimmed(_spread(log_integrand, step, depth, _EVERYWHERE if fineness else 0.0, at_once), depth)
    for _ in range(_MOST_HALVINGS):
        if not (coarse := _too_coarse(grid.log, depth, shorter)).any():
            break
        grid = _trimmed(_halved(log_integrand, grid, coarse), depth)
    else:
        grid.log[:, _too_coarse(grid.log, depth, shorter)] = -np.inf
    return _nodes(grid)


@np.errstate(all="ignore")
def drawn(log_likelihood: LogLikelihood, nodes: Nodes, rng: np.random.Generator) -> Floats:
    """A draw of each unit's z. Shifted at random, the nodes give the same integral, and so its own density."""
    first = np.where(nodes.weight > 0, nodes.z, np.inf).min(axis=0)
    z = first + nodes.step * (np.arange(-1, len(nodes.z))[:, None] + rng.random(len(first)))
    log = log_likelihood(z) - z**2 / 2
    chosen = (np.where(np.isfinite(log), log, -np.inf) + rng.gumbel(size=z.shape)).argmax(axis=0)
    return np.asarray(z[chosen, np.arange(len(first))])


def _spread(log_integrand: LogLikelihood, step: Floats, depth: Floats, least: float, at_once: int) -> _Grid:
    """Each unit goes on from its higher end, until both lie `depth` below the peak, and at `least` so far from 0."""
    units, onward = np.arange(len(step)), np.arange(at_once)[:, None]
    usable, step = np.isfinite(step), np.nan_to_num(step)
    place = np.repeat(onward - at_once // 2, len(step), axis=1)
    log = np.where(usable, log_integrand(place * step), -np.inf)
    ends, at_ends, highest = place[[0, -1]], log[[0, -1]], log.max(axis=0)
    found = [(place, log, np.ones(len(step), bool))]
    while True:
        urgency = np.where(usable & (np.abs(ends) * step < least), np.inf, at_ends)
        going, side = urgency.max(axis=0) > highest - depth, urgency.argmax(axis=0)
        if not going.any() or len(found) * at_once > _MOST_STEPS:
            break
        place = (ends[side, units] + (2 * side - 1) * (onward + 1)) * going
        log = log_integrand(place * step)
        found.append((place, log, going))
        ends[side[going], going], at_ends[side[going], going] = place[-1, going], log[-1, going]
        highest = np.where(going, np.maximum(highest, log.max(axis=0)), highest)
    table = np.full((np.ptp(ends, axis=0).max() + 1, len(step)), -np.inf)
    for place, log, kept in found:
        table[(place - ends[0])[:, kept], kept] = log[:, kept]
    table[:, going] = -np.inf
    return _Grid(ends[0] * step, step, table)


def _trimmed(grid: _Grid, depth: Floats) -> _Grid:
    """To the nodes that count, and one more on each side."""
    counts = grid.log > grid.log.max(axis=0) - depth
    first = counts.argmax(axis=0) - 1
    last = np.where(counts.any(axis=0), len(counts) - counts[::-1].argmax(axis=0), first)
    rows = first + np.arange((last - first).max() + 1)[:, None]
    log = np.take_along_axis(grid.log, rows.clip(0, len(counts) - 1), axis=0)
    inside = (rows >= 0) & (rows <= np.minimum(last, len(counts) - 1))
    return _Grid(grid.low + first * grid.step, grid.step, np.where(inside, log, -np.inf))


def _too_coarse(log: Floats, depth: Floats, shorter: float) -> Bools:
    """For a normal curve whose log has second differences of -d, the relative error is 2 exp(-2 pi^2 / d).

    That is averaged over the nodes, so that a steep flank counts by its height.
    """
    height = np.exp(log - log.max(axis=0))
    bend = np.abs(np.diff(log, 2, axis=0)) * shorter**2
    counts = height[1:-1] > np.exp(-depth)
    error = np.where(counts, height[1:-1] * 2 * np.exp(-2 * np.pi**2 / bend), 0.0).sum(axis=0)
    return np.asarray(error > _ERROR * height.sum(axis=0))


def _halved(log_integrand: LogLikelihood, grid: _Grid, coarse: Bools) -> _Grid:
    low, step, log = grid
    gaps = np.where(coarse, len(log) - np.isfinite(log)[::-1].argmax(axis=0), 0).clip(max=len(log) - 1)
    gap = np.arange(gaps.max())[:, None]
    middles = log_integrand(low + step * np.where(gap < gaps, gap + 0.5, log.argmax(axis=0)))
    both = np.full((max(2 * len(gap) + 1, len(log)), len(step)), -np.inf)
    both[: len(log), ~coarse] = log[:, ~coarse]
    both[: 2 * len(gap) + 1 : 2, coarse] = log[: len(gap) + 1, coarse]
    both[1 : 2 * len(gap) : 2, coarse] = np.where(gap < gaps, middles, -np.inf)[:, coarse]
    return _Grid(low, np.where(coarse, step / 2, step), both)


def _nodes(grid: _Grid) -> Nodes:
    low, step, log = grid
    highest = log.max(axis=0)
    height = np.nan_to_num(np.exp(log - highest))
    total = height.sum(axis=0)
    z = low + step * np.where(height > 0, np.arange(len(log))[:, None], log.argmax(axis=0))
    log_integral = np.where(total > 0, highest + np.log(total * step / np.sqrt(2 * np.pi)), np.nan)
    return Nodes(z, height / total, step, log_integral)
