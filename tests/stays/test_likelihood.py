"""The likelihood with stay(), against SciPy's integrals over the unseen time of entry."""

from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import sojourn
from sojourn._data.read_visits import read_visits
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure

from support import cohorts
from support.renewal import Constant, Gompertz, Step, Weibull, follow, keys_of, panel

STATES = ["well", "ill", "dead"]
WELL, ILL, DEAD = range(3)
SHAPES = {
    "rising": (Weibull(-1.5, 0.4), Weibull(-1.2, 0.8)),
    "singular": (Weibull(-1.5, -0.5), Weibull(-1.2, -0.7)),
    "gompertz": (Gompertz(-1.8, 0.2), Gompertz(-1.5, 0.4)),
    "break": (Step(-1.5, 0.8, 1.2), Step(-1.0, -1.0, 0.7)),
}
SOLVED = 0.01  # The most that the solver allows itself in -2 log-likelihood.


def illness_death(shape):
    onset, death = SHAPES[shape]
    return {(WELL, ILL): onset, (WELL, DEAD): Constant(-3.0), (ILL, DEAD): death}


def model_of(hazards, stay="new", **tables):
    return sojourn.Model(**keys_of(hazards, STATES), data={"time": "years", "exact": ["dead"], "stay": stay}, **tables)


def rows(*pairs, **columns):
    return pd.DataFrame(pairs, columns=["years", "state"]).assign(id=1, **columns)


def lasting(hazards, state, stay):
    return np.exp(-sum(own.cumulative(stay) for (source, _), own in hazards.items() if source == state))


def integral(function, low, high, *cuts):
    edges = sorted({low, high, (low + high) / 2, *(cut for cut in cuts if low < cut < high)})
    return sum(quad(function, *ends, epsabs=1e-11, limit=200)[0] for ends in pairwise(edges))


def falling_ill(hazards, low, high, end, dies, before=0.0):
    """The density of falling ill between two times, and lasting to the `end` or dying then."""

    def density(entry):
        onset = lasting(hazards, WELL, before + entry) * hazards[WELL, ILL].rate(before + entry)
        return onset * lasting(hazards, ILL, end - entry) * (hazards[ILL, DEAD].rate(end - entry) if dies else 1)

    return integral(density, low, high, 1.2 - before, end - 0.7)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_history_has_the_integral_over_its_unseen_entry(shape):
    hazards = illness_death(shape)
    directly = lasting(hazards, WELL, 2.5) * np.exp(-3.0)
    histories = [
        (rows((0, "well"), (2, "well"), (5, "well")), lasting(hazards, WELL, 5.0)),
        (rows((0, "well"), (2, "ill"), (2.3, "ill")), falling_ill(hazards, 0, 2, 2.3, False)),
        (rows((0, "well"), (2.5, "dead")), directly + falling_ill(hazards, 0, 2.5, 2.5, True)),
        (rows((0, "well"), (1, "well"), (3, "ill"), (3.1, "dead")), falling_ill(hazards, 1, 3, 3.1, True)),
        (rows((0, "well"), (2.5, None), (2.5, "dead")), directly + falling_ill(hazards, 0, 2.5, 2.5, True)),
    ]
    for history, chance in histories:  # So many copies make the solver's allowance a small one for each.
        copies = pd.concat([history.assign(id=number) for number in range(100)])
        assert sojourn.minus2loglik(model_of(hazards), copies) == pytest.approx(-200 * np.log(chance), abs=SOLVED)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_stay_before_the_first_row_is_as_declared(shape):
    hazards, history = illness_death(shape), rows((0, "well"), (2, "ill"), (3, "dead"), before=0.5)
    known = falling_ill(hazards, 0, 2, 3, True, 0.5) / lasting(hazards, WELL, 0.5)
    assert sojourn.minus2loglik(model_of(hazards, "before"), history) == pytest.approx(-2 * np.log(known), abs=1e-3)

    def dying(stay):
        return lasting(hazards, ILL, stay + 0.4) * hazards[ILL, DEAD].rate(stay + 0.4)

    longest = 1000 if shape == "singular" else 500  # The others have died out long before, and would overflow.
    steady = integral(dying, 0, longest, 0.3, 10, 100)
    steady /= integral(lambda stay: lasting(hazards, ILL, stay), 0, longest, 0.7, 10, 100)
    copies = pd.concat([rows((0, "ill"), (0.4, "dead")).assign(id=number) for number in range(100)])
    assert sojourn.minus2loglik(model_of(hazards, "steady"), copies) == pytest.approx(-200 * np.log(steady), abs=SOLVED)


