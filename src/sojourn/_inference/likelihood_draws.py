"""Parameter draws that follow a likelihood which is not quadratic.

Normal scores are mapped to parameters one at a time. Each of the awkward parameters goes as far along its profile as
makes the signed root of the rise equal its score, with the earlier ones held. Given those, the rest are normal.
The map is exact for a normal likelihood, and for each awkward parameter alone. It needs no prior.

A likelihood may have arms that this order of parameters misses. So draws are added along any parameter's own profile
whose tail has fewer than its due.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._inference.intervals import student_score
from sojourn._inference.profile_likelihood import Profiler
from sojourn._inference.profiling import Profiling
from sojourn._inference.subspace import Subspace
from sojourn._optimise.problem import Problem
from sojourn._parallel.threads import in_threads
from sojourn._saved.record import Mixture
from sojourn._types import Bools, Floats

_CENTRES = 500
_TRIAL = 20  # If so many of the farthest centres have the likelihood that they should, the others are not tried.
_TAILS = 0.0, 0.005, 0.015, 0.025, 0.05, 0.1  # The shares of draws that are checked against each profile.
_SLACK = 0.5  # By which the root of a centre's rise may exceed its due.


class _Path(NamedTuple):
    sides: list[Profiler]
    axis: Floats | None  # Of one standard error, unless it is flat.


def likelihood_draws(profiling: Profiling, degrees: float, seed: int) -> Mixture:
    problem, top = profiling.space.problem, profiling.space.optimum.point
    paths, rest = _paths(profiling)
    factor = _score_factor(profiling, paths, rest)
    count = len(paths)
    rng = np.random.default_rng(seed)
    standard = _latin_hypercube(count, rng)
    roots = _as_student(standard @ factor[:count, :count].T, degrees)

    centres, rises = np.tile(top.x, (_CENTRES, 1)), np.zeros(_CENTRES)
    for path, own in zip(paths, roots.T, strict=True):
        for profiler in path.sides:
            chosen = np.sign(own) == profiler.side
            centres[chosen] += profiler.positions(_distances(profiler, np.abs(own[chosen]))) - top.x
            rises[chosen] += profiler.effect * own[chosen] ** 2
    scale = float(np.mean([path.sides[0].effect for path in paths]))
    kept = _mend(problem, centres, top.value, rises / scale, 2 * problem.unit / scale)
    centres += standard @ (rest.factor @ factor[count:, :count]).T
    normal = rest.factor @ factor[count:, count:]
    centres = _topped_up(centres[kept], normal, [*profiling.profilers, *profiling.patterns], degrees)
    coordinates = problem.coordinates
    return Mixture(centres=coordinates.parameters(centres).tolist(), factor=(coordinates.basis @ normal).tolist())


def _as_student(scores: Floats, degrees: float) -> Floats:
    return scores if np.isinf(degrees) else np.vectorize(student_score)(scores, degrees)


def _distances(profiler: Profiler, roots: Floats) -> Floats:
    return np.asarray(np.fmin(profiler.distances(roots), profiler.plateau))


def _topped_up(centres: Floats, normal: Floats, profilers: list[Profiler], degrees: float) -> Floats:
    """With more centres wherever the share of draws beyond a limit is far below the profile's tail."""
    from scipy.special import ndtr, ndtri

    most = 2 * len(centres)
    for outer, tail in pairwise(_TAILS):
        roots = _as_student(-ndtri([tail, (outer + tail) / 2]), degrees)
        for profiler in profilers:
            limit, place = _distances(profiler, roots)
            deviation = max(float(np.linalg.norm(profiler.direction @ normal)), 1e-9)
            beyond = ndtr(((centres - profiler.top.x) @ profiler.direction - 0.95 * limit) / deviation).sum()
            if limit > 0 and beyond < 0.7 * tail * len(centres) and len(centres) < most:
                point = profiler.positions(np.array([place]))
                centres = np.vstack([centres, point.repeat(round(tail * len(centres) - beyond), axis=0)])
    return centres


