"""Figures of results."""

import math
import textwrap
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sojourn._api.fit_result import Fit
from sojourn._diagnose.assessment import Assessment
from sojourn._errors import InputError, suggestion
from sojourn._forecast.result import Forecast, with_ages_in_words
from sojourn._inference.intervals import half_width
from sojourn._model.words import STATE_COLUMNS, Words
from sojourn._plan.projection import Projection, yearly_rates
from sojourn._predict.decoding import Decoding
from sojourn._predict.estimate import Estimate
from sojourn._printing.caption import caption_of
from sojourn._report.style import area, axes, band, finish, line, log_ticks, plain, points
from sojourn._validate.validation import Validation


def _series(table: pd.DataFrame, x: str, labels: list[str], words: Words) -> Iterator[tuple[int, str, pd.DataFrame]]:
    """(Number, name, rows in order of `x`) for each combination of the labels that vary."""
    varying = [name for name in labels if table[name].nunique() > 1]
    for number, (key, rows) in enumerate(table.groupby(varying, sort=False) if varying else [((), table)]):
        name = ", ".join(_key(column, own, words) for column, own in zip(varying, key, strict=True))
        yield number, name, rows.sort_values(x, kind="stable")


def _key(column: str, value: Any, words: Words) -> str:
    """A number, or a level such as "f" or "no", needs its covariate."""
    name, own = words.given(column) or column, words.cell(column, value)
    if not isinstance(own, str):
        return f"{name} {own:g}"
    says_little = len(own) < 3 or own.casefold() in ("yes", "true", "false")
    return f"{name}: {own}" if says_little and column not in STATE_COLUMNS else own


def _over_time(estimate: Estimate | pd.DataFrame, words: Words) -> Iterator[tuple[int, str, pd.DataFrame]]:
    table = estimate.table() if isinstance(estimate, Estimate) else estimate
    if not isinstance(table, pd.DataFrame) or not {"time", "estimate"} <= set(table) or table["time"].nunique() < 2:
        raise InputError("This figure needs a prediction at several times, as from end=range(70, 91) or --end 70:90:1.")
    return _series(
        table, "time", [name for name in table.columns if name not in ("time", "estimate", "lower", "upper")], words
    )


