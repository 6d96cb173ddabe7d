"""The result of a check of fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sojourn._errors import count
from sojourn._printing.caption import Caption, Captioned
from sojourn._printing.digits import number, p_in_words, p_text

_FEWEST_SHOWN, _MOST_SHOWN = 5, 12  # Looks.


@dataclass(frozen=True, repr=False)
class Assessment(Captioned):
    """The result of `sojourn.assess`. `lower` and `upper` bound what the fitted model would let one observe."""

    statistic: float  #: The largest square of a `z` in `misfit`.
    p: float  #: Small if the model does not fit. NaN if there are too few events for any test.
    replicates: int  #: The simulated data sets behind the expected figures.
    transitions: pd.DataFrame  #: `from`, `to`, `observed`, `expected`, and the standardised residual `z`
    prevalence: pd.DataFrame  #: `time`, `state`, `observed`, `expected`, `lower`, `upper`
    survival: pd.DataFrame  #: `time`, `at_risk`, `observed`, `expected`, `lower`, `upper`
    #: Where every change has its exact time, Aalen and Johansen's estimate: as `prevalence`, with its `se`.
    occupancy: pd.DataFrame
    #: Each look of the test, the worst first: `part`, `where`, `z` (above 0 if the part is higher there than
    #: fitted), and `p`, which is adjusted for the number of looks.
    misfit: pd.DataFrame
    _caption: Caption

    def __repr__(self) -> str:
        shown = self.transitions.assign(observed=self.transitions["observed"].map("{:.10g}".format))
        shown = shown.assign(**{name: shown[name].map(number) for name in ("expected", "z")})
        parts = [verdict(self.misfit), f"Pairs of successive rows\n{shown.to_string(index=False)}"]
        if len(self.misfit):
            title, worst = worst_looks(self.misfit)
            parts.insert(1, f"{title}\n{worst.assign(p=worst['p'].map(p_text)).to_string(index=False)}")
        return "\n\n".join(parts)


def untested(reason: str) -> pd.DataFrame:
    """A table of no looks, which knows why."""
    table = pd.DataFrame({"part": [], "where": [], "z": [], "p": []})
    table.attrs["reason"] = reason
    return table


def p_of(misfit: pd.DataFrame) -> float:
    return float(misfit["p"].min())


def worst_looks(misfit: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """(A title, the rows that are worth a reader's time)"""
    worst = misfit[: np.clip((misfit["p"] < 0.05).sum(), _FEWEST_SHOWN, _MOST_SHOWN)].round({"z": 2})
    return f"The worst of {count(len(misfit), 'look')}; z is above 0 where a part is higher than fitted", worst


def verdict(misfit: pd.DataFrame) -> str:
    if misfit.empty:
        usual = "The data have too few events, or too little that varies, for a test of fit."
        return str(misfit.attrs.get("reason", usual))
    p, (part, where, z) = p_of(misfit), misfit[["part", "where", "z"]].iloc[0]
    size = f"{p_in_words(p)}, allowing for {count(len(misfit), 'look')}"
    if p < 0.05:
        worst = f'"{part}" is {"higher" if z > 0 else "lower"} than fitted {where}'
        return f"The data differ from the model by more than chance explains ({size}). Above all, {worst}."
    return f"The test finds no lack of fit ({size}). That does not prove the model right."
