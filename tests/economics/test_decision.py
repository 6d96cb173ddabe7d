"""From costs and QALYs to a choice, against closed forms. All values are invented."""

import numpy as np
import pytest
from scipy import stats

import sojourn
from sojourn._economics.merging import merged

DYING = 0.1
SURVIVAL = {"states": ["alive", "dead"], "transitions": {"alive -> dead": "1"}}
SURVIVAL |= {"values": {"alive -> dead: Intercept": np.log(DYING)}}
BASE = {"model": SURVIVAL, "years": 10, "start": 70, "from_state": "alive", "threshold": 50_000, "discount": 0.03}
BASE |= {"costs": {"alive": 1000}, "utilities": {"alive": 0.8}}


def annuity(rate, years=10, discount=0.03):
    return -np.expm1(-(rate + np.log1p(discount)) * years) / (rate + np.log1p(discount))


def normal(mean, se):
    return {"distribution": "normal", "mean": mean, "se": se}


def compared(treated, **more):
    return sojourn.economics(**BASE | more, strategies={"usual": {}, "new": treated})


def test_the_ratio_the_net_benefit_and_the_threshold_price():
    treated = {"effects": {"alive -> dead": 0.5}, "price": 3000, "one_off_cost": 500, "one_off_harm": 0.02}
    found = compared(treated, discount={"costs": 0.05, "health": 0.01}).comparisons().iloc[0]
    gain = 0.8 * (annuity(0.05, discount=0.01) - annuity(0.1, discount=0.01)) - 0.02
    extra = 4000 * annuity(0.05, discount=0.05) - 1000 * annuity(0.1, discount=0.05) + 500
    assert list(found[["qalys", "cost", "icer", "net_benefit"]]) == pytest.approx(
        [gain, extra, extra / gain, 50_000 * gain - extra]
    )
    at_price = compared(treated | {"price": found["threshold_price"]}, discount={"costs": 0.05, "health": 0.01})
    assert at_price.comparisons()["icer"][0] == pytest.approx(50_000)


@pytest.mark.parametrize(
    ("stopping", "years"),
    [
        ({"rate": 0.3}, annuity(0.4)),
        ({"probability": 0.3}, annuity(0.1 - np.log(0.7))),
        ({"after": 1.5}, annuity(0.1, 1.5)),
        ({"rate": [0.5, 0]}, annuity(0.6, 1) + np.exp(-0.6) / 1.03 * annuity(0.1, 9)),
    ],
)
def test_the_price_is_paid_while_on_treatment(stopping, years):
    assert compared({"price": 100, "stopping": stopping}).comparisons()["cost"][0] == pytest.approx(100 * years)


@pytest.mark.parametrize(("timing", "late"), [("start", 0), ("middle", 0.5), ("end", 1)])
def test_discounting_by_whole_years(timing, late):
    found = compared({"price": 1}, discount={"costs": 0.03, "health": 0.03, "timing": timing}).table()
    years = np.arange(10)
    lived = (np.exp(-DYING * years) - np.exp(-DYING * (years + 1))) / DYING
    assert found["life_years"][0] == pytest.approx(lived @ 1.03 ** -(years + late))


@pytest.mark.parametrize(("count_at", "years"), [("start", 1.8), ("middle", 1.62), ("end", 1.44)])
def test_where_a_cycle_counts(count_at, years):
    model = {"kind": "discrete-time", "states": ["alive", "dead"], "probabilities": {"alive -> dead": 0.2}}
    found = compared({"price": 1}, model=model, years=2, discount=0, count_at=count_at).table()
    assert found["life_years"][0] == pytest.approx(years)


def test_dominance_and_the_frontier():
    points = {"a": (0, 5), "b": (100, 4.9), "c": (300, 4), "d": (400, 4.5), "e": (900, 3), "f": (900, 3)}
    strategies = {name: {"one_off_cost": cost, "one_off_harm": harm} for name, (cost, harm) in points.items()}
    result = sojourn.economics(**BASE, strategies=strategies)
    assert list(result.table()["dominance"]) == ["", "extendedly dominated", "", "dominated", "", "the same as another"]
    assert list(result.table()["icer"]) == pytest.approx([np.nan, np.nan, 300, np.nan, 600, np.nan], nan_ok=True)
    verdicts = ["worse and cheaper", "worse and cheaper", "dominant", "better and dearer", "better and dearer"]
    assert list(result.comparisons("d")["verdict"]) == verdicts


