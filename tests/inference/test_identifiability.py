"""Flat directions, several optima, and profile intervals."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import chi2

import sojourn

from support.cohorts import cohort, estimates, intercepts, model, quiet_fit

# Appendix A of Shi and others (2024): two living states that look alike, then death.
LOOK_ALIKE = sojourn.Model(
    states=["early", "late", "dead"],
    data={"exact": ["dead"]},
    codes={"state": {"alive": ["early", "late"]}},
    initial={"states": ["early", "late"]},
    transitions=dict.fromkeys(["early -> late", "early -> dead", "late -> dead"], "1"),
    values=intercepts({"early -> late": 0.3, "early -> dead": 0.05, "late -> dead": 1.2, "initial late": 0.15}),
    cohort={"subjects": 3000, "coarsen": {"alive": 1}},
)


@pytest.mark.parametrize("seed", range(3))
def test_two_states_that_look_alike_are_undetermined(seed):
    data = sojourn.simulate(LOOK_ALIKE, seed=seed)
    with pytest.warns(sojourn.SojournWarning, match="trade off against each other.*Fix one of them"):
        fit = sojourn.fit(LOOK_ALIKE, data, progress=False)
    assert fit.converged
    assert set(fit.undetermined) == {"early -> late: Intercept", "early -> dead: Intercept", "initial late: Intercept"}
    assert np.isfinite(estimates(fit, "se")["late -> dead: Intercept"])
    with pytest.warns(sojourn.SojournWarning, match="do not determine"):
        occupancy = sojourn.predict(fit).occupancy(start=0, end=2).table()
    for log_odds in (-12, -0.5):  # Far apart on the ridge. Survival is determined all the same.
        other = quiet_fit(
            LOOK_ALIKE.replace(constraints={"fixed": {"initial late: Intercept": log_odds}}), data, intervals="wald"
        )
        assert other.minus2loglik == pytest.approx(fit.minus2loglik, abs=0.01)
        there = sojourn.predict(other, draws=0).occupancy(start=0, end=2).table().estimate
        assert there.between(occupancy.lower, occupancy.upper).all()
    assert occupancy.upper[2] - occupancy.lower[2] < 0.1


def test_the_suggested_constraint_is_a_remedy():
    data = sojourn.simulate(LOOK_ALIKE)
    fixed = sojourn.fit(LOOK_ALIKE.replace(constraints={"fixed": intercepts({"initial late": 0.15})}), data)
    assert not fixed.undetermined
    assert fixed.minus2loglik == pytest.approx(quiet_fit(LOOK_ALIKE, data, intervals="wald").minus2loglik, abs=1e-4)


def test_distinct_optima_are_reported_and_seeded():
    data = sojourn.simulate("shi2024-s1")
    first, again = (quiet_fit("shi2024-s1", data, starts=12, seed=5, intervals="wald") for _ in range(2))
    assert first.to_dict() == again.to_dict()
    assert len(first.optima()) > 1
    assert first.optima().starts.sum() == 12
    assert first.optima().minus2loglik[0] == pytest.approx(first.minus2loglik)
    assert any("12 starts ended in" in note for note in first.notes)


def test_a_profile_interval_has_the_poisson_closed_form(command, tmp_path):
    data = pd.DataFrame({"id": [1, 2, 3, 4] * 2, "age": [0, 0, 0, 0, 1, 2, 3, 4], "state": [*"aaaa", *"bbba"]})
    sojourn.fit(sojourn.Model(states=["a", "b"], data={"exact": ["b"]}, transitions={"a -> b": "1"}), data).save(
        tmp_path / "f.json"
    )
    data.to_csv(tmp_path / "data.csv", index=False)
    (found,) = command("profile", tmp_path / "f.json", tmp_path / "data.csv", "--level", 0.9, "--json").json

    def excess(x):
        return 2 * (3 * np.log(0.3) - 3 - 3 * x + 10 * np.exp(x)) - chi2.ppf(0.9, 1)

    assert [found["lower"], found["upper"]] == pytest.approx(
        [brentq(excess, -9, -1.2), brentq(excess, -1.2, 3)], abs=1e-5
    )


@pytest.mark.parametrize("name", ["well -> ill: x", "well -> dead: Intercept"])
def test_fixing_a_parameter_at_its_limit_costs_the_critical_value(name):
    data = cohort()
    fit = sojourn.fit(model("x + t"), data)
    for limit in sojourn.profile_intervals(fit, data, name).loc[0, ["lower", "upper"]]:
        held = sojourn.fit(model("x + t", constraints={"fixed": {name: limit}}), data)
        assert held.minus2loglik - fit.minus2loglik == pytest.approx(chi2.ppf(0.95, 1), abs=2e-3)


def test_a_boundary_gets_a_one_sided_interval_and_a_ridge_none():
    data = cohort(60)
    data = data[~data.id.isin(data.id[(data.state == "well") & (data.groupby("id").state.shift() == "ill")])].assign(
        twin=data.x
    )
    fit = quiet_fit(model("x + twin"), data)
    table = sojourn.profile_intervals(fit, data).set_index("parameter")
    assert table.loc["well -> ill: twin", ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    lower, upper = table.loc[name := "ill -> well: Intercept", ["lower", "upper"]]
    held = quiet_fit(model("x + twin", constraints={"fixed": {name: upper}}), data)
    assert (lower, held.minus2loglik - fit.minus2loglik) == (-np.inf, pytest.approx(chi2.ppf(0.95, 1), abs=2e-3))


def test_a_profile_refuses_other_data():
    data = cohort(60)
    with pytest.raises(sojourn.InputError, match="not the data that were fitted"):
        sojourn.profile_intervals(sojourn.fit(model("x"), data), data.assign(x=1 - data.x))