def test_from_an_origin_the_stay_is_that_of_those_who_could_be_enrolled():
    hazards = illness_death("rising")
    model = model_of(hazards, None, initial={"states": ["well"], "at": 0, "enrolled": ["well", "ill"]})
    chance = falling_ill(hazards, 0, 4, 5, True) / (lasting(hazards, WELL, 4.0) + falling_ill(hazards, 0, 4, 4, False))
    assert sojourn.minus2loglik(model, rows((4, "ill"), (5, "dead"))) == pytest.approx(-2 * np.log(chance), abs=1e-3)


def test_age_and_covariates_act_beside_the_stay_and_on_its_shape():
    model = sojourn.Model(
        states=STATES,
        data={"exact": ["dead"]},
        transitions={"well -> ill": "age", "ill -> dead": "age + x * log(stay())"},
        values={
            "well -> ill: Intercept": -8.5,
            "well -> ill: age": 0.1,
            "ill -> dead: Intercept": -5,
            "ill -> dead: age": 0.05,
            "ill -> dead: x": 0.2,
            "ill -> dead: log(stay())": 0.3,
            "ill -> dead: x:log(stay())": -0.7,
        },
    )
    data, expected = [], 0.0
    for x in (0, 1):

        def density(entry, x=x):
            def rate(age):
                return np.exp(-5 + 0.05 * age + 0.2 * x) * (age - entry) ** (0.3 - 0.7 * x)

            well = np.exp(-8.5 + 0.1 * entry - (np.exp(-8.5 + 0.1 * entry) - np.exp(-8.5 + 7)) / 0.1)
            return well * np.exp(-quad(rate, entry, 73)[0]) * rate(73)

        expected -= 2 * np.log(quad(density, 70, 73)[0])
        data.append(pd.DataFrame({"id": x, "age": [70, 73], "state": ["well", "dead"], "x": x}))
    assert sojourn.minus2loglik(model, pd.concat(data)) == pytest.approx(expected, abs=1e-3)


def test_exact_times_give_the_weibull_density():
    hazards = illness_death("singular")
    model = model_of(hazards).replace(data={"time": "years", "continuous": True, "stay": "new"})
    density = lasting(hazards, WELL, 1.5) * hazards[WELL, ILL].rate(1.5)
    density *= lasting(hazards, ILL, 0.01) * hazards[ILL, DEAD].rate(0.01)
    found = sojourn.minus2loglik(model, rows((0, "well"), (1.5, "ill"), (1.51, "dead")))
    assert found == pytest.approx(-2 * np.log(density), abs=1e-5)


HIDDEN = {
    "misclassification": {"well as ill": "x", "ill as well": "1"},
    "initial": {"states": ["well", "ill"], "at": -1, "enrolled": ["well", "ill"]},
}
HIDDEN_VALUES = {"well as ill: Intercept": -2, "well as ill: x": 0.5, "ill as well: Intercept": -1.5}
HIDDEN_VALUES |= {"initial ill: Intercept": -1, "well -> ill: t": 0.1} | cohorts.intercepts()


def test_with_no_effect_of_the_stay_the_likelihood_is_that_of_the_markov_model():
    data = cohorts.cohort(30, vague=0.2)
    with_stays = cohorts.model("t + log(stay())", {"ill -> well": "I(stay() > 1)"}, **HIDDEN)
    values = HIDDEN_VALUES | {"well -> ill: log(stay())": 0, "ill -> well: I(stay() > 1)": 0}
    markov = sojourn.minus2loglik(cohorts.model("t", **HIDDEN), data, HIDDEN_VALUES)
    assert sojourn.minus2loglik(with_stays, data, values) == pytest.approx(markov, abs=SOLVED)


