"""Finding the highest maximum: where to start, and when one start is not enough."""

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from sojourn._errors import ConvergenceError
from sojourn._likelihood.smooth import accurate, solver_error
from sojourn._optimise.amplitude_posterior import Smoothing
from sojourn._optimise.further_starts import ROUGH_GAIN, SAME_OPTIMUM, further_starts
from sojourn._optimise.objective import Objective, Optimum, Point
from sojourn._optimise.problem import Problem
from sojourn._optimise.trust_region import descend, settle
from sojourn._parallel import HERE, Runner
from sojourn._parallel.threads import in_threads
from sojourn._types import Floats

HIDDEN_STARTS = 5
_SPARE_STARTS = 20
_MOST_REFINEMENTS = 8
_MOST_GROWTH = 8  # Of the work in an evaluation, for the sake of another optimum.


class Search(NamedTuple):
    problem: Problem  # On the grid that the optimum needed.
    optimum: Optimum
    optima: list[tuple[float, int]]  # -2 log-likelihood of each distinct end, best first, and how many starts led there
    solver_error: float | None
    rivals: list[Point]  # One end in each of the other optima.
    smoothing: Smoothing | None = None  # How the problem's penalty was chosen, if it has one.


def search(
    problem: Problem, count: int | None = None, seed: int = 0, given: Floats | None = None, runner: Runner = HERE
) -> Search:
    """Search from `count` starts and from any `given` point. By default the problem decides how many."""
    found = _search(problem, count, seed, given, runner)
    if found.optimum.converged or found.solver_error is None:
        return found
    # Where a rate grows too steep for a piece's cubic, the solver changes its method, and the likelihood jumps by its
    # error. A search can stall at that edge, which shorter pieces move far off.
    likelihood, stalled = found.problem.likelihood, found.optimum.point.x
    try:
        again = _search(
            replace(found.problem, likelihood=likelihood.on(likelihood.timeline.halved())), 0, seed, stalled
        )
    except ConvergenceError:
        return found
    if not again.optimum.converged or again.optimum.point.value > found.optimum.point.value:
        return found
    value = 2 * again.optimum.point.value * again.problem.unit
    return again._replace(optima=[(value, found.optima[0][1]), *found.optima[1:]], rivals=found.rivals)


def _search(problem: Problem, count: int | None, seed: int, given: Floats | None, runner: Runner = HERE) -> Search:
    ends = _descents(problem, _starting_points(problem, count, seed, given), runner)
    best = min(ends, key=lambda point: point.value)
    finer, error = _on_fine_grid(problem, best.x)  # A coarse grid was enough to rank the starts.
    if finer is not problem:
        problem, coarse, best = finer, best, finer.objective.at(best.x)
        ends = _shifted(ends, coarse, best)
    objective = problem.objective
    optimum = settle(objective, best)
    ends = [end._replace(value=optimum.point.value) if end.value <= best.value + SAME_OPTIMUM else end for end in ends]

    if count is None:
        for start in further_starts(problem, optimum, ends, seed):
            point = objective.at(start)
            if np.isfinite(point.value):
                ends.append(descend(objective, point, _convex(optimum), ROUGH_GAIN))
        optimum = _best_confirmed(objective, optimum, ends)

    # The grid must be accurate at the optimum, which moves a little whenever the grid is refined.
    checked = best.x
    for _ in range(_MOST_REFINEMENTS):
        if error is None or _still_holds(problem, error, optimum.point.x - checked):
            break
        checked = optimum.point.x
        finer, error = _on_fine_grid(problem, checked)
        if finer is problem:
            break
        problem, coarse = finer, optimum.point
        optimum = settle(problem.objective, problem.objective.at(coarse.x))
        ends = _shifted(ends, coarse, optimum.point)
    else:
        optimum = optimum._replace(converged=False)
    if problem.use_data and not _nothing_lost(problem, optimum.point.x):
        optimum = optimum._replace(converged=False)
    optima = _distinct(optimum.point, ends)
    values = [(2 * point.value * problem.unit, number) for point, number in optima]
    return Search(problem, optimum, values, error, [own for own, _ in optima if own is not optimum.point])


