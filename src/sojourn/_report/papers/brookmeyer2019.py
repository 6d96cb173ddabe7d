"""Brookmeyer and Abdalla (2019): the size of Alzheimer's prevention trials."""

from typing import Any

import pandas as pd

from sojourn._api.loading import load_model
from sojourn._api.planning import trial_grid
from sojourn._api.predicting import predict
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import add_diagram

NAME = "brookmeyer2019"
# In percent, as the same authors published them in 2018.
LIFETIME_RISKS = [
    ("female", 65, "amyloid", 29.3),
    ("male", 70, "amyloid", 19.9),
    ("male", 70, "both", 31.3),
    ("male", 70, "mci-ad", 86.0),
]
TARGETS = {"normal": "normal -> amyloid", "amyloid": "amyloid -> both", "both": "both -> mci-ad"}


def write(page: Page, seed: int) -> None:
    model = load_model(NAME)
    yearly = model.replace(time={"step": 1})
    with page.section("The published probabilities, in yearly steps"):
        add_diagram(page, yearly, {"sex": "female"}, 75)
        risks = pd.DataFrame(LIFETIME_RISKS, columns=["sex", "age", "state", "published"])
        risks["Sojourn"] = [
            100 * predict(yearly, {"sex": sex}).risk("dementia", start=age, from_state=state).table()["estimate"][0]
            for sex, age, state, _ in LIFETIME_RISKS
        ]
        page.table("The lifetime risk of dementia, in percent", risks.round(1))
        cohort = predict(yearly, cohort=pd.DataFrame({"sex": ["female", "male"]}))
        ours = cohort.prevalence(end=[age + 1 for age in model.prevalence], among="preclinical").table()
        printed = [(age, *cell) for age, row in model.prevalence.items() for cell in row.items()]
        table = pd.DataFrame(printed, columns=["age", "state", "published"]).assign(Sojourn=ours["estimate"].round(3))
        page.table("Table S1: preclinical states, at the end of each year of age", table)
    with page.section("Trials to prevent MCI due to Alzheimer's disease, with ASSUMED effects"):
        page.text(
            "The main paper was not available, so no published sizes stand beside these. Power is 80%, two-sided at 5%."
        )
        for state, target in TARGETS.items():
            design: dict[str, Any] = {"from_state": state, "endpoint": "mci-ad"}
            grid = trial_grid(
                model,
                [{target: x} for x in (0.5, 0.75)],
                years=range(3, 11),
                ages=["young", "uniform", "old"],
                **design,
            )
            columns = [
                "effect",
                "years",
                "ages",
                "p_control",
                "p_treated",
                "n_per_arm",
                "screening_factor",
                "n_screened",
            ]
            page.table(f'Enrolling people in "{state}"', grid.loc[grid["years"].isin([5, 10]), columns])
            with page.figure(f'Size by duration, enrolling people in "{state}"') as ax:
                figures.trials(grid, ax=ax)
        with page.figure('Power over five years, enrolling people in "amyloid" and halving their next step') as ax:
            sizes = (
                trial_grid(
                    model,
                    [{TARGETS["amyloid"]: 0.5}],
                    years=[5],
                    ages=["young", "uniform", "old"],
                    from_state="amyloid",
                    endpoint="mci-ad",
                    n_per_arm=size,
                )
                for size in range(500, 4001, 500)
            )
            figures.trials(pd.concat(sizes), "n_per_arm", "power", ax=ax)
