"""An evaluation's tables as text."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from sojourn._economics.decision import DOMINATED
from sojourn._economics.uncertainty import Uncertainty


def money(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 0.01 else f"{value + 0.0:.2g}"


def years(value: float) -> str:
    return f"{value:.4f}" if abs(value) >= 0.001 or not value else f"{value:.2g}"


def basis(uncertainty: Uncertainty | None) -> str:
    if uncertainty is None:
        return "At the point values"
    return f"Means of {uncertainty.drawn.cost.shape[1]:,} draws, with {100 * uncertainty.population.level:g}% intervals"


def in_a_sentence(comparison: Mapping[Any, Any], unit: str) -> str:
    """One row of the comparisons."""
    gain, extra = comparison["qalys"], comparison["cost"]
    health = f"{years(abs(gain))} {'fewer' if gain < 0 else 'more'} QALYs"
    cost = f"{money(abs(extra))}{unit} {'less' if extra < 0 else 'more'}"
    ratio = ""
    if gain * extra > 0:
        ratio = f": {money(comparison['icer'])}{unit} {'for each QALY gained' if gain > 0 else 'saved for each lost'}"
    return f'Against "{comparison["against"]}", "{comparison["name"]}" gives {health} and costs {cost}{ratio}.'


def ratios(table: pd.DataFrame) -> list[str]:
    """A ratio below 0 means nothing by itself, and one of two losses is read the other way."""
    words = []
    for ratio, verdict in zip(table["icer"], table["verdict"], strict=True):
        alone = verdict in ("dominant", DOMINATED, "the same")
        words.append(verdict if alone else money(ratio) + " saved for each lost" * verdict.startswith("worse"))
    return words


def strategies(table: pd.DataFrame) -> pd.DataFrame:
    on_frontier = [reason or money(ratio) for ratio, reason in zip(table["icer"], table["dominance"], strict=True)]
    return pd.DataFrame({"Strategy": table["name"], **_figures(table), "Cost per QALY": on_frontier})


def comparisons(table: pd.DataFrame) -> pd.DataFrame:
    """With a column for each."""
    rows = _figures(table) | {
        "Cost per QALY": ratios(table),
        "Threshold price": _cells(table, "threshold_price", money),
    }
    if "probability" in table:
        rows["Chance of more net benefit"] = [f"{own:.1%}" for own in table["probability"]]
    return pd.DataFrame(rows, index=table["name"] + " less " + table["against"]).T


def scenarios(table: pd.DataFrame) -> pd.DataFrame:
    shown = comparisons(table).T.reset_index(names="Comparison").drop(columns="Life years")
    shown.insert(0, "Scenario", table["scenario"])
    return shown


def tornado(table: pd.DataFrame) -> pd.DataFrame:
    shown = {"Strategy": table["strategy"], "Input": table["input"]}
    figures = {"Low": "low", "High": "high", "Net benefit at low": "net_benefit_low", "at high": "net_benefit_high"}
    return pd.DataFrame(shown | {title: _cells(table, name, money) for title, name in figures.items()})


def _figures(table: pd.DataFrame) -> dict[str, list[str]]:
    return {
        "Life years": _cells(table, "life_years", years),
        "QALYs": _cells(table, "qalys", years),
        "Cost": _cells(table, "cost", money),
        "Net benefit": _cells(table, "net_benefit", money),
    }


def _cells(table: pd.DataFrame, name: str, show: Callable[[float], str]) -> list[str]:
    if f"{name}_lower" not in table:
        return list(map(show, table[name]))
    cells = []
    for value, lower, upper in table[[name, f"{name}_lower", f"{name}_upper"]].to_numpy():
        interval = "undetermined" if math.isnan(lower) else f"{show(lower)} to {show(upper)}"
        cells.append("" if math.isnan(value) else f"{show(value)} ({interval})")
    return cells
