"""What profiles may show of a search: that there is a higher maximum, or that its grid is too coarse far out."""

from dataclasses import dataclass, field, replace

import numpy as np

from sojourn._errors import SojournError
from sojourn._inference.profiling import Profiling
from sojourn._likelihood.smooth import accurate, solver_error
from sojourn._optimise.objective import Point
from sojourn._optimise.search import Search, improved
from sojourn._optimise.trust_region import settle
from sojourn._types import Floats

_HANDFUL, _SUITED = 5, 1.0  # So many subjects, each of whose log-likelihood gains so much, make a spurious maximum.
_SOLVED = 0.04  # An error in the rise that moves a 95% limit by a hundredth of a standard error.


@dataclass
class HigherMaximum:
    """Searches on from the points that profiles find to be better than a fit."""

    found: Search
    seed: int
    attempts: int
    result: Search | None = None
    _seen: set[float] = field(default_factory=set)

    def is_reached(self, better: list[Point]) -> bool:
        for start in better:
            is_new = start.value not in self._seen
            self._seen.add(start.value)
            if is_new and self.attempts and not _is_spurious(self.found, start.x):
                self.attempts -= 1
                higher = improved(self.found, start.x, self.seed)
                if higher is not None and not _is_spurious(self.found, higher.optimum.point.x):
                    self.result = higher
                    return True
        return False


def _is_spurious(found: Search, x: Floats) -> bool:
    """Whether a point is better only for a handful of subjects, whom it suits far better.

    A hidden state can be made to exist for one death just after a visit, as a component of a mixture can for one point.
    """
    likelihood, coordinates = found.problem.likelihood, found.problem.coordinates
    here, there = (likelihood.by_subject(coordinates.working(own)) for own in (found.optimum.point.x, x))
    gains, weights = there - here, likelihood.weight / found.problem.unit
    suited = gains > _SUITED
    return bool(0 < weights[suited].sum() <= _HANDFUL and gains[~suited] @ weights[~suited] < 0)


def unsolved_limits(profiling: Profiling) -> list[tuple[int, Floats]]:
    """(Parameter, working coefficients) at each limit where smooth rates are not solved well, the worst first."""
    problem, found = profiling.space.problem, []
    for profiler in profiling.profilers if problem.likelihood.is_approximate else ():
        limit = profiler.distances(np.array([profiling.root]))
        if np.isfinite(limit[0]):
            working = problem.coordinates.working(profiler.positions(limit)[0])
            error = np.nan_to_num(solver_error(problem.likelihood, working) / profiler.effect, nan=np.inf)
            found.append((error, profiler.parameter, working))
    return [
        (parameter, working) for error, parameter, working in sorted(found, key=lambda own: -own[0]) if error > _SOLVED
    ]


def on_finer_grid(found: Search, working: Floats) -> Search | None:
    """The same maximum, on a grid that is accurate at some other coefficients too."""
    likelihood, allowed = found.problem.likelihood, _SOLVED / 4 * found.problem.unit
    try:
        problem = replace(found.problem, likelihood=accurate(likelihood, working, allowed, 2 * likelihood.steps)[0])
    except SojournError:  # Too sharp to solve, or too large a grid.
        return None
    optimum = settle(problem.objective, problem.objective.at(found.optimum.point.x))
    shift = 2 * problem.unit * (optimum.point.value - found.optimum.point.value)
    optima = [(value + shift, starts) for value, starts in found.optima]
    return found._replace(problem=problem, optimum=optimum, optima=optima) if optimum.converged else None
