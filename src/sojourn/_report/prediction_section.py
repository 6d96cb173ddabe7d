"""The predictions in the report of a fit."""

from typing import Any

import numpy as np

from sojourn._api.fit_result import Fit, fitted_of
from sojourn._api.predicting import predict
from sojourn._data.stays import rough_stays
from sojourn._data.visits import Visits
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.rules import rules_of
from sojourn._model.spec import graph_of, time_scale_of
from sojourn._model.stays import stay_transitions
from sojourn._predict.estimate import Estimate, printed_table
from sojourn._predict.prediction import Prediction
from sojourn._predict.process import process_of
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import describe_profile
from sojourn._report.typical import typical_follow_up
from sojourn._types import Floats

_CURVES_AT_ONCE = 4


def add_predictions(page: Page, fit: Fit, visits: Visits, profile: dict[str, Any], seed: int) -> None:
    model = fit.model
    graph = graph_of(fit.model)
    prediction = predict(fit, profile, seed=seed)
    start, end = typical_follow_up(visits)
    times = process_of(fitted_of(fit).structure).stops_between(start, end)
    seen_first = graph.names(visits.first @ visits.allowed)
    first = None if model.initial else seen_first[0]
    who = "as the model says that people are spread then" if first is None else f'in "{first}"'
    scale = time_scale_of(model)
    page.text(
        f"For {describe_profile(profile) or 'everyone'}, starting at {scale.label(visits.extent)} = {start:g} {who}. "
        f"{who_is_dead(model)} "
        "Intervals and bands are 95%. Any that the data do not determine are left out."
    )
    origin: dict[str, Any] = {"start": start, "from_state": first}
    with page.optional("The course of the cohort"):
        with page.figure("Where people are") as ax:
            figures.stacked(predict(fit, profile, draws=0).occupancy(end=times, **origin), ax=ax)
        years = prediction.time_in_state(end=times[-1], **origin)
        page.table(f"Expected time in each state, up to {times[-1]:g}", years)
        if dead_states(model).any():
            with page.figure("Prevalence among the living") as ax:
                figures.curves(prediction.prevalence(end=times, **origin), label="Share", ax=ax)
    with page.optional("The rates"):
        if rules_of(model).has_rates:
            with_rates = times[1:] if start == 0 else times  # A Weibull rate has no value at 0.
            unit, names = scale.in_words(visits.extent)[0], np.array(graph.transitions)
            by_stay = stay_transitions(model)
            if not by_stay.all():
                _add_rates(page, prediction, list(names[~by_stay]), start, with_rates, unit)
            if by_stay.any():
                stays = np.linspace(0.025, 1, 40) * np.quantile(rough_stays(model, visits), 0.95)
                rates = prediction.rates(np.median(with_rates), names[by_stay], start=start, stay=stays)
                _add_curves(
                    page, rates, names[by_stay], f" by the time in the state, at {np.median(with_rates):g}", unit
                )
        else:
            matrix = printed_table(prediction.matrices(start, start=start))
            page.table(f"One cycle from {start:g}", matrix.query("estimate != '0'"))


def _add_rates(page: Page, prediction: Prediction, names: list[str], start: float, times: Floats, unit: str) -> None:
    first = printed_table(prediction.rates(times[0], names, start=start))
    page.table(f"Rates per {unit} at {times[0]:g}", first.drop(columns="time"))
    rates = prediction.rates(times, names, start=start)
    ranges = rates.table().groupby("transition", sort=False)["estimate"].agg(["min", "max"])
    _add_curves(page, rates, ranges.index[ranges["max"] > ranges["min"] * (1 + 1e-9)].to_numpy(), "", unit)


def _add_curves(page: Page, rates: Estimate, names: Any, how: str, unit: str) -> None:
    for group in np.array_split(names, -(-len(names) // _CURVES_AT_ONCE)) if len(names) else []:
        with page.figure(("Rates" if len(group) > 1 else f"The rate of {group[0]}") + how, 3.2) as ax:
            figures.curves(rates.where(transition=group), label=f"Rate per {unit}", log=True, ax=ax)