def _paths(profiling: Profiling) -> tuple[list[_Path], Subspace]:
    """(A profile for each awkward parameter, with the earlier ones held; what is left when all are)

    Effects come before constants, since the likelihood of a rate is nearly one factor for its total and one for how
    that is shared out. Those on a boundary come first, so that the others' profiles do not move them too.
    """
    space, calibration = profiling.space, profiling.calibration
    structure = space.problem.likelihood.structure
    constants = {int(own) for predictor in structure.predictors for own in predictor.parameter[predictor.column == 0]}
    waiting, paths = list(profiling.profiles), list[_Path]()
    while waiting := [own for own in waiting if space.moves(own)]:
        parameter = min(waiting, key=lambda own: (not space.is_flat(own), own in constants, -_skew(profiling, own)))
        waiting.remove(parameter)
        sides = profiling.profiles[parameter]
        if paths:
            effect = calibration.cautious(space, parameter)
            if space.is_quadratic(parameter, profiling.root * np.sqrt(effect)):
                continue
            sides = [Profiler(space, parameter, side, effect, thorough=False) for side in (-1, 1)]
        paths.append(_Path(sides, None if space.is_flat(parameter) else space.axis(parameter)))
        space = space.holding(parameter)
    in_threads(lambda profiler: profiler.trace(profiling.far), [own for path in paths[1:] for own in path.sides])
    return paths, space


def _skew(profiling: Profiling, parameter: int) -> float:
    """The farther of a parameter's limits, over Wald's."""
    both = profiling.profiles[parameter]
    ratios = [own.distances(np.array([profiling.root]))[0] / (own.error * profiling.root) for own in both]
    return float(np.nan_to_num(ratios, nan=np.inf).max())


def _score_factor(profiling: Profiling, paths: list[_Path], rest: Subspace) -> Floats:
    """The triangular covariance factor of the paths' scores and then the rest's. Robust errors correlate them."""
    curved = [number for number, path in enumerate(paths) if path.axis is not None]
    axes = np.column_stack([*(path.axis for path in paths if path.axis is not None), rest.factor])
    loadings = profiling.calibration.loadings(axes)
    size = len(paths) + rest.factor.shape[1]
    rows = np.zeros((size, size + loadings.shape[1]))
    rows[[*curved, *range(len(paths), size)], size:] = loadings
    for number, path in enumerate(paths):  # What the sandwich lacks of a path's design effect is its own.
        rows[number] /= np.sqrt(path.sides[0].effect)
        rows[number, number] = np.sqrt(max(1 - rows[number] @ rows[number], 0))
    return np.asarray(np.transpose(np.linalg.qr(rows.T, mode="r")))


def _latin_hypercube(size: int, rng: np.random.Generator) -> Floats:
    """[centres, size] of normal scores, each column of which has evenly spaced quantiles."""
    from scipy.special import ndtri

    return np.asarray(rng.permuted(np.tile(ndtri((np.arange(_CENTRES) + 0.5) / _CENTRES)[:, None], size), axis=0))


def _mend(problem: Problem, centres: Floats, top: float, due: Floats, scale: float) -> Bools:
    """Where profiles do not add up, move the centres back to their `due` rise, in place. Says which to keep."""
    objective = problem.objective

    def mend(number: int) -> tuple[bool, bool]:
        """(Whether it was right, whether it is now). Newton's method on the log of the rise, down the gradient."""
        most, aim = (np.sqrt(due[number]) + _SLACK) ** 2, due[number] + _SLACK**2
        point = objective.at(centres[number])
        for step_number in range(20):
            rise = scale * (point.value - top)
            if rise <= most or not np.isfinite(rise):
                centres[number] = point.x
                return step_number == 0 and rise <= most, rise <= most
            step = -point.gradient * rise * np.log(rise / aim) / (scale * point.gradient @ point.gradient)
            step /= max(1.0, problem.coordinates.reach(step) / 5)
            for _ in range(4):
                trial = objective.at(point.x + step)
                if trial.value < point.value:
                    break
                step /= 3
            else:
                break
            point = trial
        centres[number] = point.x
        return False, scale * (point.value - top) < (np.sqrt(due[number]) + 3 * _SLACK) ** 2

    farthest_first = np.argsort(-due, kind="stable").tolist()
    if all(was_right for was_right, _ in in_threads(mend, farthest_first[: 10 * _TRIAL : 10])):
        return np.ones(len(centres), bool)
    kept, half = np.zeros(len(centres), bool), farthest_first[::2]  # Mending costs, so fewer centres must do.
    kept[half] = [is_right for _, is_right in in_threads(mend, half)]
    return kept