def is_surely_better(problem: Problem, point: Point, than: Point) -> bool:
    """Where rates change very sharply with time, a point may be so only on a spike, or by the solver's error."""
    gain, likelihood = 2 * problem.unit * (than.value - point.value), problem.likelihood
    if gain <= 0 or not likelihood.is_approximate:
        return bool(gain > 0)
    if problem.is_spike(point.x - than.x):
        return False
    return bool(solver_error(likelihood, problem.coordinates.working(point.x)) < gain / 2)


def improved(found: Search, start: Floats, seed: int) -> Search | None:
    """The search with one more start, if that leads to a higher maximum."""
    old, objective = found.optimum.point, found.problem.objective
    try:
        if found.solver_error is not None:  # No grid should be cut finer and finer for a point that leads nowhere.
            problem, end = found.problem, descend(objective, objective.at(start), _convex(found.optimum), ROUGH_GAIN)
            if not is_surely_better(problem, end, old):
                return None
            start, most_steps = end.x, _MOST_GROWTH * problem.likelihood.steps
            accurate(problem.likelihood, problem.coordinates.working(start), most_steps=most_steps)
        new = search(found.problem, 0, seed, start)
    except ConvergenceError:
        return None
    if not new.optimum.converged or new.optimum.point.value > new.problem.objective.at(old.x).value - SAME_OPTIMUM / 2:
        return None
    return new._replace(
        optima=sorted([*new.optima, *found.optima]), rivals=[old, *found.rivals], smoothing=found.smoothing
    )


def _starting_points(problem: Problem, count: int | None, seed: int, given: Floats | None) -> list[Point]:
    """Those at which the likelihood cannot be computed are passed over."""
    objective, likelihood = problem.objective, problem.likelihood
    if count is None:
        count = HIDDEN_STARTS if likelihood.invites_several_optima() else 1
    points = []
    for working in islice(likelihood.starts(np.random.default_rng(seed)), count and count + _SPARE_STARTS):
        point = objective.at(problem.coordinates.nearest(working))
        if np.isfinite(point.value):
            points.append(point)
        if len(points) == count:
            break
    if given is not None:
        point = objective.at(given)
        if np.isfinite(point.value):
            points.append(point)
    if not points:
        raise ConvergenceError(
            "The likelihood is too small to compute at every start. Check any fixed values and offsets: "
            "they are on the log scale, in the units of the data."
        )
    return points


def _shifted(ends: list[Point], coarse: Point, fine: Point) -> list[Point]:
    """The values of all ends, changed by as much as a finer grid changed that of the best."""
    return [end._replace(value=end.value - coarse.value + fine.value) for end in ends]


def _descents(problem: Problem, begins: list[Point], runner: Runner) -> list[Point]:
    if len(begins) == 1:
        return [descend(problem.objective, *_head_start(problem, begins[0]), 1e-9)]
    task = partial(_rough_end, problem if runner.workers == 1 else problem.unwatched(), begins)
    if runner.workers == 1 and runner.checkpoint is None and len(problem.likelihood.blocks) == 1:
        ends = in_threads(task, range(len(begins)))  # One block leaves the other cores free.
    else:
        ends = runner.map("Starts", task, len(begins), lambda: (problem.identity(), [own.x.tolist() for own in begins]))
    return [Point(np.array(x), value, np.array(gradient)) for x, value, gradient in ends]


