"""The kernels alone, against SciPy and against arbitrary-precision arithmetic."""

import shutil
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.stats import poisson

import sojourn
from sojourn._engine.flows import advance, constant_course
from sojourn._engine.forward_pass import Tables, run
from sojourn._engine.intern import distinct
from sojourn._engine.plan import Steps, arrange
from sojourn._model.graph import Graph

from support.chains import chain_of, generator, random_graph

seeds = st.integers(0, 2**32 - 1)


def log_probabilities(graph, rates, span=1.0):
    """log P[i, j] for every pair that is possible, and the gradient of each by the log rates."""
    start, end = np.nonzero(graph.reach)
    number, none, size = np.arange(len(start)), np.full(len(start), -1), len(graph.states)
    plan, node = arrange(Steps(start, np.full(len(start), span), number, none > 0, number, none, end, none > 0))
    live = (graph.reach[start] & graph.reach.T[end]).astype(float)
    tables = Tables(np.tile(np.log(rates), (len(start), 1)), np.eye(size), np.zeros(size), live)
    passes = run(chain_of(graph), plan, tables, np.bincount(node, minlength=len(plan.parent)).astype(float))
    return passes.log_likelihood[node], passes.by_log_rate


def exact_log_probabilities(graph, rates):
    with mpmath.workdps(150):
        q = mpmath.zeros(len(graph.states))
        for i, j, rate in zip(graph.source.tolist(), graph.target.tolist(), rates, strict=True):
            q[i, j] = rate
            q[i, i] -= mpmath.mpf(rate)
        result = []
        for i, j in np.argwhere(graph.reach).tolist():
            live = np.flatnonzero(graph.reach[i] & graph.reach[:, j]).tolist()
            own = mpmath.expm(mpmath.matrix([[q[a, b] for b in live] for a in live]))
            result.append(float(mpmath.log(own[live.index(i), live.index(j)])))
        return np.array(result)


@given(seeds, st.sampled_from([0.01, 1, 30, 300]))
def test_probabilities_match_scipy(seed, scale):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    rates = rng.uniform(0.1, 1, len(graph.source)) * scale
    assert np.exp(log_probabilities(graph, rates)[0]) == pytest.approx(
        expm(generator(graph, rates))[graph.reach], abs=1e-12
    )


@pytest.mark.parametrize("seed", range(12))
def test_relative_accuracy_for_rates_from_1e_minus_12_to_1e6(seed):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    rates = 10 ** rng.uniform(-12, 6, len(graph.source))
    assert log_probabilities(graph, rates)[0] == pytest.approx(
        exact_log_probabilities(graph, rates), rel=1e-12, abs=1e-11
    )


@given(seeds, st.sampled_from([(-12, 6), (-3, 1), (0, 3), (-2, 30)]))
def test_gradient_matches_finite_differences(seed, decades):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    rates, direction = 10 ** rng.uniform(*decades, len(graph.source)), rng.normal(size=len(graph.source))
    above, below = (log_probabilities(graph, rates * np.exp(step * direction))[0] for step in (1e-5, -1e-5))
    assert log_probabilities(graph, rates)[1] @ direction == pytest.approx((above - below) / 2e-5, rel=1e-6, abs=1e-6)


@given(st.floats(-12, 6), st.integers(3, 12))
def test_repeated_eigenvalues(decade, size):
    """Equal rates along a line: the matrix is defective, and the number of moves is Poisson."""
    graph = Graph(tuple(map(str, range(size))), np.arange(size - 1), np.arange(1, size))
    values, gradients = log_probabilities(graph, np.full(size - 1, 10**decade))
    moves = np.arange(size - 1)
    assert values[: size - 1] == pytest.approx(poisson.logpmf(moves, 10**decade), rel=1e-11, abs=1e-11)
    assert gradients[: size - 1].sum(axis=1) == pytest.approx(moves - 10**decade, rel=1e-8, abs=1e-8)


def test_a_slow_exit_survives_beside_absurdly_fast_moves():
    graph = Graph(("a", "b", "dead"), np.array([0, 1, 1]), np.array([1, 0, 2]))
    values, gradients = log_probabilities(graph, np.array([1e40, 1e40, 0.2]))
    assert np.exp(values[:3]) == pytest.approx([np.exp(-0.1) / 2, np.exp(-0.1) / 2, 1 - np.exp(-0.1)], rel=1e-12)
    assert gradients[0] == pytest.approx([-0.55, 0.55, -0.1], abs=1e-12)


