"""The score at the truth has mean zero, and the same facts written two ways have one likelihood."""

from dataclasses import replace

import numpy as np
import pandas as pd

import sojourn

from support.crossing.case import DEAD, WELL
from support.crossing.cohorts import BLANK, SAMPLING_WEIGHT, draw_cohort, weighted
from support.crossing.comparisons import Comparison
from support.crossing.rewriting import in_another_unit, on_another_clock
from support.crossing.terms import STAY_TERMS, TERMS
from support.crossing.writing import as_intervals, file_of, model_of, values_of, with_origin_rows

SUBJECTS = {"stay": 300, "frailty": 600, None: 1500}
FEW = 60  # Enough to compare two likelihoods.
FITTED = 250
SHIFT = 0.03  # Of a log-rate, for finite differences: far above the solver's error, and far below the curvature's.


def solver_error(case):
    """In -2 log-likelihood, as docs/methods.md promises."""
    return 0.01 if case.memory == "stay" else 2e-4


def check_likelihood(case, rng):
    rows = weighted(case, draw_cohort(case, SUBJECTS[case.memory], rng), rng)
    few = rows[rows["id"] < FEW]
    comparisons = scores(case, rows) + rewritten(case, few, rng) + in_other_files(case, few)
    if case.step == "visit" and case.has_origin and (case.observation, case.entry) != ("continuous", "origin"):
        comparisons += up_to_first_rows(case, few)
    if case.weights != "none" and case.misclassification == "no" and case.trend in ("none", "linear", "after"):
        comparisons += standard_errors(case, rows[rows["id"] < FITTED], rng)
    return comparisons


def directions(case):
    """Name -> (owner, term) -> how far that parameter moves. Faults of observation trade one rate for another."""
    disease = {(move, "Intercept"): 1 if move[1] > move[0] else -1 for move in case.rates if move[1] != DEAD}
    death = {(move, "Intercept"): 1 if move[0] == WELL else -0.5 for move in case.rates if move[1] == DEAD}
    rest = {}
    for move, own in case.rates.items():
        rest |= {(move, term): TERMS[term].size for term in own if term != "Intercept"}
    for owner, own in case.odds.items():
        rest |= {(("odds", owner), term): TERMS[term].size for term in own}
    found = {"disease": disease, "death": death, "slopes and odds": rest}
    if case.memory == "stay":
        found["stays"] = {key: size for key, size in rest.items() if key[1] in STAY_TERMS}
    return found | ({"frailty": {"frailty": 1}} if case.frailty_sd else {})


def shifted(case, direction, distance):
    rates = {
        move: {term: value + distance * direction.get((move, term), 0) for term, value in own.items()}
        for move, own in case.rates.items()
    }
    odds = {
        owner: {term: value + distance * direction.get((("odds", owner), term), 0) for term, value in own.items()}
        for owner, own in case.odds.items()
    }
    return replace(
        case, rates=rates, odds=odds, frailty_sd=case.frailty_sd * np.exp(distance * direction.get("frailty", 0))
    )


def scores(case, rows):
    """Rao's score test along each direction, with the observed information."""
    model, frame = model_of(case), file_of(case, rows)
    middle = -sojourn.minus2loglik(model, frame) / 2
    # Weights inflate the variance: by a known factor if they are independent of the outcome, else at most by this.
    weight = rows.groupby("id")["weight"].first()
    inflation = SAMPLING_WEIGHT if case.weights == "sampling" else (weight**2).sum() / weight.sum()
    comparisons = []
    for name, direction in directions(case).items():
        below, above = (
            -sojourn.minus2loglik(model, frame, at=values_of(shifted(case, direction, distance))) / 2
            for distance in (-SHIFT, SHIFT)
        )
        score, information = (above - below) / (2 * SHIFT), (2 * middle - above - below) / SHIFT**2
        if information > 0:
            z = score / np.sqrt(inflation * information)
        else:  # A weak direction need not be concave. The root of the likelihood ratio uphill then serves.
            uphill = [values_of(shifted(case, direction, np.sign(score) * own)) for own in (0.25, 0.5, 1, 2)]
            best = max(above, below, *(-sojourn.minus2loglik(model, frame, at=own) / 2 for own in uphill))
            z = np.sign(score) * np.sqrt(2 * (best - middle) / inflation)
        check = "score, sampling weights" if case.weights == "sampling" else f"score of {name}"
        comparisons.append(Comparison(check, name, 0.0, score, z))
    return comparisons


