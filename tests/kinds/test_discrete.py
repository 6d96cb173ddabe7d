"""Discrete-time models: given matrices, expressions and life tables."""

import numpy as np
import pytest
from scipy.stats import norm

import sojourn

STATES = ["well", "ill", "dead"]
MATRIX = np.array([[0.8, 0.15, 0.05], [0.1, 0.6, 0.3], [0, 0, 1]])


def table(**keys):
    rows = {state: dict(zip(STATES, row, strict=True)) for state, row in zip(STATES, MATRIX.tolist(), strict=True)}
    return sojourn.Model(**{"kind": "discrete-time", "states": STATES, "matrices": {60: rows}} | keys)


def figures(estimate):
    return estimate.table().estimate.to_numpy()


def test_every_quantity_runs_on_a_table():
    p, origin = sojourn.predict(table()), {"start": 60, "from_state": "well"}
    visits = np.linalg.inv(np.eye(2) - MATRIX[:2, :2])
    assert figures(p.probabilities(start=60, end=67)) == pytest.approx(np.linalg.matrix_power(MATRIX, 7).ravel())
    assert figures(p.matrices([60, 90])) == pytest.approx(np.tile(MATRIX.ravel(), 2))
    assert figures(p.time_in_state(**origin)) == pytest.approx(visits[0] - [1, 0])  # Counted at each cycle's end.
    assert figures(p.risk("ill", **origin)) == pytest.approx(0.75)
    assert figures(p.time_to_entry("ill", **origin)) == pytest.approx(4)  # To the start of its cycle.
    assert figures(p.entries("ill", **origin)) == pytest.approx(0.15 * visits[0, 0])
    with pytest.raises(sojourn.InputError, match="cycles of 1"):
        p.probabilities(start=60, end=61.5)
    with pytest.raises(sojourn.InputError, match="no rates"):
        p.rates(60)


@pytest.mark.parametrize(
    ("how", "wanted"),
    [
        ("step", [0.1, 0.1, 0.3]),
        ("linear", [0.1, 0.2, 0.3]),
        ("probit", norm.cdf(norm.ppf(0.1) + np.array([-0.5, 0.5, 1.5]) * (norm.ppf(0.3) - norm.ppf(0.1)))),
    ],
)
def test_matrices_between_and_beyond_their_ages(how, wanted):
    matrices = {age: {"well": {"well": 1 - chance, "dead": chance}} for age, chance in ((60, 0.1), (70, 0.3))}
    found = sojourn.predict(table(matrices=matrices, discrete={"interpolation": how})).matrices([55, 65, 75])
    assert figures(found.where({"from": "well", "to": "dead"})) == pytest.approx(wanted)


def test_formulas_mortality_and_cycle_length():
    pieces = [{"until": 65, "formula": "0.001 * age * (1 + x)"}, {"formula": 0.2}]
    keys = {
        "matrices": {},
        "probabilities": {"well -> ill": pieces},
        "life_table": {"hazards": {"all": {"age": [0, 66], "hazard": [0.02, 0.1]}}},
        "mortality": {"state": "dead", "factors": {"ill": 2}},
        "time": {"step": 0.5},
    }
    for conversion, half in (("divide", lambda p: p / 2), ("rate", lambda p: 1 - np.sqrt(1 - p))):
        found = figures(
            sojourn.predict(table(discrete={"conversion": conversion}, **keys), {"x": 1}).matrices([65, 66])
        )
        for own, (falls, hazard) in zip(found.reshape(2, 3, 3), [(0.13, 0.02), (0.2, 0.1)], strict=True):
            dies = 1 - np.exp(-hazard)
            assert [own[0, 1], own[0, 2], own[1, 2]] == pytest.approx(
                [half(falls) * (1 - half(dies)), half(dies), half(2 * dies)]
            )


def test_rounding_is_rescaled_and_reported():
    with pytest.warns(sojourn.SojournWarning, match='Rescaled.*"well at 60"'):
        found = sojourn.predict(table(matrices={60: {"well": {"well": 0.9, "dead": 0.09}}})).matrices(60)
    assert figures(found)[2] == pytest.approx(1 / 11)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"matrices": {60: {"well": {"well": 0.9, "dead": 0.05}}}}, '"well".*60 sums to 0.95'),
        ({"matrices": {60: {"well": {"well": 0.9001, "dead": 0.09}}}}, "further from 1 than rounding"),
        ({"matrices": {60: {"well": {"well": 1.2, "dead": -0.2}}}}, "1.2"),
        ({"matrices": {60: {"well": {"well": 0.9, "daed": 0.1}}}}, 'Did you mean "dead"'),
        ({"matrices": {}, "probabilities": {"well -> ill": 1.5}}, "from 0 to 1"),
        ({"matrices": {}, "probabilities": {"well -> ill": "age / 50"}}, "is 1.2 at age = 60"),
        ({"matrices": {}, "probabilities": {"well -> ill": "0.1 - age / 50"}}, "from 0 to 1"),
        ({"matrices": {}, "probabilities": {"well -> ill": 0.7, "well -> dead": 0.7}}, 'sum above 1, in "well"'),
        ({"matrices": {}, "probabilities": {"well -> ill": "open('x')"}}, "refused"),
        ({"probabilities": {"well -> ill": 0.1}}, "twice"),
        ({"transitions": {"well -> ill": "1"}}, 'kind = "continuous-time"'),
        ({"mortality": {"state": "dead"}, "matrices": {}}, "go together"),
    ],
)
def test_a_bad_table_is_explained(keys, words):
    with pytest.raises(sojourn.InputError, match=words):
        sojourn.predict(table(**keys)).matrices(60)
