"""Figures under the estimates and under each parameter draw: what an `Estimate` holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sojourn._inference.intervals import tails
from sojourn._predict.draws import FLAT_STEP, Digests
from sojourn._printing.caption import Caption
from sojourn._types import Floats, Ints

_HUGE = 1e300  # Stands for infinity among the draws, between which a quantile cannot interpolate.
_BOUNDLESS = 1e13  # A figure that the likelihood lets go so high is one over a rate of zero, but for rounding.


@dataclass(frozen=True, eq=False)
class DrawnFigures:
    labels: pd.DataFrame
    point: Floats  # [rows, 1]
    perturbed: Floats  # [rows, 2, flat directions]: after a small step to each side, along each flat direction
    extremes: Floats  # [rows, 2, extremes]: at points that the likelihood allows, and a long step onward from each
    draws: Floats  # [rows, draws]
    level: float
    streams: dict[Digests, int]  # The seed of the draws, for each fit that contributed.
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
        with np.errstate(invalid="ignore", divide="ignore"):
            bounds = np.quantile(self.draws.clip(-_HUGE, _HUGE), tails(self.level), axis=1)
            slight = 0.01 * (bounds[1] - bounds[0]) + 1e-8 * np.abs(self.point[:, 0])
            bounds = self._holding_extremes(bounds)
            central_difference = self.perturbed[:, 0] - self.perturbed[:, 1]
            undetermined = np.abs(central_difference).max(axis=1, initial=0) / (2 * FLAT_STEP) > slight
        bounds = np.where(np.abs(bounds) > _HUGE / 1e10, np.copysign(np.inf, bounds), bounds)
        return np.where(undetermined, np.nan, bounds)

    def _holding_extremes(self, bounds: Floats) -> Floats:
        """Wide enough for the figures at the extremes. One that is still on its way there goes on to 0 or infinity."""
        if not self.extremes.size:
            return bounds
        there, onward = self.extremes.clip(-_HUGE, _HUGE).transpose(1, 2, 0)
        drawn, growth = np.abs(bounds).max(axis=0), np.abs(onward / there)
        onward = np.where((growth < 0.5) & (np.abs(onward) < 1e-5 * np.minimum(drawn, 1)), 0.0, onward)
        onward = np.where(
            (growth > 2) & (np.abs(onward) > np.maximum(100 * drawn, 1)), np.copysign(np.inf, onward), onward
        )
        held = np.vstack([bounds, there, onward])
        held = np.where(np.abs(held) > _BOUNDLESS, np.copysign(np.inf, held), held)
        return np.where(np.isnan(bounds), np.nan, [np.fmin.reduce(held), np.fmax.reduce(held)])
