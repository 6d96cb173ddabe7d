"""Simulated cohorts follow their model, and fit reads them."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.stats import chisquare, kstest

import sojourn

from support import oracle
from support.cohorts import RATES, STATES, cohort, estimates, intercepts, model

Q = oracle.generator(STATES, RATES)


def recovers(source, values, **design):
    fit = sojourn.fit(source, sojourn.simulate(source.replace(values=values), **design), progress=False)
    z = (estimates(fit) - pd.Series(values)) / estimates(fit, "se")
    return fit.converged and (z[list(values)].abs() < 4).all()


def test_states_at_a_visit_follow_the_transition_matrix():
    data = sojourn.simulate(model(values=intercepts()), subjects=20_000, every=3, follow_up=3, jitter=0)
    last = data.groupby("id").state.last().value_counts()[STATES]
    assert chisquare(last, 20_000 * expm(3 * Q)[0]).pvalue > 0.001


@pytest.mark.parametrize("shape", [0.5, 3])
def test_exact_deaths_follow_a_smooth_hazard(shape):
    values = {"a -> b: Intercept": np.log(shape), "a -> b: log(age)": shape - 1}
    weibull = sojourn.Model(states=["a", "b"], data={"exact": ["b"]}, transitions={"a -> b": "log(age)"}, values=values)
    data = sojourn.simulate(weibull, subjects=5000, every=2, follow_up=2, jitter=0)
    assert kstest(data.age[data.state == "b"], lambda t: np.expm1(-(t**shape)) / np.expm1(-(2**shape))).pvalue > 0.001


def test_delayed_entry_takes_the_survivors():
    sampled = model(initial={"at": 0, "states": ["well"], "enrolled": ["well", "ill"]}, values=intercepts())
    first = sojourn.simulate(sampled, subjects=10_000, entry=4, follow_up=1).groupby("id").first()
    alive = expm(4 * Q)[0, :2]
    assert (first.t == 4).all()
    assert chisquare(first.state.value_counts()[STATES[:2]], 10_000 * alive / alive.sum()).pvalue > 0.001


def test_the_design_is_kept():
    values = intercepts(RATES | {"well -> dead": 1e-9, "ill -> dead": 1e-9})
    design = {
        "entry": (5, 9),
        "every": 2,
        "jitter": 0.5,
        "follow_up": 8,
        "dropout_rate": 0.1,
        "coarsen": {"alive": 0.3},
    }
    data = sojourn.simulate(model(values=values), subjects=4000, missing={"state": 0.1}, truth=True, **design)
    gaps, later = data.groupby("id").t.diff().dropna(), data[data.id.duplicated()]
    assert data.groupby("id").t.first().agg(["min", "max"]).tolist() == pytest.approx([5, 9], abs=0.02)
    assert 1 <= gaps.min() < 1.1 < 2.9 < gaps.max() <= 3
    assert (data.groupby("id").size() == 5).mean() == pytest.approx(np.exp(-0.8), abs=0.03)
    assert [later.state.isna().mean(), (later.state == "alive").mean()] == pytest.approx([0.1, 0.27], abs=0.02)
    assert (data.state == data.true_state)[data.state.isin(STATES)].all()


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"time": {"step": 1}},
        {"time": {"step": "visit"}},
        {"data": {"exact": []}},
        {"data": {"continuous": True}},
        {"initial": {"at": 0, "states": ["well"]}},
        {"initial": {"at": 0, "states": ["well"], "enrolled": ["well", "ill"]}},
    ],
    ids=str,
)
def test_a_fit_recovers_the_values_under_each_scheme(tables):
    values = intercepts() | {"well -> ill: x": 0.5, "ill -> dead: t": 0.1}
    design = {"subjects": 4000, "entry": (0, 3), "follow_up": 5, "dropout_rate": 0.15, "coarsen": {"alive": 0.2}}
    if "continuous" in tables.get("data", {}):
        del design["coarsen"]
    assert recovers(model("x", {"ill -> dead": "t"}, **tables), values, covariates={"x": "normal(0, 1)"}, **design)


def test_a_fit_simulates_with_covariates_from_real_people():
    data = cohort()
    fit = sojourn.fit(model("x + group"), data)
    made = sojourn.simulate(fit, people=data[data.group != "c"], covariates={"x": 1}, subjects=50, seed=3)
    assert (set(made.group), set(made.x), made.id.nunique()) == ({"a", "b"}, {1}, 50)
    pd.testing.assert_frame_equal(
        made, sojourn.simulate(fit, people=data[data.group != "c"], covariates={"x": 1}, subjects=50, seed=3)
    )


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({}, 'Say how to draw "x"'),
        ({"covariates": {"x": {0: 0.5, 1: 0.2}}}, "sum to 1"),
        ({"covariates": {"x": 1, "y": 1}}, '"y" is not a covariate'),
        ({"covariates": {"x": 1}, "subject": 5}, 'Did you mean "subjects"'),
        ({"covariates": {"x": 1}, "dropout_rate": -1}, "dropout_rate"),
        ({"covariates": {"x": 1}, "coarsen": {"living": 1}}, "living"),
        ({"covariates": {"x": 1}, "every": 20}, "no visit falls"),
    ],
)
def test_a_bad_design_is_explained(design, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.simulate(model("x", values=intercepts() | {"well -> ill: x": 1}), **design)


def test_a_replica_keeps_the_visits_in_an_exact_living_state():
    onward = model(data={"exact": ["ill", "dead"]}).replace(
        transitions=dict.fromkeys(["well -> ill", "ill -> dead"], "1")
    )
    onward = onward.replace(values=intercepts({"well -> ill": 0.2, "ill -> dead": 0.1}))
    data = sojourn.simulate(onward, subjects=2000)
    assert (sojourn.predictive(onward, data, 1).state == "dead").sum() == pytest.approx(
        (data.state == "dead").sum(), abs=120
    )


def test_a_replica_keeps_changes_of_covariate_under_continuous_observation():
    watched = model(
        "x", data={"continuous": True}, values=intercepts(dict.fromkeys(RATES, 1e-9)) | {"well -> ill: x": 25}
    )
    data = pd.DataFrame(
        [(n, t, "well", int(t > 0)) for n in range(50) for t in (0, 1, 5)], columns=["id", "t", "state", "x"]
    )
    assert (sojourn.predictive(watched, data, 1).groupby("id").state.last() == "ill").all()
