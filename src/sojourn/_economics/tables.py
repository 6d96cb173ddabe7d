"""The tables of an evaluation, from totals [strategies, samples]. Each figure is that of the samples' means."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn._economics.accounts import Totals
from sojourn._economics.decision import difference, frontier, quadrant, ratio
from sojourn._types import Floats


def by_strategy(totals: Totals, threshold: float) -> dict[str, Floats]:
    figures = {"life_years": totals.life_years, "qalys": totals.qalys, "cost": totals.cost}
    return figures | {"net_benefit": threshold * totals.qalys - totals.cost}


def differences(totals: Totals, threshold: float, against: int) -> dict[str, Floats]:
    """For each of the other strategies."""
    others = np.arange(len(totals.cost)) != against
    changes = Totals._make(difference(own[others], own[against]) for own in totals)
    figures = by_strategy(changes, threshold)
    years = totals.treated_years[others]
    return figures | {"threshold_price": totals.price[others] + ratio(figures["net_benefit"], years)}


def strategies(names: list[str], totals: Totals, threshold: float) -> pd.DataFrame:
    means = {name: own.mean(axis=1) for name, own in by_strategy(totals, threshold).items()}
    ratios, reasons = frontier(means["qalys"], means["cost"])
    return pd.DataFrame({"name": names, **means, "icer": ratios, "dominance": reasons})


def comparisons(names: list[str], totals: Totals, threshold: float, against: int) -> pd.DataFrame:
    others = np.arange(len(names)) != against
    means = {name: own.mean(axis=1) for name, own in differences(totals, threshold, against).items()}
    # The mean net benefit is linear in a price that is the same in every draw.
    years, paid = totals.treated_years[others].mean(axis=1), (totals.treated_years * totals.price)[others].mean(axis=1)
    means["threshold_price"] = ratio(difference(means["net_benefit"], -paid), years)
    labels = {"name": np.array(names, object)[others], "against": names[against]}
    verdicts = list(map(quadrant, means["qalys"], means["cost"]))
    return pd.DataFrame({**labels, **means, "icer": ratio(means["cost"], means["qalys"]), "verdict": verdicts})


def with_intervals(
    table: pd.DataFrame, figures: dict[str, Floats], interval: Callable[[Floats], Floats]
) -> pd.DataFrame:
    for name, values in figures.items():
        lower, upper = interval(values)
        table = table.assign(**{f"{name}_lower": lower, f"{name}_upper": upper})
    return table
