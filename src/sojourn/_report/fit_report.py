"""One page that lets a colleague judge a fit."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.diagnosing import assess, influence
from sojourn._api.predicting import predict
from sojourn._api.sources import open_fit
from sojourn._data.histories import read_visits
from sojourn._data.opening import read_for
from sojourn._data.read import DataSource
from sojourn._data.visits import Visits
from sojourn._diagnose.description import describe
from sojourn._errors import InputError, count, whole_number
from sojourn._estimate.fit import Fit
from sojourn._estimate.maximum import fitted_likelihood, require_same_rows
from sojourn._estimate.summary import notes_to_show
from sojourn._files import FilePath, check_writable
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.owners import covariates_of
from sojourn._model.spec import cycle_of, graph_of, time_scale_of
from sojourn._parallel import Workers, check_workers
from sojourn._predict.prediction import Prediction
from sojourn._report import figures
from sojourn._report.methods import methods_of
from sojourn._report.page import Page
from sojourn._report.sections import add_description, add_diagram, add_estimates, describe_profile, provenance
from sojourn._types import Floats

_CURVES_AT_ONCE = 4


def report(
    fit: Fit | FilePath,
    data: DataSource,
    out: FilePath,
    *,
    profile: Mapping[str, Any] | None = None,
    title: str = "Multi-state model",
    identifiers: bool = False,
    replicates: int | None = None,
    seed: int = 0,
    workers: Workers = 1,
    progress: bool = True,
) -> None:
    """Write one self-contained HTML page: data, model, estimates, warnings, checks, predictions and methods.

    Args:
        fit: A fit of any kind, or its path.
        data: The visits that were fitted.
        out: The file to write.
        profile: Covariates for the predictions. The others take their commonest or median value at the first visit.
        title: Of the page.
        identifiers: Name the most influential subjects. Otherwise the page has no identifier.
        replicates: As in `assess`, and so are `seed`, `workers` and `progress`. 0 leaves those checks out.
    """
    whole_number("seed", seed, 0)
    whole_number("replicates", replicates or 0, 0, 100_000)
    check_workers(workers)
    check_writable(out, inputs=[fit, data])
    opened, page = open_fit(fit), Page(title)
    model, table = opened.model, read_for(opened.model, data)
    visits = read_visits(model, table)
    (fitted_likelihood if opened.converged else require_same_rows)(opened, visits)
    if model.data.subject in covariates_of(model) and not identifiers:
        raise InputError(f'The model has "{model.data.subject}" as a covariate, so its report must show identifiers.')
    chosen = _typical(opened, visits) | dict(profile or {})
    if model.description:
        page.text(model.description)
    with page.section("Read this first"):
        page.cautions(notes_to_show(opened._record))
        if not opened.notes:
            page.text("The fit converged, the data determine every parameter, and no row was changed or left out.")
    with page.section("Data"):
        page.text(
            f"{count(len(visits.names), 'subject')} in {count(len(visits.time), 'row')}. These tables are unweighted."
        )
        with page.optional("The description"):
            add_description(page, describe(model, visits, {}))
    with page.section("Model"):
        add_diagram(
            page, opened, chosen, _rounded(visits.time, float(np.median(visits.time))) if opened.converged else None
        )
        owners = [owner for linear in opened._structure.linears for owner in linear.owners]
        page.rows("Formulas", ["For", "Terms"], [[owner.name, owner.formula.text] for owner in owners])
    with page.section("Estimates"):
        add_estimates(page, opened)
        if opened.converged and model.kind == "continuous-time" and (ratios := len(opened.hazard_ratios())):
            with page.figure("Hazard ratios", 0.9 + 0.24 * ratios) as ax:
                figures.forest(opened, ax=ax)
    if opened.converged and opened._record.uncertainty != "prior":
        with page.section("Does the model fit?"):
            if replicates != 0:
                with page.optional("The comparison with replicas"):
                    _add_checks(
                        page, opened, table, replicates=replicates, seed=seed, workers=workers, progress=progress
                    )
            with page.optional("Influence"):
                _add_influence(page, influence(opened, table)[:5], identifiers)
    if opened.converged:
        with page.section("Predictions"):
            _add_predictions(page, opened, visits, chosen, seed)
    with page.section("Methods"):
        page.text(f"{methods_of(opened)} {provenance(seed)}")
    page.save(out)


def _typical(fit: Fit, visits: Visits) -> dict[str, Any]:
    profile = dict[str, Any]()
    for name in covariates_of(fit.model):
        values = visits.columns[name][visits.first]
        if values.dtype.kind != "f" or values.nunique() <= 12:
            profile[name] = values.mode().tolist()[0]
        else:
            profile[name] = _rounded(values.to_numpy(), float(values.median()))
    return profile


def _rounded(values: Any, value: float) -> float:
    """To about a twentieth of the values' range, and within it."""
    digits = -math.floor(math.log10((np.ptp(values) or 1.0) / 10))
    return float(np.clip(round(value, digits), values.min(), values.max())) + 0.0


