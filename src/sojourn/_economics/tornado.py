"""One input at a time at its low and its high value, with the others at their point values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from sojourn._economics.accounts import Totals
from sojourn._economics.decision import difference, ratio
from sojourn._economics.distributions import TAILS
from sojourn._economics.runs import Run, context
from sojourn._economics.uncertainty import Uncertainty
from sojourn._inference.parameter_draws import USUAL_DRAWS
from sojourn._types import Floats

FIT = "the fit's parameters"


@dataclass(frozen=True, eq=False)
class Tornado:
    names: list[str]
    limits: Floats  # [inputs, 2]
    at_limits: Totals  # [strategies, inputs x 2]
    # A fit's parameters are correlated, and one alone at its limit may be far from all that the data allow. So they
    # have one bar, from their draws.
    under_fit: Totals | None

    @classmethod
    def of(cls, run: Run, uncertainty: Uncertainty | None) -> Self:
        bars, under_fit = list(run.inputs.bars()), None
        at_limits = Totals._make(own[:, :0] for own in run.point)
        if bars:
            with context("At the low or high value of an input", 'Give that input its own "low" and "high".'):
                at_limits = run.totals(run.at_ends(bars))
        if uncertainty is not None and run.population.values.fit is not None:
            under_fit = uncertainty.drawn
            if run.inputs.are_drawn:
                under_fit = run.totals(run.at_points(uncertainty.samples.parameters[uncertainty.random][:USUAL_DRAWS]))
        limits = np.reshape([bar.values[bar.name] for bar in bars], (-1, 2))
        return cls([bar.name for bar in bars], limits, at_limits, under_fit)

    def table(self, strategy: int, against: int, threshold: float) -> pd.DataFrame:
        """With the widest bar first."""

        def changes(totals: Totals) -> list[Floats]:
            return [difference(own[strategy], own[against]) for own in (totals.qalys, totals.cost)]

        gain, extra = (own.reshape(-1, 2) for own in changes(self.at_limits))
        names, figures = self.names, np.hstack([self.limits, threshold * gain - extra, ratio(extra, gain)])
        if self.under_fit is not None:
            gain, extra = changes(self.under_fit)
            ends = np.quantile(threshold * gain - extra, TAILS)
            names, figures = [*names, FIT], np.vstack([figures, [np.nan, np.nan, *ends, np.nan, np.nan]])
        columns = ["low", "high", "net_benefit_low", "net_benefit_high", "icer_low", "icer_high"]
        table = pd.DataFrame({"input": names} | dict(zip(columns, figures.T, strict=True)))
        return table.iloc[np.argsort(-np.ptp(figures[:, 2:4], axis=1), kind="stable")]
