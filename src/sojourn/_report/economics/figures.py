"""Figures of an economic evaluation."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sojourn._economics.evaluation import Evaluation, findings_of
from sojourn._economics.wording import money
from sojourn._errors import InputError, suggestion
from sojourn._report.style import area, axes, finish, line, plain, points

_MOST_POINTS = 2000


def _in_money(evaluation: Evaluation, axis: Any, label: str) -> str:
    """Gives the label with its unit."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}".replace("-", "\N{MINUS SIGN}")))
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]))
    currency = findings_of(evaluation).run.analysis.currency
    return f"{label} ({currency})" if currency else label


def _threshold(evaluation: Evaluation) -> float:
    return findings_of(evaluation).run.analysis.threshold


def plane(evaluation: Evaluation, against: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The cost-effectiveness plane: each strategy less one of them, in the first 2,000 draws and at their mean."""
    drawn, names = findings_of(evaluation).uncertainty is not None, list(evaluation.table()["name"])
    means, keys = evaluation.comparisons(against, probabilistic=drawn), list[tuple[Any, str]]()
    ax, other = axes(ax), means["against"][0]
    draws = evaluation.draws().set_index(["strategy", "draw"])[["qalys", "cost"]] if drawn else None
    for name, gain, extra in means[["name", "qalys", "cost"]].to_numpy():
        colour, marker = (points(names.index(name))[key] for key in ("color", "marker"))
        if draws is not None:
            cloud = (draws.loc[name] - draws.loc[other])[:_MOST_POINTS]
            ax.plot(cloud["qalys"], cloud["cost"], marker, color=colour, markersize=2.5, alpha=0.3, markeredgewidth=0)
        mean = ax.plot(gain, extra, marker, color=colour, markersize=8, markeredgecolor="black", zorder=3)
        keys.append((mean[0], name))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.axvline(0, color="black", linewidth=0.8)
    slope = ax.axline((0, 0), slope=_threshold(evaluation), color="grey", linestyle="--")
    keys.append((slope, f"{money(_threshold(evaluation))} for a QALY"))
    return finish(ax, f"QALYs gained, against {other}", _in_money(evaluation, ax.yaxis, "Extra cost"), keys)


def acceptability(evaluation: Evaluation, thresholds: Iterable[float] | None = None, *, ax: Axes | None = None) -> Axes:
    """The chance that each strategy is best, by the value of a QALY. The frontier follows the best on average."""
    table = evaluation.acceptability(thresholds).sort_values("threshold", kind="stable")
    ax, keys = axes(ax), list[tuple[Any, str]]()
    for number, (name, rows) in enumerate(table.groupby("strategy", sort=False)):
        keys.append((ax.plot(rows["threshold"], rows["probability"], **line(number))[0], str(name)))
        best = rows["probability"].where(rows["frontier"])
        ax.plot(rows["threshold"], best, color="black", alpha=0.18, linewidth=7, solid_capstyle="butt", zorder=1)
    keys.append((Line2D([], [], color="black", alpha=0.18, linewidth=7), "Frontier"))
    keys.append((ax.axvline(_threshold(evaluation), color="grey", linestyle=":", linewidth=1), "Threshold"))
    ax.set_ylim(-0.02, 1.02)
    return finish(ax, _in_money(evaluation, ax.xaxis, "Value of a QALY"), "Chance of being best", keys)


def information(evaluation: Evaluation, thresholds: Iterable[float] | None = None, *, ax: Axes | None = None) -> Axes:
    """The expected value of perfect information for one person, by the value of a QALY."""
    table, ax = evaluation.value_of_information(thresholds).sort_values("threshold"), axes(ax)
    ax.plot(table["threshold"], table["evpi"], **line(0))
    mark = ax.axvline(_threshold(evaluation), color="grey", linestyle=":", linewidth=1)
    ax.set_ylim(bottom=0)
    x = _in_money(evaluation, ax.xaxis, "Value of a QALY")
    return finish(ax, x, _in_money(evaluation, ax.yaxis, "Value for each person"), [(mark, "Threshold")])


def tornado(
    evaluation: Evaluation,
    strategy: str | None = None,
    against: str | None = None,
    *,
    most: int = 12,
    ax: Axes | None = None,
) -> Axes:
    """A strategy's gain in net benefit, at the low and high values of the inputs that move it `most`."""
    table, base = evaluation.tornado(against), evaluation.comparisons(against).set_index("name")
    strategy = base.index[0] if strategy is None else strategy
    if strategy not in base.index:
        raise InputError(f'"{strategy}" is not compared with anything. {suggestion(strategy, base.index)}')
    rows = table[table["strategy"] == strategy][:most]
    if rows.empty:
        raise InputError('A tornado needs inputs with distributions or with a "low" and a "high", or a fit.')
    ax, middle, place = axes(ax), base["net_benefit"][strategy], -np.arange(len(rows))
    keys = []
    for number, end in enumerate(("low", "high")):
        bars = ax.barh(place, rows[f"net_benefit_{end}"] - middle, 0.7, middle, **area(number))
        keys.append((bars, f"{end.capitalize()} value"))
    ranges = [
        "its middle 95%" if np.isnan(low) else f"{money(low)} to {money(high)}"
        for low, high in zip(rows["low"], rows["high"], strict=True)
    ]
    labels = [f"{textwrap.fill(name, 55)}\n{own}" for name, own in zip(rows["input"], ranges, strict=True)]
    ax.set_yticks(place, map(plain, labels), fontsize=8)
    ax.axvline(middle, color="black", linewidth=0.8)
    ax.use_sticky_edges = False
    label = _in_money(evaluation, ax.xaxis, f"Net benefit, against {base['against'][strategy]}")
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    return finish(ax, label, "", keys)
