"""The likelihood is a sum over blocks of whole subjects, which threads evaluate side by side."""

import math
from abc import ABC, abstractmethod
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._data.visits import Visits
from sojourn._likelihood.design_matrix import DesignMatrix
from sojourn._likelihood.scaling import Scaling
from sojourn._types import Floats, Ints

BLOCK_ROWS = 8192  # Fixed, so that the order of every sum is the same with any number of threads.


class Part(NamedTuple):
    """One linear predictor on some rows of a table."""

    predictor: int  # In `Structure.predictors`.
    design: DesignMatrix
    subject: Ints  # A subject that uses each row: the only one, if work is not shared.


class Block(ABC):
    """`coefficients` has an array [columns, owners] for each of `Structure.predictors`."""

    @property
    @abstractmethod
    def parts(self) -> list[Part]: ...

    @property
    @abstractmethod
    def subjects(self) -> int: ...

    @property
    @abstractmethod
    def steps(self) -> int:
        """A measure of the work in one evaluation."""

    def node_weights(self, weight: Floats) -> Floats:
        """The subjects' weights, in the form that `slopes` takes."""
        return weight

    @abstractmethod
    def log_likelihoods(self, coefficients: list[Floats]) -> Floats:
        """[subjects], without their weights."""

    @abstractmethod
    def slopes(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        """(The weighted log-likelihood, its derivative [rows, owners] by the linear predictor of each part)"""

    def gradients(self, coefficients: list[Floats], weights: Floats) -> tuple[float, list[Floats]]:
        """(The weighted log-likelihood, its derivative [columns, owners] by the coefficients of each part)"""
        value, by_predictor = self.slopes(coefficients, weights)
        return value, self.by_coefficient(by_predictor)

    def scores(self, coefficients: list[Floats]) -> list[Floats]:
        """For each part, [columns, owners, subjects]: the derivative of each subject's own. Work must not be shared."""
        return self.by_subject_and_coefficient(self.slopes(coefficients, self.node_weights(np.ones(self.subjects)))[1])

    def by_coefficient(self, by_predictor: list[Floats]) -> list[Floats]:
        """dl/db = X' dl/d(Xb)"""
        return [part.design.matrix.T @ slope for part, slope in zip(self.parts, by_predictor, strict=True)]

    def by_subject_and_coefficient(self, by_predictor: list[Floats]) -> list[Floats]:
        scores = []
        for part, slope in zip(self.parts, by_predictor, strict=True):
            own = np.zeros((part.design.matrix.shape[1], slope.shape[1], self.subjects))
            for column, owner in np.ndindex(own.shape[:2]):
                own[column, owner] = np.bincount(
                    part.subject, part.design.matrix[:, column] * slope[:, owner], self.subjects
                )
            scores.append(own)
        return scores

    def design_matrices(self, predictor: int) -> list[Floats]:
        """Rows that stand for all the values that a predictor's columns take."""
        return [part.design.matrix for part in self.parts if part.predictor == predictor]

    def rescale(self, scalings: list[Scaling]) -> None:
        """Centre and scale the columns, in place."""
        for part in self.parts:
            part.design.matrix[:] = scalings[part.predictor].apply(part.design.matrix)


def in_blocks(visits: Visits) -> list[Visits]:
    """Of whole subjects, and of about equal size. Several blocks come in pairs, which suits two cores."""
    rows = len(visits.time)
    if rows <= BLOCK_ROWS:
        return [visits]
    blocks = 2 * math.ceil(rows / (2 * BLOCK_ROWS))
    starts = np.append(np.flatnonzero(visits.first), rows)
    edges = starts[np.searchsorted(starts, np.linspace(0, rows, blocks + 1))]
    return [visits.take(slice(start, end)) for start, end in pairwise(np.unique(edges))]