def _head_start(problem: Problem, begin: Point) -> tuple[Point, Floats]:
    """With large data, most of the way is travelled on a part of them, which also shows the curvature."""
    every = min(len(problem.likelihood.blocks) // 4, 32)
    if every < 4 or not problem.use_data:
        return begin, problem.rough_hessian()
    part = replace(problem, likelihood=problem.likelihood.thinned(every)).unwatched()
    objective = part.objective
    share = problem.unit / part.unit
    end = descend(objective, objective.at(begin.x), share * problem.rough_hessian(), 0.01)
    point = problem.objective.at(end.x)
    if not point.value < begin.value:
        return begin, problem.rough_hessian()
    return point, objective.hessian(end, 1) / share + np.eye(problem.size)


def _rough_end(problem: Problem, begins: list[Point], number: int) -> list[Any]:
    end = descend(problem.objective, begins[number], problem.rough_hessian(), ROUGH_GAIN)
    return [end.x.tolist(), float(end.value), end.gradient.tolist()]


def _nothing_lost(problem: Problem, point: Floats) -> bool:
    """Whether the fast pass kept every state that matters."""
    likelihood = problem.likelihood
    working = problem.coordinates.working(point)
    exact, fast = likelihood.exact_by_subject(working), likelihood.by_subject(working)
    return bool(np.isclose(exact @ likelihood.weight, fast @ likelihood.weight, rtol=1e-9))


def _best_confirmed(objective: Objective, optimum: Optimum, ends: list[Point]) -> Optimum:
    """The lowest end that proves to be an optimum, or else the lowest of all.

    An end may be lower only because a rate has turned into a step function of a few subjects' covariates.
    """
    tried = [optimum]
    for index in np.argsort([end.value for end in ends], kind="stable")[:4]:
        if any(found.converged and found.point.value < ends[index].value + ROUGH_GAIN for found in tried):
            break
        tried.append(settle(objective, ends[index], rounds=4))
        ends[index] = tried[-1].point
    return min(tried, key=lambda found: (not found.converged, found.point.value))


def _on_fine_grid(problem: Problem, point: Floats) -> tuple[Problem, float | None]:
    if not problem.use_data:
        return problem, None
    likelihood, error = accurate(problem.likelihood, problem.coordinates.working(point))
    return problem if likelihood is problem.likelihood else replace(problem, likelihood=likelihood), error


def _still_holds(problem: Problem, error: float, step: Floats) -> bool:
    """A step that changes no rate by a hundredth cannot double the solver's error."""
    return problem.coordinates.reach(step) < 0.01 and error < problem.likelihood.tolerance / 2


def _convex(optimum: Optimum) -> Floats:
    values, vectors = np.linalg.eigh(optimum.curvature.hessian)
    return np.asarray((vectors * np.maximum(np.abs(values), 1.0)) @ vectors.T)


def _distinct(best: Point, ends: list[Point]) -> list[tuple[Point, int]]:
    """One end in each optimum, the lowest first, and how many starts led there."""
    leaders, numbers = [best], [0]
    for end in sorted(ends, key=lambda end: end.value):
        same = [index for index, own in enumerate(leaders) if abs(end.value - own.value) < SAME_OPTIMUM]
        if same:
            numbers[same[0]] += 1
        else:
            leaders.append(end)
            numbers.append(1)
    return sorted(((own, max(n, 1)) for own, n in zip(leaders, numbers, strict=True)), key=lambda pair: pair[0].value)


def refit(problem: Problem, optimum: Optimum) -> Point | None:
    """The optimum of a problem that is close to a solved one, or None if it was not reached."""
    objective: Objective = problem.objective
    start = optimum.point.x - optimum.curvature.flat @ (optimum.point.x @ optimum.curvature.flat)
    point = objective.at(start)
    if not np.isfinite(point.value):
        return None
    point = descend(objective, point, _convex(optimum), 1e-8)
    newton_step = point.gradient @ optimum.curvature.inverse_factor  # In standard errors.
    if np.abs(newton_step).max(initial=0) < 1e-3 and np.abs(point.gradient).max(initial=0) < 0.1:
        return point
    settled = settle(objective, point, rounds=5)
    return settled.point if settled.converged else None
