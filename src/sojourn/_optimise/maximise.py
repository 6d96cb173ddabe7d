"""From a structure and visits to the maximum of their likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import count

import numpy as np

from sojourn._data.histories import histories_of
from sojourn._data.visits import Visits
from sojourn._data.weights import WeightKind, weight_kind
from sojourn._errors import InputError
from sojourn._likelihood.cost import require_time_to_fit
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._optimise.problem import Problem
from sojourn._optimise.search import Search
from sojourn._optimise.smoothing import smoothed_search
from sojourn._parallel import HERE, Runner
from sojourn._progress import Report


def maximise(
    structure: Structure,
    visits: Visits,
    starts: int | None = None,
    seed: int = 0,
    start: Mapping[str, float] | None = None,
    runner: Runner = HERE,
    weights: WeightKind | None = None,
) -> Search:
    """Search for the maximum. `start` is one more start, in which parameters that it lacks are 0.

    What the `weights` count bears on the smoothness of any curves. By default the model alone says.
    """
    problem = problem_for(structure, visits, runner.report)
    given = None if start is None else np.array([start.get(name, 0.0) for name in structure.names])
    weights = weights or weight_kind(structure.model, problem.likelihood.weight)
    found = smoothed_search(problem, weights, starts, seed, given, runner)
    return found._replace(problem=found.problem.unwatched())


def problem_for(structure: Structure, visits: Visits, report: Report) -> Problem:
    histories_of(structure.model).require_estimable(visits)
    if not structure.names:
        raise InputError("The model has no parameters, so there is nothing to fit.")
    require_time_to_fit(structure, visits)
    evaluations, best = count(1), np.inf

    def watch(minus2loglik: float) -> None:
        nonlocal best
        best = min(best, minus2loglik)
        report(f"Fitting: evaluation {next(evaluations):,}, -2 log-likelihood {best:.3f}")

    return replace(Problem.of(Likelihood.of(structure, visits)), watch=watch)
