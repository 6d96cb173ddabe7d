"""Sojourn's answers to a question, in years, by (check, what). `frequencies` has the naive ones."""

import numpy as np
import pandas as pd

import sojourn

from support.crossing.case import WELL
from support.crossing.cohorts import GIVEN_STAY
from support.crossing.questions import COSTS, QUOTAS, UTILITIES, observed_trial
from support.crossing.writing import by_name, covariate_columns, model_of, named, state_names, transition_name

LABELS = {"well": "well", "ill": "ill", "dementia": "dementia", "dead": "dead", "gone": "dead"}


def population(case, question, without=()):
    """The arguments that say for whom."""
    stay = {"stay": GIVEN_STAY * case.per_year} if case.first_stay == "column" else {}
    columns = {name: own for name, own in covariate_columns(case, question.people).items() if name not in without}
    if case.population == "profile" or not columns:
        return {"profile": {name: own[0].item() for name, own in columns.items()}} | stay
    if case.weights in ("frequency", "sampling"):
        columns["weight"] = question.people["weight"]
    return {"cohort": pd.DataFrame(columns)} | stay


def from_state(case):
    if case.from_state == "one":
        return state_names(case)[WELL]
    return None if case.from_state == "none" and case.has_initial else by_name(case, QUOTAS)


def effect_of(case, treatment):
    return sojourn.Effect(
        [transition_name(case, move) for move in treatment.moves],
        treatment.multiplier,
        delay=treatment.delay,
        start=treatment.start,
        duration=treatment.duration,
        half_life=treatment.half_life,
    )


def half_cycle(case):
    return {"half_cycle": True} if case.half_cycle == "yes" else {}


def predictions(case, question):
    prediction = sojourn.predict(model_of(case), **population(case, question), **half_cycle(case))
    start, end = question.start * case.per_year, (question.start + question.years) * case.per_year
    span = {"start": start, "end": end, "from_state": from_state(case)}
    estimates = {
        "occupancy": prediction.occupancy(**span),
        "prevalence": prediction.prevalence(**span),
        "risk": prediction.risk(state_names(case)[case.living[-1]], **span),
        "time in state": prediction.time_in_state(**span, discount=question.discount),
    }
    found = {}
    for check, estimate in estimates.items():
        table = estimate.table()
        for state, value in zip(table["state"], table["estimate"], strict=True):
            found[check, LABELS[state]] = value / case.per_year if check == "time in state" else value
    return found


def projections(case, question):
    projection = sojourn.project(
        model_of(case),
        effect_of(case, question.treatment),
        years=question.years,
        start=question.start * case.per_year,
        from_state=from_state(case),
        costs=by_name(case, COSTS),
        utilities=by_name(case, UTILITIES),
        discount=question.discount,
        **population(case, question),
        **half_cycle(case),
    )
    found = {}
    for row in projection.table().itertuples():
        for arm in ("control", "treated"):
            if not np.isnan(value := getattr(row, arm)):
                found[f"projected {row.outcome}", f"{LABELS.get(row.state, 'all')}, {arm}"] = value
    return found


def trial(case, question):
    model, effect, names = model_of(case), effect_of(case, question.treatment), state_names(case)
    who = population(case, question, without=["age"]) | {"ages": list(question.trial_ages)}
    who |= {"start": question.start * case.per_year} if case.age_advances and question.start else {}
    who["from_state"] = question.trial_states and named(case, question.trial_states)
    row = sojourn.trial(model, effect, endpoint=names[question.endpoint], years=question.years, **who).iloc[0]
    states, options = observed_trial(case, question)
    seen = sojourn.trial(model, effect, endpoint=[names[own] for own in states], n_per_arm=1, **options, **who).iloc[0]
    return {
        ("trial", "control"): row["p_control"],
        ("trial", "treated"): row["p_treated"],
        ("trial at visits", "events in a pair"): seen["events"],
        ("screening factor", "its inverse"): 1 / row["screening_factor"],
    }
