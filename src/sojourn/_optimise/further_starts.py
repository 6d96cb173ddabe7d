"""Where else to start, when an optimum has flat directions and so may be one of several."""

import re
from collections.abc import Iterator

import numpy as np

from sojourn._optimise.objective import Optimum, Point
from sojourn._optimise.problem import Problem
from sojourn._optimise.trust_region import descend
from sojourn._types import Floats

_RANDOM_STARTS = 6
ROUGH_GAIN = 1e-5  # Enough to tell optima apart.
SAME_OPTIMUM = 0.005  # Two optima whose objectives are this close count as one.


def further_starts(problem: Problem, optimum: Optimum, ends: list[Point], seed: int) -> Iterator[Floats]:
    """More starts, for an optimum with flat directions. The caller adds each one's end to `ends` as it goes."""
    flat, here = optimum.curvature.flat, optimum.point.x
    open_ended = flat.shape[1] - problem.coordinates.aliased.shape[1]
    if optimum.converged and open_ended <= 0:
        return
    # A rate that has sunk to zero has no slope left to bring it back, even if it should come.
    yield here - flat @ (here @ flat)
    if (
        optimum.converged
        and open_ended == 1
        and all(abs(end.value - optimum.point.value) < SAME_OPTIMUM for end in ends)
    ):
        return
    # Which rates vanish can differ between optima. Starting at those of smaller models keeps this one above them.
    yield from _nested_optima(problem)
    rng = np.random.default_rng(seed)
    for _ in range(_RANDOM_STARTS):
        yield rng.normal(0, 0.4, problem.size)


def _nested_optima(problem: Problem) -> Iterator[Floats]:
    """For each factor of the rates' formulas, the optimum without it."""
    rates, objective = problem.likelihood.structure.rates, problem.objective
    for factor in dict.fromkeys(text for formula in rates.formulas for text in formula.factors):
        pattern = re.compile(rf"(^|:){re.escape(factor)}(\[|:|$)")
        uses = np.array([bool(pattern.search(name)) for name in rates.columns])
        rows = problem.coordinates.basis[rates.parameter[uses[rates.column]]]
        rows = rows[rows.any(axis=1)]
        if not len(rows):
            continue
        _, values, vectors = np.linalg.svd(rows / np.linalg.norm(rows, axis=1, keepdims=True))
        rank = np.count_nonzero(values > 1e-9)
        kept = vectors[rank:].T  # The directions that leave the factor's coefficients at 0.
        if not kept.shape[1]:
            continue
        smaller = objective.within(kept)
        start = smaller.at(np.zeros(kept.shape[1]))
        if np.isfinite(start.value):
            yield kept @ descend(smaller, start, kept.T @ problem.rough_hessian() @ kept, ROUGH_GAIN).x
