"""The result of a forecast."""

import textwrap

import pandas as pd

from sojourn._predict.estimate import Estimate
from sojourn._printing.caption import Captioned, caption_of
from sojourn._printing.digits import number

_ENDS = ("lower", "upper")


class Forecast(Captioned):
    """People in each state by calendar year, without an intervention and with it; from `sojourn.forecast`."""

    def __init__(self, arms: list[Estimate], ages: dict[float, str]) -> None:
        self._arms = arms
        self._ages = ages  # What to call each group, by its lowest age.
        self._caption = caption_of(arms[0])

    @property
    def control(self) -> Estimate:
        """The numbers without the intervention, with their draws."""
        return self._arms[0]

    @property
    def treated(self) -> Estimate:
        """Of the whole population, those whom the intervention does not reach included."""
        return self._arms[-1]

    def table(self) -> pd.DataFrame:
        """`year`, any strata, any `age` (the lowest of its group) and `state`; then `estimate`, `lower` and `upper`.

        Those are without the intervention. `treated` and `difference` follow if there is one, each with its interval.
        """
        table = self.control.table()
        if len(self._arms) > 1:
            for name, figures in (("treated", self.treated), ("difference", self.treated - self.control)):
                own = figures.table()
                table = table.assign(**{name: own["estimate"]}, **{f"{name}_{end}": own[end] for end in _ENDS})
        return table

    def __repr__(self) -> str:
        table = with_ages_in_words(self, self.table())
        figures = table.columns[table.columns.get_loc("estimate") :]
        shown = table.assign(**{name: table[name].map(_people) for name in figures})
        shown = shown.drop(columns=[f"treated_{end}" for end in _ENDS], errors="ignore")
        if not self.control.draws.shape[1]:
            shown = shown.drop(columns=[name for name in figures if name.endswith(_ENDS)], errors="ignore")
        return f"{shown.to_string(index=False)}\n{textwrap.fill(self._caption.footnote, 100)}"


def with_ages_in_words(result: Forecast, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(age=table["age"].map(result._ages)) if "age" in table else table  # noqa: SLF001


def _people(value: float) -> str:
    """A population may be in thousands or in millions, so small numbers keep their digits."""
    if pd.isna(value):
        return "undetermined"
    return f"{value:,.0f}" if abs(value) >= 999.5 else number(value)
