"""Stopping, waning and care settings, in each kind of model, against calculations that share no code."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sojourn

from support import naive_economics as naive
from support.naive_economics import LASTING, OFF, ON, Treatment, microsimulation
from support.naive_trials import CARRIERS, DEAD, DEMENTIA, MCI
from support.treatments import TREATMENTS
from support.trial_designs import FRAIL, IN_CYCLES, REVERSIBLE, WITH_STAYS

OUTCOMES = ["life_years", "qalys", "cost"]


def totals(keys, **more):
    return sojourn.economics(**keys | more).table()[OUTCOMES].to_numpy()


@pytest.mark.parametrize("name", ["Rates by age", "Frailty", "Stays, waning, lasting", "Cycles"])
def test_against_a_microsimulation(name):
    plan = replace(TREATMENTS[name], years=5)
    found = totals(plan.keys())
    means, errors = microsimulation(plan, True, 200_000, np.random.default_rng(1))
    assert (np.abs(found[1] - means) < 3.5 * errors).all()
    assert (np.abs(found[0] - means) > 8 * errors).all()


def forward_equations(plan, carrier):
    """The treated, by SciPy: the shares by phase, setting and state, then life years, QALYs and cost."""
    stopped = LASTING if plan.lasts else OFF

    def settled(phase, place, state):
        due = (plan.stops_at_dementia and state == DEMENTIA) or (plan.stops_in_care and place == 1)
        return stopped if phase == ON and due else phase, place, state

    def change(time, values, year):
        shares, flow, gains = values[:24].reshape(3, 2, 4), np.zeros((3, 2, 4)), np.zeros(3)
        for here in product(range(3), range(2), range(DEAD)):
            phase, place, state = here
            ways = [((phase, 1 - place, state), naive.MOVING[place, state])]
            ways.append(((stopped, place, state), plan.stopping[min(year, 1)] * (phase == ON)))
            ways.append(((OFF, place, state), plan.washout * (phase == LASTING)))
            for move, formula in plan.world.rates.items():
                rate = formula(naive.START_AGE + time, carrier, 1) * (move[0] == state)
                if move in naive.TREATED and phase != OFF:
                    rate *= 1 + (plan.multiplier - 1) * 0.5 ** (time / (plan.half_life or np.inf))
                if move == (DEMENTIA, DEAD):
                    rate *= naive.DYING_IN_CARE**place
                    gains[2] += shares[here] * rate * naive.LAST_ILLNESS
                ways.append(((phase, place, move[1]), rate))
            for there, rate in ways:
                flow[here] -= shares[here] * rate
                flow[settled(*there)] += shares[here] * rate
            utility = naive.UTILITIES[place, state] + naive.CARER[state] - (phase == ON) * naive.DISUTILITY
            cost = naive.COSTS[place, state] + (phase == ON) * (naive.PRICE + naive.MONITORING[min(year, 1)])
            gains += shares[here] * np.array([1, utility, cost])
        discounts = np.array([naive.HEALTH_DISCOUNT, naive.HEALTH_DISCOUNT, naive.COST_DISCOUNT])
        return np.append(flow, gains * (1 + discounts) ** -time)

    values = np.concatenate([naive.START_SHARES, np.zeros(20), [0, -naive.HARM, naive.TEST]])
    edges = np.unique([0, 1, plan.after or 0, plan.years])
    for start, end in pairwise(edges):
        if start == plan.after:
            shares = values[:24].reshape(3, 8)
            shares[stopped], shares[ON] = shares[stopped] + shares[ON], 0
        values = solve_ivp(change, (start, end), values, "DOP853", args=(int(start),), rtol=1e-11, atol=1e-12).y[:, -1]
    return values[24:]


@pytest.mark.parametrize("name", list(TREATMENTS)[:3])
def test_against_the_forward_equations(name):
    plan = TREATMENTS[name]
    exact = (1 - CARRIERS) * forward_equations(plan, 0) + CARRIERS * forward_equations(plan, 1)
    assert totals(plan.keys())[1] == pytest.approx(exact, rel=1e-7)


def test_a_stay_that_hardly_matters_gives_the_markov_figures():
    plan = replace(TREATMENTS["Waning, lasting, washed out"], years=5)
    rates = REVERSIBLE.rates | {(MCI, DEMENTIA): replace(REVERSIBLE.rates[MCI, DEMENTIA], stay=1e-9)}
    found = totals(replace(plan, world=replace(REVERSIBLE, rates=rates)).keys(), profile={"carrier": 1})
    assert found[1] == pytest.approx(forward_equations(plan, 1), rel=1e-5)


@pytest.mark.parametrize("world", [REVERSIBLE, FRAIL, WITH_STAYS, IN_CYCLES], ids=["rates", "frail", "stays", "cycles"])
def test_with_no_stopping_it_is_a_projection(world):
    model, effect = sojourn.Model(**world.keys()), sojourn.Effect("mci -> dementia", 0.5, duration=3, half_life=4)
    shared = {"years": 6, "start": 72, "from_state": "mci", "profile": {"carrier": 1}, "discount": 0.03}
    shared |= {
        "costs": {"normal": 1, "mci": 20, "dementia": 300},
        "utilities": {"normal": 1, "mci": 0.7, "dementia": 0},
    }
    projected = sojourn.project(model, effect, half_cycle=True, **shared).table().set_index("outcome")
    found = totals(shared, model=model, threshold=1, strategies={"control": {}, "treated": {"effects": effect}})
    assert pytest.approx(projected.loc[["qalys", "cost"], ["control", "treated"]], rel=1e-5) == found[:, 1:].T


@pytest.mark.parametrize(("unit", "per_year"), [("days", 365.25), ("months", 12)])
def test_the_unit_of_time_changes_nothing(unit, per_year):
    keys = TREATMENTS["Waning, lasting, washed out"].keys()
    values = {name: own - np.log(per_year) * ("Intercept" in name) for name, own in keys["model"]["values"].items()}
    on_study = {"values": values, "data": {"time": "t"}, "time": {"unit": unit, "advancing": ["age"]}}
    found = totals(keys, model=keys["model"] | on_study, start=0, profile=keys["profile"] | {"age": naive.START_AGE})
    assert found == pytest.approx(totals(keys), rel=1e-7)


@pytest.mark.parametrize("world", [REVERSIBLE, FRAIL, WITH_STAYS, IN_CYCLES], ids=["rates", "frail", "stays", "cycles"])
def test_each_draw_is_the_analysis_at_its_inputs(world):
    def keys(multiplier, stopping, after, moving):
        own = Treatment(world, multiplier, stopping=(stopping,), after=after, years=2).keys()
        own["settings"]["home"]["rates"]["care"]["dementia"] = moving
        return own | {"profile": {"carrier": 0}, "discount": 0}

    ranges = [[0.3, 0.9], [0.05, 0.6], [0.1, 0.5]]
    multiplier, stopping, moving = ({"distribution": "uniform", "range": own} for own in ranges)
    draws = sojourn.economics(**keys(multiplier, stopping, 1.5, moving), draws=50).draws()
    last = draws.iloc[-1]
    names = "strategies.treated.effects.1.multiplier", "strategies.treated.stopping.rate.1"
    again = totals(keys(*last[list(names)], 1.5, last["settings.home.rates.care.dementia"]))
    assert draws[OUTCOMES][-2:].to_numpy() == pytest.approx(again, rel=1e-4 if world is WITH_STAYS else 1e-7)


YEARLY = {"kind": "discrete-time", "states": ["mci", "dementia", "dead"]}
YEARLY["probabilities"] = {"mci -> dementia": 0.4, "mci -> dead": 0.2, "dementia -> dead": 0.3}
PLAIN = {"start": 70, "from_state": "mci", "threshold": 1, "discount": 0, "costs": {"all": 0}, "utilities": {"all": 1}}


@pytest.mark.parametrize(("step", "cycles"), [(365 / 365.25, 20), (0.083333, 36), (2, 3)])
def test_a_cycle_that_does_not_fit_the_years(step, cycles):
    model = YEARLY | {"time": {"step": step}, "probabilities": {"mci -> dementia": 0.4, "dementia -> dead": 1e-12}}
    keys = PLAIN | {"model": model, "years": step * cycles, "strategies": {"a": {}, "b": {"other_cost": [1000, 0]}}}
    assert totals(keys)[1, 2] == pytest.approx(1000)
    if 0.9 < step < 1:
        found = totals(keys, discount={"costs": 0.03, "health": 0.03, "timing": "start"})
        assert found[0, 0] == pytest.approx(step * (1.03 ** -np.arange(20.0)).sum())


@pytest.mark.parametrize(
    ("model", "move", "dying", "moving"),
    [
        (YEARLY, "mci -> dementia", 0.2, 0.8 * (1 - 0.5**0.5)),
        (YEARLY, "mci -> dead", 1 - 0.8**0.5, 0.8**0.5 * 0.5),
        (YEARLY | {"discrete": {"after_effect": "rescale"}}, "mci -> dementia", 0.2, 0.8 * (1 - 0.5**0.5)),
    ],
)
def test_a_hazard_ratio_in_a_cycle_is_among_the_survivors(model, move, dying, moving):
    strategies = {"a": {}, "b": {"effects": [{"transitions": move, "hazard_ratio": 0.5}]}}
    trace = sojourn.economics(**PLAIN, model=model, years=1, strategies=strategies).trace()
    shares = trace.query("strategy == 'b' and year == 1").groupby("state")["share"].sum()
    assert [shares["dead"], shares["dementia"]] == pytest.approx([dying, moving])


def test_a_cell_of_a_matrix_can_vary_from_nothing():
    def keys(back):
        rows = {
            "mci": {"mci": 0.8, "dementia": 0.2},
            "dementia": {"mci": "back", "dementia": "0.85 - back", "dead": 0.15},
        }
        model = {"kind": "discrete-time", "states": YEARLY["states"], "matrices": {70: rows}}
        strategies = {"a": {}, "b": {"effects": {"mci -> dementia": 0.5}}}
        return PLAIN | {"model": model, "years": 9, "inputs": {"back": back}, "strategies": strategies}

    bar = sojourn.economics(**keys({"value": 0, "low": 0, "high": 0.1})).tornado().iloc[0]
    at_ends = [np.diff(totals(keys(back))[:, 1])[0] for back in (0, 0.1)]
    assert [bar["net_benefit_low"], bar["net_benefit_high"]] == pytest.approx(at_ends)
    assert at_ends[1] < 0.9 * at_ends[0]


def test_the_trace_holds_everyone_and_the_parts_make_the_totals():
    result = sojourn.economics(**TREATMENTS["Waning, lasting, washed out"].keys())
    trace = result.trace()
    assert trace.groupby(["strategy", "year"])["share"].sum().to_numpy() == pytest.approx(1)
    assert not trace.query(
        "treatment == 'on' and (year >= 3.5 or state == 'dementia' or setting == 'care')"
    ).share.any()
    parts = result.breakdown().pivot_table("value", "strategy", "outcome", "sum", sort=False)
    assert parts[["years", "qalys", "cost"]].to_numpy() == pytest.approx(result.table()[OUTCOMES].to_numpy())
