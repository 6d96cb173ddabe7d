"""Iraniparast and others (2022): reversion from mild cognitive impairment against progression."""

import pandas as pd

from sojourn._api.diagnosing import describe
from sojourn._api.fitting import fit
from sojourn._api.loading import ModelSource, load_model
from sojourn._api.predicting import predict
from sojourn._api.simulating import simulate
from sojourn._api.testing import compare, likelihood_ratio_test
from sojourn._predict.estimate import Estimate
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import add_description, add_diagram, add_estimates

NAME = "iraniparast2022"
REFERENCE = {"apoe4": 0, "education": "basic"}
OTHERS: list[dict[str, object]] = [{"apoe4": 1}, {"education": "college"}, {"education": "graduate"}]


def write(page: Page, seed: int) -> None:
    model = load_model(NAME)
    visits = simulate(NAME, seed=seed)
    page.text("The paper's appendix prints no rates, so the assumed truth stands where a published figure would.")
    with page.section("The cohort: SIMULATED from assumed values"):
        add_description(page, describe(model, visits))
    with page.section("Choosing the age groups, in the simulated cohort"):
        fits = {}
        for name, terms in (
            ("No breaks", "1"),
            ("At 90", "after(90)"),
            ("At 85, 90, 95", "after(85) + after(90) + after(95)"),
        ):
            formulas = {move: formula.replace("after(90)", terms) for move, formula in model.transitions.items()}
            fits[name] = fit(model.replace(transitions=formulas, values={}), visits, seed=seed)
        page.table("Breaks in age", compare(fits))
        tests = [
            {"against a break at 90": name, **likelihood_ratio_test(own, fits["At 90"])._asdict()}
            for name, own in fits.items()
            if name != "At 90"
        ]
        page.table("Likelihood-ratio tests", pd.DataFrame(tests))
    with page.section("Reversion against progression, in the simulated cohort"):
        fitted = fits["At 90"]
        add_diagram(page, fitted, REFERENCE, 85)

        def ratio(source: ModelSource, change: dict[str, object]) -> Estimate:
            prediction = predict(source, REFERENCE | change, seed=seed)
            return prediction.rates([85, 95], "mci -> normal") / prediction.rates([85, 95], "mci -> dementia")

        def rows(change: dict[str, object], relative: bool) -> pd.DataFrame:
            ours, truth = (
                (ratio(own, change) / (ratio(own, {}) if relative else 1)).table() for own in (fitted, model)
            )
            labels = pd.DataFrame([REFERENCE | change] * 2).assign(age=["under 90", "90 or more"])
            both = labels.join(ours[["estimate", "lower", "upper"]]).assign(**{"assumed truth": truth["estimate"]})
            return both[:1].drop(columns="age") if relative else both

        page.table(
            "The rate of reversion over that of progression",
            pd.concat(rows(own, False) for own in [dict[str, object](), *OTHERS]),
        )
        page.table(
            "That ratio, over its value with no APOE-e4 and basic education",
            pd.concat(rows(own, True) for own in OTHERS),
        )
        with page.figure("Hazard ratios", 4.5) as ax:
            figures.forest(fitted, ax=ax)
        add_estimates(page, fitted)
