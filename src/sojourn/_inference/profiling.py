"""Which parameters need a profile, and the profiles of those, checked against each other."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sojourn._inference.calibration import Calibration, survey_calibration
from sojourn._inference.covariate_patterns import pattern_rows
from sojourn._inference.intervals import half_width
from sojourn._inference.profile_likelihood import Profiler
from sojourn._inference.smooth_terms import choice_errors
from sojourn._inference.subspace import ROOT_TOLERANCE, Subspace
from sojourn._optimise.further_starts import SAME_OPTIMUM
from sojourn._optimise.objective import Point
from sojourn._parallel.threads import in_threads
from sojourn._progress import Report
from sojourn._saved.fitted import Fitted
from sojourn._types import Floats

_ROUNDS = 4
_AT_ONCE = 4  # Fixed, so that the result does not depend on the number of threads.
_FEW_PARAMETERS = 20  # With more, a fresh start at each limit would take many times as long as the fit.


class Likely(NamedTuple):
    """A point whose likelihood is within a limit's, so that every interval must hold it."""

    x: Floats
    root: float
    held: int | None  # The parameter on whose profile it lies; none for another optimum.


@dataclass
class Profiling:
    space: Subspace
    calibration: Calibration
    root: float  # Of the limits.
    far: float  # The root that profiles are followed to, if that is more.
    rivals: list[Point]  # The other optima.
    report: Report
    profiles: dict[int, list[Profiler]] = field(default_factory=dict)  # Below and above, by parameter.
    awkward: set[int] = field(default_factory=set)  # Those that Wald's interval does not serve.
    patterns: list[Profiler] = field(default_factory=list)  # Of groups' linear predictors, for predictions.
    _tried: set[tuple[int, int, bytes]] = field(default_factory=set)

    def run(
        self, asked: Collection[int] = (), is_outdone: Callable[[list[Point]], bool] = lambda better: False
    ) -> None:
        """Profile the parameters that need it. If some are `asked` for, others serve only to check them.

        It stops if the fit `is_outdone` by the better points that are met.
        """
        space = self.space
        free = [int(own) for own in space.problem.likelihood.structure.ties.leaders if space.moves(own)]
        if asked and not self._is_irregular:
            free = [own for own in free if own in asked]
        quadratic = in_threads(self._is_quadratic, free)
        self.awkward = {parameter for parameter, own in zip(free, quadratic, strict=True) if not own}
        needed = [own for own in free if own in asked or own in self.awkward]
        is_small = len(free) <= _FEW_PARAMETERS
        for rounds_left in range(_ROUNDS, -1, -1):
            for first in range(0, len(needed), _AT_ONCE):
                self._trace(needed[first : first + _AT_ONCE], thorough=bool(asked) or (self._is_irregular and is_small))
                if is_outdone(self.better):
                    return
            likely = self._likely_points()
            if not likely or not rounds_left:
                return
            moved = in_threads(partial(self._extend, likely), self.profilers)
            needed = [own for own in free if own not in self.profiles and self._is_stretched(own, likely)]
            self.awkward |= set(needed)
            if self._is_irregular and is_small and len(self.awkward) > len(free) / 2:  # The Hessian says little of any.
                needed = [own for own in free if own not in self.profiles]
            if is_outdone(self.better) or not (needed or any(moved)):
                return

    def add_patterns(self) -> None:
        """Profile the linear predictor in each group too, for the owners of awkward parameters."""
        first = len(self.space.gradients)
        rows = pattern_rows(self.space.problem, self.awkward)
        space = replace(self.space, gradients=np.vstack([self.space.gradients, rows]))

        def one(pattern: int) -> list[Profiler]:
            effect = self.calibration.cautious(space, pattern)
            if space.is_quadratic(pattern, self.root * np.sqrt(effect)):
                return []
            both = [Profiler(space, pattern, side, effect, thorough=False) for side in (-1, 1)]
            for profiler in both:
                profiler.limit(self.root, tolerance=0.01)
            return both

        patterns = [own for own in range(first, first + len(rows)) if space.moves(own)]
        self.patterns = [profiler for both in in_threads(one, patterns) for profiler in both]

    @property
    def profilers(self) -> list[Profiler]:
        return [profiler for both in self.profiles.values() for profiler in both]

    @property
    def better(self) -> list[Point]:
        """The points that show the fit not to be the maximum, the best first."""
        top = self.space.optimum.point
        found = [own.best for own in self.profilers if own.best.value < top.value - SAME_OPTIMUM]
        return sorted(found, key=lambda point: point.value)

    @property
    def _is_irregular(self) -> bool:
        """Whether a profile may have more than one branch."""
        return bool(self.space.flat.size or self.rivals or self.space.problem.likelihood.invites_several_optima())

    def _is_quadratic(self, parameter: int) -> bool:
        if self.space.is_flat(parameter):
            return False
        effect = max(self.calibration.observed(self.space, parameter), self.calibration.kish)
        return self.space.is_quadratic(parameter, self.root * np.sqrt(effect))

    def _trace(self, parameters: list[int], thorough: bool) -> None:
        space, calibration = self.space, self.calibration
        for parameter in parameters:
            effect = (calibration.cautious if parameter in self.awkward else calibration.observed)(space, parameter)
            self.profiles[parameter] = [Profiler(space, parameter, side, effect, thorough) for side in (-1, 1)]

        def one(profiler: Profiler) -> None:
            self.report(f'Profiling "{space.problem.likelihood.structure.names[profiler.parameter]}"')
            profiler.trace(self.far, self.root)

        in_threads(one, [profiler for parameter in parameters for profiler in self.profiles[parameter]])

    def _likely_points(self) -> list[Likely]:
        top, unit = self.space.optimum.point, self.space.problem.unit / self.calibration.kish
        likely = [Likely(own.x, np.sqrt(max(2 * unit * (own.value - top.value), 0)), None) for own in self.rivals]
        likely += [Likely(own.x, own.root, line.parameter) for line in self.profilers for own in line.points[1:]]
        return [own for own in likely if own.root < self.root + 0.01]

    def _reaches(self, parameter: int, likely: list[Likely], side: int) -> Floats:
        """How far the parameter can go by way of each point, if the likelihood is quadratic about that."""
        space = self.space
        shifts = side * (np.array([own.x for own in likely]) - space.optimum.point.x) @ space.row(parameter)
        if space.is_flat(parameter):
            return np.asarray(shifts)
        variances = dict[int | None, float]()  # Given the parameter that is held at a point.
        for held in {own.held for own in likely}:
            explained = 0.0 if held is None or space.is_flat(held) else float(space.row(parameter) @ space.axis(held))
            variances[held] = max(space.error(parameter) ** 2 - explained**2, 0)
        left = [max(self.root**2 - own.root**2, 0) * variances[own.held] for own in likely]
        return np.asarray(shifts + np.sqrt(np.multiply(left, self.calibration.observed(space, parameter))))

    def _is_stretched(self, parameter: int, likely: list[Likely]) -> bool:
        """A parameter may be quadratic near the maximum, and yet move further when another leaves its boundary."""
        error = self.space.error(parameter) * np.sqrt(self.calibration.observed(self.space, parameter))
        farthest = max(self._reaches(parameter, likely, side).max() for side in (-1, 1))
        return bool(farthest > (self.root + ROOT_TOLERANCE) * error)

    def _extend(self, likely: list[Likely], profiler: Profiler) -> bool:
        """Start again from the point of another profile that promises a farther limit. Says if it gave one."""
        key = profiler.parameter, profiler.side
        likely = [own for own in likely if own.held != key[0] and (*key, own.x.tobytes()) not in self._tried]
        limit = profiler.distances(np.array([self.root]))[0]
        if not likely or np.isnan(limit):
            return False
        reaches = self._reaches(profiler.parameter, likely, profiler.side) / profiler.size
        beyond = np.array([profiler.distance_of(own.x) for own in likely])
        choice = beyond.argmax() if beyond.max() > 1.01 * limit else reaches.argmax()
        if reaches[choice] < 1.01 * limit or not (self._is_irregular or beyond[choice] > 1.01 * limit):
            return False
        start = likely[choice].x
        self._tried.add((*key, start.tobytes()))
        distance = max(beyond[choice], 1.01 * limit)
        shifted = start + (distance - beyond[choice]) * profiler.tangent * (not self.space.is_flat(key[0]))
        if profiler.visit(distance, shifted, gain=1e-4).root >= self.root:
            return False
        profiler.points = [own for own in profiler.points if own.distance <= distance]
        profiler.trace(self.far, self.root)
        return True


