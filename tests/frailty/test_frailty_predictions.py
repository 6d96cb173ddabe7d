"""Predictions and decoding with a frailty, against brute force."""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

import sojourn

from support import frailty as plain
from support.cohorts import RATES, STATES, rows, survival
from support.frailty import ENROLLED, NORMAL, Z, frail_model, values_of, without_draws

SD = 0.8
Q = plain.generators(SD)
HISTORY = rows("id,t,state\na,2,well\na,3,ill\na,4,ill\na,5,alive")
GRADED = {
    "misclassification": {"well as ill": "1", "ill as well": "1"},
    "values": {"well as ill: Intercept": -np.log(3), "ill as well: Intercept": -np.log(2)},
}


def among(joint):
    """P(z | state) [z, states], from the chance of each state given z."""
    return NORMAL[:, None] * joint / (NORMAL @ joint)


def test_without_an_origin_the_frailty_is_normal_at_the_start():
    found = without_draws(frail_model()).probabilities(start=3, end=7)
    assert values_of(found) == pytest.approx(np.tensordot(NORMAL, expm(4 * Q), 1).ravel(), abs=1e-7)
    assert "normal at the start" in repr(found)


@pytest.mark.parametrize("sd", [0.5, 2.0])
def test_figures_for_life_have_the_moments_of_a_lognormal(sd):
    model = survival(frailty={}, values={"alive -> dead: Intercept": -2, "frailty: log_sd": np.log(sd)})
    prediction, asked = without_draws(model), {"start": 0, "from_state": "alive"}
    assert values_of(prediction.life_expectancy(**asked)) == pytest.approx(np.exp(2 + sd**2 / 2), rel=2e-6)
    assert values_of(prediction.time_to_entry("dead", **asked)) == pytest.approx(np.exp(2 + sd**2 / 2), rel=1e-4)
    assert values_of(prediction.rates(0)) == pytest.approx(np.exp(-2 + sd**2 / 2), rel=2e-6)


def test_after_the_origin_each_state_has_its_own_frailty():
    prediction, weights = without_draws(frail_model(initial=ENROLLED)), among(expm(6 * Q)[:, 0])
    expected = np.einsum("zi,zij->ij", weights, expm(2 * Q))
    assert values_of(prediction.probabilities(start=6, end=8)) == pytest.approx(expected.ravel(), abs=1e-7)
    stays = (weights[:, :2] / -Q[:, [0, 1], [0, 1]]).sum(axis=0)
    assert values_of(prediction.mean_stay(start=6)) == pytest.approx(stays, rel=2e-6)
    rates = np.array(list(RATES.values())) * (np.exp(SD * Z) @ weights)[[0, 0, 1, 1]]
    assert values_of(prediction.rates([6, 0]))[:4] == pytest.approx(rates, rel=2e-6)
    alive = (NORMAL @ expm(6 * Q)[:, 0])[:2].sum()
    assert values_of(prediction.occupancy(start=6, end=8))[:2] == pytest.approx(
        (NORMAL @ expm(8 * Q)[:, 0])[:2] / alive, abs=1e-7
    )


def test_smooth_rates_for_each_profile_and_their_average():
    z = Z[::2]
    q, onset = plain.generators(0.4, z=z), plain.generators(0.4, ["well -> ill"], {"well -> ill": 0.25}, z=z)
    expected = []
    for x in (0, 1):
        move = plain.ageing(lambda time, x=x: q + onset * np.expm1(0.1 * time + 0.5 * x))
        weights = NORMAL[::2] * move(0, 4)[:, 0, 0]
        expected.append(weights @ move(4, 7)[:, 0, 1] / weights.sum())
    model = frail_model(0.4, values={"well -> ill: t": 0.1, "well -> ill: x": 0.5}, formula="t + x", initial=ENROLLED)
    people, asked = rows("id,x\na,0\nb,1"), {"start": 4, "end": 7, "from_state": "well", "states": "ill"}
    assert values_of(without_draws(model, profiles=people).occupancy(**asked)) == pytest.approx(expected, abs=1e-7)
    assert values_of(without_draws(model, cohort=people).occupancy(**asked)) == pytest.approx(np.mean(expected))


def test_a_trial_enrols_those_who_are_still_well():
    model = frail_model(initial=ENROLLED | {"at": 60}).replace(data={"time": "age", "exact": ["dead"]})
    found = sojourn.trial(model, effect={"well -> dead": 0.5}, endpoint="dead", from_state="well", ages=66, years=2)
    weights = among(expm(6 * Q)[:, 0])[:, 0]
    treated = plain.generators(SD, rates=RATES | {"well -> dead": 0.03})
    expected = [weights @ expm(2 * own)[:, 0, 2] for own in (Q, treated)]
    assert found[["p_control", "p_treated"]].iloc[0].tolist() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("by", ["subject", "centre"])
