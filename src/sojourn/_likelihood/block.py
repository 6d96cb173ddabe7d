"""The likelihood is a sum over blocks of whole subjects, which threads evaluate side by side."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sojourn._data.visits import Visits
from sojourn._likelihood.design_matrix import DesignMatrix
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


def in_blocks(visits: Visits) -> Iterator[Visits]:
    """Of whole subjects, and of about equal size. Several blocks come in pairs, which suits two cores."""
    rows = len(visits.time)
    if rows <= BLOCK_ROWS:
        yield visits
        return
    blocks = 2 * math.ceil(rows / (2 * BLOCK_ROWS))
    starts = np.append(np.flatnonzero(visits.first), rows)
    edges = starts[np.searchsorted(starts, np.linspace(0, rows, blocks + 1))]
    for start, end in pairwise(np.unique(edges)):
        yield visits.take(slice(start, end))
