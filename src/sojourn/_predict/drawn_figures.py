"""Figures under the estimates and under each parameter draw: what an `Estimate` holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._inference.intervals import tails
from sojourn._predict.draws import FLAT_STEP
from sojourn._printing.caption import Caption
from sojourn._types import Floats, Ints

_HUGE = 1e300  # Stands for infinity among the draws, between which a quantile cannot interpolate.


@dataclass(frozen=True, eq=False)
class DrawnFigures:
    labels: pd.DataFrame
    point: Floats  # [rows, 1]
    perturbed: Floats  # [rows, 2, flat directions]: after a small step to each side, along each flat direction
    extremes: Floats  # [rows, 2, extremes]: at points that the likelihood allows, and a small step onward from each
    draws: Floats  # [rows, draws]
    level: float
    streams: dict[str, int]  # The seed of the draws, for each fit that contributed.
    by_median: bool  # For a posterior, the figure is the median of its draws.
    caption: Caption
    undrawn: bool  # The figures are uncertain, but no draws were asked for.

    def mapped(self, function: Callable[[Floats], Floats]) -> Self:
        arrays = {name: function(getattr(self, name)) for name in ("point", "perturbed", "extremes", "draws")}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def take(self, rows: Ints) -> Self:
        return replace(self.mapped(lambda array: array[rows]), labels=self.labels.iloc[rows].reset_index(drop=True))

    def table(self) -> pd.DataFrame:
        point = np.median(self.draws, axis=1) if self.by_median and self.draws.size else self.point[:, 0]
        lower, upper = self._interval()
        return self.labels.assign(estimate=point, lower=lower, upper=upper)

    def _interval(self) -> Floats:
        """[2, rows]. NaN where there are no draws, or where a figure changes along a flat direction."""
        if not self.draws.shape[1]:
            return np.full((2, len(self.point)), np.nan)
        with np.errstate(invalid="ignore"):
            bounds = np.quantile(self.draws.clip(-_HUGE, _HUGE), tails(self.level), axis=1)
            slight = self._slight(bounds)
            bounds = self._holding_extremes(bounds)
            central_difference = self.perturbed[:, 0] - self.perturbed[:, 1]
            undetermined = np.abs(central_difference).max(axis=1, initial=0) / (2 * FLAT_STEP) > slight
        bounds = np.where(np.abs(bounds) > _HUGE / 1e10, np.copysign(np.inf, bounds), bounds)
        return np.where(undetermined, np.nan, bounds)

    def _slight(self, bounds: Floats) -> Floats:
        """A change in each figure that is too small to matter."""
        return np.asarray(0.01 * (bounds[1] - bounds[0]) + 1e-8 * np.abs(self.point[:, 0]))

    def _holding_extremes(self, bounds: Floats) -> Floats:
        """Wide enough for the figures at the extremes. One that is still on its way there goes on to 0 or infinity."""
        there = self.extremes[:, 0].clip(-_HUGE, _HUGE).T
        onward = (self.extremes[:, 1] - self.extremes[:, 0]).T / FLAT_STEP
        bounds = np.array([np.fmin.reduce([bounds[0], *there]), np.fmax.reduce([bounds[1], *there])])
        slight = self._slight(bounds)
        there = np.where((onward / there < -0.1) & (np.abs(there) < slight / 100), 0.0, there)
        there = np.where((onward < -slight) & (there < bounds[0] + 10 * slight), -np.inf, there)
        there = np.where((onward > slight) & (there > bounds[1] - 10 * slight), np.inf, there)
        return np.array([np.fmin.reduce([bounds[0], *there]), np.fmax.reduce([bounds[1], *there])])
