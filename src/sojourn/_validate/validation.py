"""The result of a validation."""

import textwrap
from dataclasses import dataclass

import pandas as pd

from sojourn._printing.caption import Caption, Captioned
from sojourn._printing.digits import number

SCORES = {
    "observed": "Observed risk",
    "expected": "Expected risk",
    "ratio": "Observed / expected",
    "brier": "Brier score",
    "null_brier": "Brier score, one risk for all",
    "scaled_brier": "Scaled Brier score",
}


@dataclass(frozen=True, repr=False)
class Validation(Captioned):
    """The result of `sojourn.validate`. `lower` and `upper` are confidence limits."""

    event: str  #: The event that is predicted and scored, in words.
    counts: dict[str, float]  #: `at_risk`, and within the horizon `events`, `competing` and `censored`
    #: `score`, `estimate`, `lower`, `upper`, for `observed`, `expected`, `ratio`, `brier`, `null_brier`, `scaled_brier`
    scores: pd.DataFrame
    calibration: pd.DataFrame  #: `group`, `at_risk`, `events`, `expected`, `observed`, `lower`, `upper`
    _predictions: pd.DataFrame
    _caption: Caption

    def predictions(self) -> pd.DataFrame:
        """A row for each person at risk: `subject`, `time`, `fold` if any, `group`, `risk`, `expected`, `outcome`.

        `risk` is that of entering the endpoint, as `Prediction.risk` gives it. `expected` is that of the scored event.
        `outcome` is "event", "competing", "censored" or "none".
        """
        return self._predictions.copy()

    def __repr__(self) -> str:
        counts = {name: f"{value:,.10g}" for name, value in self.counts.items()}
        scores = self.scores.set_index("score").rename(index=SCORES).rename_axis(None).map(number)
        shares = {name: self.calibration[name].map(number) for name in ("expected", "observed", "lower", "upper")}
        parts = [
            textwrap.fill(f"The event is {self.event}.", 100),
            "At risk {at_risk}; events {events}; deaths or other competing events {competing}; "
            "censored {censored}.".format(**counts),
            f"\n{scores.to_string()}",
            f"\nIn groups of predicted risk\n{self.calibration.assign(**shares).to_string(index=False)}",
            f"\n{textwrap.fill(self._caption.footnote, 100)}",
        ]
        return "\n".join(parts)
