"""The test of fit, and replicas under visits that follow from the records. Size and power are in the benchmarks."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn
from sojourn._data.read_visits import read_visits
from sojourn._diagnose.significance import adjusted_p, signed_roots
from sojourn._kinds.continuous.follow_up_groups import log_rank
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure

from support.clinics import clinic, fixed, graded, recalled, survey, until_diagnosis
from support.cohorts import PROBIT, RATES, STATES, intercepts, model, quiet_fit
from support.in_r import in_r

ONWARD = sojourn.Model(
    states=STATES,
    data={"time": "t", "exact": ["dead"]},
    transitions={"well -> ill": "x", "well -> dead": "1", "ill -> dead": "1"},
)
MARKER = {"m": {"family": "normal", "states": {"well": "1", "ill": "1"}}}


def assessed(declared, data, replicates=1):
    return sojourn.assess(quiet_fit(declared, data), data, replicates, progress=False)


def worst(found):
    return found.misfit.part[0], found.misfit["where"][0], np.sign(found.misfit.z[0])


def curved(x):
    return 0.3 * x + 0.3 * (x**2 - 1)


@pytest.mark.parametrize(
    ("declared", "gap_after", "recovery"),
    [(model("x"), fixed, 0.15), (model("x"), recalled, 0.15), (ONWARD, until_diagnosis, 0)],
)
def test_a_true_model_passes_and_is_replicated_under_each_schedule(declared, gap_after, recovery):
    """Replicas that kept each subject's own visits would be five to ten standard deviations out."""
    data = clinic(800, 1, gap_after, recovery=recovery)
    found = assessed(declared, data, 19)
    assert found.p > 0.05
    assert found.transitions.z.abs().max() < 3
    for table in (found.prevalence, found.survival):
        assert table.observed.between(table.lower, table.upper).mean() > 0.85


def test_predictive_recalls_the_ill_as_the_data_do():
    data = clinic(400, 2, recalled)
    again = sojourn.predictive(sojourn.fit(model("x"), data), data, 2)
    gap = again.groupby(["replicate", "id"]).t.diff()[again.state != "dead"]
    extremes = gap.groupby(again.state.shift()).agg(["min", "max"])
    assert extremes.loc["ill"].between(0.4 * 0.8, 0.4 * 1.2).all()
    assert extremes.loc["well"].between(1.6 * 0.8, 1.6 * 1.2).all()
    assert len(again) / 2 == pytest.approx(len(data), rel=0.1)


def test_follow_up_that_ends_at_an_exact_event_ends_there_in_replicas():
    truth = ONWARD.replace(data={"time": "t", "continuous": True}, transitions=dict.fromkeys(ONWARD.transitions, "1"))
    truth = truth.replace(values=intercepts({name: RATES[name] for name in ONWARD.transitions}))
    data = sojourn.simulate(truth, subjects=600, follow_up=5)
    data = data[data.groupby("id").state.shift() != "ill"]
    again = sojourn.predictive(truth, data, 3)
    assert not (again.groupby(["replicate", "id"]).state.shift() == "ill").any()
    assert (again.state == "ill").sum() / 1800 == pytest.approx(0.25 / 0.31 * (1 - np.exp(-0.31 * 5)), abs=0.04)


def test_the_log_rank_test_is_that_of_survdiff(tmp_path):
    rng = np.random.default_rng(0)
    d = pd.DataFrame({"s": rng.integers(3, size=900), "g": rng.integers(2, size=900), "e": rng.random(900) < 0.7})
    d["t"] = np.ceil(rng.exponential(3 + d.g + d.s))
    code = "library(survival); out <- data.frame(survdiff(Surv(t, e == 1) ~ g + strata(s), d)$chisq)"
    found = log_rank(*(d[name].to_numpy() for name in "sgte"))
    assert found**2 == pytest.approx(in_r(code, d.astype(float), tmp_path).iloc[0, 0], rel=0.01)


@pytest.mark.parametrize(
    ("declared", "cohort", "part"), [(model("x"), clinic, "well -> ill"), (PROBIT, graded, "ordered")]
)
def test_a_wrong_form_for_a_covariate_is_named(declared, cohort, part):
    found = assessed(declared, cohort(800, 0, effect=curved))
    assert (found.p < 0.001, worst(found)) == (True, (part, "at both ends of x", 1))
    assert f'"{part}" is higher than fitted at both ends of x' in repr(found)


def test_a_covariate_on_the_wrong_transition_is_named():
    assert worst(assessed(model(transitions={"ill -> dead": "x"}), clinic(500, 0))) == ("well -> ill", "at high x", 1)


def test_a_markers_shape_and_memory_are_tested_in_any_unit():
    data = clinic(300, 0)
    assert assessed(model("x", markers=MARKER), data.assign(m=1e4 * data.m)).p > 0.05
    skewed = assessed(model("x", markers=MARKER), data.assign(m=np.exp(data.m / 2)))
    assert (skewed.p < 0.001, worst(skewed)[0]) == (True, "m in well: skewness")
    own_level = np.random.default_rng(1).normal(size=300)[data.id]
    remembered = assessed(model("x", markers=MARKER), data.assign(m=1e-4 * (data.m + own_level)))
    assert worst(remembered) == ("m in well", "after a high m", 1)