def _add_checks(page: Page, fit: Fit, data: DataSource, **options: Any) -> None:
    found = assess(fit, data, **options)
    if found.p < 0.05:
        page.cautions([found._verdict()])
    else:
        page.text(found._verdict())
    if found.prevalence["time"].nunique() > 1 and found.prevalence["state"].nunique() > 1:
        what = "Aalen-Johansen shares among the living" if len(found.occupancy) else "Records at visits of the living"
        with page.figure(f"{what}. Bands hold 95% of replicas simulated from the fit") as ax:
            figures.observed(found, ax=ax)
    if len(found.survival):
        with page.figure("Survival with delayed entry. The band holds 95% of replicas") as ax:
            figures.survival(found, ax=ax)
    page.text(found._footnote)
    page.table("Pairs of successive rows, with residuals that allow for estimation", found.transitions.round(2))


def _add_influence(page: Page, table: pd.DataFrame, identifiers: bool) -> None:
    shown = table if identifiers else table.assign(subject=range(1, len(table) + 1)).rename(columns={"subject": "rank"})
    page.table("The most influential subjects, and the change without each, in standard errors", shown)


def _add_predictions(page: Page, fit: Fit, visits: Visits, profile: dict[str, Any], seed: int) -> None:
    model, graph, prediction = fit.model, graph_of(fit.model), predict(fit, profile, seed=seed)
    start = _rounded(visits.time, float(np.quantile(visits.time[visits.first], 0.25)))
    end = max(_rounded(visits.time, float(np.quantile(visits.time, 0.98))), start + np.ptp(visits.time) / 10)
    times = np.linspace(start, end, 41)
    if model.kind != "continuous-time":
        times = start + cycle_of(model) * np.arange(max(int((end - start) / cycle_of(model)), 1) + 1)
    first = (
        None
        if model.initial and model.kind == "continuous-time"
        else graph.states[visits.allowed[visits.first].sum(axis=0).nonzero()[0][0]]
    )
    who = "as the model says that people are spread then" if first is None else f'in "{first}"'
    scale = time_scale_of(model)
    page.text(
        f"For {describe_profile(profile) or 'everyone'}, starting at {scale.label(visits.extent)} = {start:g} {who}. "
        f"{who_is_dead(model)} "
        "Intervals and bands are 95%. Any that the data do not determine are left out."
    )
    journey: dict[str, Any] = {"start": start, "from_state": first}
    with page.optional("The course of the cohort"):
        with page.figure("Where people are") as ax:
            figures.stacked(predict(fit, profile, draws=0).occupancy(end=times, **journey), ax=ax)
        years = prediction.time_in_state(end=times[-1], **journey)
        page.table(f"Expected time in each state, up to {times[-1]:g}", years)
        if dead_states(model).any():
            with page.figure("Prevalence among the living") as ax:
                figures.curves(prediction.prevalence(end=times, **journey), label="Share", ax=ax)
    with page.optional("The rates"):
        if model.kind == "continuous-time":
            _add_rates(
                page, prediction, start, times[int(start == 0) :], scale.in_words(visits.extent)[0]
            )  # A Weibull rate has no value at 0.
        else:
            page.table(
                f"One cycle from {start:g}", prediction.matrices(start, start=start)._shown().query("estimate != '0'")
            )


def _add_rates(page: Page, prediction: Prediction, start: float, times: Floats, unit: str) -> None:
    page.table(
        f"Rates per {unit} at {times[0]:g}", prediction.rates(times[0], start=start)._shown().drop(columns="time")
    )
    rates = prediction.rates(times, start=start)
    ranges = rates.table().groupby("transition", sort=False)["estimate"].agg(["min", "max"])
    changing = ranges.index[ranges["max"] > ranges["min"] * (1 + 1e-9)].to_numpy()
    for group in np.array_split(changing, -(-len(changing) // _CURVES_AT_ONCE)) if len(changing) else []:
        with page.figure("Rates" if len(group) > 1 else f"The rate of {group[0]}", 3.2) as ax:
            figures.curves(rates.where(transition=group), label=f"Rate per {unit}", log=True, ax=ax)
