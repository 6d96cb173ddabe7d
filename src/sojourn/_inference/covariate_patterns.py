"""The linear predictor in each group of the data, such as the log-rate for one level of a covariate.

Predictions are for such groups. With few events, a group's limits do not follow from those of the parameters, so they
are profiled too. They then do not depend on which level is the reference.
"""

from collections.abc import Collection, Iterator

import numpy as np

from sojourn._engine.intern import distinct
from sojourn._optimise.problem import Problem
from sojourn._types import Floats

_MOST_VALUES = 12  # A column with more is continuous.
_MOST_GROUPS = 24  # For each owner. The largest are taken.


def pattern_rows(problem: Problem, parameters: Collection[int]) -> Floats:
    """[groups, coordinates]: gradients, for the owners of some parameters. None repeats a parameter's or another's."""
    rows = problem.coordinates.basis[problem.coordinates.basis.any(axis=1)]
    known = len(rows)
    for row in _each_pattern(problem, parameters):
        cosines = rows @ row / np.linalg.norm(rows, axis=1)
        if np.abs(cosines).max(initial=0) < (1 - 1e-12) * np.linalg.norm(row):
            rows = np.vstack([rows, row])
    return rows[known:]


def _each_pattern(problem: Problem, parameters: Collection[int]) -> Iterator[Floats]:
    """Continuous columns stand at their mean within each group."""
    likelihood = problem.likelihood
    for predictor in likelihood.structure.predictors:
        owners = np.unique(predictor.owner[np.isin(predictor.parameter, list(parameters))])
        matrices = likelihood.design_matrices(predictor) if len(owners) else []
        if not sum(map(len, matrices)):
            continue
        matrix = np.vstack(matrices)
        by_coefficient = problem.coordinates.working_basis[likelihood.slices[predictor.number]].reshape(
            *predictor.shape, -1
        )
        is_discrete = np.array([len(np.unique(column)) <= _MOST_VALUES for column in matrix.T])
        for owner in owners:
            columns = [own for own in predictor.column[predictor.owner == owner] if own and is_discrete[own]]
            if not columns:
                continue
            group = distinct(*(np.ascontiguousarray(matrix[:, own]) for own in columns))[0]
            for chosen in np.argsort(-np.bincount(group), kind="stable")[:_MOST_GROUPS]:
                yield matrix[group == chosen].mean(axis=0) @ by_coefficient[:, owner]
