"""Simulated cohorts and replicas with a frailty, against exact chances."""

import numpy as np
import pytest
from scipy.linalg import expm

import sojourn
from sojourn._kinds.continuous import recall

from support import frailty as plain
from support.cohorts import STATES, survival
from support.frailty import ENROLLED, NORMAL, frail_model

Q = plain.generators(1.2)
AT_ENTRY, ONWARD = expm(4 * Q)[:, 0] * [1, 1, 0], expm(2 * Q)
DESIGN = {"subjects": 6000, "entry": 4, "every": 2, "jitter": 0, "follow_up": 2}


def assert_shares(counts, chances):
    expected = counts.sum() * chances / chances.sum()
    assert (np.abs(counts - expected) <= 4 * np.sqrt(expected)).all()


def first_and_last(frame):
    ends = frame.state.map(STATES.index).groupby(frame.id).agg(["first", "last"])
    return np.bincount(3 * ends["first"] + ends["last"], minlength=9).reshape(3, 3)


@pytest.mark.parametrize(
    ("frailty", "cohort", "weights"),
    [
        ({}, {}, AT_ENTRY),
        ({}, {"from_state": "ill"}, AT_ENTRY * [0, 1, 0]),
        ({"by": "centre"}, {"unit_size": 3}, AT_ENTRY * AT_ENTRY.sum(axis=1, keepdims=True) ** 2),
        ({"by": "centre", "selected": False}, {"unit_size": 2}, AT_ENTRY / AT_ENTRY.sum(axis=1)[:, None].clip(1e-300)),
    ],
)
def test_the_enrolled_are_the_less_frail(frailty, cohort, weights):
    frame = sojourn.simulate(frail_model(1.2, frailty, initial=ENROLLED), **DESIGN, **cohort)
    assert_shares(first_and_last(frame), np.einsum("z,zi,zij->ij", NORMAL, weights, ONWARD))


def test_families_die_together_in_cohorts_and_replicas():
    model = frail_model(1.2, {"by": "family"})
    frame = sojourn.simulate(model, **DESIGN, unit_size=2)
    dies = ONWARD[:, 0, 2]
    for own in (frame, sojourn.predictive(model, frame, 1)):
        assert own.groupby("id").family.first().astype(int).tolist() == list(np.arange(6000) // 2 + 1)
        deaths = np.bincount((own.state == "dead").groupby(own.family).sum())
        assert_shares(deaths, np.array([(1 - dies) ** 2, 2 * dies * (1 - dies), dies**2]) @ NORMAL)


def test_a_replica_keeps_its_frailty_from_visit_to_visit(monkeypatch):
    monkeypatch.setattr(recall, "CLEAR", -np.inf)  # As if the visits depended on the records.
    model = survival(frailty={}, values={"alive -> dead: Intercept": -2, "frailty: log_sd": np.log(2)})
    frame = sojourn.simulate(model, subjects=2000, every=1, jitter=0, follow_up=4)
    died = sojourn.predictive(model, frame, 1).query("state == 'dead'")
    alive = np.exp(-np.outer(range(5), np.exp(2 * plain.Z - 2))) @ NORMAL
    counts = np.bincount(died.t.astype(int), minlength=4)
    assert_shares(np.append(counts, 2000 - len(died)), -np.diff(alive, append=0))


def test_units_are_drawn_like_a_covariate_or_must_be_described():
    model = frail_model(frailty={"by": "centre"}, data={"cluster": "region"})
    frame = sojourn.simulate(model, subjects=30, covariates={"centre": ["a", "b"]})
    assert set(frame.centre) == {"a", "b"}
    assert (frame.region == frame.centre).all()
    with pytest.raises(sojourn.InputError, match='Say who shares a "centre"'):
        sojourn.simulate(model)