def minus2loglik_in_years(case, rows):
    """Each recorded move has a density, which depends on the unit."""
    moves = rows["weight"][rows["event"] & rows["measured"]].sum()
    if case.weights == "sampling":  # Their scale means nothing, so none is assumed.
        case = case.written_with(weights="frequency")
    return sojourn.minus2loglik(model_of(case), file_of(case, rows)) - 2 * moves * np.log(case.per_year)


def copies_of(rows):
    copies = [rows[rows["weight"] > copy].assign(id=lambda own, copy=copy: own["id"] * 10 + copy) for copy in range(3)]
    return pd.concat(copies, ignore_index=True).assign(weight=1)


def other_writings(case, rows, rng):
    """Name -> the same facts, as another case and its rows."""
    others = {"unit": (in_another_unit(case, rng), rows)}
    if other := on_another_clock(case):
        first_age = rows.groupby("id")["age"].transform("first")
        others["clock"] = (other, rows.assign(time=rows["age"] - (0 if other.clock == "age" else first_age)))
    if case.weights == "frequency":
        others["copies"] = (case.written_with(weights="none"), copies_of(rows))
    # With step = "visit" it matters whether the origin counts as a row.
    held_from_origin = case.entry == "origin" and case.step == "visit"
    entered = tuple(sorted({target for _, target in case.rates}))
    if case.observation == "continuous" and not held_from_origin:
        others["exact states"] = (replace(case, exact=entered).written_with(observation="exact illness"), rows)
    if case.observation == "continuous" and case.vague_rows == "none":
        others["observation column"] = (case.written_with(observation="by row"), rows)
    if case.observation == "exact death":
        others["observation column"] = (replace(case, exact=()).written_with(observation="by row"), rows)
    known_origin = case.entry == "origin" and case.starting == "well" and case.misclassification == "no"
    if known_origin and (case.observation == "continuous" or not held_from_origin):
        others["row at the origin"] = (case, with_origin_rows(case, rows))
    if case.vague_rows == "blank" and case.step != "visit" and case.covariate == "fixed":
        others["no blank rows"] = (case, rows[rows["state"] != BLANK])
    return others


def rewritten(case, rows, rng):
    expected = minus2loglik_in_years(case, rows)
    return [
        Comparison(
            f"rewritten: {name}", "-2LL", expected, minus2loglik_in_years(*other), tolerance=2 * solver_error(case)
        )
        for name, other in other_writings(case, rows, rng).items()
    ]


def in_other_files(case, rows):
    """With a code for missing, and as start and stop rows."""
    model, frame, others = model_of(case), file_of(case, rows), {}
    if case.covariate == "late":
        others["missing code"] = {"missing": {"z": [99]}}, frame.fillna({"z": 99})
    elif case.observation == "continuous" and case.vague_rows == "none" and case.entry != "origin":
        frame = frame[frame.duplicated("id", keep=False)]
        others["start and stop"] = {"layout": "start-stop"}, as_intervals(case, frame)
    comparisons = []
    for name, (keys, other) in others.items():
        found = sojourn.minus2loglik(model.replace(data=model.data.model_dump() | keys), other)
        expected = sojourn.minus2loglik(model, frame)
        comparisons.append(Comparison(f"rewritten: {name}", "-2LL", expected, found, tolerance=2 * solver_error(case)))
    return comparisons


def up_to_first_rows(case, rows):
    """There is no row for step = "visit" to hold the rates at, so it changes nothing, unless the origin was seen."""
    first = rows.groupby("id").head(1).query("not watched and not event")
    expected, found = (minus2loglik_in_years(own, first) for own in (case.written_with(step="none"), case))
    return [Comparison("rewritten: no step before a row", "-2LL", expected, found, tolerance=2 * solver_error(case))]


def standard_errors(case, rows, rng):
    """Frequency weights are copies. Sampling weights bring robust errors, whatever their scale."""
    name, robust = "well -> ill: x", bool(rng.integers(2))

    def fitted(case, rows, robust):
        """Only the rate of falling ill is estimated, which is quick and always determined."""
        values = values_of(case)
        fixed = {key: value for key, value in values.items() if key not in (name, "well -> ill: Intercept")}
        model = model_of(case).replace(constraints={"fixed": fixed})
        fit = sojourn.fit(model, file_of(case, rows), robust=robust, start=values, starts=1, progress=False)
        return fit.parameters().set_index("parameter").loc[name]

    if case.weights == "frequency":
        found, expected = fitted(case, rows, robust), fitted(case.written_with(weights="none"), copies_of(rows), robust)
    else:
        found, expected = fitted(case, rows, False), fitted(case, rows.assign(weight=rows["weight"] * 0.37), True)
    return [
        Comparison(
            f"fitted: {case.weights} weights", what, expected[what], found[what], tolerance=0.01 * expected["se"]
        )
        for what in ("estimate", "se")
    ]
