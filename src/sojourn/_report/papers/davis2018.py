"""Davis and others (2018): yearly probabilities across the Alzheimer's continuum, and the effect of delaying onset."""

import pandas as pd

from sojourn._api.diagnosing import describe
from sojourn._api.fitting import fit
from sojourn._api.loading import load_model
from sojourn._api.planning import project
from sojourn._api.predicting import predict
from sojourn._api.simulating import simulate
from sojourn._predict.effects import Effect
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import add_description, add_diagram

NAME = "davis2018"
AT_FIRST_VISIT = {"normal": 7612, "mci": 3370, "mild": 3775, "moderate": 681, "severe": 292, "non-ad": 2373}  # Table 2
FEWER = "20% less MCI"
DELAYED = "MCI delayed by two years"
EFFECTS = {FEWER: Effect("normal -> mci", 0.8), DELAYED: Effect("normal -> mci", delay=2)}
# Words, effect, outcome, state, the published figure.
PUBLISHED = [
    ("Age at onset of MCI", None, "onset_age", "mci", 74.0),
    ("Age at onset of dementia", None, "onset_age", "dementia", 77.1),
    ("Lifespan, which is not reproduced", None, "survival", "alive", 81.6),
    ("Cases of MCI avoided, per 100", FEWER, "cases", "mci", 5.73),
    ("Cases of dementia avoided, per 100", FEWER, "cases", "dementia", 5.60),
    ("Years gained with normal cognition", FEWER, "years", "normal", 0.91),
    ("Delay of dementia", FEWER, "onset_age", "dementia", 0.57),
    ("Years of life gained", FEWER, "survival", "alive", 0.42),
    ("Cases of dementia avoided, per 100", DELAYED, "cases", "dementia", 4.00),
    ("Years gained with normal cognition", DELAYED, "years", "normal", 0.83),
    ("Delay of dementia", DELAYED, "onset_age", "dementia", 1.47),
    ("Years of life gained", DELAYED, "survival", "alive", 0.42),
]


def write(page: Page, seed: int) -> None:
    with page.section("Phase I, on a cohort SIMULATED from the printed matrices"):
        _phase_one(page, seed)
    with page.section("Phase II, from the printed matrices, ASSUMED to run on to other ages"):
        add_diagram(page, load_model(NAME), at=75)
        courses = {name: project(NAME, own, from_state="normal", start=65, years=35) for name, own in EFFECTS.items()}
        rows = []
        for words, effect, outcome, state, published in PUBLISHED:
            table = courses[effect or FEWER].table().set_index(["outcome", "state"])
            ours = float(table["difference" if effect else "control"][outcome, state])
            ours = -100 * ours if outcome == "cases" else ours + 65 * (outcome == "survival" and not effect)
            rows.append([effect or "None", words, f"{published:.{2 if effect else 1}f}", f"{ours:.2f}"])
        page.rows("People who are normal at 65, over 35 years", ["Treatment", "Outcome", "Published", "Sojourn"], rows)
        with page.figure("The untreated cohort") as ax:
            figures.stacked(predict(NAME).occupancy(start=65, end=range(65, 101), from_state="normal"), ax=ax)
        for name, course in courses.items():
            with page.figure(f"New cases of dementia, per person at 65: {name}", 3) as ax:
                figures.arms(course, "dementia", "incidence", ax=ax)


def _phase_one(page: Page, seed: int) -> None:
    size = sum(AT_FIRST_VISIT.values())
    shares = {state: number / size for state, number in AT_FIRST_VISIT.items()}
    visits = simulate(NAME, subjects=size, from_state=shares, entry=[65, 86], follow_up=5, dropout_rate=0.15, seed=seed)
    # Simulated visits are a year apart, and only two states have anyone in an institution.
    model = load_model(f"{NAME}-phase1")
    assert model.ordered is not None
    model = model.replace(ordered=model.ordered.model_dump() | {"formula": "previous + age"}, side_outcomes={})
    page.text("The printed matrices have no move from normal to dementia, which puts some coefficients on a boundary.")
    add_description(page, describe(model, visits, "institution"))
    fitted = fit(model, visits, intervals="wald", seed=seed)  # Profiles to so many boundaries would take a minute.
    ours = predict(fitted, seed=seed).matrices([65, 75]).table().rename(columns={"time": "age"})
    printed = pd.DataFrame(
        [
            (age, a, b, cell)
            for age, rows in load_model(NAME).matrices.items()
            for a, row in rows.items()
            for b, cell in row.items()
        ],
        columns=["age", "from", "to", "published"],
    )
    page.text(
        "The printed matrices are not exactly those of an ordered probit, so the fit comes near them and no closer."
    )
    page.table("Yearly probabilities, beside Table 4", ours.merge(printed).round(3))
