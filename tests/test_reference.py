import json
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn

from support.cohorts import estimates, quiet_fit
from support.reference import FOLDER, case, cav_with_stays, needs_reference

pytestmark = needs_reference

OPTIMA = [
    "bos-continuous",
    "cav-basic",
    "cav-covariates",
    "cav-misclassified",
    "cav-piecewise",
    "cav-vague",
    "fev-markers",
    "mci-reversion",
    "paquid-weibull",
    "psor-constrained",
]
TRUTHS = ["biomarker-cohort", "dementia-types"]
BARELY_DETERMINED = {"cav-covariates": "mild -> dead", "cav-piecewise": "mild -> dead"}


@pytest.mark.parametrize("name", OPTIMA + TRUTHS)
def test_likelihood_at_the_reference_values(name, command):
    model, data, expected = case(name)
    found = command("loglik", model, data, "--at", model.with_name("expected.json"), "--json").json
    assert found["minus2loglik"] == pytest.approx(expected["minus2loglik"], abs=0.001)


@pytest.mark.parametrize("name", OPTIMA)
def test_fit_reaches_the_reference_optimum(name, command):
    model, data, expected = case(name)
    found = command("fit", model, data, "--json").json
    assert found["converged"]
    assert found["minus2loglik"] <= expected["minus2loglik"] + 0.01
    assert found["parameters"].keys() == expected["parameters"].keys()
    assert found["undetermined"] == (["mild -> dead: sex"] if name == "cav-covariates" else [])
    for parameter, theirs in expected["parameters"].items():
        ours = found["parameters"][parameter]
        if parameter.partition(":")[0] != BARELY_DETERMINED.get(name):
            assert ours["estimate"] == pytest.approx(theirs["estimate"], abs=0.1 * theirs.get("se", ours["se"]))
            if "se" in theirs:
                assert ours["se"] == pytest.approx(theirs["se"], rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("name", TRUTHS)
def test_fit_recovers_the_simulated_truth(name, command):
    model, data, expected = case(name)
    found = command("fit", model, data, "--json").json
    assert found["converged"]
    assert found["minus2loglik"] < expected["minus2loglik"]
    # In that sample the likelihood is highest when nobody of type I starts with dementia.
    assert found["undetermined"] == (["initial dementia I: Intercept"] if name == "dementia-types" else [])
    for parameter, truth in expected["parameters"].items():
        ours = found["parameters"][parameter]
        if parameter not in found["undetermined"]:
            assert abs(ours["estimate"] - truth["estimate"]) < 4 * ours["se"]


def test_paquid_life_expectancies_are_those_of_smoothhazard(command, tmp_path):
    model, data, _ = case("paquid-weibull")
    assert command("fit", model, data, "--out", tmp_path / "fit.json").status == 0

    def years(state):
        profile = ["--set", "certificate=1", "--set", "male=0", "--json"]
        found = command(
            "predict", tmp_path / "fit.json", "time-in-state", "--from", state, "--start", 80, *profile
        ).json
        return {row["state"]: row["estimate"] for row in found}

    healthy = years("healthy")
    assert healthy["healthy"] == pytest.approx(8.87, abs=0.005)
    assert sum(healthy.values()) == pytest.approx(10.45, abs=0.005)
    assert years("dementia")["dementia"] == pytest.approx(4.89, abs=0.005)


def cav(formula, **changes):
    model, data, _ = case("cav-basic")
    model = sojourn.load_model(model)
    return model.replace(transitions=dict.fromkeys(model.transitions, formula), **changes), pd.read_csv(data)


@pytest.mark.parametrize("time", ["years", "age"])
def test_cav_with_raw_age_on_every_rate(time):
    data = {"subject": "PTNUM", "time": time, "state": "state", "exact": ["dead"]}
    fit = sojourn.fit(*cav("age", data=data))
    assert fit.converged
    assert fit.minus2loglik < case("cav-basic")[2]["minus2loglik"] - 20


def test_cav_with_time_in_seconds():
    model, data = cav("years + dage")
    second = 365.25 * 86400
    in_years, in_seconds = (
        sojourn.fit(model, own, intervals="wald") for own in (data, data.assign(years=data.years * second))
    )
    deaths = (data.state == 4).sum()
    assert in_seconds.converged
    assert in_seconds.minus2loglik == pytest.approx(in_years.minus2loglik + 2 * deaths * np.log(second), abs=1e-3)
    slopes = [f"{name}: years" for name in model.transitions]
    assert estimates(in_seconds, "se")[slopes].to_numpy() * second == pytest.approx(
        estimates(in_years, "se")[slopes], rel=1e-3
    )


@pytest.mark.parametrize(
    "terms",
    [
        ["sex", "dage"],
        pytest.param(["sex", "dage", "cumrej", "age", "pdiag"], marks=pytest.mark.slow),
        ["after(4)", "after(8)", "after(2)", "after(6)"],
        ["log(years)", "sex"],
    ],
)
def test_larger_cav_models_never_end_worse(terms):
    last = np.inf
    for size in range(len(terms) + 1):
        model, data = cav(" + ".join(["1", *terms[:size]]))
        fit = quiet_fit(model, data.dropna(), intervals="wald")
        assert fit.converged
        assert fit.minus2loglik < last
        last = fit.minus2loglik


@pytest.mark.parametrize(("name", "year"), [("us", 2014), ("minnesota", 2010)])
def test_built_in_life_tables_are_the_government_figures(name, year):
    table = pd.read_csv(FOLDER / "data" / f"{name}-{year}.csv")
    model = sojourn.Model(
        states=["alive", "dead"],
        transitions={"alive -> dead": "offset(log(life_table))"},
        life_table={"name": name, "year": year, "sex": "sex"},
        values={"alive -> dead: Intercept": 0},
    )
    for sex, own in table.groupby("sex"):
        found = sojourn.predict(model, {"sex": sex}).rates(own.age + 0.5).table()
        assert found.estimate.to_numpy() == pytest.approx(own.hazard, rel=1e-9)


def test_the_example_goes_from_paquid_to_a_trial_size(capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["example", str(case("paquid-weibull")[1])])
    runpy.run_path(Path(__file__).parent.parent / "examples" / "paquid_trial.py", run_name="__main__")
    size, lower, upper = re.search(
        r"(\d+) in each arm .* (\d+) to (\d+)", capsys.readouterr().out.replace(",", "")
    ).groups()
    assert int(lower) < int(size) < int(upper)


def peer(name):
    folder = FOLDER / "peers" / name
    return pd.read_csv(folder / "data.csv"), json.loads((folder / "expected.json").read_text())


def assert_agrees(fit, expected, ours_for):
    assert fit.minus2loglik == pytest.approx(expected["minus2loglik"], abs=0.001)
    for name, theirs in expected["parameters"].items():
        assert estimates(fit)[ours_for(name)] == pytest.approx(theirs["estimate"], abs=0.1 * theirs["se"])
        assert estimates(fit, "se")[ours_for(name)] == pytest.approx(theirs["se"], rel=0.05)


def test_kinds_of_observation_by_row_are_those_of_msm():
    data, expected = peer("msm-obstype-cav")
    moves = dict.fromkeys(["2 -> 1", "2 -> 3", "2 -> 4", "3 -> 2", "3 -> 4"], "1") | {"1 -> 2": "sex", "1 -> 4": "sex"}
    model = sojourn.Model(states=list("1234"), data={"time": "years", "observation": "obstype"}, transitions=moves)
    assert sojourn.minus2loglik(model, data, expected) == pytest.approx(expected["minus2loglik"], abs=1e-6)
    assert_agrees(sojourn.fit(model, data), expected, str)


@pytest.mark.parametrize("column", [pytest.param("time", marks=pytest.mark.slow), "since"])
def test_gompertz_rates_with_grading_errors_are_those_of_nhm(column):
    """With the trend in the time itself, or in a column that advances with it."""
    data, expected = peer("nhm-cav-gompertz")
    model = sojourn.Model(
        states=list("1234"),
        data={"time": "time", "exact": ["4"], "known": "first"},
        time={"advancing": ["since"]} if column == "since" else {},
        transitions=dict.fromkeys(["1 -> 2", "1 -> 4", "2 -> 3", "2 -> 4", "3 -> 4"], column),
        misclassification=dict.fromkeys(["1 as 2", "2 as 1", "2 as 3", "3 as 2"], "1"),
    )
    forms = {"Base": "{} -> {}: Intercept", "Trend": "{} -> {}: " + column, "Emat": "{} as {}: Intercept"}
    fit = sojourn.fit(model, data.assign(first=~data.id.duplicated(), since=0.0), intervals="wald")
    assert_agrees(fit, expected, lambda name: forms[name.partition(":")[0]].format(*re.findall(r"\d", name)))
    if column == "time":  # That maximum is local. Profiles lead to one with many deaths just after the transplant.
        assert sojourn.fit(model, data.assign(first=~data.id.duplicated())).minus2loglik == pytest.approx(
            3850.993, abs=0.001
        )


def test_movers_and_stayers_are_those_of_msm():
    data, expected = peer("mover-stayer-psor")
    model = sojourn.Model(
        states=["early", "2", "3", "4", "stayer"],
        data={"time": "years"},
        codes={"state": {"1": ["early", "stayer"]}},
        types={"movers": ["early", "2", "3", "4"], "stayers": ["stayer"]},
        initial={"states": ["early", "stayer"]},
        transitions=dict.fromkeys(["early -> 2", "2 -> 3", "3 -> 4"], "1"),
    )
    fit = sojourn.fit(model, data)
    special = {"logit share of stayers": "type stayers", "1 -> 2": "early -> 2"}
    assert_agrees(fit, expected, lambda name: f"{special.get(name, name)}: Intercept")


def test_aalen_johansen_estimates_and_errors_are_those_of_survival():
    data, expected = peer("aalen-johansen-mgus2")
    model = sojourn.Model(
        states=expected["states"],
        data={"time": "months", "continuous": True},
        time={"unit": "months"},
        transitions=dict.fromkeys(["mgus -> pcm", "mgus -> dead", "pcm -> dead"], "1"),
    )
    found = sojourn.assess(sojourn.fit(model, data), data, 33, at=expected["months"], progress=False)
    occupancy = np.array(expected["occupancy"])
    assert found.occupancy.observed.to_numpy() == pytest.approx(occupancy.ravel(), abs=1e-9)
    assert found.occupancy.se.to_numpy() == pytest.approx(np.ravel(expected["se"]), abs=1e-9)
    last = data.groupby("id").last()
    lives = stats.CensoredData.right_censored(last.months, last.state != "dead")
    assert found.survival.observed.to_numpy() == pytest.approx(stats.ecdf(lives).sf.evaluate(expected["months"]))
    living = occupancy[:, :2] / occupancy[:, :2].sum(axis=1, keepdims=True)
    assert found.prevalence.observed.to_numpy() == pytest.approx(living.ravel(), abs=1e-9)


@pytest.mark.parametrize("fitted", [None, "weibull_by_state", "weibull_by_move"])
def test_weibull_stays_are_those_of_exact_quadrature(fitted):
    data, expected = peer("cav-semi-markov")
    expected = expected[fitted] if fitted else expected
    model, shapes = cav_with_stays(expected)
    fit = sojourn.fit(model, data, intervals="wald")
    assert fit.minus2loglik == pytest.approx(expected["minus2loglik"], abs=0.02)
    assert {name: 1 + estimates(fit)[name] for name in shapes} == pytest.approx(shapes, abs=0.02)
