"""Clustered and imputed samples for the `intervals` benchmark. They are simulated without Sojourn's simulator."""

from functools import cache, partial
from math import log

import numpy as np
import pandas as pd
from scipy.special import expit

import sojourn

RATES = {"well -> ill": 0.15, "well -> dead": 0.08, "ill -> dead": 0.3}
EFFECT = 0.5  # Of x, on falling ill.
YEARS = 6


def model(**data):
    transitions = dict.fromkeys(RATES, "1") | {"well -> ill": "x"}
    return sojourn.Model(
        states=["well", "ill", "dead"], data={"time": "t", "exact": ["dead"], **data}, transitions=transitions
    )


def lives(rng, x, frailty=1.0):
    """(The time of falling ill, which may be infinite; the time of death)"""
    ill, die, die_ill = (rng.exponential(1 / rate, len(x)) / frailty for rate in RATES.values())
    ill = ill / np.exp(EFFECT * x)
    return np.where(ill < die, ill, np.inf), np.where(ill < die, ill + die_ill, die)


def visits(people, ill, death):
    """Yearly visits and exact deaths."""
    person, year = np.nonzero(np.arange(YEARS + 1) < death[:, None])
    seen = people.iloc[person].assign(t=year, state=np.where(ill[person] < year, "ill", "well"))
    return pd.concat([seen, people.assign(t=death, state="dead")[death < YEARS]])


def clustered_visits(rng, clusters, size):
    """Four strata. A cluster shares a frailty and mostly x, and those who will fall ill are sampled twice as often."""
    site = np.repeat(np.arange(clusters), rng.integers(size, 2 * size, clusters))
    x = (rng.random(len(site)) < rng.choice([0.2, 0.8], clusters)[site]) * 1
    ill, death = lives(rng, x, np.exp(0.15 * (site % 4 - 1.5) + rng.normal(0, 0.35, clusters)[site]))
    weight = np.where(ill < YEARS, 1.0, 2.0)
    kept = rng.random(len(site)) < 1 / weight
    people = pd.DataFrame({"id": range(len(site)), "site": site, "region": site % 4, "x": x, "w": weight})
    return visits(people[kept], ill[kept], death[kept])


SURVEY = model(cluster="site", strata="region", weight="w", weight_kind="sampling")


def clustered(rng, **options):
    return sojourn.fit(SURVEY, clustered_visits(rng, 60, 15), progress=False, **options)


def figures(fit):
    years = sojourn.predict(fit, {"x": 0}, draws=0).time_in_state(start=0, end=YEARS, from_state="well", states="well")
    return fit.parameters().set_index("parameter").estimate.to_dict() | {"years well": years.table().estimate.item()}


@cache
def population_figures():
    """With a frailty, the truth is what the model finds in the whole population: here 80,000 clusters."""
    return figures(sojourn.fit(SURVEY, clustered_visits(np.random.default_rng(1), 80_000, 6), progress=False))


def log_likelihoods(parameters, x, last_well, first_ill, end, died):
    """Of each history, in closed form. `first_ill` is infinite if nobody saw the illness."""
    a, b, c = np.exp(parameters[0] + parameters[1] * x), np.exp(parameters[2]), np.exp(parameters[3])
    seen = np.isfinite(first_ill)
    gap = np.where(seen, first_ill, end) - last_well
    stays, falls = np.exp(-(a + b) * gap), a * (np.exp(-c * gap) - np.exp(-(a + b) * gap)) / (a + b - c)
    after = np.where(
        seen, falls * np.exp(-c * (end - last_well - gap)) * c**died, np.where(died, stays * b + falls * c, 1)
    )
    return np.log(after) - (a + b) * last_well


def imputed(rng, imputations):
    """x is missing for 60% of those who die and 30% of the others. It is imputed properly, by data augmentation."""
    x = rng.integers(2, size=500)
    ill, death = lives(rng, x)
    died, end = death < YEARS, np.minimum(death, YEARS)
    first_ill = np.where(np.ceil(ill) <= end, np.ceil(ill), np.inf)
    history = np.where(np.isfinite(first_ill), first_ill - 1, np.floor(end)), first_ill, end, died
    missing = rng.random(len(x)) < np.where(died, 0.6, 0.3)
    x = np.where(missing, rng.integers(2, size=len(x)), x)
    parameters, fits = np.array([-1.5, 0.0, -2.0, -1.0]), []
    for step in range(1, 50 * (imputations + 2) + 1):
        here = log_likelihoods(parameters, x, *history).sum()
        for _ in range(4):  # Metropolis steps, under flat priors.
            trial = parameters + rng.normal(0, 1, 4) * [0.07, 0.09, 0.09, 0.07]
            there = log_likelihoods(trial, x, *history).sum()
            if np.log(rng.random()) < there - here:
                parameters, here = trial, there
        share = rng.beta(1 + x.sum(), 1 + (1 - x).sum())
        evidence = log_likelihoods(parameters, 1, *history) - log_likelihoods(parameters, 0, *history)
        x = np.where(missing, rng.random(len(x)) < expit(evidence + log(share / (1 - share))), x)
        if step % 50 == 0 and step > 100:
            data = visits(pd.DataFrame({"id": range(len(x)), "x": x}), ill, death)
            fits.append(sojourn.fit(model(), data, progress=False))
    return sojourn.pool(fits)


def assumed_figures():
    leaving = RATES["well -> ill"] + RATES["well -> dead"]
    values = {f"{name}: Intercept": log(rate) for name, rate in RATES.items()}
    return values | {"well -> ill: x": EFFECT, "years well": (1 - np.exp(-leaving * YEARS)) / leaving}


# For each, how a sample is drawn and fitted, and the usual number of them.
SAMPLES = {
    "clustered": {
        "60 clusters, robust errors": (clustered, 2000),
        "60 clusters, 400 bootstrap refits": (partial(clustered, bootstrap=400), 600),
    },
    "imputed": {"5 imputations": (partial(imputed, imputations=5), 1000)},
}
TRUE_FIGURES = {"clustered": population_figures, "imputed": assumed_figures}
