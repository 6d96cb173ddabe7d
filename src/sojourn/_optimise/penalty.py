"""The penalty on the roughness of s() terms: half the smoothness times the integral of f''^2, for each curve."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from sojourn._likelihood.curves import Curve
from sojourn._types import Floats


@dataclass(frozen=True, eq=False)
class Penalty:
    curves: list[Curve]  # One of each set that is tied.
    smoothness: Floats  # [curves], against the likelihood with its weights as they stand.
    parameters: int
    centre: Floats | float = 0.0  # Of `root` times the parameters. Only the bootstrap moves it.

    @cached_property
    def slices(self) -> list[slice]:
        """Where each curve stands among the rows of `root`."""
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *(len(own.bends) for own in self.curves)]).tolist())]

    @cached_property
    def root(self) -> Floats:
        """R [bends, parameters], where the penalty is |R b|^2 / 2."""
        root = np.zeros((self.slices[-1].stop, self.parameters))
        for curve, rows, smoothness in zip(self.curves, self.slices, self.smoothness, strict=True):
            root[rows, curve.bends] = np.sqrt(smoothness) * curve.spline.roughness_factor
        return root

    def by_bend(self, by_curve: Floats) -> Floats:
        return by_curve.repeat([len(own.bends) for own in self.curves])

    def times(self, factors: Floats | float) -> Self:
        return replace(self, smoothness=self.smoothness * factors)

    def __call__(self, parameters: Floats) -> tuple[float, Floats]:
        """Its value and its gradient."""
        residuals = self.root @ parameters - self.centre
        return float(residuals @ residuals / 2), residuals @ self.root
