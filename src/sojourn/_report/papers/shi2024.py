"""Shi, Zeng, Thompson and Tyas (2024): two hidden types of dementia."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sojourn._api.fitting import fit, profile_likelihood
from sojourn._api.loading import load_model
from sojourn._api.predicting import decode, predict
from sojourn._api.sampling import sample
from sojourn._api.simulating import Quantity, simulate, study
from sojourn._model.spec import Model
from sojourn._parallel.executors import Workers
from sojourn._predict.estimate import Estimate, printed_table
from sojourn._report import figures
from sojourn._report.page import Page
from sojourn._report.sections import add_diagram
from sojourn._simulate.study import Study

NAME = "shi2024"
AGES = range(75, 101)
REPLICATES = 40
CAUSES = {"All causes": "dementia", "Alzheimer's": "dementia II", "Other": "dementia I"}
# The estimate and its 95% limits.
TABLE_4 = {
    "free I -> dementia I": (0.055, 0.024, 0.130),
    "free I -> died free I": (0.088, 0.050, 0.154),
    "dementia I -> died dementia I": (0.377, 0.290, 0.489),
    "free II -> pathology II": (0.153, 0.075, 0.311),
    "free II -> died free II": (0.033, 0.004, 0.288),
    "pathology II -> dementia II": (0.122, 0.094, 0.158),
    "pathology II -> died pathology II": (0.088, 0.066, 0.117),
    "dementia II -> died dementia II": (0.254, 0.223, 0.289),
}
# The mean estimate under S1, its empirical standard error, and the coverage in percent.
TABLE_3 = {
    "free I -> dementia I": (2.984, 0.669, 97.3),
    "free I -> died free I": (0.754, 0.514, 99.2),
    "dementia I -> died dementia I": (1.838, 0.299, 92.6),
    "free II -> pathology II": (2.202, 0.728, 99.4),
    "free II -> died free II": (0.745, 0.645, 94.9),
    "pathology II -> dementia II": (2.251, 0.515, 94.1),
    "pathology II -> died pathology II": (2.135, 0.453, 87.5),
    "dementia II -> died dementia II": (2.081, 0.364, 91.7),
    "share of type I": (0.443, 0.048, 94.9),
    "free I at 0, within its type": (0.661, 0.045, 98.3),
    "free II at 0, within its type": (0.416, 0.020, 93.6),
}
ILLNESS_DEATH = Model(
    states=["free", "dementia", "dead"],
    data={"state": "status", "exact": ["dead"]},
    transitions=dict.fromkeys(["free -> dementia", "free -> dead", "dementia -> dead"], "1"),
)


def _share(states: str, among: str | None = None) -> Quantity:
    return lambda fitted: predict(fitted).prevalence(start=0, end=0, states=states, among=among)


def section_4_1(constraint: str, replicates: int, seed: int = 0, workers: Workers = 1) -> tuple[Study, pd.DataFrame]:
    """The simulation study with Wald intervals, and its table in the order of Table 3."""
    shares = dict(
        zip(list(TABLE_3)[-3:], [_share("non-AD"), _share("free I", "non-AD"), _share("free II", "AD")], strict=True)
    )
    found = study(f"{NAME}-{constraint}", replicates, quantities=shares, intervals="wald", seed=seed, workers=workers)
    table = found.table(exponentiate=True)
    return found, table.set_index(table["name"].str.removesuffix(": Intercept")).reindex(list(TABLE_3))


def _by_cause(method: Callable[..., Estimate]) -> pd.DataFrame:
    return pd.concat([method(states=states, end=AGES).table().assign(state=name) for name, states in CAUSES.items()])


def write(page: Page, seed: int) -> None:
    published = predict(NAME)
    visits = simulate(NAME, seed=seed)
    with page.section("From the published estimates of Table 4"):
        add_diagram(page, load_model(NAME), at=75)
        for caption, method in (
            ("Prevalence among the living", published.prevalence),
            ("Cumulative incidence from 75", published.risk),
        ):
            with page.figure(caption) as ax:
                figures.curves(_by_cause(method), label="Share", ax=ax).set_xlabel("age")
    with page.section("A cohort of the Nun Study's size, SIMULATED from those estimates"):
        fitted = fit(NAME, visits, seed=seed)
        ours = predict(fitted, seed=seed)
        theirs = pd.DataFrame(TABLE_4.values(), columns=["published", "its lower", "its upper"])
        page.table("Yearly rates, beside Table 4", printed_table(ours.rates(75, list(TABLE_4))).join(theirs))
        plain = predict(fit(ILLNESS_DEATH, visits), draws=0).prevalence(
            start=75, end=AGES, from_state="free", states="dementia"
        )
        with page.figure("Prevalence by type, and from a plain illness-death fit with nobody ill at 75") as ax:
            both = pd.concat([_by_cause(ours.prevalence), plain.table().assign(state="Illness-death")])
            figures.curves(both, label="Share", ax=ax).set_xlabel("age")
        with page.figure("The profile likelihood of the log-odds of the Alzheimer's type", 3) as ax:
            figures.profile(profile_likelihood(fitted, visits, "type AD: Intercept"), ax=ax)
        with page.figure(
            "One simulated person's hidden states: circles are probabilities, the line the likeliest path"
        ) as ax:
            ill = visits["id"].isin(visits["id"][visits["status"] == "dementia"]) & visits["id"].isin(
                visits["id"][visits["status"] == "free"]
            )
            figures.history(decode(fitted, visits), visits["id"][ill].mode()[0], ax=ax)
    for priors, title in (("flat", "Flat"), ("adams", "ADAMS")):
        with page.section(f"{title} priors, on the simulated cohort"), page.optional("The posterior"):
            posterior = sample(f"{NAME}-{priors}", visits, approximate=True, seed=seed)
            with page.figure("Prevalence by type, from the normal approximation at the mode", 3.2) as ax:
                figures.curves(_by_cause(predict(posterior, seed=seed).prevalence), label="Share", ax=ax).set_xlabel(
                    "age"
                )
    with page.section(f"The SIMULATION study of section 4.1, with {REPLICATES} replicates for its 700"):
        tables = {name: section_4_1(name.lower(), REPLICATES, seed)[1] for name in ("S0", "S1", "S2", "S3", "S4")}
        own = tables["S1"][["truth", "median", "mean", "empirical_se", "coverage", "no_interval", "failed"]]
        theirs = pd.DataFrame(
            np.array(list(TABLE_3.values())) / [1, 1, 100], own.index, ["published mean", "its se", "its coverage"]
        )
        page.table(
            "Under S1 with Wald intervals, beside Table 3, whose means and coverages are not reproduced",
            own.join(theirs).round(3).rename(columns=lambda name: name.replace("_", " ")).reset_index(),
        )
        medians = pd.DataFrame({"truth": own["truth"]} | {name: table["median"] for name, table in tables.items()})
        page.table("Median estimates under each constraint", medians.round(3).reset_index())
