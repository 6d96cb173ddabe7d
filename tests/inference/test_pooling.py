"""Rubin's rules."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn

from support.cohorts import estimates, lifetimes, quiet_fit, survival
from support.in_r import in_r

ENDS, DATA = lifetimes(300)


def imputation(seed):
    """A third of x and all of z are drawn afresh, which is enough to make the fits differ."""
    rng = np.random.default_rng(seed)
    x = np.where(ENDS.id % 3, ENDS.x, rng.integers(2, size=len(ENDS)))
    return DATA.assign(x=x[DATA.id], z=(ENDS.w.to_numpy() + rng.normal(0, 2, len(ENDS)))[DATA.id])


@pytest.fixture(scope="module")
def fits():
    return [sojourn.fit(survival("x + z"), imputation(seed)) for seed in range(6)]


def test_estimates_errors_and_intervals_are_rubins(fits):
    each = np.array([estimates(fit) for fit in fits])
    within, added = np.mean([fit.covariance() for fit in fits], axis=0), np.cov(each.T) * 7 / 6
    degrees = 5 * (1 + np.diag(within) / np.diag(added)) ** 2
    pooled = sojourn.pool(fits)
    table = pooled.parameters(0.9)
    assert table.estimate.to_numpy() == pytest.approx(each.mean(axis=0))
    assert pooled.covariance().to_numpy() == pytest.approx(within + added)
    assert (table.upper - table.estimate).to_numpy() == pytest.approx(stats.t.isf(0.05, degrees) * table.se)
    assert table.p.to_numpy() == pytest.approx(2 * stats.t.sf(abs(table.estimate / table.se), degrees))
    assert sojourn.wald_test(pooled, "z").p == pytest.approx(table.p[2])
    assert "Pooled over 6 imputations" in repr(pooled)
    assert pooled.to_dict()["aic"] is None


def test_a_joint_test_is_that_of_mitml(fits, tmp_path):
    rows = [[*estimates(fit)[1:], *fit.covariance().to_numpy()[1:, 1:].ravel()] for fit in fits]
    code = """q <- t(as.matrix(d[, 1:2])); rownames(q) <- c("a", "b"); u <- array(t(as.matrix(d[, 3:6])), c(2, 2, 6))
    out <- data.frame(mitml::testConstraints(qhat = q, uhat = u, constraints = c("a", "b"))$test)"""
    statistic, degrees, _, p = in_r(code, pd.DataFrame(rows), tmp_path).iloc[0, :4]
    assert sojourn.wald_test(sojourn.pool(fits), "x", "z") == pytest.approx((2 * statistic, degrees, p), rel=1e-4)


def test_a_pooled_fit_predicts_with_the_spread_between_imputations(fits, tmp_path):
    sojourn.pool(fits).save(tmp_path / "pooled.json")
    pooled = sojourn.load(tmp_path / "pooled.json")
    ratio = sojourn.predict(pooled, {"x": 0, "z": 2}).rates(1) / sojourn.predict(pooled, {"x": 0, "z": 1}).rates(1)
    wanted, figures = pooled.parameters().iloc[2], ["estimate", "lower", "upper"]
    assert np.log(ratio.table()[figures].iloc[0]).to_numpy() == pytest.approx(
        wanted[figures].tolist(), abs=0.25 * wanted.se
    )
    assert wanted.se > 1.25 * estimates(fits[0], "se").iloc[2]


def test_profiles_are_pooled_and_a_boundary_keeps_its_bound():
    """The imputations agree on who has x = 2, none of whom died."""
    rare = ENDS.id[ENDS.state == "alive"][:20]
    fits = [
        quiet_fit(survival("0 + C(x)"), imputation(seed).assign(x=lambda own: own.x.mask(own.id.isin(rare), 2)))
        for seed in range(3)
    ]
    with pytest.warns(sojourn.SojournWarning, match="boundary"):
        pooled = sojourn.pool(fits)
    upper = stats.chi2.ppf(0.95, 1) / 2 / (20 * 6)
    assert np.exp(pooled.parameters()[["lower", "upper"]].iloc[2]).tolist() == pytest.approx([0, upper], rel=1e-2)
    with pytest.warns(sojourn.SojournWarning, match="do not determine"):
        assert sojourn.predict(pooled, {"x": 2}).rates(1).table().upper.item() == pytest.approx(upper, rel=0.2)


def test_fits_that_mean_different_things_are_refused(fits):
    centred = [sojourn.fit(survival("center(z)"), imputation(seed)) for seed in range(2)]
    for given, message in (
        (centred, "other centres or knots"),
        ([fits[0], centred[0]], "different models"),
        (fits[:1], "two or more"),
        (fits[0], "a list of fits"),
        ([sojourn.pool(fits), *fits], "pooled already"),
    ):
        with pytest.raises(sojourn.InputError, match=message):
            sojourn.pool(given)
    assert "Only 1 of the 2 fits differ" in sojourn.pool([fits[0]] * 2).notes[0]


def test_what_needs_one_likelihood_is_refused(fits, tmp_path):
    pooled = sojourn.pool(fits)
    with pytest.raises(sojourn.InputError, match="Use a Wald test"):
        sojourn.likelihood_ratio_test(pooled, fits[0])
    for needs_data in (sojourn.assess, sojourn.influence, sojourn.profile_intervals):
        with pytest.raises(sojourn.InputError, match="no one data set"):
            needs_data(pooled, imputation(0))
    sojourn.report(pooled, imputation(0), tmp_path / "report.html")
    assert "Rubin" in (tmp_path / "report.html").read_text()


def test_one_imputation_with_no_events_does_not_swamp_the_mean():
    def imputed(events):
        """Twenty survivors and some of the dead have x = 2."""
        chosen = [*ENDS.id[ENDS.state == "alive"][:20], *ENDS.id[ENDS.state == "dead"][:events]]
        return quiet_fit(survival("C(x)"), DATA.assign(x=DATA.x.mask(DATA.id.isin(chosen), 2)))

    fits = [imputed(events) for events in (0, 3, 4, 2, 3)]
    with pytest.warns(sojourn.SojournWarning, match="boundary"):
        pooled = sojourn.pool(fits)
    rates = [sojourn.predict(fit, {"x": 2}, draws=0).rates(1).table().estimate.item() for fit in (pooled, *fits[1:])]
    assert rates[0] == pytest.approx(stats.gmean([0.5 / 120, *rates[1:]]), rel=0.02)
