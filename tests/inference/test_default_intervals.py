"""Profile intervals where Wald's would not hold, and the predictions of such fits, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import sojourn
from sojourn._likelihood.log_likelihood import Likelihood

from support.cohorts import cohort, model, quiet_fit, survival

pytestmark = pytest.mark.filterwarnings("ignore:The data do not determine")


def deaths(*groups):
    """For each (subjects, deaths), a group x = 0, 1, ... in which everyone is at risk for exactly 1."""
    ends = pd.concat(
        pd.DataFrame({"x": x, "t": 1.0, "state": np.where(np.arange(subjects) < died, "dead", "alive")})
        for x, (subjects, died) in enumerate(groups)
    )
    ends = ends.assign(id=range(len(ends)))
    return pd.concat([ends.assign(t=0.0, state="alive"), ends], ignore_index=True)


def poisson_limits(events, exposure, level=0.95):
    def excess(mean):
        return 2 * (stats.poisson.logpmf(events, events) - stats.poisson.logpmf(events, mean)) - stats.chi2.ppf(
            level, 1
        )

    lower = optimize.brentq(excess, 1e-12, events) if events else 0.0
    return np.array([lower, optimize.brentq(excess, events + 1e-9, 50 + 3 * events)]) / exposure


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel()


@pytest.mark.parametrize("events", [1, 3, 6])
@pytest.mark.parametrize("level", [0.5, 0.87, 0.95, 0.999])
def test_few_events_get_the_likelihood_ratio_interval(events, level):
    table = sojourn.fit(survival(), deaths((200, events))).parameters(level)
    assert list(table.method) == ["profile"]
    assert np.exp(limits(table)) == pytest.approx(
        poisson_limits(events, 200, level), rel=1e-4 if level == 0.95 else 3e-3
    )


def test_wald_intervals_stay_available_by_name():
    data = deaths((200, 3))
    wanted = np.log(3 / 200) + stats.norm.ppf([0.025, 0.975]) / np.sqrt(3)
    for table in (
        sojourn.fit(survival(), data).parameters(intervals="wald"),
        sojourn.fit(survival(), data, intervals="wald").parameters(),
    ):
        assert limits(table) == pytest.approx(wanted)
        assert list(table.method) == ["wald"]
    with pytest.raises(sojourn.InputError, match='one of "auto", "wald"'):
        sojourn.fit(survival(), data, intervals="Wald")


def test_a_well_behaved_fit_keeps_wald_at_two_gradients_a_parameter_at_most(monkeypatch):
    data, calls, evaluate = cohort(600), [], Likelihood.__call__
    monkeypatch.setattr(Likelihood, "__call__", lambda *arguments: calls.append(1) or evaluate(*arguments))
    plain = sojourn.fit(model("x"), data, intervals="wald")
    before = len(calls)
    checked = sojourn.fit(model("x"), data)
    assert checked.to_dict() == plain.to_dict()
    assert len(calls) - 2 * before <= 2 * 5


def test_no_events_bound_a_rate_on_one_side():
    fit = quiet_fit(survival("0 + C(x)"), deaths((200, 0), (300, 60)))
    rare, upper = fit.to_dict()["parameters"]["alive -> dead: C(x)[0]"], poisson_limits(0, 200)[1]
    assert (rare["lower"], rare["se"], *fit.to_dict()["intervals"].values()) == (None, None, "profile", "wald")
    assert np.exp(rare["upper"]) == pytest.approx(upper, rel=1e-4)
    assert "0 to 0.009604 *" in repr(fit)

    predicted = sojourn.predict(fit, {"x": 0})
    risk = predicted.risk("dead", start=0, end=1, from_state="alive")
    assert limits(risk.table()) == pytest.approx([0, 1 - np.exp(-upper)], rel=0.02, abs=0)
    assert np.quantile(risk.draws, 0.9) == pytest.approx(poisson_limits(0, 200, 0.8)[1], rel=0.05)
    assert limits((1 / predicted.rates(0.5)).table()) == pytest.approx([1 / upper, np.inf], rel=0.02)


def test_a_separated_effect_leaves_the_other_group_its_own_interval():
    fit = quiet_fit(survival("x"), deaths((200, 0), (300, 5)))
    # Given the five deaths, each is in the second group with a chance of 300 r / (200 + 300 r).
    share = np.exp(-stats.chi2.ppf(0.95, 1) / 10)
    ratio = fit.hazard_ratios()
    assert limits(ratio) == pytest.approx([share / (1 - share) * 200 / 300, np.inf], rel=1e-3)
    assert ratio.p.item() == pytest.approx(stats.chi2.sf(-10 * np.log(0.6), 1), rel=1e-3)
    rates = sojourn.predict(fit, profiles=pd.DataFrame({"x": [0, 1]})).rates(0.5).table()
    # The draws are approximate. The interval spans a factor of 6, and each limit is within a tenth of that in the log.
    assert np.log(limits(rates[1:])) == pytest.approx(np.log(poisson_limits(5, 300)), abs=0.18)
    assert limits(rates[:1]) == pytest.approx(poisson_limits(0, 200), rel=0.1, abs=1e-6)


def test_a_ridge_gives_the_bounds_that_the_data_set():
    """Two causes of death that are never told apart: each rate is anything up to their sum."""
    causes = sojourn.Model(
        states=["alive", "a", "b"],
        data={"time": "t", "exact": ["a", "b"]},
        codes={"state": {"dead": ["a", "b"]}},
        transitions={"alive -> a": "1", "alive -> b": "1"},
    )
    fit, total = quiet_fit(causes, deaths((400, 80))), poisson_limits(80, 400)
    assert np.exp(limits(fit.parameters())) == pytest.approx([0, total[1]] * 2, rel=1e-3)
    with pytest.warns(sojourn.SojournWarning, match="one of many that fit as well"):
        predicted = sojourn.predict(fit)
    assert limits(predicted.rates(0.5, "alive -> a").table()) == pytest.approx([0, total[1]], rel=0.05, abs=1e-6)
    alive = predicted.occupancy(start=0, end=1, from_state="alive", states="alive").table()
    assert limits(alive) == pytest.approx(np.exp(-total[::-1]), abs=0.012)


def test_tied_parameters_share_a_profile_and_a_fixed_one_has_none():
    names = [f"alive -> dead: C(x)[{x}]" for x in range(3)]
    constraints = {"ratio": [{"of": names[1], "to": names[0], "value": 2}], "fixed": {names[2]: -1}}
    table = sojourn.fit(survival("0 + C(x)", constraints=constraints), deaths((100, 1), (100, 2), (10, 3))).parameters()
    assert np.exp(limits(table[:2])) == pytest.approx(np.outer([1, 2], poisson_limits(3, 300)).ravel(), rel=1e-4)
    assert list(table.method) == ["profile", "profile", "fixed"]


def test_counts_are_copies():
    data = deaths((2, 1)).assign(w=lambda own: np.where(own.id == 0, 3, 197))
    fit = sojourn.fit(survival(data={"weight": "w", "weight_kind": "frequency"}), data)
    assert np.exp(limits(fit.parameters())) == pytest.approx(poisson_limits(3, 200), rel=1e-4)


@pytest.mark.parametrize("weight", [0.05, 20])
@pytest.mark.parametrize("events", [0, 3])
def test_a_sampling_weight_common_to_a_group_does_not_change_its_interval(weight, events):
    data = deaths((200, events), (300, 60)).assign(w=lambda own: np.where(own.x, 100, 100 * weight))
    fit = quiet_fit(survival("0 + C(x)", data={"weight": "w", "weight_kind": "sampling"}), data)
    wanted = poisson_limits(events, 200)
    assert np.exp(limits(fit.parameters()[:1])) == pytest.approx(wanted, rel=1e-3)
    assert np.exp(limits(sojourn.profile_intervals(fit, data)[:1])) == pytest.approx(wanted, rel=1e-3)
    assert limits(sojourn.predict(fit, {"x": 0}).rates(0.5).table()) == pytest.approx(wanted, rel=0.05, abs=1e-6)


def test_a_saved_fit_keeps_its_profiles_and_draws(tmp_path):
    fit = quiet_fit(survival("x"), deaths((200, 0), (300, 5)))
    fit.save(tmp_path / "fit.json")
    opened = sojourn.load(tmp_path / "fit.json")
    pd.testing.assert_frame_equal(opened.parameters(0.9), fit.parameters(0.9))
    pd.testing.assert_frame_equal(*(sojourn.predict(own, {"x": 0}).rates(0.5).table() for own in (fit, opened)))
    with pytest.warns(sojourn.SojournWarning, match="up to a level of 99.9%"):
        assert np.isnan(opened.parameters(0.99999).upper[0])


@pytest.mark.parametrize(
    "groups", [[(50, 0), (1000, 0)], [(20, 0), (2000, 0), (300, 30)], [(200, 1), (200, 1), (200, 1)]]
)
def test_a_sparse_groups_limits_do_not_depend_on_the_reference(groups):
    fit = quiet_fit(survival("C(x)"), deaths(*groups))
    for x, (subjects, events) in enumerate(groups[:2]):
        risk = sojourn.predict(fit, {"x": x}).risk("dead", start=0, end=1, from_state="alive").table()
        lower, upper = 1 - np.exp(-poisson_limits(events, subjects))
        assert 0.99 * upper < risk.upper.item() < 1.5 * upper
        assert risk.lower.item() <= 1.01 * lower + 1e-9


@pytest.mark.parametrize("events", [(12, 0, 0, 0), (12, 2, 0, 0)])
def test_a_profile_is_followed_far_along_a_skewed_covariate(events):
    doses = np.array([0, 1, 10, 100])
    fit = quiet_fit(survival("x"), deaths(*((200, own) for own in events)).assign(x=lambda own: doses[own.x]))

    def deviance(slope):  # Given their total, the deaths are multinomial.
        return -2 * (slope * doses @ events - sum(events) * np.log(np.exp(slope * doses).sum()))

    best = optimize.minimize_scalar(deviance, bounds=(-40, 0), method="bounded")
    sides = [
        optimize.brentq(lambda own: deviance(own) - best.fun - 3.8415, best.x, end)
        for end in [-20] * (events[1] > 0) + [0]
    ]
    assert limits(fit.parameters()[1:]) == pytest.approx([-np.inf, *sides][-2:], rel=1e-3)
    assert sojourn.predict(fit, {"x": 1}).rates(0.5).table().upper.item() > 0.009


def test_a_life_with_no_deaths_has_no_upper_limit():
    fit = quiet_fit(survival("0 + C(x)"), deaths((200, 0), (200, 3)))
    with pytest.warns(sojourn.SojournWarning, match="runs for life"):
        years = sojourn.predict(fit, {"x": 0}).life_expectancy(start=0, from_state="alive").table()
    assert limits(years) == pytest.approx([1 / poisson_limits(0, 200)[1], np.inf], rel=0.02)


def test_a_bootstraps_p_agrees_with_its_interval_when_refits_reach_a_boundary():
    row = quiet_fit(survival("x"), deaths((200, 12), (200, 2)), bootstrap=200).parameters().iloc[1]
    assert row.se > 3
    assert (row.upper < 0, row.p < 0.05) == (True, True)