@pytest.mark.parametrize("threshold", [0, 20_000, 50_000])
def test_information_and_acceptability_for_a_normal_net_benefit(threshold):
    usual, new = {"one_off_harm": normal(0.3, 0.04)}, {"one_off_cost": normal(4000, 2500), "one_off_harm": 0.15}
    result = sojourn.economics(**BASE, strategies={"usual": usual, "new": new}, draws=40_000)
    mean, spread = 0.15 * threshold - 4000, np.hypot(0.04 * threshold, 2500)
    exact = spread * stats.norm.pdf(mean / spread) - abs(mean) * stats.norm.sf(abs(mean) / spread)
    found = result.value_of_information(threshold).iloc[0]
    assert abs(found["evpi"] - exact) < 3 * found["se"] < 0.1 * exact
    curve = result.acceptability(threshold).set_index("strategy")
    assert curve["probability"]["new"] == pytest.approx(stats.norm.cdf(mean / spread), abs=0.008)
    assert curve["frontier"]["new"] == (mean > 0)


def test_each_strategy_has_the_same_draws():
    result = compared({"one_off_cost": 10}, costs={"alive": {"distribution": "gamma", "mean": 1000, "cv": 0.5}})
    found = result.comparisons(probabilistic=True).iloc[0]
    assert [found["cost_lower"], found["cost_upper"]] == pytest.approx([10, 10])
    assert result.draws()["cost"].std() > 2000
    assert result.value_of_information(50_000)["evpi"][0] == 0


@pytest.mark.parametrize(
    ("written", "exact"),
    [
        ({"distribution": "beta", "mean": 0.2, "se": 0.1}, stats.beta(3, 12)),
        ({"distribution": "beta", "alpha": 3, "beta": 12}, stats.beta(3, 12)),
        ({"distribution": "gamma", "mean": 100, "cv": 0.5}, stats.gamma(4, scale=25)),
        ({"distribution": "gamma", "shape": 4, "scale": 25}, stats.gamma(4, scale=25)),
        ({"distribution": "lognormal", "median": 2, "range": [1, 4]}, stats.lognorm(np.log(2) / 1.959964, scale=2)),
        ({"distribution": "lognormal", "mean": np.exp(0.5), "cv": np.sqrt(np.e - 1)}, stats.lognorm(1)),
        ({"distribution": "uniform", "range": [2, 6]}, stats.uniform(2, 4)),
    ],
)
def test_each_distribution(written, exact):
    result = compared({"one_off_cost": written}, draws=4000)
    drawn = result.draws()["strategies.new.one_off_cost"][::2]
    assert stats.kstest(drawn, exact.cdf).pvalue > 0.001
    bar = result.tornado().iloc[0]
    assert [bar["low"], bar["high"]] == pytest.approx(exact.interval(0.95))
    assert [bar["net_benefit_low"], bar["net_benefit_high"]] == pytest.approx([-bar["low"], -bar["high"]])


def test_the_fit_is_drawn_as_in_a_projection(example_fit):
    shared = {"years": 20, "start": 70, "from_state": "normal", "profile": {"apoe4": 1}, "discount": 0.03, "seed": 4}
    shared |= {"utilities": {"normal": 0.9, "mci": 0.7, "dementia": 0.4}, "draws": 200}
    shared |= {"costs": {"normal": 0, "mci": 1000, "dementia": 30_000}}
    effect = {"normal -> mci": 0.7}
    result = sojourn.economics(model=example_fit, threshold=1, strategies={"a": {}, "b": {"effects": effect}}, **shared)
    course = sojourn.project(example_fit, effect, **shared)
    projected = (course.treated - course.control).where(outcome="qalys")
    qalys = result.draws().pivot_table("qalys", "draw", "strategy")
    assert (qalys["b"] - qalys["a"]).to_numpy() == pytest.approx(projected.draws[0])
    assert result.comparisons(probabilistic=True)["qalys_lower"][0] == pytest.approx(projected.table()["lower"][0])
    assert list(result.tornado()["input"]) == ["the fit's parameters"]