def curves(
    estimate: Estimate | pd.DataFrame,
    *,
    beside: pd.DataFrame | None = None,
    label: str = "",
    log: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Any prediction over time, with its bands: rates by age or stay, prevalence, risk, years by the start.

    `beside` has points to lay over the curves of the same names, as from `cross_section`. `label` names the y axis.
    """
    table, x_name = estimate.table() if isinstance(estimate, Estimate) else estimate, caption_of(estimate).time_name
    if isinstance(table, pd.DataFrame) and "stay" in table and ("time" not in table or table["time"].nunique() < 2):
        table, x_name = table.assign(time=table["stay"]).drop(columns="stay"), "Time in the state"
    if isinstance(table, pd.DataFrame) and "start" in table and ("time" not in table or table["time"].nunique() < 2):
        table, x_name = table.assign(time=table["start"]).drop(columns="start"), f"{x_name} at the start"
    words = caption_of(estimate).words
    series = list(_over_time(table, words))
    ax = axes(ax)
    keys = list[tuple[Any, str]]()
    others = {} if beside is None else {name: rows for _, name, rows in _over_time(beside, words)}
    for number, name, rows in series:
        drawn = ax.plot(rows["time"], rows["estimate"], **line(number))
        if "lower" in rows:
            ax.fill_between(rows["time"], rows["lower"], rows["upper"], **band(number))
        if name in others:
            drawn += ax.plot(others[name]["time"], others[name]["estimate"], ls="", mfc="none", **points(number))
        keys.append((tuple(drawn), name))
    if log:
        ax.set_yscale("log")
        log_ticks(ax.yaxis, *ax.get_ylim())
    elif not any((rows.filter(["estimate", "lower"]) < 0).any(axis=None) for _, _, rows in series):
        ax.set_ylim(bottom=0)
    for number, _, rows in series:
        _fill_open_ends(ax, rows, number)
    title = caption_of(estimate).title
    if title and "state" in table and table["state"].nunique() == 1:
        title += f": {words.state(str(table['state'].iloc[0]))}"
    return finish(ax, x_name, label or title, keys)


def _fill_open_ends(ax: Axes, rows: pd.DataFrame, number: int) -> None:
    """Where a limit is infinite, the band runs to the edge of the figure."""
    is_open = np.isinf(rows.filter(["lower", "upper"]).to_numpy(float)).any(axis=1)
    if is_open.any():
        edges = ax.set_ylim(ax.get_ylim())
        lower, upper = (rows[name].clip(*edges) for name in ("lower", "upper"))
        beside_open = np.convolve(is_open, [1, 1, 1], "full")[1:-1] > 0
        ax.fill_between(rows["time"], lower, upper, where=beside_open.tolist(), **band(number))


def stacked(estimate: Estimate, *, label: str = "Share", ax: Axes | None = None) -> Axes:
    """Occupancy or prevalence over time, with the states stacked from the first up."""
    series = list(_over_time(estimate, caption_of(estimate).words))
    ax = axes(ax)
    keys = list[tuple[Any, str]]()
    floor = np.zeros(1)
    if np.nanmax(np.sum([rows["estimate"] for _, _, rows in series], axis=0)) > 1 + 1e-6:
        raise InputError(
            "These figures sum above 1, so they are not the shares of one group. Pick rows with .where(...)."
        )
    for number, name, rows in series:
        top = floor + rows["estimate"].to_numpy()
        keys.insert(0, (ax.fill_between(rows["time"], floor, top, **area(number)), name))
        floor = top
    ax.set_ylim(0, 1)
    ax.margins(x=0)
    return finish(ax, caption_of(estimate).time_name, label, keys)


def forest(fit: Fit, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Hazard ratios with their intervals. An arrow ends one that is open, or runs off the scale."""
    table = fit.hazard_ratios(level)
    if table.empty:
        raise InputError("The model has no covariates on its rates, so there are no hazard ratios.")
    parts = [table[name].map(table.attrs["words"][name]) for name in ("transition", "term")]
    names = parts[0] + ": " + parts[1]
    ax = axes(ax, size=(max(7.5, 4 + 0.075 * names.str.len().max()), max(4, 1 + 0.25 * len(table))))
    place = np.arange(len(table))
    limits = table[["lower", "upper"]]
    on_scale = table[["estimate", "lower", "upper"]].where(lambda own: (own > 1e-4) & (own < 1e4))
    shown = (limits.notna().all(axis=1) & on_scale[["lower", "upper"]].notna().any(axis=1)).to_numpy()
    drawn = on_scale[shown].to_numpy(float)
    edges = np.nanmin(drawn, initial=1.5) / 3, np.nanmax(drawn, initial=0.7) * 3
    ax.axvline(1, color="#777777", linewidth=0.8)
    lower, upper = on_scale["lower"].fillna(edges[0]), on_scale["upper"].fillna(edges[1])
    ax.hlines(place[shown], lower[shown], upper[shown], **line(0))
    ax.plot(on_scale["estimate"][shown], place[shown], ls="", **points(0))
    for name, edge, arrow in (("lower", edges[0], "<"), ("upper", edges[1], ">")):  # The interval goes on.
        rows = place[shown & on_scale[name].isna().to_numpy()]
        ax.plot(np.full(len(rows), edge), rows, ls="", marker=arrow, color=line(0)["color"])
    for row in place[~shown]:
        why = "undetermined" if math.isnan(table["estimate"][row]) or limits.iloc[row, 1] == np.inf else "off the scale"
        ax.text(0.02, row, why, transform=ax.get_yaxis_transform(), va="center", style="italic")
    ax.set_yticks(place, list(map(plain, names)))
    ax.set(xscale="log", ylim=(len(table) - 0.5, -0.5))
    ax.set_xlim(min(ax.get_xlim()[0], 0.65), max(ax.get_xlim()[1], 1.55))
    log_ticks(ax.xaxis, *ax.get_xlim())
    return finish(ax, f"Hazard ratio, with {level * 100:g}% interval", "")


def observed(assessment: Assessment, *, ax: Axes | None = None) -> Axes:
    """The share of each record among the living: points as observed, lines and bands as the fit expects."""
    if assessment.prevalence.empty:
        raise InputError("There are no follow-up visits of the living to compare.")
    ax, keys = axes(ax), []
    for number, name, rows in _series(assessment.prevalence, "time", ["state"], caption_of(assessment).words):
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], **band(number))
        drawn = ax.plot(rows["time"], rows["expected"], **line(number))
        keys.append(((*drawn, *ax.plot(rows["time"], rows["observed"], ls="", **points(number))), name))
    ax.set_ylim(bottom=0)
    return finish(ax, caption_of(assessment).time_name, "Share: observed (points), expected (lines)", keys)


