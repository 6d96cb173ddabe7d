"""The ways in which a fit saves work leave its results as they are."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import sojourn
from sojourn._data.read_visits import read_visits
from sojourn._engine import warm_up
from sojourn._engine.flows import _advance
from sojourn._engine.forward_pass import _passes
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.structure import Structure
from sojourn._optimise.problem import Problem

from support.cohorts import cohort, estimates, model, quiet_fit

WORSENING = sojourn.Model(
    states=["a", "b", "c"],
    data={"subject": "id", "time": "t", "state": "state", "exact": ["c"]},
    codes={"state": {"alive": ["a", "b"]}},
    transitions={"a -> b": "x", "a -> c": "1", "b -> c": "x"},
)
VALUES = {
    "a -> b: Intercept": -1,
    "a -> b: x": 0.5,
    "a -> c: Intercept": -2,
    "b -> c: Intercept": -1.5,
    "b -> c: x": -1,
}


def likelihood_of(chosen, data):
    visits = read_visits(chosen, data)
    return Likelihood.of(Structure.learned(chosen, visits), visits)


@pytest.mark.parametrize(
    ("states", "x", "steps"),
    [
        ("a a a a b b b c", "0 0 0 0 0 0 0 0", 3),
        ("a a a a b b b c", "0 0 1 1 1 0 0 0", 5),
        ("a alive alive alive b", "1 1 1 1 1", 2),
        ("a alive alive alive c", "1 1 0 0 1", 3),
        ("b b b", "1 0 0", 2),
    ],
)
def test_rows_that_say_nothing_new_take_no_step_of_their_own(states, x, steps):
    states, x = states.split(), list(map(float, x.split()))
    data = pd.DataFrame({"id": 1, "t": np.arange(len(x)) ** 1.2, "state": states, "x": x})
    allowed = {"a": [1, 0], "b": [0, 1], "alive": [1, 1]}
    vector = np.array(allowed[states[0]], float)
    for before, after in pairwise(data.itertuples()):
        onset, dying = np.exp(-1 + 0.5 * before.x), np.exp([-2, -1.5 - before.x])
        vector = vector @ expm((np.array([[-onset, onset], [0, 0]]) - np.diag(dying)) * (after.t - before.t))
        vector *= allowed.get(after.state, dying)
    assert sojourn.minus2loglik(WORSENING, data, VALUES) == pytest.approx(-2 * np.log(vector.sum()), rel=1e-12)
    assert len(likelihood_of(WORSENING, data).blocks[0].row_node) == steps


@pytest.mark.parametrize("formula", ["t", "t + x + z + group"])
def test_a_hessian_from_one_side_gives_the_errors_of_one_from_both(formula):
    data = cohort(600)
    fit = quiet_fit(model(formula), data)
    problem = Problem.of(likelihood_of(model(formula), data))
    objective = problem.objective
    point = objective.at(problem.point_of(estimates(fit).to_numpy()))
    clear = objective.clear_curvature(point)
    both_sides = (objective.hessian(point, 1) + objective.hessian(point, -1)) / 2
    assert np.diag(np.linalg.inv(clear.hessian)) == pytest.approx(np.diag(np.linalg.inv(both_sides)), rel=1e-5)


def test_halving_within_the_kernel_is_halving_the_grid():
    likelihood = likelihood_of(model("t + t:x"), cohort(60))
    working = np.random.default_rng(0).normal(-0.5, 0.5, len(likelihood.structure.names)) @ likelihood.to_working.T
    finer = likelihood.on(likelihood.timeline.halved()).by_subject(working)
    assert likelihood.finer_by_subject(working) == pytest.approx(finer, rel=1e-10)
    assert likelihood.by_subject(working) != pytest.approx(finer, rel=1e-10)


def test_the_kernels_that_are_compiled_ahead_are_the_ones_that_are_used():
    fit = quiet_fit(model("t"), cohort(60))
    sojourn.predict(fit, {}, draws=0).occupancy(start=0, end=3, from_state="well")
    warm_up.compile_forward_pass()
    warm_up.compile_flows()
    assert len(_passes.signatures) == len(_advance.signatures) == 1
