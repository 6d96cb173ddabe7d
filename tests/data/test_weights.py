"""One meaning for a weight: a count of identical subjects, or the inverse of a chance of being sampled."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import sojourn
from sojourn._inference.chi_squared_mixture import chi_squared_mixture_p

from support.cohorts import cohort, estimates, model, rows

DATA = cohort(120).assign(w=lambda d: 1 + d.id % 4)
COPIES = pd.concat([DATA[DATA.w > copy].assign(id=lambda d, copy=copy: 10 * d.id + copy) for copy in range(4)])
SURVEY = cohort(300).assign(w=lambda d: np.random.default_rng(0).integers(1000, 5000, 300)[d.id])


def weighted(formula, kind):
    return model(formula, data={"weight": "w", "weight_kind": kind})


def lifetimes(formula="1", kind=None):
    keys = {"time": "t", "exact": ["dead"], "weight": "w", "weight_kind": kind}
    return sojourn.Model(states=["well", "dead"], data=keys, transitions={"well -> dead": formula})


@pytest.mark.parametrize("robust", [False, True])
def test_frequencies_are_copies(robust):
    counted = [sojourn.fit(weighted(formula, "frequency"), DATA, robust=robust) for formula in ("1", "x")]
    copied = [sojourn.fit(model(formula), COPIES, robust=robust) for formula in ("1", "x")]
    pd.testing.assert_frame_equal(counted[1].parameters(), copied[1].parameters(), rtol=1e-4)
    assert sojourn.likelihood_ratio_test(*counted) == pytest.approx(sojourn.likelihood_ratio_test(*copied))
    assert (counted[1].aic, counted[1].notes) == (pytest.approx(copied[1].aic), [])
    for function in (sojourn.profile_intervals, lambda fit, data: sojourn.influence(fit, data)[["influence"]][:1]):
        pd.testing.assert_frame_equal(function(counted[1], DATA), function(copied[1], COPIES), rtol=1e-3)


def test_descriptions_and_checks_count_the_copies():
    counted, copied = sojourn.fit(weighted("x", "frequency"), DATA), sojourn.fit(model("x"), COPIES)
    pd.testing.assert_frame_equal(sojourn.describe(counted, DATA).baseline, sojourn.describe(copied, COPIES).baseline)
    found, right = (sojourn.assess(*own, 60, progress=False).survival for own in ((counted, DATA), (copied, COPIES)))
    pd.testing.assert_frame_equal(found.iloc[:, :3], right.iloc[:, :3])
    assert (found.upper - found.lower).mean() == pytest.approx((right.upper - right.lower).mean(), rel=0.25)
    assert sojourn.predictive(counted, DATA, 1).id.nunique() == COPIES.id.nunique()


GROUPED = rows("id,t,state,w \n 1,0,well,300 \n 1,1,dead,300 \n 2,0,well,2000 \n 2,2,well,2000")


def test_the_bootstrap_resamples_the_subjects_that_a_frequency_counts():
    hessian = estimates(sojourn.fit(lifetimes(kind="frequency"), GROUPED), "se").iloc[0]
    assert hessian == pytest.approx(300**-0.5)
    fit = sojourn.fit(lifetimes(kind="frequency"), GROUPED, bootstrap=400)
    assert estimates(fit, "se").iloc[0] == pytest.approx(hessian, rel=0.12)
    with pytest.warns(sojourn.SojournWarning, match="weight_kind"):
        assumed = sojourn.fit(lifetimes(), GROUPED, bootstrap=400)
    assert estimates(assumed, "se").iloc[0] == pytest.approx(estimates(fit, "se").iloc[0], rel=1e-3)


def test_a_few_events_among_a_million_copies_determine_their_rate():
    fit = sojourn.fit(lifetimes(kind="frequency"), GROUPED.assign(w=[4, 4, 10**7, 10**7]))
    assert fit.parameters().loc[0, ["estimate", "se"]].tolist() == pytest.approx([np.log(4 / (2e7 + 4)), 0.5], rel=1e-4)


@pytest.mark.parametrize("declared", [True, False])
def test_tests_and_profiles_under_sampling_weights_agree_with_the_robust_wald(declared):
    small, large = (
        sojourn.fit(weighted(formula, "sampling" if declared else None), SURVEY, robust=not declared)
        for formula in ("x", "x + z")
    )
    wald = large.parameters().set_index("parameter").loc["well -> ill: z"]
    assert sojourn.likelihood_ratio_test(small, large).p == pytest.approx(wald.p, abs=0.01)
    profile = sojourn.profile_intervals(large, SURVEY, "well -> ill: z").iloc[0]
    assert [profile.lower, profile.upper] == pytest.approx([wald.lower, wald.upper], abs=0.1 * wald.se)
    curve = sojourn.profile_likelihood(large, SURVEY, "well -> ill: z")
    assert curve.rise.to_numpy() == pytest.approx(((curve.value - wald.estimate) / wald.se) ** 2, rel=0.1, abs=0.01)
    assert sojourn.compare({"small": small, "large": large}).behind.max() < 3
    assert "Weights are sampling weights" in repr(large)


def test_rao_scott_and_the_design_aic_have_their_closed_forms():
    """For exponential lifetimes the information is X' diag(w x expected) X, and a score is x (observed - expected)."""
    rng, size = np.random.default_rng(1), 200
    group, time = rng.integers(3, size=size), rng.exponential(5, size)
    weight = rng.uniform(1, 30, size) * (1 + 3 * (group == 2) * rng.random(size) ** 4)
    ends = pd.DataFrame({"id": range(size), "t": time.clip(max=6), "state": np.where(time < 6, "dead", "well")})
    data = pd.concat([ends.assign(t=0, state="well"), ends]).assign(w=[*weight] * 2, g=[*group] * 2)
    small, large = (sojourn.fit(lifetimes(formula, "sampling"), data) for formula in ("1", "C(g)"))
    x = np.column_stack([np.ones(size), group == 1, group == 2])
    expected = np.exp(x @ estimates(large).to_numpy()) * ends.t.to_numpy()
    naive = np.linalg.inv(x.T @ (x * (weight * expected)[:, None]))
    scores = x * (weight * ((time < 6) - expected))[:, None]
    robust = naive @ scores.T @ scores @ naive
    effects = np.linalg.eigvals(np.linalg.solve(naive[1:, 1:], robust[1:, 1:]))
    test, raw = sojourn.likelihood_ratio_test(small, large), small.minus2loglik - large.minus2loglik
    assert test.statistic == pytest.approx(raw / effects.mean(), rel=1e-4)
    assert test.p == pytest.approx(two_term_tail(raw, *effects), rel=1e-4)
    assert large.aic == pytest.approx(
        (large.minus2loglik + 2 * np.trace(np.linalg.solve(naive, robust))) / weight.mean()
    )


