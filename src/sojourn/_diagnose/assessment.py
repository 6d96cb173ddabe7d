"""The result of a check of fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._errors import count
from sojourn._printing.caption import Caption, Captioned
from sojourn._printing.digits import number


@dataclass(frozen=True, repr=False)
class Assessment(Captioned):
    """The result of `sojourn.assess`. `lower` and `upper` bound what the fitted model would let one observe."""

    statistic: float
    p: float  # Small if the model does not fit. NaN for an ordered probit, which has no test.
    replicates: int
    transitions: pd.DataFrame  # `from`, `to`, `observed`, `expected`, and the standardised residual `z`
    prevalence: pd.DataFrame  # `time`, `state`, `observed`, `expected`, `lower`, `upper`
    survival: pd.DataFrame  # `time`, `at_risk`, `observed`, `expected`, `lower`, `upper`
    # Where every change has its exact time, Aalen and Johansen's estimate: as `prevalence`, with its `se`.
    occupancy: pd.DataFrame
    _caption: Caption

    def __repr__(self) -> str:
        shown = self.transitions.assign(observed=self.transitions["observed"].map("{:.10g}".format))
        shown = shown.assign(**{name: shown[name].map(number) for name in ("expected", "z")})
        return f"{verdict(self)}\n\nPairs of successive rows\n{shown.to_string(index=False)}"


def verdict(assessment: Assessment) -> str:
    p, replicates = assessment.p, assessment.replicates
    if np.isnan(p):
        return "There is no test of fit for this model. Compare the observed and expected figures."
    size = f"p = {p:.3g}, from {count(replicates, 'simulated replica')}"
    if p * (replicates + 1) < 1.5:
        size += ", which is the least that they can show"
    if p < 0.05:
        return f"The data differ from the model by more than chance explains ({size})."
    return f"The test finds no lack of fit ({size}). That does not prove the model right."
