"""Maximum likelihood: estimates, standard errors, constraints, and what the data cannot tell."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import sojourn

from support import oracle
from support.cohorts import RATES, STATES, cohort, estimates, intercepts, lifetimes, model, quiet_fit, rows, survival

DATA = cohort()


@pytest.fixture(scope="module")
def plain():
    return sojourn.fit(model("x"), DATA)


def test_exponential_survival_has_closed_forms():
    ends, data = lifetimes()
    deaths, exposure = (ends.state == "dead").groupby(ends.x).sum(), ends.t.groupby(ends.x).sum()
    rate, fit = deaths / exposure, sojourn.fit(survival("x"), data)
    assert estimates(fit).to_numpy() == pytest.approx(np.log([rate[0], rate[1] / rate[0]]), abs=1e-8)
    assert estimates(fit, "se").to_numpy() == pytest.approx(np.sqrt([1 / deaths[0], (1 / deaths).sum()]), rel=1e-6)
    assert fit.aic == pytest.approx(-2 * (deaths * (np.log(rate) - 1)).sum() + 4)
    ratio = fit.hazard_ratios(level=0.9).iloc[0]
    assert (ratio.transition, ratio.term) == ("alive -> dead", "x")
    assert ratio.upper == pytest.approx(rate[1] / rate[0] * np.exp(1.6448536 * np.sqrt((1 / deaths).sum())))


def test_the_optimum_and_its_curvature_are_those_of_the_scipy_likelihood():
    data = cohort(40, seed=3, vague=0.2)
    fit = sojourn.fit(model(), data)

    def half(x):
        q = oracle.generator(STATES, dict(zip(RATES, np.exp(x), strict=True)))
        return oracle.minus2loglik(data, STATES, lambda *_: q, sets={"alive": STATES[:2]}, exact=["dead"]) / 2

    best = minimize(half, list(intercepts().values()), method="BFGS")
    assert fit.minus2loglik == pytest.approx(2 * best.fun, abs=1e-6)
    assert estimates(fit).to_numpy() == pytest.approx(best.x, abs=1e-3)
    steps, x = 1e-3 * np.eye(4), estimates(fit).to_numpy()
    hessian = [[half(x + a + b) - half(x + a - b) - half(x - a + b) + half(x - a - b) for a in steps] for b in steps]
    assert fit.covariance().to_numpy() == pytest.approx(np.linalg.inv(np.array(hessian) / 4e-6), rel=1e-3, abs=1e-6)


@settings(max_examples=12)
@given(st.floats(-8, 8), st.floats(-8, 8), st.sampled_from([0, 2020, 1e7]))
def test_units_and_origins_do_not_matter(plain, time_decade, x_decade, origin):
    unit, scale = 10**time_decade, 10**x_decade
    fit = sojourn.fit(model("x"), DATA.assign(t=DATA.t * unit, x=(DATA.x + origin) * scale))
    assert fit.converged
    assert fit.minus2loglik - 2 * (DATA.state == "dead").sum() * np.log(unit) == pytest.approx(
        plain.minus2loglik, abs=1e-5
    )
    for column in ("estimate", "se"):
        wanted = estimates(plain, column)["well -> ill: x"]
        assert estimates(fit, column)["well -> ill: x"] * scale == pytest.approx(wanted, rel=1e-5)


def test_a_quadratic_in_calendar_years():
    near = sojourn.fit(model("t + I(t ** 2)"), DATA)
    far = sojourn.fit(model("t + I(t ** 2)"), DATA.assign(t=DATA.t + 2000))
    assert far.minus2loglik == pytest.approx(near.minus2loglik, abs=1e-3)
    assert estimates(far, "se")["well -> ill: I(t ** 2)"] == pytest.approx(
        estimates(near, "se")["well -> ill: I(t ** 2)"], rel=1e-3
    )


@pytest.mark.parametrize("weight", [1e-9, 3, 1e9])
def test_a_weight_counts_subjects(plain, weight):
    fit = sojourn.fit(model("x", data={"weight": "w"}), DATA.assign(w=weight))
    assert fit.minus2loglik == pytest.approx(weight * plain.minus2loglik)
    assert estimates(fit, "se").to_numpy() * np.sqrt(weight) == pytest.approx(estimates(plain, "se"), rel=1e-5)


def test_equal_fixed_and_ratio_constraints():
    constraints = {
        "equal": [["well -> ill: x", "ill -> dead:x"]],
        "fixed": {"ill -> well: Intercept": -2},
        "ratio": [{"of": "ill -> dead: Intercept", "to": "well -> dead: Intercept", "value": 4}],
    }
    fit, free = (sojourn.fit(model("x", {"ill -> dead": "x"}, constraints=c), DATA) for c in (constraints, {}))
    found, names = estimates(fit), estimates(fit).index

    def unconstrained(x):
        values = dict(zip(names, [x[0], x[1], x[2], -2, x[2] + np.log(4), x[1]], strict=True))
        return sojourn.minus2loglik(free.model, DATA, values)

    best = minimize(unconstrained, [-1, 0, -3], method="BFGS", options={"gtol": 1e-3})
    assert found.to_numpy()[:3] == pytest.approx(best.x, abs=1e-3)
    assert found["ill -> dead: x"] == found["well -> ill: x"]
    assert found["ill -> dead: Intercept"] - found["well -> dead: Intercept"] == pytest.approx(np.log(4))
    assert (found["ill -> well: Intercept"], estimates(fit, "se")["ill -> well: Intercept"]) == (-2, 0)
    assert fit.aic == pytest.approx(best.fun + 6, abs=1e-5)
    assert sojourn.likelihood_ratio_test(fit, free).df == 3


def test_a_model_with_everything_fixed():
    fit = sojourn.fit(model(constraints={"fixed": intercepts()}), DATA)
    assert fit.converged
    assert fit.aic == pytest.approx(sojourn.minus2loglik(model(), DATA, intercepts()))


@pytest.mark.parametrize("seed", range(4))
def test_a_larger_model_never_ends_worse(seed):
    data, last = cohort(120, seed), np.inf
    for formula in ["1", "x", "x + z", "x + z + group", "x + z + group + after(3)"]:
        fit = quiet_fit(model(transitions=dict.fromkeys(RATES, formula)), data, intervals="wald")
        assert fit.minus2loglik <= last
        last = fit.minus2loglik


def test_a_start_on_a_plateau_does_not_hold_the_fit(plain):
    fit = sojourn.fit(model("x"), DATA, start=intercepts() | {"ill -> well: Intercept": -40})
    assert fit.minus2loglik == pytest.approx(plain.minus2loglik, abs=1e-6)


@pytest.mark.parametrize(
    ("column", "loose"),
    [(2 * DATA.x, ["x", "c"]), (0, ["c"]), (7, ["Intercept", "c"]), (1 - DATA.x, ["Intercept", "x", "c"])],
)
def test_aliased_terms_are_named_and_the_rest_keep_their_errors(plain, column, loose):
    with pytest.warns(sojourn.SojournWarning, match="cannot separate"):
        fit = sojourn.fit(model("x + c"), DATA.assign(c=column))
    assert fit.converged
    assert fit.undetermined == [f"well -> ill: {term}" for term in loose]
    errors = estimates(fit, "se")
    assert errors[fit.undetermined].isna().all()
    assert errors.dropna().to_numpy() == pytest.approx(estimates(plain, "se")[errors.dropna().index], rel=1e-5)
    assert fit.aic == pytest.approx(plain.aic)


def test_a_move_that_is_never_seen_is_a_boundary():
    data = DATA[~DATA.id.isin(DATA.id[(DATA.state == "well") & (DATA.groupby("id").state.shift() == "ill")])]
    with pytest.warns(sojourn.SojournWarning, match='boundary, where the rate "ill -> well" goes to zero'):
        fit = sojourn.fit(model(), data)
    without = sojourn.fit(model().replace(transitions={name: "1" for name in RATES if name != "ill -> well"}), data)
    assert fit.converged
    assert fit.undetermined == ["ill -> well: Intercept"]
    assert fit.minus2loglik == pytest.approx(without.minus2loglik, abs=1e-5)
    assert estimates(fit, "se").dropna().to_numpy() == pytest.approx(estimates(without, "se"), rel=1e-4)


def test_a_group_without_events_is_a_boundary():
    ends, data = lifetimes()
    data = data.assign(state=data.state.where(data.x == 0, "alive"))
    fit = quiet_fit(survival("x"), data)
    assert fit.undetermined == ["alive -> dead: x"]
    assert np.isnan(fit.hazard_ratios().estimate.item())
    assert estimates(fit, "se").iloc[0] == pytest.approx(
        ((ends.state == "dead") & (ends.x == 0)).sum() ** -0.5, rel=1e-5
    )


def test_a_likelihood_without_a_maximum_is_not_called_converged():
    data = rows("id,t,state \n 1,0,alive \n 1,0,dead \n 2,0,alive \n 2,0,dead")
    with pytest.warns(sojourn.SojournWarning, match="No optimum was reached"):
        fit = sojourn.fit(survival(), data)
    assert not fit.converged
    assert estimates(fit, "se").isna().all()
    with pytest.raises(sojourn.InputError, match="did not reach an optimum"):
        sojourn.predict(fit)


def test_moves_too_fast_for_the_visits_are_a_boundary_at_infinity():
    rng = np.random.default_rng(5)
    living = DATA.state != "dead"
    flips = np.where((DATA.groupby("id").cumcount() + (rng.random(len(DATA)) < 0.2)) % 2, "ill", "well")
    tied = model(constraints={"equal": [["well -> dead: Intercept", "ill -> dead: Intercept"]]})
    fit = quiet_fit(tied, DATA.assign(state=DATA.state.where(~living, flips)))
    assert fit.converged
    assert fit.undetermined == ["well -> ill: Intercept", "ill -> well: Intercept"]
    assert estimates(fit, "se")["ill -> dead: Intercept"] == pytest.approx((~living).sum() ** -0.5, rel=1e-4)
    assert "goes to infinity" in fit.notes[0]


def test_a_categorical_column_of_numbers_is_categories():
    fit = sojourn.fit(model("g"), DATA.assign(g=pd.Categorical(DATA.id % 3)))
    assert fit.hazard_ratios().term.tolist() == ["g[T.1]", "g[T.2]"]
