"""Sandwich and bootstrap errors; Wald and likelihood-ratio tests."""

import numpy as np
import pytest
from scipy.stats import chi2

import sojourn

from support.cohorts import cohort, estimates, lifetimes, model, quiet_fit, survival

DATA = cohort()


@pytest.fixture(scope="module")
def plain():
    return sojourn.fit(model("x"), DATA)


def test_robust_errors_are_the_sandwich():
    ends, data = lifetimes()
    dead = ends.state == "dead"
    rate = (ends.w * dead).sum() / (ends.w * ends.t).sum()
    fit = sojourn.fit(survival(data={"weight": "w"}), data, robust=True)
    assert estimates(fit).item() == pytest.approx(np.log(rate))
    wanted = np.sqrt(((ends.w * (dead - rate * ends.t)) ** 2).sum()) / (ends.w * dead).sum()
    assert estimates(fit, "se").item() == pytest.approx(wanted, rel=1e-6)
    assert not fit.notes
    assert "sampling weights" in sojourn.fit(survival(data={"weight": "w"}), data).notes[0]


def test_wald_and_likelihood_ratio_tests(plain):
    larger = sojourn.fit(model("x + group"), DATA)
    ratio, wald = sojourn.likelihood_ratio_test(larger, plain), sojourn.wald_test(larger, "group")
    assert ratio == pytest.approx((gain := plain.minus2loglik - larger.minus2loglik, 2, chi2.sf(gain, 2)))
    names = ["well -> ill: group[T.b]", "well -> ill: group[T.c]"]
    beta = estimates(larger)[names]
    assert wald.statistic == pytest.approx(beta @ np.linalg.solve(larger.covariance().loc[names, names], beta))
    assert wald == sojourn.wald_test(larger, *names) == sojourn.wald_test(larger, "well -> ill: group")
    assert sojourn.wald_test(plain, "x").p == pytest.approx(estimates(plain, "p")["well -> ill: x"])


def test_a_wald_test_counts_tied_parameters_once():
    fit = sojourn.fit(
        model("x", {"ill -> dead": "x"}, constraints={"equal": [["well -> ill: x", "ill -> dead: x"]]}), DATA
    )
    assert sojourn.wald_test(fit, "x") == pytest.approx(sojourn.wald_test(fit, "ill -> dead: x"))


def test_fits_to_different_subjects_cannot_be_compared(plain):
    larger = sojourn.fit(model("x + z"), DATA.assign(z=DATA.z.where(DATA.id > 4)))
    with pytest.raises(sojourn.InputError, match="not to the same data: one has 150 subjects"):
        sojourn.likelihood_ratio_test(plain, larger)


def test_the_bootstrap_is_seeded_and_near_the_sandwich():
    robust = sojourn.fit(model("x"), DATA, robust=True)
    first, again, other = (sojourn.fit(model("x"), DATA, bootstrap=n, seed=s) for n, s in ((300, 1), (300, 1), (20, 2)))
    assert first.to_dict() == again.to_dict() != other.to_dict()
    assert estimates(first).to_numpy() == pytest.approx(estimates(robust))
    assert estimates(first, "se")["well -> ill: x"] == pytest.approx(
        estimates(robust, "se")["well -> ill: x"], rel=0.15
    )
    assert sojourn.predict(first, {"x": 1}).rates(1).draws.shape == (4, 300)


def test_bootstrap_refits_are_the_optima_of_resampled_subjects():
    ends, data = lifetimes(10)
    fit = sojourn.fit(survival(), data, bootstrap=39, seed=4)
    for number, draw in enumerate(sojourn.predict(fit).rates(1).draws[0]):
        own = ends.iloc[np.random.default_rng([4, number]).integers(10, size=10)]
        assert draw == pytest.approx((own.state == "dead").sum() / own.t.sum(), rel=1e-4)


def test_fits_under_different_sampling_cannot_be_compared():
    followed, enrolled = ({"at": 0, "states": ["well"], "enrolled": states} for states in (None, ["well", "ill"]))
    data = DATA.assign(t=DATA.t - DATA.groupby("id").t.transform("first"))
    with pytest.raises(sojourn.InputError, match="how subjects were sampled"):
        sojourn.likelihood_ratio_test(
            quiet_fit(model(initial=followed), data), quiet_fit(model("z", initial=enrolled), data)
        )


def test_a_covariate_stands_for_all_of_its_terms():
    fit = sojourn.fit(model("poly(z, 2) + C(x)", {"ill -> dead": "I(z - 1)", "ill -> well": "0 + group"}), DATA)
    assert [sojourn.wald_test(fit, term).df for term in ("z", "well -> ill: z", "x")] == [3, 2, 1]
    assert "ill -> well" not in set(fit.hazard_ratios().transition)


def test_a_sandwich_that_rests_on_one_subject_is_flagged():
    ends, data = lifetimes()
    fit = sojourn.fit(
        survival("x + rare"), data.assign(rare=data.id == ends.id[ends.state == "dead"].iloc[0]), robust=True
    )
    assert '"alive -> dead: rare" these standard errors are far below' in fit.notes[0]
