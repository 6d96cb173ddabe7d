"""Predictions and simulation with stay(), against closed forms and a naive simulator."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.integrate import quad

import sojourn

from support.renewal import Constant, Gompertz, Step, Weibull, follow, keys_of, steady_stays

STATES = ["well", "ill", "worse", "dead"]
RECOVERIES = {
    (0, 1): Weibull(-1.8, 0.5),
    (1, 0): Weibull(-1.2, -0.5),
    (1, 2): Step(-2, 1.0, 1.5),
    (0, 3): Constant(-3.5),
    (1, 3): Gompertz(-3, 0.2),
    (2, 3): Weibull(-1.3, -0.4),
}
PEOPLE = 60_000


def model_of(hazards=RECOVERIES, stay="new", states=STATES, **tables):
    return sojourn.Model(**keys_of(hazards, states), data={"time": "years", "exact": ["dead"], "stay": stay}, **tables)


def figures(estimate):
    return estimate.table()["estimate"].to_numpy()


def assert_means(found, samples):
    samples = np.array(samples, float)
    assert (np.abs(found - samples.mean(axis=1)) <= 4 * stats.sem(samples, axis=1)).all()


@pytest.mark.parametrize("shape", [0.5, 2.5])
def test_one_weibull_stay_has_its_closed_forms(shape):
    hazard = Weibull(np.log(shape / 3**shape), shape - 1)
    model, truth = model_of({(0, 1): hazard}, states=["well", "dead"]), stats.weibull_min(shape, scale=3)
    start = {"start": 0, "from_state": "well"}
    new, later, steady = (sojourn.predict(model, stay=stay) for stay in ("new", 2, "steady"))
    assert figures(new.risk("dead", end=[0.1, 5], **start)) == pytest.approx(truth.cdf([0.1, 5]), rel=1e-5)
    assert figures(later.risk("dead", end=1, **start)) == pytest.approx(1 - truth.sf(3) / truth.sf(2), rel=1e-5)
    assert figures(new.life_expectancy(**start)) == pytest.approx(3 * special.gamma(1 + 1 / shape), rel=2e-5)
    assert figures(steady.mean_stay(**start)) == pytest.approx(truth.moment(2) / (2 * truth.mean()), rel=1e-4)
    assert figures(new.rates(0, stay=[1, 4])) == pytest.approx(hazard.rate(np.array([1, 4])))


@pytest.mark.parametrize("stay", [0.7, "steady"])
def test_with_recoveries_predictions_are_those_of_simulated_paths(stay):
    rng = np.random.default_rng(1)
    before = steady_stays(RECOVERIES, 1, PEOPLE, rng, 40) if stay == "steady" else np.full(PEOPLE, stay)
    paths, start = follow(RECOVERIES, np.ones(PEOPLE, int), before, 8, rng), {"start": 0, "from_state": "ill"}
    prediction = sojourn.predict(model_of(), stay=stay)
    occupancy = [paths.at(time)[0] == state for time in (2, 7) for state in range(4)]
    assert_means(figures(prediction.occupancy(end=[2, 7], **start)), occupancy)
    spent = [paths.time_in(state, 8, np.log(1.05)) for state in range(4)]
    assert_means(figures(prediction.time_in_state(end=8, discount=0.05, **start)), spent)
    treated = follow(RECOVERIES, np.ones(PEOPLE, int), before, 8, rng, {(1, 2): 0.5})
    trial = sojourn.trial(
        model_of(), {"ill -> worse": 0.5}, endpoint="worse", years=3, ages=0, from_state="ill", stay=stay
    )
    assert_means(trial[["p_control", "p_treated"]].to_numpy()[0], [own.first_entry(2) < 3 for own in (paths, treated)])


def test_the_stay_follows_from_an_origin_or_a_history_unless_it_is_given():
    paths = follow(RECOVERIES, np.zeros(PEOPLE, int), np.zeros(PEOPLE), 6, np.random.default_rng(2))
    ill, later = paths.at(4)[0] == 1, paths.at(6)[0] == np.arange(4)[:, None]
    model, asked = (
        model_of(stay=None, initial={"states": ["well"], "at": 0}),
        {"start": 4, "end": 6, "from_state": "ill"},
    )
    assert_means(figures(sojourn.predict(model).occupancy(**asked)), later[:, ill])
    history = pd.DataFrame({"id": 1, "years": [0, 3.5, 4], "state": ["well", "well", "ill"]})
    found = sojourn.predict(model_of(), history=history).occupancy(end=6)
    assert_means(figures(found), later[:, ill & (paths.at(3.5)[0] == 0)])
    given = [figures(sojourn.predict(own, stay=2).occupancy(**asked)) for own in (model, model_of())]
    assert given[0] == pytest.approx(given[1], rel=1e-5)
    shares = [figures(sojourn.predict(model, stay=stay).occupancy(start=4, end=4)) for stay in (None, 9)]
    assert shares[0] == pytest.approx(shares[1], rel=1e-9)


@pytest.mark.parametrize("stay", ["new", "steady", "origin"])
def test_simulated_cohorts_are_as_predicted(stay):
    origin = {"initial": {"states": ["well"], "at": 0, "enrolled": STATES[:3]}} if stay == "origin" else {}
    model, start = model_of(stay=None if origin else stay, **origin), None if origin else "ill"
    cohort = sojourn.simulate(model, subjects=10_000, entry=5, from_state=start, every=2, follow_up=4, jitter=0)
    last = cohort.groupby("id")["state"].last().to_numpy()
    expected = sojourn.predict(model).occupancy(start=5, end=9, from_state=start)
    assert_means(figures(expected), [last == state for state in STATES])


def test_simulated_times_have_the_weibull_distribution():
    model = model_of({(0, 1): Weibull(np.log(0.5), -0.5)}, states=["well", "dead"])
    deaths = sojourn.simulate(model, subjects=5000, every=150, follow_up=300, jitter=0).query("state == 'dead'")
    assert stats.kstest(deaths["years"], stats.weibull_min(0.5).cdf).pvalue > 0.01


def test_a_steady_inflow_that_some_never_leave_is_cut_off_alike_everywhere_and_says_so():
    hazard = Gompertz(-2, -0.02)
    model = model_of({(0, 1): hazard}, "steady", ["well", "dead"])
    lasting = [quad(lambda stay: np.exp(-hazard.cumulative(stay)), low, low + 1000, points=[50])[0] for low in (8, 0)]
    with pytest.warns(sojourn.SojournWarning, match="hardly ever leave"):
        alive = sojourn.predict(model).occupancy(start=0, end=8, from_state="well", states="well")
    assert figures(alive) == pytest.approx(lasting[0] / lasting[1], rel=1e-5)
    rows = pd.DataFrame({"id": 1, "years": [0, 8], "state": "well"})
    assert sojourn.minus2loglik(model, rows) == pytest.approx(-2 * np.log(lasting[0] / lasting[1]), abs=0.01)


@pytest.mark.filterwarnings("ignore:The figure runs for life")
def test_a_mean_stay_has_no_upper_limit_if_the_rate_may_fall_to_zero():
    rng = np.random.default_rng(0)
    ends = pd.DataFrame({"id": range(80), "years": rng.exponential(5, 80)})
    ends = ends.assign(state=np.where(ends["years"] < 3, "dead", "well"), years=ends["years"].clip(upper=3))
    data = pd.concat([ends.assign(years=0, state="well"), ends])
    model = model_of({(0, 1): Gompertz(0, 0)}, states=["well", "dead"])
    fit = sojourn.fit(model.replace(constraints={"fixed": {"well -> dead: Intercept": -1.8}}), data)
    found = sojourn.predict(fit, draws=200).mean_stay(start=0).table()
    assert np.isfinite(found["estimate"][0])
    assert found["upper"][0] == np.inf


def test_a_state_stays_stopped_however_high_its_rate_would_rise():
    hazards = {(0, 1): Constant(np.log(0.1)), (0, 2): Constant(np.log(0.05)), (1, 2): Gompertz(-2, 1.0)}
    prediction = sojourn.predict(model_of(hazards, states=["well", "ill", "dead"]))
    assert figures(prediction.risk("ill", start=0, end=2000, from_state="well")) == pytest.approx(2 / 3, rel=1e-5)


def one_stay(formula, values, **tables):
    named = {f"ill -> dead: {term}": value for term, value in values.items()}
    keys = {"states": ["ill", "dead"], "data": {"time": "years", "stay": "new"}} | tables
    return sojourn.Model(**keys, transitions={"ill -> dead": formula}, values=named)


@pytest.mark.parametrize("ratio", [0.05, 200])
def test_a_profile_unlike_the_rest_has_its_own_figures(ratio):
    values = {"Intercept": -1, "g[T.b]": np.log(ratio), "g[T.c]": 0, "log(stay())": 0.5}
    model, people = (
        one_stay("g + log(stay())", values, levels={"g": list("abc")}),
        pd.DataFrame({"g": list("abcacaca")}),
    )
    means = (1.5 * np.e / np.where(people.g == "b", ratio, 1)) ** (1 / 1.5) * special.gamma(1 + 1 / 1.5)
    start = {"start": 0, "from_state": "ill"}
    assert figures(sojourn.predict(model, profiles=people).life_expectancy(**start)) == pytest.approx(means, rel=1e-5)
    assert figures(sojourn.predict(model, cohort=people).mean_stay(**start)) == pytest.approx(means.mean(), rel=1e-5)


@pytest.mark.parametrize("term", ["log(stay() + 1)", "log(years + 1)"])
def test_a_heavy_tail_has_its_mean_or_is_refused(term):
    def mean(power):  # Of a stay that lasts beyond t with the chance (1 + t) ** -power.
        model = one_stay(term, {"Intercept": np.log(power), term: -1}, data={"time": "years"})
        return figures(sojourn.predict(model, stay="new" if "stay" in term else None).mean_stay(start=0))

    assert mean(2) == pytest.approx(1, rel=1e-5)
    for power in (0.9, 1.1):
        with pytest.raises(sojourn.InputError, match="no mean can be found"):
            mean(power)


@pytest.mark.parametrize("ahead", [0.1, 1.3])
def test_a_history_is_accurate_where_a_break_falls_on_the_end(ahead):
    jump = Step(np.log(0.05), 4, 2)
    model = model_of({(0, 1): Constant(np.log(0.3)), (1, 2): jump}, states=["well", "ill", "dead"])
    prediction = sojourn.predict(model, history=pd.DataFrame({"id": 1, "years": [0, 5], "state": ["well", "ill"]}))

    def still_ill(time):
        return quad(lambda entry: np.exp(-0.3 * entry - jump.cumulative(time - entry)), 0, 5, points=[time - 2])[0]

    wanted = 1 - still_ill(5 + ahead) / still_ill(5)
    assert figures(prediction.risk("dead", end=5 + ahead)) == pytest.approx(wanted, rel=1e-5)
    with pytest.raises(sojourn.InputError, match="the stay at its last row, 5, and not as early as 4"):
        prediction.risk("dead", start=4, end=7, from_state="ill")


def test_a_stay_column_that_advances_is_in_years():
    tables = {"data": {"time": "months", "stay": "years_ill"}, "time": {"unit": "months", "advancing": ["years_ill"]}}
    model = one_stay("log(stay())", {"Intercept": -6, "log(stay())": 1}, **tables)
    rows = pd.DataFrame({"id": 1, "months": [0, 24], "state": "ill", "years_ill": [1, 3]})
    hazard = np.exp(-6) * (36**2 - 12**2) / 2
    assert sojourn.minus2loglik(model, rows) == pytest.approx(2 * hazard)
    cohort = sojourn.simulate(model, subjects=4000, every=24, follow_up=24, jitter=0, people=rows[:1][["years_ill"]])
    assert (cohort.state == "dead").sum() / 4000 == pytest.approx(-np.expm1(-hazard), abs=0.025)


def test_a_recovery_with_a_very_small_shape_is_solved_to_its_digits():
    hazards = {(0, 1): Constant(0.5), (1, 0): Weibull(-1.2, -0.85), (1, 2): Constant(-1.0), (0, 2): Constant(-3.0)}
    prediction = sojourn.predict(model_of(hazards, states=["well", "ill", "dead"]))

    def transform(s):  # Laplace's, of the chance of being alive.
        def staying(power):  # With v = stay ** shape, so that nothing is singular.
            def integrand(v):
                stay = v ** (1 / 0.15)
                return np.exp(-(s + np.exp(-1)) * stay - np.exp(-1.2) * v / 0.15) * v**power / 0.15

            return quad(integrand, 0, 3, points=[0.5, 1, 1.5], epsabs=1e-13)[0]

        well = 1 / (s + np.exp(0.5) + np.exp(-3))
        ill, recovers = staying(1 / 0.15 - 1), np.exp(-1.2) * staying(0)
        return well * (1 + np.exp(0.5) * ill) / (1 - np.exp(0.5) * well * recovers)

    found = prediction.life_expectancy(start=0, from_state="well", discount=0.9)
    assert figures(found) == pytest.approx(transform(np.log(1.9)), rel=1e-5)