def test_a_very_small_shape_needs_few_nodes():
    model = cohorts.model("1", {"ill -> well": "log(stay())"}, data={"stay": "new"})
    visits = read_visits(model, cohorts.cohort(30))
    likelihood = Likelihood.of(Structure.learned(model, visits), visits)
    values = cohorts.intercepts() | {"well -> ill: Intercept": 0.5, "ill -> well: log(stay())": -0.92}
    working = likelihood.to_working @ [values[name] for name in likelihood.structure.names]
    few, many = (likelihood.on(replace(likelihood.timeline, nodes=own)).by_subject(working) for own in (17, 48))
    assert few == pytest.approx(many, abs=2e-5)


@pytest.mark.parametrize("power", [-0.4, -0.9])
@pytest.mark.parametrize("tables", [HIDDEN, {"data": {"stay": "steady"}}], ids=["enrolled", "steady"])
def test_the_gradient_and_the_scores_are_those_of_the_value(tables, power):
    formulas = {"ill -> well": "I(stay() > 1)", "ill -> dead": "z * log(stay())", "well -> dead": "offset(stay() / 9)"}
    model = cohorts.model("t + log(stay())", formulas, **tables)
    visits = read_visits(model, cohorts.cohort(12, vague=0.2))
    likelihood, rng = Likelihood.of(Structure.learned(model, visits), visits), np.random.default_rng(0)
    names = likelihood.structure.names
    values = np.array(
        [-1.5 if "Intercept" in name else power if name.endswith(": log(stay())") else 0.1 for name in names]
    )
    working, directions = likelihood.to_working @ values, likelihood.to_working @ rng.normal(size=(len(names), 3))
    above, below = ([likelihood.by_subject(working + step * own) for own in directions.T] for step in (1e-6, -1e-6))
    slopes = np.transpose(np.subtract(above, below)) / 2e-6
    assert likelihood.scores(working, directions) == pytest.approx(slopes, rel=1e-5, abs=1e-6)
    assert likelihood(working)[1] @ directions == pytest.approx(slopes.sum(axis=0), rel=1e-5, abs=1e-6)


def test_decoding_agrees_with_the_likelihood_of_every_sequence():
    hazards = {(WELL, ILL): Weibull(-1, 1.5), (ILL, WELL): Weibull(-1, 1.5), (ILL, DEAD): Constant(-2)}
    model, times = model_of(hazards), [0, 1.2, 2.1, 3.4, 4.4, 5]
    sequences = [("well", *own, "ill") for own in product(["well", "ill"], repeat=4)]
    chances = np.array(
        [np.exp(-sojourn.minus2loglik(model, rows(*zip(times, own, strict=True))) / 2) for own in sequences]
    )
    decoded = sojourn.decode(model, rows(*zip(times, ["well", *[None] * 4, "ill"], strict=True)))
    ill = decoded.states().query("state == 'ill'")["probability"].to_numpy()
    assert ill == pytest.approx(chances @ (np.array(sequences) == "ill") / chances.sum(), abs=1e-3)
    assert tuple(decoded.path()["state"]) == sequences[chances.argmax()]


def test_a_fit_finds_the_shapes_and_rejects_the_markov_model():
    hazards, rng, people = illness_death("rising"), np.random.default_rng(0), 500
    paths = follow(hazards, np.zeros(people, int), np.zeros(people), 9, rng)
    data = panel(paths, STATES, np.arange(5)[:, None] * rng.uniform(1.5, 2, people))
    model = model_of(hazards)
    fit = sojourn.fit(model, data, intervals="wald")
    table = fit.parameters().set_index("parameter")
    assert (abs(table["estimate"] - pd.Series(model.values)[table.index]) < 3 * table["se"]).all()
    markov = sojourn.fit(model.replace(transitions=dict.fromkeys(model.transitions, "1"), values={}), data)
    test = sojourn.likelihood_ratio_test(markov, fit)
    assert (test.df, test.p < 1e-6) == (2, True)
    assert sojourn.assess(fit, data, 20, progress=False).p > 0.01
