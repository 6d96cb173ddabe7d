"""Sampling a posterior that has far plateaus.

Where one of two rates may be zero but not both, the posterior p is L-shaped: each arm is as long as the prior is wide,
and the other parameters differ between the arms. No one set of coordinates suits both, and chains that never leave an
arm look well mixed. So each plateau gets a branch: its own map x = T_k(z) from standard coordinates, under which a
standard normal z has the density f_k(x). The chains sample

    q(z) = sum over k of p(x) r_k(x) |dT_k / dz| at x = T_k(z),    where r_k = w_k f_k / sum over j of w_j f_j.

Taking a branch in proportion to its term then gives a draw of p, exactly, whatever the maps and the weights w. Each
point belongs to the map that covers it best, so a poor map takes nothing away. This is a Warp-U transformation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sojourn._bayes.plateaus import Plateau, far_plateaus, free_rows
from sojourn._bayes.reparameterisation import Reparameterisation, laplace_factor, plateau_lengths, separate_axes
from sojourn._optimise.objective import Optimum, Point
from sojourn._optimise.problem import Problem
from sojourn._types import Floats

_FORK = 2.0  # How many steps from the mode a plateau's axis starts to stretch.
_SHORTEST = 6.0
_MOST_BRANCHES = 6  # Each costs one more likelihood at every step of a chain.
_OFF = 1.0  # A mean whose log density is this far below an arm's lies on no arm.


@dataclass(frozen=True, eq=False)
class Branches:
    """The last is about the mode, and most posteriors have no other."""

    problem: Problem
    mode: Point
    maps: list[Reparameterisation]
    log_weights: Floats
    left_out: list[int]  # The parameters whose plateaus have no branch.

    @classmethod
    def of(cls, problem: Problem, mode: Optimum) -> Self:
        found = far_plateaus(problem, mode)
        origin, factor = mode.point.x, laplace_factor(problem, mode.curvature.hessian)
        axes = separate_axes(free_rows(problem), factor)
        maps = [_map_of(plateau, problem, mode.point) for plateau in found[:_MOST_BRANCHES]]
        maps.append(Reparameterisation.of(origin, factor, axes, np.zeros((problem.size, 2))))
        centre = np.zeros(problem.size)
        log_weights = [
            own.pull_back(centre, *_log_posterior(problem, mode.point, own.point(centre)))[0] for own in maps
        ]
        first = cls(problem, mode.point, maps, np.array(log_weights), [own.parameter for own in found[_MOST_BRANCHES:]])

        def left_to_the_mode(x: Floats) -> float:
            return _log_posterior(problem, mode.point, x)[0] + float(first._log_shares(x[None])[0][-1, 0])

        # Only along a branch's own parameter does that branch stand in for a stretched axis.
        leaders = problem.likelihood.structure.ties.leaders
        has_branch = np.isin(leaders, [own.parameter for own in found[:_MOST_BRANCHES]])
        lengths = plateau_lengths(lambda x: _log_posterior(problem, mode.point, x)[0], origin, axes)
        if has_branch.any():
            lengths[has_branch] = plateau_lengths(left_to_the_mode, origin, axes[:, has_branch])
        return replace(first, maps=[*maps[:-1], Reparameterisation.of(origin, factor, axes, lengths)])

    def log_density(self, standard: Floats) -> tuple[float, Floats]:
        """log q(z), and its gradient."""
        if len(self.maps) == 1:
            (only,) = self.maps
            return only.pull_back(standard, *_log_posterior(self.problem, self.mode, only.point(standard)))
        values, gradients = self.terms(standard, partial(_log_posterior, self.problem, self.mode))
        total = float(np.logaddexp.reduce(values))
        return (total, np.exp(values - total) @ gradients) if np.isfinite(total) else (-np.inf, 0 * standard)

    def point(self, standard: Floats, rng: np.random.Generator) -> Floats:
        """A draw of the posterior, from one of q."""
        if len(self.maps) == 1:
            return self.maps[0].point(standard)
        values = self.terms(standard, partial(_log_posterior, self.problem, self.mode))[0]
        return self.maps[rng.choice(len(values), p=np.exp(values - np.logaddexp.reduce(values)))].point(standard)

    def typical_weights(self, draws: Floats) -> Floats | None:
        """Weights for the draws of the heaviest branch, if the mean of all draws lies off the posterior."""
        shares = np.exp(self._log_shares(draws)[0])
        weights = shares[shares.sum(axis=1).argmax()]
        overall, within = (self.problem.objective.at(np.average(draws, 0, own)).value for own in (None, weights))
        return weights if self.problem.unit * (overall - within) > _OFF else None

    @np.errstate(all="ignore")
    def _log_shares(self, points: Floats) -> tuple[Floats, Floats]:
        """log r [branches, points], and its gradient."""
        values, gradients = map(np.array, zip(*(own.normal_density(points) for own in self.maps), strict=True))
        values = values + self.log_weights[:, None]
        values -= np.logaddexp.reduce(values)
        return values, gradients - (np.exp(values)[..., None] * gradients).sum(axis=0)

    def terms(self, standard: Floats, density: Callable[[Floats], tuple[float, Floats]]) -> tuple[Floats, Floats]:
        """The log of each branch's term of q, and its gradient. log p is the `density`, asked once for each in turn."""
        if len(self.maps) == 1:
            value, gradient = self.maps[0].pull_back(standard, *density(self.maps[0].point(standard)))
            return np.array([value]), gradient[None]
        points = np.array([own.point(standard) for own in self.maps])
        shares, by_share = self._log_shares(points)
        values, gradients = np.full(len(points), -np.inf), np.zeros(points.shape)
        for k, mapping in enumerate(self.maps):
            value, gradient = density(points[k])
            if np.isfinite(value + shares[k, k]):
                values[k], gradients[k] = mapping.pull_back(standard, value + shares[k, k], gradient + by_share[k, k])
        return values, gradients


def _log_posterior(problem: Problem, mode: Point, x: Floats) -> tuple[float, Floats]:
    point = problem.objective.at(x)
    if not np.isfinite(point.value):
        return -np.inf, np.zeros(len(x))
    return problem.unit * (mode.value - point.value), -problem.unit * point.gradient


def _map_of(plateau: Plateau, problem: Problem, mode: Point) -> Reparameterisation:
    """One axis runs along the ridge, stretched from near the mode on. The rest are as they are at its top."""
    parameter, row, step, top, length, _ = plateau
    own = list(problem.likelihood.structure.ties.leaders).index(parameter)
    across = np.eye(problem.size) - np.outer(step, row)
    hessian = across.T @ problem.objective.hessian(top, 1) @ across + np.outer(row, row) / problem.unit
    factor = laplace_factor(problem, hessian)
    rows = free_rows(problem) @ across
    rows[own] = row
    axes = separate_axes(rows, factor)
    lengths = plateau_lengths(lambda x: _log_posterior(problem, mode, x)[0], top.x, axes)
    lengths[own] = 0, max(length - _FORK, _SHORTEST)
    fork = top.x + (_FORK - row @ (top.x - mode.x)) * step
    return replace(Reparameterisation.of(fork, factor, axes, lengths), centre=2.0 * np.eye(problem.size)[own])
