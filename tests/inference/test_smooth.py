"""Fits with s(), against an independent penalised regression, other packages, and the same facts written otherwise."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import sojourn

from support.clinics import clinic, graded
from support.cohorts import PROBIT, estimates, model, survival
from support.in_r import in_r
from support.poisson_spline import PoissonSpline, lifetimes
from support.reference import FOLDER, needs_reference

ENDS, VISITS = lifetimes(400, lambda z: np.sin(z / 1.5) - 1, seed=0)
WEIGHTED = VISITS.eval("w = 1 + id % 3")


@pytest.fixture(scope="module")
def fit():
    return sojourn.fit(survival("s(z)"), VISITS)


def figures(fit):
    return fit.smoothness().iloc[0]


def against_middle(knots):
    """From the log-rates at the knots to the curve there."""
    return np.eye(len(knots)) - np.eye(len(knots))[(len(knots) - 1) // 2]


def assert_same_curve(one, other, rel=1e-3):
    for column in ("estimate", "se"):
        assert one.curves()[column].tolist() == pytest.approx(other.curves()[column].tolist(), rel=rel, abs=rel / 10)
    assert figures(one).edf == pytest.approx(figures(other).edf, rel=rel)


def test_a_given_smoothness_is_that_of_the_integrated_squared_second_derivative():
    fit = sojourn.fit(survival("s(z, knots=7, smoothness=3)"), VISITS, intervals="wald")
    knots = figures(fit).knots
    oracle, contrasts = PoissonSpline(ENDS, knots), against_middle(knots)
    coefficients, covariance, edf = oracle.fit(3)
    curve = fit.curves(at=knots)
    assert curve["estimate"].tolist() == pytest.approx(contrasts @ coefficients, abs=1e-6)
    assert curve["se"].tolist() == pytest.approx(np.sqrt(np.diag(contrasts @ covariance @ contrasts.T)), abs=1e-5)
    assert fit.minus2loglik == pytest.approx(-2 * oracle.log_likelihood(coefficients), abs=1e-5)
    assert fit.aic == pytest.approx(fit.minus2loglik + 2 * edf, abs=1e-3)
    assert (figures(fit).smoothness, figures(fit).estimated) == (pytest.approx(3), False)


def test_the_smoothness_maximises_the_marginal_likelihood(fit):
    oracle = PoissonSpline(ENDS, figures(fit).knots)
    best = minimize_scalar(lambda own: -oracle.log_marginal(np.exp(own)), bounds=(-5, 10))
    assert oracle.log_marginal(figures(fit).smoothness) > -best.fun - 0.01


def test_the_fit_is_that_of_mgcv(fit, tmp_path):
    code = (
        'suppressMessages(library(mgcv)); g <- gam(died ~ s(z, bs = "cr", k = 10) + offset(log(t)), poisson, d, '
        'method = "REML"); out <- data.frame(edf = sum(g$edf), log_rate = predict(g, data.frame(z = 1:9, t = 1)))'
    )
    theirs = in_r(code, ENDS, tmp_path)
    ours = fit.curves(at=range(1, 10))["estimate"] + estimates(fit)["alive -> dead: Intercept"]
    assert ours.tolist() == pytest.approx(theirs["log_rate"].tolist(), abs=0.01)
    assert fit.to_dict()["effective_degrees_of_freedom"] == pytest.approx(theirs["edf"][0], abs=0.05)


@pytest.mark.parametrize("curve", [lambda z: z / 10 - 1, lambda z: np.sin(z / 3) - 1], ids=["straight", "bent"])
def test_errors_are_those_with_the_smoothness_integrated_out(curve):
    ends, visits = lifetimes(300, curve, seed=1)
    fit = sojourn.fit(survival("s(z)"), visits, intervals="wald")
    knots = figures(fit).knots
    mean, covariance = PoissonSpline(ends, knots).integrated(straight_chance=0.25)
    found, contrasts = fit.curves(at=knots), against_middle(knots)
    squared = np.diag(contrasts @ covariance @ contrasts.T) + (contrasts @ mean - found["estimate"]) ** 2
    assert found["se"].tolist() == pytest.approx(np.sqrt(squared).tolist(), rel=0.06)


def test_a_straight_truth_gives_the_straight_fit():
    """The marginal likelihood is highest at the line itself in about two cohorts of three, and else near it."""
    cohorts = [lifetimes(200, lambda z: z / 10 - 1, seed)[1] for seed in range(7)]
    fits = [sojourn.fit(survival("s(z)"), own, intervals="wald") for own in cohorts]
    edf = [figures(own).edf for own in fits]
    assert np.median(edf) < 1.1
    smooth, straight = fits[np.argmin(edf)], sojourn.fit(survival("z"), cohorts[np.argmin(edf)])
    assert (figures(smooth).edf, smooth.aic) == pytest.approx((1, straight.aic), abs=1e-4)
    assert estimates(smooth)["alive -> dead: s(z)[1]"] == pytest.approx(estimates(straight)["alive -> dead: z"])
    assert sojourn.compare({"s": smooth, "z": straight})["edf"].tolist() == pytest.approx([2, 2], abs=1e-4)


def test_a_posterior_samples_the_smoothness(monkeypatch):
    pytest.importorskip("nutpie")
    monkeypatch.setenv("SOJOURN_THREADS", "1")  # Starting processes would take longer than the chains.
    ends, visits = lifetimes(300, lambda z: z / 10 - 1, seed=1)
    with pytest.warns(sojourn.SojournWarning, match="Draw more"):
        fit = sojourn.sample(survival("s(z, knots=5)"), visits, chains=2, draws=200, tune=100)
    knots = figures(fit).knots
    mean, covariance = PoissonSpline(ends, knots).integrated(straight_chance=0)
    found, contrasts = fit.curves(at=knots), against_middle(knots)
    errors = np.sqrt(np.diag(contrasts @ covariance @ contrasts.T))
    assert (np.abs(found["estimate"] - contrasts @ mean) <= 0.25 * errors).all()
    assert found["se"].tolist() == pytest.approx(errors, rel=0.2)
    assert figures(fit).edf > 1.2


def test_the_unit_of_the_variable_does_not_matter(fit):
    assert_same_curve(sojourn.fit(survival("s(z)"), VISITS.eval("z = 20000 + 365.25 * z")), fit)


def test_frequency_weights_are_copies():
    copies = pd.concat([WEIGHTED[WEIGHTED["w"] > own].eval(f"id = id + {1000 * own}") for own in range(3)])
    weighted = sojourn.fit(survival("s(z)", data={"weight": "w", "weight_kind": "frequency"}), WEIGHTED)
    assert_same_curve(weighted, sojourn.fit(survival("s(z)"), copies))


def test_the_scale_of_sampling_weights_does_not_matter():
    declared = survival("s(z)", data={"weight": "w", "weight_kind": "sampling"})
    one, other = sojourn.fit(declared, WEIGHTED), sojourn.fit(declared, WEIGHTED.eval("w = 500 * w"))
    assert_same_curve(one, other)
    assert_same_curve(one, sojourn.fit(survival("s(z)", data={"weight": "w"}), WEIGHTED, robust=True))
    assert (one.aic, figures(one).smoothness) == pytest.approx((other.aic, figures(other).smoothness), rel=1e-4)
    limits = sojourn.profile_intervals(other, WEIGHTED.eval("w = 500 * w"), "alive -> dead: Intercept").iloc[0]
    assert limits.upper - limits.lower == pytest.approx(3.92 * estimates(one, "se").iloc[0], rel=0.02)


def test_copies_within_a_cluster_are_no_evidence():
    copies = pd.concat([VISITS.eval("home = id").eval(f"id = id + {1000 * own}") for own in range(4)])
    once, clustered = (
        sojourn.fit(survival("s(z)", data={"cluster": "home"}), own) for own in (VISITS.eval("home = id"), copies)
    )
    assert_same_curve(clustered, once, rel=0.05)
    assert clustered.aic - clustered.minus2loglik == pytest.approx(4 * (once.aic - once.minus2loglik), rel=0.05)


@pytest.mark.parametrize(("options", "rel"), [({"robust": True}, 0.1), ({"bootstrap": 150}, 0.2)], ids=str)
def test_other_errors_agree_with_the_hessians_where_the_model_holds(fit, options, rel):
    other = sojourn.fit(survival("s(z)"), VISITS, **options)
    assert other.curves()["se"].tolist() == pytest.approx(fit.curves()["se"].tolist(), rel=rel)


def test_influence_is_the_change_without_a_subject(fit):
    own, first = figures(fit), sojourn.influence(fit, VISITS).iloc[0]
    held = survival(f"s(z, knots={own.knots}, smoothness={own.smoothness})")
    without = sojourn.fit(held, VISITS[VISITS["id"] != int(first.subject)]).parameters()["estimate"].to_numpy()
    change = (without - estimates(fit)) / estimates(fit, "se")
    assert first.change == pytest.approx(change[first.parameter], rel=0.2)


def test_each_group_has_its_own_curve_and_smoothness(fit):
    other = lifetimes(400, lambda z: z / 10 - 1, seed=1)[1].eval("id = id + 1000")
    term = f"s(z, knots={figures(fit).knots})"
    both = sojourn.fit(survival(f"g + {term}:g"), pd.concat([VISITS.assign(g="a"), other.assign(g="b")]))
    alone = [figures(fit).edf, figures(sojourn.fit(survival(term), other)).edf]
    assert both.smoothness()["edf"].tolist() == pytest.approx(alone, abs=0.01)
    assert both.hazard_ratios()["term"].tolist() == ["g[T.b]"]


def test_tied_curves_have_one_penalty(fit):
    """Two causes of death with one rate are one cause with twice that rate."""
    names = ["Intercept", *(f"s(z)[{number}]" for number in range(1, 10))]
    equal = [[f"alive -> {cause}: {name}" for cause in ("dead", "gone")] for name in names]
    causes = sojourn.Model(
        states=["alive", "dead", "gone"],
        data={"time": "t", "exact": ["dead", "gone"]},
        transitions={"alive -> dead": "s(z)", "alive -> gone": "s(z)"},
        constraints={"equal": equal},
    )
    visits = VISITS.assign(state=VISITS["state"].mask((VISITS["state"] == "dead") & (VISITS["id"] % 2 == 1), "gone"))
    tied = sojourn.fit(causes, visits)
    assert tied.smoothness()["edf"].tolist() == pytest.approx([figures(fit).edf] * 2, abs=0.01)
    assert tied.aic - tied.minus2loglik == pytest.approx(fit.aic - fit.minus2loglik, abs=0.02)
    with pytest.raises(sojourn.InputError, match="penalised together"):
        sojourn.fit(causes.replace(constraints={"equal": equal[:5]}), visits)


def test_bends_are_fixed_all_together_or_not_at_all():
    fixed = {f"alive -> dead: s(z, knots=4)[{number}]": 0 for number in (2, 3)}
    straight = sojourn.fit(survival("s(z, knots=4)", constraints={"fixed": fixed}), VISITS)
    assert straight.aic == pytest.approx(sojourn.fit(survival("z"), VISITS).aic)
    fixed.popitem()
    with pytest.raises(sojourn.InputError, match="penalised together"):
        sojourn.fit(survival("s(z, knots=4)", constraints={"fixed": fixed}), VISITS)


def test_what_does_not_hold_under_a_penalty_is_refused(fit):
    with pytest.raises(sojourn.InputError, match="Wald test does not hold"):
        sojourn.wald_test(fit, "z")
    with pytest.raises(sojourn.InputError, match="likelihood-ratio test does not hold"):
        sojourn.likelihood_ratio_test(fit, sojourn.fit(survival("z"), VISITS))
    with pytest.raises(sojourn.InputError, match="is its prior already"):
        sojourn.sample(survival("s(z)", priors={"alive -> dead: s(z)[2]": {"mean": 0, "sd": 1}}), VISITS)
    with pytest.raises(sojourn.InputError, match="finite number"):
        fit.curves(at="old")
    assert fit.parameters()["p"].isna().tolist() == [False] * 2 + [True] * 8


def test_the_summary_the_json_and_the_file(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded, shown = sojourn.load(tmp_path / "fit.json"), json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert (loaded.to_dict(), repr(loaded)) == (shown, repr(fit))
    assert shown["degrees_of_freedom"] == 10
    assert shown["effective_degrees_of_freedom"] == pytest.approx(1 + shown["smoothness"][0]["edf"])
    assert "s(z)[" not in repr(fit)
    assert f"{figures(fit).edf:.2f}" in repr(fit)
    assert sojourn.minus2loglik(loaded, VISITS) == pytest.approx(fit.minus2loglik)
    saved = json.loads((tmp_path / "fit.json").read_text())
    (tmp_path / "fit.json").write_text(json.dumps(saved | {"smoothing": None}))
    with pytest.raises(sojourn.InputError, match="damaged"):
        sojourn.load(tmp_path / "fit.json")


def test_imputations_pool_if_they_share_their_knots(fit):
    other = VISITS.eval("z = z + 0.01 * (id % 2)")
    with pytest.raises(sojourn.InputError, match="other centres or knots"):
        sojourn.pool([fit, sojourn.fit(survival("s(z)"), other)])
    fits = [sojourn.fit(survival("s(z, knots=[0, 2, 4, 6, 8, 10])"), own) for own in (VISITS, other)]
    assert_same_curve(sojourn.pool(fits), fits[0], rel=0.2)


def test_the_test_of_fit_and_the_report(fit, tmp_path):
    assert sojourn.assess(fit, VISITS, replicates=5).p > 0.05
    sojourn.report(fit, VISITS, tmp_path / "page.html", replicates=0)
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "with a pointwise 95% band" in page
    assert "marginal likelihood" in page


def assert_covers(fit, truth, at):
    curve = fit.curves(at=at)
    expected = truth(np.array(at)) - truth(figures(fit).knots[(len(figures(fit).knots) - 1) // 2])
    assert (np.abs(curve["estimate"] - expected) < 3 * curve["se"]).all()
    assert figures(fit).edf > 2


def test_an_ordered_probit_takes_a_curve():
    bent = PROBIT.replace(ordered={"states": ["none", "mild", "severe"], "formula": "previous + s(x)"})
    assert_covers(sojourn.fit(bent, graded(400, 0, np.cos), intervals="wald"), np.cos, [-2, -1, 1, 2])


def test_a_marker_takes_a_curve_in_its_own_units():
    data = clinic(100, 0).eval("m = 1000 * (m + sin(t))")
    markers = {"m": {"family": "normal", "states": {"well": "s(t)", "ill": "1"}}}
    fit = sojourn.fit(model(markers=markers), data, starts=1, intervals="wald")
    assert_covers(fit, lambda t: 1000 * np.sin(t), [0.5, 1.5, 4.5, 6])


@needs_reference
def test_flexmsm_at_its_smoothing():
    folder = FOLDER / "peers" / "flexmsm-cav"
    expected, basis = (json.loads((folder / f"{name}.json").read_text()) for name in ("expected", "basis"))
    formulas = [f"dage + pdiag + s(years, smoothness={own / basis['S_scale']})" for own in expected["lambdas"]]
    cav = sojourn.Model(
        states=["1", "2", "3"],
        data={"subject": "PTNUM", "time": "years", "exact": ["3"]},
        time={"step": "visit"},
        transitions=dict(zip(["1 -> 2", "1 -> 3", "2 -> 3"], formulas, strict=True)),
    )
    fit = sojourn.fit(cav, folder / "data.csv", intervals="wald")
    assert fit.minus2loglik == pytest.approx(expected["minus2loglik"], abs=1e-4)
    # Its Hessian has negative eigenvalues here, and each program mends those in its own way.
    assert fit.smoothness()["edf"].tolist() == pytest.approx(expected["edf_smooths"], abs=0.02)
    table = fit.parameters()
    for own in table[table["parameter"].str.endswith(("dage", "pdiag"))].itertuples():
        theirs = expected["parameters"][own.parameter.replace(" -> ", "->")]
        assert (own.estimate, own.se) == pytest.approx((theirs["estimate"], theirs["se"]), rel=1e-3)


@needs_reference
def test_paquid_lies_within_the_bands_of_smoothhazard():
    folder = FOLDER / "peers" / "smoothhazard-paquid"
    expected, people = json.loads((folder / "expected.json").read_text()), pd.read_csv(folder / "data.csv")
    people = people.reset_index(names="id")
    ends = people.assign(age=people["t"], state=np.where(people["death"], "dead", "alive"))
    rows = [people.assign(age=people[own], state="healthy") for own in "el"]
    rows += [people.assign(age=people["r"], state="dementia").query("dementia == 1"), ends]
    paquid = sojourn.Model(
        states=["healthy", "dementia", "dead"],
        data={"time": "age", "exact": ["dead"]},
        codes={"state": {"alive": ["healthy", "dementia"]}},
        transitions=dict.fromkeys(expected["baseline_rates"], "s(age) + certif + gender"),
    )
    fit = sojourn.fit(paquid, pd.concat(rows)[["id", "age", "state", "certif", "gender"]], intervals="wald")
    rates = sojourn.predict(fit, {"certif": 0, "gender": 0}, draws=0).rates(expected["ages"])
    for name, band in expected["baseline_rates"].items():
        assert rates.where(transition=name).table()["estimate"].between(band["lower"], band["upper"]).all()
    for name, theirs in expected["parameters"].items():
        assert abs(estimates(fit)[name] - theirs["estimate"]) < theirs["se"] / 2


@pytest.mark.parametrize("gap", [0.002, 0.01])
def test_data_that_end_just_past_a_knot_fit_as_those_that_end_before_it(gap):
    visits = VISITS.assign(t=VISITS.t + VISITS.z)  # Each is followed from a time of their own.
    past, before = (
        sojourn.fit(survival(f"s(t, knots=[0, 3, 6, 9, {visits.t.max() - own}, 16, 20, 25])"), visits)
        for own in (gap, -gap)
    )
    assert not past.notes
    assert figures(past).edf == pytest.approx(figures(before).edf, rel=1e-3)
    assert past.aic == pytest.approx(before.aic, abs=0.01)