def profile_limits(
    fit: Fitted, space: Subspace, parameters: list[int], level: float, report: Report
) -> tuple[Floats, float]:
    """(The limits [parameters, 2], how much lower a -2 log-likelihood was met on the way)"""
    problem, ties = space.problem, fit.structure.ties
    root = half_width(level, fit.record.data.design_degrees)
    identified = space.without(problem.coordinates.aliased)
    profiling = Profiling(identified, survey_calibration(fit, space), root, 0.0, [], report)
    leaders = {own: int(ties.leaders[ties.group[own]]) for own in parameters if ties.group[own] >= 0}
    redundant = problem.coordinates.redundant
    if asked := {leader for leader in leaders.values() if not redundant[leader]}:
        profiling.run(asked)
    limits, added = np.tile(fit.estimates[parameters, None], 2), choice_errors(fit)
    for row, parameter in enumerate(parameters):
        if redundant[parameter]:
            limits[row] = -np.inf, np.inf
        elif parameter in leaders:
            for column, profiler in enumerate(profiling.profiles[leaders[parameter]]):
                distance = np.inf if profiler.is_open else profiler.distances(np.array([root]))[0]
                limits[row, column] += profiler.side * np.hypot(profiler.size * distance, root * added[parameter])
    gains = [2 * problem.unit * (space.optimum.point.value - own.value) for own in profiling.better]
    return limits, max(gains, default=0.0)