def test_a_history_tells_of_the_frailty_and_the_state_together(by):
    def evidence(row):
        return np.array([1, 1, 0]) if row.state == "alive" else np.eye(3)[STATES.index(row.state)]

    joint = NORMAL[:, None] * plain.forward(HISTORY, expm(2 * Q)[:, 0], plain.constant(Q), None, evidence)
    prediction = without_draws(frail_model(frailty={"by": by}, initial=ENROLLED), history=HISTORY)
    at_6, at_9 = (np.einsum("zi,zij->j", joint, expm(span * Q)) for span in (1, 4))
    assert values_of(prediction.occupancy(end=9)) == pytest.approx(at_9 / joint.sum(), abs=1e-7)
    assert values_of(prediction.occupancy(start=6, end=9))[:2] == pytest.approx(at_9[:2] / at_6[:2].sum(), abs=1e-7)


def test_decoding_sums_over_the_frailty_and_every_path():
    frame = plain.cohort(6, 2, entry=(1, 3), visits=3, seed=3).query("state != 'dead'")
    recorded = np.array([[0.75, 0.25], [1 / 3, 2 / 3]])
    by_path = {}
    for subject, own in frame.groupby("id"):
        seen, step = (own.state == "ill").to_numpy(int), expm(Q)
        entry = expm(own.t.iloc[0] * Q)[:, 0]
        by_path[subject] = {
            path: entry[:, path[0]] * step[:, path[:-1], path[1:]].prod(axis=1) * recorded[path, seen].prod()
            for path in product((0, 1), repeat=len(own))
        }
    decoding = sojourn.decode(frail_model(frailty={"by": "centre"}, initial=ENROLLED, **GRADED), frame)
    paths, ill, frailties = [], [], {}
    for subject, own in by_path.items():
        weight = NORMAL * sum(by_path[(subject + 6) % 12].values())  # The other of the family.
        chances = {path: weight @ given for path, given in own.items()}
        paths += max(chances, key=chances.get)
        ill += list(np.average(list(chances), axis=0, weights=list(chances.values())))
        weight = weight * sum(own.values())
        mean = np.average(SD * Z, weights=weight)
        frailties[f"u{subject % 6}"] = mean, np.sqrt(np.average((SD * Z - mean) ** 2, weights=weight))
    assert decoding.path().state.tolist() == [STATES[state] for state in paths]
    assert decoding.states().query("state == 'ill'").probability.tolist() == pytest.approx(ill, abs=1e-8)
    found = decoding.frailties().set_index("unit")
    assert found.index.tolist() == list(frailties)
    assert found.to_numpy() == pytest.approx(np.array(list(frailties.values())), abs=1e-7)


def test_units_that_recruit_whoever_is_there_are_normal_at_the_start():
    model = frail_model(frailty={"by": "centre", "selected": False}, initial=ENROLLED)
    living = expm(6 * Q)[:, 0, :2]
    recruited = living / living.sum(axis=1, keepdims=True).clip(1e-300)
    later = expm(3 * Q)[:, :2]
    prediction, asked = without_draws(model), {"start": 6, "end": 9}
    everyone = np.einsum("z,zi,zij->j", NORMAL, recruited, later)
    assert values_of(prediction.occupancy(**asked)) == pytest.approx(everyone, abs=1e-6)
    ill = among(recruited)[:, 1] @ later[:, 1]
    assert values_of(prediction.occupancy(from_state="ill", **asked)) == pytest.approx(ill, abs=1e-6)


def test_a_history_says_nothing_of_the_frailty_before_its_last_row():
    prediction = sojourn.predict(frail_model(SD), history=HISTORY)
    with pytest.raises(sojourn.InputError, match="the frailty at its last row, 5, and not as early as 4"):
        prediction.risk("dead", start=4, end=7, from_state="ill")


def test_rates_follow_the_people_of_the_start_where_their_shares_depend_on_an_advancing_age():
    initial = {"at": 0, "states": ["well", "ill"], "enrolled": ["well", "ill"], "formula": "age"}
    values = {"initial ill: Intercept": -15, "initial ill: age": 0.2}
    model = frail_model(SD, values=values, initial=initial, time={"advancing": ["age"]})
    ill = 1 / (1 + np.exp(15 - 0.2 * 70))
    there = NORMAL * (np.array([1 - ill, ill, 0]) @ expm(Q * 5))[:, 1]
    found = sojourn.predict(model, {"age": 70}).rates(5, "ill -> dead", start=0).table().estimate.item()
    assert found == pytest.approx(there @ Q[:, 1, 2] / there.sum(), rel=1e-6)