@pytest.mark.parametrize("rate", [np.inf, np.nan, 1e300])
def test_rates_beyond_range_give_nan_and_never_a_number(rate):
    graph = Graph(("a", "b"), np.array([0]), np.array([1]))
    with np.errstate(all="ignore"):
        assert not np.isfinite(log_probabilities(graph, np.array([rate]))[0][:2]).any()


@given(seeds, st.sampled_from([0.1, 5, 500]), st.sampled_from([0, 0.05, 2]))
def test_flows_match_the_exponential_of_a_block_matrix(seed, scale, discount):
    rng = np.random.default_rng(seed)
    graph = random_graph(rng)
    size, items = len(graph.states), 19
    rates, start = rng.uniform(0, scale, (2, len(graph.source), items)), rng.dirichlet(np.ones(size), items).T
    course = constant_course(np.array([0.7, 1.1]), np.array([-1, 0]))
    flows = advance(chain_of(graph), course, np.log(rates), start, discount)
    for item in (0, items - 1):
        vector, time, moves = start[:, item], 0, 0
        for point, span in enumerate(course.span):
            q = generator(graph, rates[point, :, item]) - discount * np.eye(size)
            both = expm(np.block([[q, np.eye(size)], [np.zeros((size, 2 * size))]]) * span)[:size]
            vector, spent = np.split(vector @ both, 2)
            time, moves = time + spent, moves + spent[graph.source] * rates[point, :, item]
        assert flows.occupancy[0, :, item] == pytest.approx(vector * np.exp(discount * 1.8), abs=1e-10)
        assert flows.time[0, :, item] == pytest.approx(time, abs=1e-11)
        assert flows.moves[0, :, item] == pytest.approx(moves, rel=1e-9, abs=1e-11)


@given(st.lists(st.tuples(st.integers(0, 2), st.sampled_from([0.0, -0.0, 1.5, np.nan]), st.booleans()), min_size=1))
def test_distinct_numbers_equal_beginnings_alike(table):
    first, second, fresh = map(np.array, zip(*table, strict=True))
    fresh[0] = True
    seen, expected, path = {}, [], ()
    for a, b, new in zip(first, second, fresh, strict=True):
        path = (*(() if new else path), (a, str(b + 0.0)))
        expected.append(seen.setdefault(path, len(seen)))
    number, leaders = distinct(first, second, fresh=fresh)
    assert number.tolist() == expected
    assert leaders.tolist() == [expected.index(value) for value in range(len(seen))]


def test_an_upgrade_that_changes_only_a_helper_renews_the_cached_kernels(tmp_path):
    package = tmp_path / "sojourn"
    package.mkdir()
    (package / "__init__.py").touch()
    source = Path(sojourn.__file__).parent / "_engine"
    (engine := package / "_engine").mkdir()
    for name in ("__init__.py", "compile.py"):
        shutil.copy(source / name, engine)
    (engine / "outer.py").write_text(
        "from sojourn._engine.compile import kernel\nfrom sojourn._engine.inner import inner\n"
        "@kernel\ndef outer():\n    return inner()\n"
    )

    def answer(returned):
        helper = f"from sojourn._engine.compile import helper\n@helper\ndef inner():\n    return {returned}\n"
        (engine / "inner.py").write_text(helper)
        program = "from sojourn._engine.outer import outer; print(outer(), len(outer.stats.cache_hits))"
        done = subprocess.run(
            [sys.executable, "-B", "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        return done.stdout.split()

    assert [answer(1), answer(1), answer(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


@pytest.mark.parametrize("span", [1.0, 200.0])
def test_what_takes_a_barred_transition_is_lost(span):
    """From a to c by way of b only, with the direct move barred; the longer span is solved by squaring."""
    graph = Graph(("a", "b", "c"), np.array([0, 0, 1, 2]), np.array([1, 2, 2, 0]))
    rates, passable, one = np.array([0.3, 0.02, 0.5, 0.4]), np.array([1.0, 0.0, 1.0, 1.0]), np.ones(1, int)

    def expected(rates):
        q = generator(graph, rates)
        q[0, 2] = 0.0
        return np.log(expm(q * span)[0, 2])

    plan, node = arrange(Steps(0 * one, span * one, 0 * one, one < 0, 0 * one, -one, 2 * one, one < 0))
    tables = Tables(np.log(rates)[None], np.eye(3), np.zeros(3), np.ones((1, 3)), passable[None])
    passes = run(chain_of(graph), plan, tables, np.bincount(node, minlength=len(plan.parent)).astype(float))
    assert passes.log_likelihood[node[0]] == pytest.approx(expected(rates), rel=1e-10)
    slopes = [(expected(rates + step) - expected(rates - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert passes.by_log_rate[0] / rates == pytest.approx(slopes, rel=1e-6)
