"""Clusters and strata, in errors, tests and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sojourn

from support.cohorts import estimates, quiet_fit
from support.in_r import in_r


def people(clusters=36, seed=0):
    """Lifetimes with a shared frailty, in clusters of unequal size within three strata."""
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(clusters), rng.integers(8, 25, clusters))
    x, z = rng.integers(2, size=clusters)[site], rng.normal(size=len(site))
    life = rng.exponential(8 / np.exp(0.3 * x + 0.2 * (site % 3) + rng.normal(0, 0.6, clusters)[site]))
    columns = {"site": site, "region": site % 3, "x": x, "z": z, "w": rng.uniform(1, 5, len(site))}
    return pd.DataFrame({"id": range(len(site)), "t": life.clip(max=6), "died": (life < 6) * 1, **columns})


def visits(ends):
    last = ends.assign(state=np.where(ends.died, "dead", "alive"))
    return pd.concat([ends.assign(t=0.0, state="alive"), last], ignore_index=True)


def model(formula="x + z", **data):
    return sojourn.Model(
        states=["alive", "dead"], data={"time": "t", "exact": ["dead"], **data}, transitions={"alive -> dead": formula}
    )


ENDS = people()
DATA = visits(ENDS)
DESIGNS = {
    "ids = ~site, weights = ~1": {"cluster": "site"},
    "ids = ~id, strata = ~region, weights = ~w": {"strata": "region", "weight": "w"},
    "ids = ~site, strata = ~region, weights = ~w": {"cluster": "site", "strata": "region", "weight": "w"},
}


@pytest.mark.parametrize("design", DESIGNS)
def test_errors_and_tests_are_those_of_the_survey_package(design, tmp_path):
    """A constant hazard is a Poisson regression on the log of the time at risk."""
    code = f"""suppressMessages(library(survey)); d$one <- 1; s <- svydesign({design.replace("~1", "~one")}, data = d)
    f <- svyglm(died ~ x + z + offset(log(t)), s, family = quasipoisson, control = list(epsilon = 1e-13))
    r <- regTermTest(f, ~ x + z, method = "LRT")
    out <- data.frame(estimate = coef(f), se = SE(f), df = degf(s), ratio = c(r$chisq, r$lambda))"""
    wanted = in_r(code, ENDS, tmp_path)
    fit, null = (sojourn.fit(model(formula, **DESIGNS[design]), DATA) for formula in ("x + z", "1"))
    table = fit.parameters(0.9)
    assert table[["estimate", "se"]].to_numpy() == pytest.approx(wanted[["estimate", "se"]].to_numpy(), rel=1e-5)
    assert (table.upper - table.estimate).to_numpy() == pytest.approx(
        stats.t.isf(0.05, wanted.df) * wanted.se, rel=1e-5
    )
    assert sojourn.wald_test(fit, "x").p == pytest.approx(
        2 * stats.t.sf(abs(wanted.estimate / wanted.se), wanted.df)[1], rel=1e-4
    )
    # R's p is a saddlepoint approximation. A sum of two chi-squared terms is one, times a function of an angle.
    gain, first, second = wanted.ratio
    angles = np.linspace(0, np.pi, 200, endpoint=False)
    p = stats.f.sf(gain / 2 / (first * np.cos(angles) ** 2 + second * np.sin(angles) ** 2), 2, wanted.df[0]).mean()
    assert sojourn.likelihood_ratio_test(null, fit) == pytest.approx((2 * gain / (first + second), 2, p), rel=1e-4)


def by_hand(ends, clusters=None):
    """The error of a log-rate, from each cluster's deaths less those expected."""
    rate = (ends.w * ends.died).sum() / (ends.w * ends.t).sum()
    scores = (ends.w * (ends.died - rate * ends.t)).groupby(ends.site).sum()
    clusters = clusters or len(scores)
    return np.sqrt((scores**2).sum() * clusters / (clusters - 1)) / (ends.w * ends.died).sum()


def test_a_cluster_with_no_weight_still_counts_as_drawn():
    ends = ENDS.assign(w=ENDS.w * (ENDS.site > 9))
    fit = sojourn.fit(model("1", cluster="site", weight="w"), visits(ends))
    assert estimates(fit, "se").item() == pytest.approx(by_hand(ends[ends.w > 0], clusters=36), rel=1e-6)
    assert "26 clusters" in repr(fit)


