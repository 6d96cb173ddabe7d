"""The kernels under rates that vary within a piece, against SciPy's solvers."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from sojourn._engine.bare import bare
from sojourn._engine.cubic import GAUSS, POINTS
from sojourn._engine.elementary import exp, log
from sojourn._engine.flows import Course, advance
from sojourn._engine.forward_pass import Tables, Variation, run
from sojourn._engine.lanes import LANES, load, store
from sojourn._engine.plan import Steps, arrange
from sojourn._model.graph import Graph

from support.chains import chain_of, generator, random_graph

seeds = st.integers(0, 2**32 - 1)


def log_probabilities(graph, log_rates, slopes, varies=True):
    """Over one piece from 0 to 1, with log-rates that are straight in time: (log P, its gradients by both)."""
    start, end = np.nonzero(graph.reach)
    number, none, size = np.arange(len(start)), np.full(len(start), -1), len(graph.states)
    plan, node = arrange(Steps(start, np.ones(len(start)), number, none < 0, number, none, end, none > 0))
    changes = np.ones((len(plan.parent) // LANES, POINTS, 1, LANES)) * (GAUSS - 0.5)[:, None, None]
    live = (graph.reach[start] & graph.reach.T[end]).astype(float)
    tables = Tables(np.tile(log_rates, (len(start), 1)), np.eye(size), np.zeros(size), live)
    weight = np.bincount(node, minlength=len(plan.parent)).astype(float)
    variation = Variation(changes, slopes[None], np.ones(len(slopes), bool) & varies)
    passes = run(chain_of(graph), plan, tables._replace(variation=variation), weight, by_node=True)
    return passes.log_likelihood[node], passes.by_log_rate, passes.by_slope[node // LANES, 0, :, node % LANES]


def solved(graph, log_rates, slopes, start, discount=0.0):
    """(Occupancy, time, moves) at 1."""
    size = len(graph.states)

    def derivative(time, values):
        rates, discounted = np.exp(log_rates + slopes * (time - 0.5)), values[:size] * np.exp(-discount * time)
        return np.concatenate([values[:size] @ generator(graph, rates), discounted, discounted[graph.source] * rates])

    begin = np.concatenate([start, np.zeros(size + len(graph.source))])
    end = solve_ivp(derivative, (0, 1), begin, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
    return np.split(end, [size, 2 * size])


@pytest.mark.parametrize("seed", range(8))
def test_probabilities_match_a_solver_of_differential_equations(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    log_rates, slopes = rng.uniform(-4, -1, len(graph.source)), rng.uniform(-0.3, 0.3, len(graph.source))
    wanted = np.array([solved(graph, log_rates, slopes, start)[0] for start in np.eye(len(graph.states))])
    assert np.exp(log_probabilities(graph, log_rates, slopes)[0]) == pytest.approx(wanted[graph.reach], abs=2e-9)


def test_a_step_has_the_eighth_order():
    """Halving a piece halves its slopes and its rates x time. The error of one piece then falls by 2^9."""
    graph = Graph(tuple("abc"), np.array([0, 1, 1]), np.array([1, 0, 2]))

    def error(span):
        log_rates, slopes = np.log(np.array([0.3, 0.2, 0.4]) * span), np.array([2.0, -1.0, 1.5]) * span
        found = np.exp(log_probabilities(graph, log_rates, slopes)[0][:3])
        return np.abs(found - solved(graph, log_rates, slopes, np.eye(3)[0])[0]).max()

    assert np.log2(error(0.5) / error(0.25)) == pytest.approx(9, abs=0.3)


@pytest.mark.parametrize("level", [-3.0, -30.0, -100.0])
def test_tiny_probabilities_keep_their_relative_accuracy(level):
    """With equal rates along a line, the number of moves is Poisson in the cumulative hazard."""
    graph, slope = Graph(tuple("abcdef"), np.arange(5), np.arange(1, 6)), 0.2
    hazard = np.exp(level) * np.sinh(slope / 2) / (slope / 2)
    wanted = np.arange(5) * np.log(hazard) - hazard - np.log([1, 1, 2, 6, 24])
    assert log_probabilities(graph, np.full(5, level), np.full(5, slope))[0][:5] == pytest.approx(wanted, abs=1e-10)


@given(seeds, st.sampled_from([(-8, 0, 0.5), (-1, 3, 0.5), (-2, 9, 1), (-3, 1, 6)]))
def test_the_gradient_is_that_of_the_value_in_tame_stiff_and_steep_lanes(seed, ranges):
    rng = np.random.default_rng(seed)
    graph, (low, high, steepest) = random_graph(rng), ranges
    log_rates, slopes = rng.uniform(low, high, len(graph.source)), rng.uniform(0, steepest, len(graph.source))
    up, tilt = rng.normal(size=(2, len(graph.source)))
    above, below = (log_probabilities(graph, log_rates + h * up, slopes + h * tilt)[0] for h in (1e-6, -1e-6))
    _, by_log_rate, by_slope = log_probabilities(graph, log_rates, slopes)
    wanted = (above - below) / 2e-6
    assert by_log_rate @ up + by_slope @ tilt == pytest.approx(wanted, rel=1e-5, abs=1e-5, nan_ok=True)


@given(seeds, st.sampled_from([(-8, 0), (-2, 9)]))
def test_constant_rates_beside_varying_ones_lose_nothing_by_their_shorter_sums(seed, levels):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    varies = rng.random(len(graph.source)) < 0.5
    log_rates, slopes = rng.uniform(*levels, len(varies)), rng.uniform(0, 1, len(varies)) * varies
    value, by_log_rate, by_slope = log_probabilities(graph, log_rates, slopes)
    found = log_probabilities(graph, log_rates, slopes, varies)
    for own, wanted in zip(found, (value, by_log_rate, by_slope * varies), strict=True):
        assert own == pytest.approx(wanted, rel=1e-8, abs=1e-9, nan_ok=True)


def test_two_chains_of_one_size_do_not_share_their_links():
    """The last two end in the same state, so their entries have the same powers."""
    rates, flat = np.log([0.3, 0.2]), np.zeros(2)
    for source, target in (([0, 1], [1, 2]), ([1, 2], [0, 1]), ([0, 1], [1, 2]), ([1, 0], [0, 2])):
        graph = Graph(tuple("abc"), np.array(source), np.array(target))
        wanted = np.array([solved(graph, rates, flat, start)[0] for start in np.eye(3)])
        assert np.exp(log_probabilities(graph, rates, flat)[0]) == pytest.approx(wanted[graph.reach], abs=1e-10)


@pytest.mark.parametrize(
    ("level", "steepest", "discount", "tolerance"),
    [(-1, 0.3, 0, 1e-8), (-1, 0.3, 0.2, 1e-8), (1, 0.1, 0.05, 1e-6), (0, 6, 0.05, 2e-3), (5, 0.3, 0.05, 5e-3)],
)
def test_flows_match_a_solver_and_no_lane_depends_on_another(level, steepest, discount, tolerance):
    rng = np.random.default_rng(5)
    graph = Graph(tuple("abcd"), np.array([0, 0, 1, 1, 1, 2]), np.array([1, 3, 0, 2, 3, 3]))
    log_rates, slopes = rng.uniform(level - 2, level, (6, 20)), rng.uniform(0, steepest, (6, 20))
    log_rates[:, 1], slopes[:, 2] = 50.0, 40.0
    slopes[[2, 5]] = 0.0
    start, course = rng.dirichlet(np.ones(4), 20).T, Course(np.ones(1), np.arange(POINTS)[None], np.zeros(1, int))
    at_points = log_rates + slopes * (GAUSS - 0.5)[:, None, None]
    flows = advance(chain_of(graph), course, at_points, start, discount)
    for item in (0, 3, 19):
        wanted = solved(graph, log_rates[:, item], slopes[:, item], start[:, item], discount)
        alone = advance(chain_of(graph), course, at_points[..., [item]], start[:, [item]], discount)
        for found, own, right in zip(flows, alone, wanted, strict=True):
            assert found[0, :, item] == pytest.approx(right, abs=tolerance)
            assert found[0, :, item] == pytest.approx(own[0, :, 0], abs=1e-11)
    assert flows.occupancy.sum(axis=1) == pytest.approx(1, abs=1e-11)


@numba.njit
def _exp_and_log(values, exponentials, logarithms):
    values, exponentials, logarithms = bare(values), bare(exponentials), bare(logarithms)
    for row in range(len(values)):
        store(exponentials, row, exp(load(values, row)))
        store(logarithms, row, log(load(exponentials, row)))


def test_the_exponential_and_logarithm_of_lanes_are_right_to_rounding():
    rng = np.random.default_rng(0)
    values = np.vstack([rng.uniform(-size, size, (500, LANES)) for size in (1e-9, 1, 700)])
    values[0, :6] = [0, -np.inf, -800, np.inf, 800, np.nan]
    exponentials, logarithms = np.empty((2, *values.shape))
    _exp_and_log(values, exponentials, logarithms)
    np.testing.assert_array_equal(exponentials[0, :6], [1, 0, 0, np.inf, np.inf, np.nan])
    assert logarithms[0, 0] == 0
    np.testing.assert_array_max_ulp(exponentials[1:], np.exp(values[1:]), 2)
    np.testing.assert_array_max_ulp(logarithms[1:], np.log(exponentials[1:]), 2)
