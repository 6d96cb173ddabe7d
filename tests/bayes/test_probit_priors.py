"""Priors on an ordered probit, against numerical integration."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.stats import norm

import sojourn

from support.cohorts import estimates, quiet_fit

# How many of each x go from "low" to each state. Nobody with x = 1 gets worse, so its effect has no finite estimate.
COUNTS = {0: {"low": 20, "middle": 12, "high": 8}, 1: {"low": 10}}
ENDS = pd.DataFrame(
    [(x, state) for x, own in COUNTS.items() for state, times in own.items() for _ in range(times)],
    columns=["x", "state"],
).assign(id=range(50), age=71)
DATA = pd.concat([ENDS.assign(age=70, state="low"), ENDS])
STATES = ["low", "middle", "high"]


def probit(**priors):
    return sojourn.Model(
        kind="ordered-probit", states=STATES, ordered={"states": STATES, "formula": "x"}, priors=priors
    )


def log_likelihood(effect, low, middle):
    with np.errstate(all="ignore"):
        chances = norm.cdf(low), norm.cdf(middle) - norm.cdf(low), norm.sf(middle)
        value = (
            20 * np.log(chances[0]) + 12 * np.log(chances[1]) + 8 * np.log(chances[2]) + 10 * norm.logcdf(low - effect)
        )
    return np.where(middle > low, value, -np.inf)


def test_the_default_priors_give_the_estimate_that_the_warning_promises():
    assert "sample with a prior" in " ".join(quiet_fit(probit(), DATA).notes)

    def log_density(values):
        effect, low, middle = values
        at_mean = norm.logpdf(np.array([low, middle]) - 0.2 * effect, 0, 3).sum()
        return log_likelihood(*values) + at_mean + norm.logpdf(effect, 0, 2.5)

    mode = optimize.minimize(lambda values: -log_density(values), [-1, 0, 1], method="Nelder-Mead", tol=1e-9).x
    with pytest.warns(sojourn.SojournWarning, match="Pareto k"):
        fit = sojourn.sample(probit(), DATA, approximate=True)
    assert estimates(fit).to_numpy() == pytest.approx(mode, abs=1e-4)


def test_a_sampled_probit_is_the_posterior_of_its_stated_priors():
    normal = {"distribution": "normal", "mean": 0.5, "sd": 0.7}
    share = {"median": 0.3, "range": norm.cdf(norm.ppf(0.3) + 0.2 * norm.ppf([0.025, 0.975])).tolist()}
    model = probit(**{"ordered: x": normal, "cut low: Intercept": share, "cut middle: Intercept": normal})
    grid = np.meshgrid(np.linspace(-4, 2, 61), np.linspace(-1.2, 0.8, 61), np.linspace(-0.5, 2, 61), indexing="ij")
    prior = norm.pdf(grid[0], 0.5, 0.7) * norm.pdf(grid[1], norm.ppf(0.3), 0.2) * norm.pdf(grid[2], 0.5, 0.7)
    weight = prior * np.exp(log_likelihood(*grid))
    fit = sojourn.sample(model, DATA, chains=2, draws=800, progress=False)
    error = estimates(fit).to_numpy() - [np.average(own, weights=weight) for own in grid]
    assert (np.abs(error) < 0.15 * estimates(fit, "se")).all()
    chances = sojourn.predict(fit, {"x": 0}).probabilities(start=70, end=71, from_state="low")
    assert chances.draws[0].mean() == pytest.approx(np.average(norm.cdf(grid[1]), weights=weight), abs=0.01)


def test_priors_that_a_probit_cannot_mean_are_refused():
    with pytest.raises(sojourn.InputError, match="no ratio"):
        sojourn.sample(probit(**{"ordered: x": {"median": 2, "range": [1, 4]}}), DATA, approximate=True)
    with pytest.raises(sojourn.InputError, match="cuts in order"):
        sojourn.sample(probit(), DATA, prior_only=True)
