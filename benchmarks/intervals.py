"""How often the default 95% intervals cover the truth, in cohorts simulated from assumed values.

python3 run.py benchmark intervals [PART ...] [--seed N] [--cohorts N]
parts: determined, few-events, clustered, imputed, shi2024. A missing interval or a failed fit counts as a miss.
"""

import argparse
import warnings
from functools import partial
from math import log

import numpy as np
import pandas as pd
from complex_samples import SAMPLES, TRUE_FIGURES

import sojourn
from sojourn._parallel import run_tasks

from common import CORES, print_header, print_machine, print_row, timed

RATES = {"healthy -> dementia": (0.03, 0.1), "healthy -> dead": (0.04, 0.09), "dementia -> dead": (0.18, 0.05)}
DETERMINED = sojourn.Model(
    states=["healthy", "dementia", "dead"],
    data={"exact": ["dead"]},
    codes={"state": {"alive": ["healthy", "dementia"]}},
    transitions=dict.fromkeys(RATES, "I(age - 80)") | {"healthy -> dementia": "I(age - 80) + apoe4"},
    values={f"{name}: Intercept": log(rate) for name, (rate, _) in RATES.items()}
    | {f"{name}: I(age - 80)": slope for name, (_, slope) in RATES.items()}
    | {"healthy -> dementia: apoe4": log(2)},
    cohort={
        "subjects": 1000,
        "entry": (65, 85),
        "every": 2,
        "jitter": 0.5,
        "follow_up": 12,
        "dropout_rate": 0.05,
        "coarsen": {"alive": 0.1},
        "covariates": {"apoe4": {0: 0.75, 1: 0.25}},
    },
)
RARE = {"well -> ill": 0.1, "ill -> well": 0.021, "well -> dead": 0.04, "ill -> dead": 0.2}
FEW_EVENTS = sojourn.Model(
    states=["well", "ill", "dead"],
    data={"exact": ["dead"]},
    transitions=dict.fromkeys(RARE, "1"),
    values={f"{name}: Intercept": log(rate) for name, rate in RARE.items()},
    cohort={"subjects": 200, "entry": 0, "follow_up": 6},
)


def prevalence(states, end, among=None):
    return lambda fit: sojourn.predict(fit).prevalence(start=0, end=end, states=states, among=among)


STUDIES = {
    "determined": (
        DETERMINED,
        1000,
        {
            "rate": lambda fit: sojourn.predict(fit, {"apoe4": 0}).rates([75, 85]),
            "years from 70": lambda fit: sojourn.predict(fit, {"apoe4": 1}).time_in_state(
                start=70, from_state="healthy"
            ),
            "lifetime risk from 70": lambda fit: sojourn.predict(fit, {"apoe4": 1}).risk(
                "dementia", start=70, from_state="healthy"
            ),
        },
    ),
    "few-events": (
        FEW_EVENTS,
        2000,
        {
            "risk of recovery in 5 years": lambda fit: sojourn.predict(fit).risk(
                "well", start=0, end=5, from_state="ill"
            )
        },
    ),
    "shi2024": (
        "shi2024-s1",
        700,
        {
            "share of type I": prevalence("non-AD", 0),
            "prevalence of dementia I at": prevalence("dementia I", [0, 0.5, 1]),
            "prevalence of dementia II at": prevalence("dementia II", [0, 0.5, 1]),
            "free I at 0, within its type": prevalence("free I", 0, "non-AD"),
            "free II at 0, within its type": prevalence("free II", 0, "AD"),
        },
    ),
}


def print_coverage(title, seconds, cohorts, truth, figures):
    """`figures` has a row for each cohort and name. Widths are on the scale of the name, so logs for a parameter."""
    print(f"\n{title}: {cohorts} cohorts in {seconds:.0f} s; {cohorts - figures.replicate.nunique()} fits failed.\n")
    print_header(
        "Figure", "Truth", "Median", "Coverage", "No interval", "One-sided or open", "Median limits", "Median width"
    )
    for name, own in figures.groupby("name", sort=False):
        if (own.lower == own.upper).all():  # It is fixed.
            continue
        covered = ((own.lower <= truth[name]) & (truth[name] <= own.upper)).sum() / cohorts
        missing, unbounded = (test(own[["lower", "upper"]]).any(axis=1).sum() for test in (np.isnan, np.isinf))
        show = np.exp if ": Intercept" in name else float
        lower, upper, estimate = (own[column].map(show) for column in ("lower", "upper", "estimate"))
        print_row(
            name.removesuffix(": Intercept"),
            f"{show(truth[name]):.3g}",
            f"{estimate.median():.3g}",
            f"{covered:.1%}",
            missing,
            unbounded,
            f"{lower.median():.3g} to {upper.median():.3g}",
            f"{(upper - lower).median():.3g}",
        )


def run_study(part, seed, cohorts):
    model, usual, quantities = STUDIES[part]
    cohorts = cohorts or usual
    seconds, study = timed(lambda: sojourn.study(model, cohorts, quantities=quantities, seed=seed, workers=CORES))
    print_coverage(part, seconds, cohorts, study.table().set_index("name").truth, study.replicates())
    if part == "few-events":
        data = sojourn.simulate(model, subjects=200_000, seed=seed)
        seen = ((data.state == "well") & (data.groupby("id").state.shift() == "ill")).sum() / 1000
        print(f"\nA cohort shows {seen:.1f} recoveries on average.")


def one_sample(sample, seed, number):
    with warnings.catch_warnings(action="ignore", category=sojourn.SojournWarning):
        fit = sample(np.random.default_rng([seed, number]))
        years = sojourn.predict(fit, {"x": 0}).time_in_state(start=0, end=6, from_state="well", states="well")
        tables = fit.parameters().rename(columns={"parameter": "name"}), years.table().assign(name="years well")
    return pd.concat(tables)[["name", "estimate", "lower", "upper"]].assign(replicate=number)


def run_samples(part, seed, cohorts):
    for title, (sample, usual) in SAMPLES[part].items():
        count = cohorts or usual
        task = partial(run_tasks, partial(one_sample, sample, seed), range(count), CORES)
        seconds, tables = timed(lambda task=task: [table for _, table in task()])
        print_coverage(title, seconds, count, TRUE_FIGURES[part](), pd.concat(tables))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["determined", "few-events", *SAMPLES, "shi2024"])
    parser.add_argument("--seed", type=int, default=900_001)
    parser.add_argument("--cohorts", type=int)
    asked = parser.parse_args()
    print_machine()
    for part in asked.parts:
        (run_study if part in STUDIES else run_samples)(part, asked.seed, asked.cohorts)