def test_an_effect_can_be_one_of_the_fits_parameters(example_fit):
    """To take a carrier's extra risk away makes them a non-carrier, in every draw."""
    keys = BASE | {
        "model": example_fit,
        "from_state": "normal",
        "costs": {"all": 0},
        "utilities": {"all": 1},
        "draws": 50,
    }
    moves = ["normal -> mci", "mci -> dementia"]
    effects = [{"transitions": own, "hazard_ratio": f"exp(-`{own}: apoe4`)"} for own in moves]
    cured = sojourn.economics(**keys, profile={"apoe4": 1}, strategies={"a": {}, "b": {"effects": effects}})
    plain = sojourn.economics(**keys, profile={"apoe4": 0}, strategies={"a": {}, "b": {"price": 1}})
    assert list(cured.draws().query("strategy == 'b'")["qalys"]) == pytest.approx(list(plain.draws()["qalys"][::2]))
    with pytest.raises(sojourn.InputError, match="on the log scale"):
        sojourn.economics(**keys, profile={"apoe4": 0}, strategies={"a": {}, "b": {"price": "normal -> mci: apoe4"}})


def test_a_tornado_varies_what_shapes_the_calculation_too():
    treated = {"price": "2 * half", "stopping": {"after": {"value": 2, "low": 1, "high": 4}}}
    bars = compared(treated, inputs={"half": {"value": 50, "low": 40, "high": 60}}).tornado().set_index("input")
    assert list(bars.index) == ["strategies.new.stopping.after", "inputs.half"]
    assert list(bars["net_benefit_high"]) == pytest.approx([-100 * annuity(0.1, 4), -120 * annuity(0.1, 2)])


def test_scenarios_are_laid_over_the_base_case():
    scenarios = {"dearer": {"strategies": {"new": {"price": 200}}}, "plain": {"discount": {"costs": 0}}}
    result = compared({"price": 100, "stopping": {"after": 2}}, scenarios=scenarios).scenarios().set_index("scenario")
    exact = {"base case": 100 * annuity(0.1, 2), "dearer": 200 * annuity(0.1, 2), "plain": 100 * annuity(0.1, 2, 0)}
    assert result["cost"].to_dict() == pytest.approx(exact)


def test_an_empty_table_clears_and_an_argument_is_laid_over_a_files_scenario():
    scenarios = {"for life": {"strategies": {"new": {"stopping": {}}}}}
    result = compared({"price": 100, "stopping": {"after": 2}}, scenarios=scenarios, scenario="for life")
    assert result.comparisons()["cost"][0] == pytest.approx(100 * annuity(0.1))
    with pytest.warns(sojourn.SojournWarning, match="changes no result"):
        overridden = sojourn.economics("ipecad-icer", scenario="undiscounted", discount=0.05, draws=0)
    assert overridden.table().equals(sojourn.economics("ipecad-icer", discount=0.05, draws=0).table())


def test_what_is_laid_over_keeps_what_it_does_not_name():
    table = {"life_table": {"name": "us", "year": 2000, "shares": {"female": 1}}}
    assert merged(table, {"life_table": "other.csv"})["life_table"] == {"shares": {"female": 1}, "file": "other.csv"}
    home = {"settings": {"home": {"probabilities": {"care": {"all": 0.1}, "hospice": {"all": 0.2}}}}}
    changed = merged(home, {"settings": {"home": {"rates": {"care": {"all": 1}}}}})["settings"]["home"]
    assert changed == {"probabilities": {"hospice": {"all": 0.2}}, "rates": {"care": {"all": 1}}}
    rows = [{"matrices": {65: {"a": own}}} for own in ({"a": 0.99, "c": 0.01}, {"a": 0.75, "b": 0.25})]
    assert merged(*rows) == rows[1]