@pytest.mark.parametrize("design", [{"cluster": "site"}, {"strata": "region"}, {"cluster": "site", "strata": "region"}])
def test_counts_are_copies_in_any_design(design):
    ends = ENDS.assign(w=ENDS.w.round())
    copies = ends.loc[ends.index.repeat(ends.w)].assign(id=lambda own: range(len(own)))
    counted = sojourn.fit(model(weight="w", weight_kind="frequency", **design), visits(ends))
    written = sojourn.fit(model(**design), visits(copies))
    for column in ("se", "upper"):
        assert estimates(counted, column).to_numpy() == pytest.approx(estimates(written, column), rel=1e-5)
    assert counted.aic == pytest.approx(written.aic)


def test_the_bootstrap_resamples_clusters_within_strata():
    surveyed = model(cluster="site", strata="region", weight="w")
    robust, resampled = sojourn.fit(surveyed, DATA), sojourn.fit(surveyed, DATA, bootstrap=400)
    assert estimates(resampled, "se").to_numpy() == pytest.approx(estimates(robust, "se"), rel=0.12)
    assert (
        estimates(robust, "se").iloc[1]
        > 1.4 * estimates(sojourn.fit(model(weight="w"), DATA, robust=True), "se").iloc[1]
    )


def test_two_clusters_to_a_stratum_get_their_whole_variance_from_the_bootstrap():
    data = DATA.assign(region=DATA.site // 2, site=DATA.site % 2)
    surveyed = model("1", cluster="site", strata="region")
    robust, resampled = sojourn.fit(surveyed, data), sojourn.fit(surveyed, data, bootstrap=400)
    assert estimates(resampled, "se").item() == pytest.approx(estimates(robust, "se").item(), rel=0.12)
    assert "recurs in another stratum" in robust.notes[0]
    assert "only 18 degrees of freedom" in robust.notes[1]


def test_predictions_allow_for_few_clusters():
    fit = sojourn.fit(model("1", cluster="site"), DATA[DATA.site < 6], intervals="wald")
    rate = sojourn.predict(fit, draws=40_000).rates(1).table()
    assert np.log(rate.upper / rate.estimate).item() == pytest.approx(
        stats.t.isf(0.025, 5) * estimates(fit, "se").item(), rel=0.02
    )


def test_the_spells_of_one_person_are_one_cluster():
    long = ENDS[ENDS.t > 2]
    early = visits(long.assign(t=1.0, died=0))
    later = visits(long).assign(t=lambda own: own.t.clip(lower=2), id=lambda own: own.id.astype(str) + " (spell 2)")
    fit = sojourn.fit(model("1"), pd.concat([early.astype({"id": str}), later]), robust=True)
    wanted = by_hand(long.assign(t=long.t - 1, w=1, site=long.id), clusters=10**9)
    assert estimates(fit, "se").item() == pytest.approx(wanted, rel=1e-6)


def test_a_cluster_may_be_written_once_and_need_not_be_known_to_predict():
    surveyed = model(cluster="site", strata="region")
    fit = sojourn.fit(surveyed, DATA.assign(site=DATA.site.where(DATA.t > 0)))
    assert fit.to_dict() == sojourn.fit(surveyed, DATA).to_dict()
    assert len(sojourn.decode(fit, DATA.drop(columns=["site", "region"])).path()) == len(DATA)
    again = sojourn.simulate(fit, subjects=50, people=ENDS[["x", "z"]])
    assert again.site.nunique() == 50
    assert quiet_fit(surveyed, again).converged


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"site": DATA.site.where(DATA.id != 3)}, '"site" is blank in all of this subject'),
        ({"site": DATA.site + (DATA.t > 0)}, 'a subject has one "site"'),
        ({"region": DATA.region.where(DATA.site != 4, 7)}, 'there is one where "region" is "7"'),
    ],
)
def test_faults_of_a_design_are_named(change, message):
    surveyed, data = model(cluster="site", strata="region"), DATA.assign(**change)
    with pytest.raises(sojourn.InputError, match=message):
        sojourn.fit(surveyed, data)
    assert message in sojourn.check(surveyed, data).problems[0]


def test_what_would_ignore_the_clusters_is_refused():
    with pytest.raises(sojourn.InputError, match="to be independent"):
        sojourn.sample(model(cluster="site"), DATA, approximate=True)
    with pytest.raises(sojourn.InputError, match='differ in "cluster"'):
        sojourn.likelihood_ratio_test(sojourn.fit(model("x"), DATA), sojourn.fit(model(cluster="site"), DATA))
