"""Predictions against closed forms, SciPy's integrators, and the delta method."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

import sojourn

from support import oracle
from support.cohorts import RATES, STATES, cohort, estimates, intercepts, model, quiet_fit

Q = oracle.generator(STATES, RATES)
FUNDAMENTAL = np.linalg.inv(-Q[:2, :2])
CONSTANT = model(values=intercepts())
SLOPES = {"well -> ill": 0.09, "well -> dead": 0.1, "ill -> well": -0.04, "ill -> dead": 0.06}
AGEING = model(
    transitions=dict.fromkeys(RATES, "I(t - 80)"),
    values=intercepts() | {f"{name}: I(t - 80)": slope for name, slope in SLOPES.items()},
)
DATA = cohort(300)


def ageing(t, stop=()):
    return oracle.generator(
        STATES, {k: r * np.exp(SLOPES[k] * (t - 80)) * (k.split()[0] not in stop) for k, r in RATES.items()}
    )


def figures(estimate):
    return estimate.table().estimate.to_numpy()


@pytest.fixture(scope="module")
def fit():
    return sojourn.fit(model("x + group", {"ill -> dead": "t"}), DATA)


def test_constant_rates_have_closed_forms():
    p, origin = sojourn.predict(CONSTANT), {"start": 3, "from_state": "well"}
    assert figures(p.probabilities(start=3, end=7)) == pytest.approx(expm(4 * Q).ravel(), abs=1e-14)
    alive = expm(4 * Q)[0, :2]
    assert figures(p.prevalence(end=7, **origin)) == pytest.approx(alive / alive.sum())
    assert figures(p.time_in_state(**origin)) == pytest.approx(FUNDAMENTAL[0], rel=1e-10)
    assert figures(p.life_expectancy(**origin)) == pytest.approx(FUNDAMENTAL[0].sum(), rel=1e-10)
    assert figures(p.time_in_state(end=7, **origin)).sum() == pytest.approx(4)
    discounted = np.linalg.inv(np.log(1.03) * np.eye(2) - Q[:2, :2])[0]
    assert figures(p.time_in_state(discount=0.03, **origin)) == pytest.approx(discounted, rel=1e-10)
    assert figures(p.mean_stay(start=0)) == pytest.approx([1 / 0.31, 1 / 0.45], rel=1e-10)
    assert figures(p.mean_stay(start=0, states="alive")) == pytest.approx(FUNDAMENTAL.sum(axis=1), rel=1e-10)
    assert figures(p.next_state(start=0)) == pytest.approx([25 / 31, 6 / 31, 15 / 45, 30 / 45])
    assert figures(p.risk("ill", **origin)) == pytest.approx(25 / 31)
    assert figures(p.risk("ill", end=[13, 4], **origin)) == pytest.approx(25 / 31 * (1 - np.exp([-3.1, -0.31])))
    assert figures(p.entries(**origin)) == pytest.approx([FUNDAMENTAL[0, 1] * 0.15, FUNDAMENTAL[0, 0] * 0.25, 1])
    assert figures(p.time_to_entry("ill", **origin)) == pytest.approx(1 / 0.31, rel=1e-7)
    assert figures(p.time_to_entry("dead", **origin)) == pytest.approx(FUNDAMENTAL[0].sum(), rel=1e-7)
    assert figures(p.time_to_entry("ill", end=5, **origin)) == pytest.approx(1 / 0.31 - 2 / np.expm1(0.62))


@pytest.mark.parametrize(("start", "end"), [(60, 61.5), (50, 100), (95, 110), (70, 70)])
def test_smooth_probabilities_match_a_tight_solution(start, end):
    found = figures(sojourn.predict(AGEING).probabilities(start=start, end=end))
    assert found == pytest.approx(oracle.solved(ageing, start, end).ravel(), abs=1e-7)


def test_age_advances_in_every_quantity():
    p, origin = sojourn.predict(AGEING), {"start": 65, "from_state": "well"}

    def with_totals(t):
        """The chain, then running totals of time well, time ill and entries into illness."""
        q = np.zeros((6, 6))
        q[:3, :3], q[0, 3], q[1, 4], q[0, 5] = ageing(t), 1, 1, ageing(t)[0, 1]
        return q

    totals = oracle.solved(with_totals, 65, 125)[0]
    assert figures(p.time_in_state(**origin)) == pytest.approx(totals[3:5], abs=1e-6)
    assert figures(p.entries("ill", **origin)) == pytest.approx(totals[5], abs=1e-6)
    assert figures(p.risk("ill", end=75, **origin)) == pytest.approx(
        oracle.solved(lambda t: ageing(t, ["ill"]), 65, 75)[0, 1], abs=1e-7
    )

    def still_well(t):
        return np.exp(-sum((ageing(t)[0, j] - ageing(65)[0, j]) / slope for j, slope in ((1, 0.09), (2, 0.1))))

    risk = quad(lambda t: still_well(t) * ageing(t)[0, 1], 65, 130)[0]
    assert figures(p.mean_stay(**origin)) == pytest.approx(quad(still_well, 65, 130)[0], abs=1e-6)
    assert figures(p.next_state(**origin)) == pytest.approx([risk, 1 - risk], abs=1e-7)
    wait = quad(lambda t: (t - 65) * still_well(t) * ageing(t)[0, 1], 65, 130)[0] / risk
    assert figures(p.time_to_entry("ill", **origin)) == pytest.approx(wait, abs=1e-5)


def test_a_numeric_step_is_kept_and_a_visit_step_is_smooth():
    stepped = sojourn.predict(AGEING.replace(time={"step": 2}))
    wanted = oracle.stepwise(lambda t: ageing(t // 2 * 2), 71, 80.5, range(70, 82, 2))
    assert figures(stepped.probabilities(start=71, end=80.5)) == pytest.approx(wanted.ravel(), abs=1e-13)
    assert figures(stepped.rates([73.9, 74], "well -> ill")) == pytest.approx([ageing(72)[0, 1], ageing(74)[0, 1]])
    by_visit = sojourn.predict(AGEING.replace(time={"step": "visit"}))
    assert figures(by_visit.probabilities(start=71, end=80)) == pytest.approx(
        oracle.solved(ageing, 71, 80).ravel(), abs=1e-7
    )


@pytest.mark.parametrize("unit", [1e-6, 3.15e7])
def test_life_expectancy_in_any_unit(unit):
    values = intercepts({name: rate / unit for name, rate in RATES.items()})
    found = sojourn.predict(model(values=values)).life_expectancy(start=0, from_state="well")
    assert figures(found) == pytest.approx(FUNDAMENTAL[0].sum() * unit, rel=1e-9)


def test_a_weibull_life_expectancy_from_birth():
    values = {"a -> b: Intercept": np.log(0.5), "a -> b: log(age)": -0.5}
    weibull = sojourn.Model(states=["a", "b"], transitions={"a -> b": "log(age)"}, values=values)
    assert figures(sojourn.predict(weibull).life_expectancy(start=0, from_state="a")) == pytest.approx(2, rel=1e-5)


def test_a_life_without_end_is_refused():
    values = {"a -> b: Intercept": -3, "a -> b: age": -0.5}
    p = sojourn.predict(sojourn.Model(states=["a", "b"], transitions={"a -> b": "age"}, values=values))
    with pytest.raises(sojourn.InputError, match="for ever"):
        p.life_expectancy(start=0, from_state="a")
    assert figures(p.life_expectancy(start=0, from_state="a", discount=0.05)) < 1 / np.log(1.05)


def test_people_start_as_the_initial_table_says():
    values = intercepts() | {"initial ill: Intercept": np.log(0.25)}
    p = sojourn.predict(model(initial={"at": 10, "states": ["well", "ill"]}, values=values))
    assert figures(p.occupancy(end=14)) == pytest.approx([0.8, 0.2, 0] @ expm(4 * Q))
    assert figures(p.occupancy(start=0, end=4, from_state={"well": 0.8, "ill": 0.2})) == pytest.approx(
        figures(p.occupancy(end=14))
    )
    alive = ([0.8, 0.2, 0] @ expm(4 * Q))[:2]
    assert figures(p.time_in_state(start=14)) == pytest.approx(alive / alive.sum() @ FUNDAMENTAL)
    assert figures(p.risk("ill", start=14)) == pytest.approx(25 / 31)  # Among those who are not ill yet.


def test_profiles_and_the_average_over_a_cohort(fit):
    people, options = DATA.groupby("id").first(), {"start": 1, "end": 6, "from_state": "well"}
    each = sojourn.predict(fit, profiles=people[["x", "group"]], draws=50).occupancy(**options)
    one = sojourn.predict(fit, {"x": people.x[7], "group": people.group[7]}, draws=50).occupancy(**options)
    assert list(each.table().columns) == ["x", "group", "state", "estimate", "lower", "upper"]
    assert each.draws[21:24] == pytest.approx(one.draws, abs=1e-7)
    average = sojourn.predict(fit, cohort=DATA, draws=50)
    mean = each.draws.reshape(-1, 3, 50).mean(axis=0)
    assert average.occupancy(**options).draws == pytest.approx(mean, abs=1e-7)
    assert average.prevalence(states="ill", **options).draws[0] == pytest.approx(
        mean[1] / mean[:2].sum(axis=0), abs=1e-7
    )
    rates = sojourn.predict(fit, {"x": 1}, profiles=people[["group"]], draws=0).rates(2, "well -> ill")
    assert figures(sojourn.predict(fit, {"x": 1}, cohort=DATA).rates(2, "well -> ill")) == pytest.approx(
        figures(rates).mean()
    )


def test_intervals_agree_with_wald_and_are_seeded(fit):
    def rate(x, seed=0):
        return sojourn.predict(fit, {"x": x, "group": "a"}, draws=40_000, seed=seed, level=0.9).rates(2, "well -> ill")

    ratio, wald = (rate(1) / rate(0)).table().iloc[0], fit.hazard_ratios(level=0.9).set_index("term").loc["x"]
    assert ratio.estimate == pytest.approx(wald.estimate)
    assert [ratio.lower, ratio.upper] == pytest.approx([wald.lower, wald.upper], rel=0.01)
    assert (rate(1).draws == rate(1).draws).all()
    with pytest.raises(sojourn.InputError, match="same seed"):
        rate(1) - rate(0, seed=1)


def test_estimates_combine_by_their_labels(fit):
    p = sojourn.predict(fit, {"x": 1, "group": "b"})
    rates = p.rates([1, 5])
    ratio = rates.where(transition="ill -> well") / rates.where(transition="ill -> dead")
    assert ratio.table()[["time", "transition"]].to_numpy().tolist() == [
        [t, "(ill -> well) / (ill -> dead)"] for t in (1, 5)
    ]
    assert ratio.draws == pytest.approx(rates.draws[[2, 6]] / rates.draws[[3, 7]])
    assert (rates - p.rates([5, 1])).draws == pytest.approx(0)
    assert (1 - 100 * rates).draws == pytest.approx(1 - 100 * rates.draws)
    with pytest.raises(sojourn.InputError, match="do not match"):
        rates - p.rates([1, 6])


def test_a_figure_that_the_data_do_not_determine_gets_no_interval():
    fit = quiet_fit(model("x + twin"), DATA.assign(twin=DATA.x))
    with pytest.warns(sojourn.SojournWarning, match="do not determine"):
        table = (
            sojourn.predict(fit, profiles={"x": [1, 1], "twin": [1, 0]})
            .risk("ill", start=0, end=5, from_state="well")
            .table()
        )
    assert table.lower.isna().tolist() == [False, True]
    wanted = (
        sojourn.predict(sojourn.fit(model("x"), DATA), {"x": 1}).risk("ill", start=0, end=5, from_state="well").table()
    )
    assert table.lower[0] == pytest.approx(wanted.lower[0], abs=0.01)


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"x": 1}, 'No value is set for "group"'),
        ({"x": 1, "grop": "a"}, '"grop" is not a covariate.*"group"'),
        ({"x": 1, "group": "d"}, '"d" is not a level of "group"'),
        ({"x": "yes", "group": "a"}, '"x" must be a number.*"yes"'),
        ({"x": np.nan, "group": "a"}, '"x" needs one value'),
        ({"x": 1, "group": "a", "t": 3}, "is the time"),
    ],
)
def test_a_bad_profile_is_named(fit, profile, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.predict(fit, profile).probabilities(start=1, end=2)


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda p: p.probabilities(start=2, end=1), "comes before the start"),
        (lambda p: p.probabilities(end=1), "needs one start"),
        (lambda p: p.probabilities(start=0, end=np.inf), "finite"),
        (lambda p: p.time_in_state(start=0), "which one state to start from"),
        (lambda p: p.time_in_state(start=0, from_state="wel"), 'Did you mean "well"'),
        (lambda p: p.time_in_state(start=0, from_state="well", discount=3), "fraction"),
        (lambda p: p.time_in_state(start=0, from_state="well", states="dead"), "never ends"),
        (lambda p: p.occupancy(start=0, end=1, from_state={"well": 0.5}), "sum to 1"),
        (lambda p: p.risk("ill", start=0, from_state="ill"), "already"),
        (lambda p: p.rates(1, "dead -> well"), "no transition"),
        (lambda p: p.mean_stay(start=0, from_state="dead"), "Nobody leaves"),
    ],
)
def test_a_bad_question_is_explained(ask, words):
    with pytest.raises(sojourn.InputError, match=words):
        ask(sojourn.predict(CONSTANT))


def test_going_far_outside_the_data_brings_a_warning(fit):
    p = sojourn.predict(fit, {"x": 0, "group": "a"})
    with pytest.warns(sojourn.SojournWarning, match='"t" = 30 is far outside the data'):
        p.probabilities(start=1, end=30)
    with pytest.warns(sojourn.SojournWarning, match="runs for life"):
        p.life_expectancy(start=8, from_state="well")
    with pytest.warns(sojourn.SojournWarning, match='"x" = 9 is far outside'):
        sojourn.predict(fit, {"x": 9, "group": "a"})


def test_values_alone_reveal_their_levels(fit):
    bare = fit.model.replace(values=estimates(fit).to_dict())
    wanted = figures(sojourn.predict(fit, profiles=pd.DataFrame({"group": ["a", "c"], "x": 0})).rates(1, "well -> ill"))
    assert figures(sojourn.predict(bare, {"x": 0, "group": "c"}).rates(1, "well -> ill")) == pytest.approx(wanted[1])
    with pytest.warns(sojourn.SojournWarning, match="reference level"):
        reference = sojourn.predict(bare, {"x": 0, "group": "a"}).rates(1, "well -> ill")
    assert figures(reference) == pytest.approx(wanted[0])
    assert reference.table().lower.isna().all()
    with pytest.raises(sojourn.InputError, match='"d" is not a level'):
        sojourn.predict(bare, {"x": 0, "group": "d"})


def test_draws_of_a_rate_near_zero_stay_where_the_likelihood_allows():
    rare = model(values=intercepts(RATES | {"well -> dead": 0.004}))
    data = sojourn.simulate(rare, subjects=400, every=2, seed=6)
    fit, resampled = sojourn.fit(rare, data, intervals="wald"), quiet_fit(rare, data, bootstrap=200)
    assert estimates(fit, "se")["well -> dead: Intercept"] > 1.5
    with pytest.warns(sojourn.SojournWarning, match='barely determine "well -> dead"'):
        drawn = sojourn.predict(fit)
    ours, theirs = (
        p.life_expectancy(start=0, end=8, from_state="well").table() for p in (drawn, sojourn.predict(resampled))
    )
    assert ours.lower.item() == pytest.approx(theirs.lower.item(), abs=0.5 * (theirs.upper - theirs.lower).item())


@pytest.mark.parametrize("slip", ["Men", "mael", 1])
def test_a_slip_is_not_taken_for_the_reference_level(slip):
    with pytest.raises(sojourn.InputError, match="not a level"):
        sojourn.predict(model("sex", values=intercepts() | {"well -> ill: sex[T.male]": 1}), {"sex": slip})


def test_a_steep_level_among_others_has_the_figure_that_it_has_alone():
    values = {"Intercept": -4, "t": 0.01, "g[T.b]": 0, "g[T.c]": 0, "g[T.b]:t": 1.5, "g[T.c]:t": 0}
    steep = sojourn.Model(
        states=["well", "ill", "dead"],
        data={"time": "t"},
        levels={"g": list("abc")},
        transitions={"well -> ill": "g * t", "ill -> dead": "1"},
        values={f"well -> ill: {term}": own for term, own in values.items()} | {"ill -> dead: Intercept": -2},
    )
    among, alone = (
        sojourn.predict(steep, profiles={"g": list(levels)}).occupancy(start=0, end=30, from_state="well", states="ill")
        for levels in ("abc" + "ac" * 6, "b")
    )
    assert among.table().estimate[1] == pytest.approx(alone.table().estimate[0], rel=1e-8)
