"""Centring and scaling the columns of design matrices."""

from typing import NamedTuple

import numpy as np

from sojourn._types import Floats


class Scaling(NamedTuple):
    centre: Floats
    scale: Floats

    @classmethod
    def of(cls, matrices: list[Floats], columns: int) -> "Scaling":
        """The mean and standard deviation of each column, over the rows of all the matrices."""
        rows = sum(map(len, matrices))
        if not rows:
            return cls(np.zeros(columns), np.ones(columns))
        centre = np.sum([matrix.sum(axis=0) for matrix in matrices], axis=0) / rows
        scale = np.sqrt(np.sum([((matrix - centre) ** 2).sum(axis=0) for matrix in matrices], axis=0) / rows)
        constant = scale <= 1e-11 * np.abs(centre)
        size = np.where(centre == 0, 1.0, np.abs(centre))
        centre[0] = 0.0  # The intercept stays 1.
        return cls(centre, np.where(constant, size, scale))

    def apply(self, matrix: Floats) -> Floats:
        return (matrix - self.centre) / self.scale

    @property
    def to_scaled(self) -> Floats:
        """M [columns, columns], where X b = apply(X) M b."""
        change = np.diag(self.scale)
        change[0] += self.centre
        return change