def survival(assessment: Assessment, *, ax: Axes | None = None) -> Axes:
    """Kaplan and Meier's curve with delayed entry, beside what the fit expects of it."""
    table = assessment.survival
    if table.empty:
        raise InputError("The data have too few deaths or people at risk for a survival curve.")
    ax = axes(ax)
    shaded = ax.fill_between(table["time"], table["lower"], table["upper"], **band(1))
    (expected,) = ax.plot(table["time"], table["expected"], **line(1))
    (seen,) = ax.plot(table["time"], table["observed"], drawstyle="steps-post", **line(0))
    ax.set_ylim(0, 1.02)
    keys = [(seen, "Kaplan-Meier"), ((shaded, expected), "Fitted")]
    return finish(ax, caption_of(assessment).time_name, f"Survival from {table['time'][0]:.4g}", keys)


def calibration(validation: Validation, *, ax: Axes | None = None) -> Axes:
    """Observed against predicted risk in each group, with its interval. A calibrated model lies on the diagonal."""
    if not isinstance(validation, Validation):
        raise InputError("This figure needs the result of sojourn.validate.")
    table, ax = validation.calibration, axes(ax)
    top = min(1.06 * table[["expected", "upper"]].max().max(), 1.02)
    (diagonal,) = ax.plot([0, top], [0, top], color="#777777", linewidth=0.8, linestyle="--")
    ax.vlines(table["expected"], table["lower"], table["upper"], **line(0))
    (seen,) = ax.plot(table["expected"], table["observed"], ls="", clip_on=False, **points(0))
    ax.set(xlim=(0, top), ylim=(0, top), aspect="equal")
    ax.set_title(plain(textwrap.fill(f"Risk of {validation.event}", 50)), fontsize="medium")
    return finish(ax, "Predicted", "Observed", [(seen, "Groups of predicted risk"), (diagonal, "Calibrated")])


def history(decoding: Decoding, subject: object, *, ax: Axes | None = None) -> Axes:
    """One subject's states: a circle's area is the probability, and the line is the most likely path."""
    chances, path = (own[own["subject"] == str(subject)] for own in (decoding.states(), decoding.path()))
    if path.empty:
        raise InputError(f'There is no subject "{subject}". {suggestion(subject, decoding.path()["subject"].unique())}')
    ax = axes(ax)
    place = {state: row for row, state in enumerate(chances["state"].unique())}
    ax.scatter(chances["time"], chances["state"].map(place), 260 * chances["probability"], color=line(5)["color"], lw=0)
    ax.plot(path["time"], path["state"].map(place), ".-", color="black", linewidth=1.2)
    ax.set_yticks(list(place.values()), [plain(caption_of(decoding).words.state(own)) for own in place])
    ax.set_ylim(len(place) - 0.5, -0.5)
    return finish(ax, caption_of(decoding).time_name, "")