def test_a_treatment_that_follows_from_the_record_is_no_misfit():
    data = clinic(400, 0, error=0.1)
    data["treated"] = (data.state == "ill").astype(int)
    errors = {"well as ill": "1", "ill as well": "1"}
    declared = model("x", {"ill -> dead": "treated"}, {"known": "known"}, misclassification=errors)
    with pytest.warns(sojourn.SojournWarning, match="follows the recorded state"):
        assert assessed(declared, data).p > 0.05


def test_slopes_by_row_are_the_score_for_a_term_that_is_added():
    """In a hidden model with smooth rates, against differences of the likelihood of a larger model."""
    data = clinic(60, 0, error=0.1)
    data["was_ill"] = (data.state == "ill").astype(float)
    tables = {"data": {"known": "known"}, "misclassification": {"well as ill": "1", "ill as well": "1"}}
    values = intercepts() | {"well -> ill: t": 0.1, "well as ill: Intercept": -2, "ill as well: Intercept": -2}
    small = model("t", **tables)
    visits = read_visits(small, data)
    likelihood = Likelihood.of(structure := Structure.learned(small, visits), visits)
    working = likelihood.to_working @ [values[name] for name in structure.names]
    rates, _ = likelihood.slopes_by_row(visits, working, np.array([3.0]), np.random.default_rng(0))
    look = (rates.time >= 3) * data.was_ill.to_numpy()[visits.position[rates.covariate_row]]

    term = "I((t >= 3) * was_ill)"
    larger = [
        model("t", {"ill -> dead": term}, values=values | {f"ill -> dead: {term}": step}, **tables)
        for step in (-0.01, 0.01)
    ]
    down, up = (sojourn.minus2loglik(own, data) for own in larger)
    assert look @ rates.values[:, rates.names.index("ill -> dead")] == pytest.approx((down - up) / 0.04, abs=0.002)


@pytest.mark.parametrize("events", [0, 8, 35])
def test_a_rare_count_gets_about_the_deviate_of_its_exact_tail(events):
    """20 are expected. Over their own standard error, 8 would be 4.2 out, and none would be infinitely far."""
    values = (np.arange(5000) < events) - 20 / 5000
    middle = stats.poisson.cdf(events, 20) - stats.poisson.pmf(events, 20) / 2
    assert signed_roots(values[:, None])[0] == pytest.approx(stats.norm.ppf(middle), rel=0.07)


def test_p_is_adjusted_for_as_many_looks_as_are_distinct():
    rng = np.random.default_rng(0)
    three = np.linalg.qr(rng.normal(size=(10_000, 3)))[0] * 100
    z = np.array([2.5, 2.0, 1.0] * 4)
    p = adjusted_p(z, np.tile(three, 4), rng)
    assert p == pytest.approx(1 - (1 - 2 * stats.norm.sf(z)) ** 3, abs=0.015)


def test_weights_and_clusters_are_allowed_for():
    data, design = survey(80, 0), {"weight": "w", "weight_kind": "sampling", "cluster": "area"}
    with pytest.warns(sojourn.SojournWarning) as said:
        found, rescaled = (assessed(model("x", data=design), data.assign(w=data.w * own)) for own in (1, 500))
    assert "take subjects as independent" in " ".join(str(own.message) for own in said)
    assert (found.p > 0.05, rescaled.statistic) == (True, pytest.approx(found.statistic, rel=1e-3))
    assert assessed(model("x"), data).p < 0.01  # The same rows, as a simple random sample.


def test_a_posterior_is_tested_as_the_maximum_is():
    data = clinic(500, 0, effect=curved)
    priors = {"well -> ill: Intercept": {"mean": -1.0, "sd": 0.1}}
    mode = sojourn.sample(model("x", priors=priors), data, approximate=True)
    found, wanted = sojourn.assess(mode, data, 1, progress=False), assessed(model("x"), data)
    assert (worst(found), found.statistic) == (worst(wanted), pytest.approx(wanted.statistic, rel=0.2))


def test_a_rate_at_its_boundary_is_no_misfit_and_too_few_events_are_no_test():
    found = assessed(model("x"), clinic(400, 0, recovery=0))
    assert (found.p > 0.05, "ill -> well" in set(found.misfit.part)) == (True, False)
    data = pd.DataFrame({"id": [1, 1, 2, 2], "age": [0, 1, 0, 1], "state": ["well", "dead", "well", "well"]})
    tiny = assessed(sojourn.Model(states=["well", "dead"], transitions={"well -> dead": "1"}), data)
    assert (np.isnan(tiny.p), "too few events" in repr(tiny)) == (True, True)


@pytest.mark.parametrize("replicates", [0, 1])
def test_a_report_has_its_checks_however_few_the_replicas(replicates, tmp_path):
    data = clinic(500, 0, effect=curved)
    sojourn.report(sojourn.fit(model("x"), data), data, tmp_path / "page.html", replicates=replicates, progress=False)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "higher than fitted at both ends of x" in page
    assert ("residuals that allow for estimation" in page) == bool(replicates)
    assert not re.search("cannot be shown|>nan", page)