def two_term_tail(statistic, first, second):
    def density(z):
        return 2 * stats.norm.pdf(z) * stats.chi2.sf((statistic - first * z**2) / second, 1)

    edge = np.sqrt(statistic / first)
    return integrate.quad(density, 0, edge, epsabs=0)[0] + 2 * stats.norm.sf(edge)


@pytest.mark.parametrize("statistic", [0.1, 8, 150])
def test_the_tail_of_a_mixture_of_chi_squared_terms(statistic):
    assert chi_squared_mixture_p(statistic, np.array([1.0, 9.0])) == pytest.approx(
        two_term_tail(statistic, 9, 1), rel=1e-6
    )
    assert chi_squared_mixture_p(statistic, np.full(3, 2.0)) == pytest.approx(stats.chi2.sf(statistic / 2, 3))


def test_the_scale_of_sampling_weights_changes_nothing_and_survives_saving(tmp_path):
    figures = []
    for scale in (1, 1e-4):
        small, large = (
            sojourn.fit(weighted(own, "sampling"), SURVEY.assign(w=SURVEY.w * scale)) for own in ("1", "group")
        )
        large.save(tmp_path / "fit.json")
        large = sojourn.load(tmp_path / "fit.json")
        figures.append([*estimates(large, "se"), large.aic, *sojourn.likelihood_ratio_test(small, large)])
    assert figures[0] == pytest.approx(figures[1], rel=1e-4)


def test_whole_weights_of_no_stated_kind_keep_every_caution():
    small, large = (sojourn.fit(weighted(formula, None), SURVEY) for formula in ("1", "x"))
    assert "weight_kind" in large.notes[0]
    for request in (
        lambda: sojourn.likelihood_ratio_test(small, large),
        lambda: sojourn.wald_test(large, "x"),
        lambda: sojourn.compare({"small": small, "large": large}),
        lambda: sojourn.profile_intervals(large, SURVEY, "well -> ill: x"),
        lambda: sojourn.profile_likelihood(large, SURVEY, "well -> ill: x"),
    ):
        with pytest.warns(sojourn.SojournWarning, match="weight_kind"):
            request()


def test_what_cannot_hold_under_sampling_weights_is_refused():
    with pytest.raises(sojourn.InputError, match="far too narrow"):
        sojourn.sample(weighted("x", "sampling"), SURVEY, approximate=True)
    with pytest.raises(sojourn.InputError, match='no "weight"'):
        model(data={"weight_kind": "sampling"})
    fits = [
        sojourn.fit(weighted(*own), SURVEY)
        for own in (("x", "sampling"), ("I(2 * x) + z", "sampling"), ("1", "frequency"))
    ]
    with pytest.raises(sojourn.InputError, match="every parameter of the smaller by name"):
        sojourn.likelihood_ratio_test(fits[0], fits[1])
    with pytest.raises(sojourn.InputError, match="Only one of the fits"):
        sojourn.likelihood_ratio_test(fits[0], fits[2])


@pytest.mark.filterwarnings("ignore:.*(effective size|chains disagree):sojourn.SojournWarning")
def test_arviz_gets_the_likelihood_of_each_copy():
    data = GROUPED.assign(w=GROUPED.w // 100)
    posterior = sojourn.sample(lifetimes(kind="frequency"), data, chains=2, draws=50, tune=50, progress=False)
    found = sojourn.to_arviz(posterior, data)
    rate = np.exp(found.posterior["well -> dead: Intercept"].to_numpy()[0, 0])
    assert found.log_likelihood["history"][0, 0].to_numpy() == pytest.approx(
        [np.log(rate) - rate] * 3 + [-2 * rate] * 20
    )


def test_the_test_of_fit_says_what_it_assumes_of_sampling_weights():
    with pytest.warns(sojourn.SojournWarning, match="do not depend on the outcomes"):
        sojourn.assess(sojourn.fit(weighted("1", "sampling"), DATA), DATA, 34, progress=False)