def arms(
    projection: Projection,
    state: str,
    outcome: Literal["occupancy", "prevalence", "incidence", "side_years"] = "occupancy",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Control against treated, year by year."""
    rows = projection.trace()
    for column, value in (("outcome", outcome), ("state", state)):
        if value not in set(rows[column]):
            raise InputError(f'The projection has no {column} "{value}". {suggestion(value, rows[column].unique())}')
        rows = rows[rows[column] == value]
    state = caption_of(projection).words.state(state)
    label = f"{outcome.capitalize()} of {state}"
    if outcome in ("incidence", "side_years"):
        rows = yearly_rates(projection, rows)
        label = f"{label if outcome == 'incidence' else f'Years in {state}'}, per year"
    ax, keys = axes(ax), []
    names = ["control"] if projection.treated is projection.control else ["control", "treated"]
    for number, arm in enumerate(names):
        ax.fill_between(rows["time"], rows[f"{arm}_lower"], rows[f"{arm}_upper"], **band(number))
        keys.append((ax.plot(rows["time"], rows[arm], **line(number))[0], arm.capitalize()))
    ax.set_ylim(bottom=0)
    return finish(ax, caption_of(projection.control).time_name, label, keys)


def forecast(result: Forecast, state: str, *, ax: Axes | None = None) -> Axes:
    """The people in a state year by year, without any intervention and with it, in each group that was counted."""
    ax, keys = axes(ax), list[tuple[object, str]]()
    arms = {"": result.control}
    if result.treated is not result.control:
        arms = {"without": result.control, "with": result.treated}
    for arm, figures in arms.items():
        table = with_ages_in_words(result, figures.where(state=state).table())
        by = list(table.columns[1:-4])
        for values, rows in table.groupby(["state", *by], sort=False):
            name = [f"{column} {value}" for column, value in zip(by, values[1:], strict=True)]
            name += [f"{arm} the intervention"] * bool(arm)
            ax.fill_between(rows["year"], rows["lower"], rows["upper"], **band(len(keys)))
            keys.append((ax.plot(rows["year"], rows["estimate"], **line(len(keys)))[0], ", ".join(name)))
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.locator_params(axis="x", integer=True)
    return finish(ax, "Year", f"People in {caption_of(result).words.state(state)}", keys)


def trials(
    grid: pd.DataFrame,
    x: Literal["years", "effect", "ages", "n_per_arm"] = "years",
    y: Literal["n_per_arm", "n_screened", "n_screened_by_age", "power"] = "n_per_arm",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Size or power from `trial_grid`, with a line for each value of what else varies."""
    names = {"years": "Years of follow-up", "effect": "Effect", "ages": "Ages at enrolment", "power": "Power"}
    names |= {"n_per_arm": "People in each arm", "n_screened": "People to screen"}
    names |= {"n_screened_by_age": "People to screen, for quotas by age"}
    for column in {x, y} - names.keys():
        raise InputError(f'"{column}" cannot be drawn. {suggestion(column, names)}')
    ax, keys = axes(ax), []
    design = ["effect", "years", "ages", "n_per_arm"] if y == "power" else ["effect", "years", "ages"]
    if "visits_every" in grid:
        schedules = [f"visits every {gap:g}" if gap > 0 else "no visits" for gap in grid["visits_every"].astype(float)]
        grid = grid.assign(visits_every=schedules)
    others = [name for name in ("rule", "visits_every", *design) if name != x and name in grid]
    ticks = [] if x in ("years", "n_per_arm") else list(grid[x].unique())
    grid = grid.assign(place=grid[x].map(ticks.index) if ticks else grid[x].astype(float))
    for number, name, rows in _series(grid, "place", others, Words()):
        if f"{y}_lower" in rows:
            lower, upper = (rows[f"{y}_{end}"].astype(float) for end in ("lower", "upper"))
            ax.fill_between(rows["place"], lower, upper, **band(number))
        keys.append((ax.plot(rows["place"], rows[y].astype(float), **line(number) | points(number))[0], name))
    if ticks:
        ax.set_xticks(range(len(ticks)), list(map(plain, ticks)), rotation=20, ha="right")
    if y == "power":
        ax.set_ylim(0, 1.02)
    else:
        ax.set_yscale("log")
        log_ticks(ax.yaxis, *ax.get_ylim())
    return finish(ax, names[x], names[y], keys)


def profile(table: pd.DataFrame, *, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """The result of `profile_likelihood`. The interval is where the curve lies below the dashed line."""
    ax = axes(ax)
    (curve,) = ax.plot(table["value"], table["rise"], **line(0))
    keys = [(curve, "Profile"), (ax.axhline(half_width(level) ** 2, **line(1)), f"{level * 100:g}% limit")]
    return finish(ax, table["parameter"].iloc[0], "Rise in -2 log-likelihood", keys)
