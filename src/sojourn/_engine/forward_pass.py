"""The forward algorithm of a hidden Markov model, over a plan, and the reverse pass that differentiates it."""

import math
import threading
from typing import NamedTuple, cast

import numpy as np

from sojourn._engine.bare import bare
from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper, kernel
from sojourn._engine.cubic import POINTS
from sojourn._engine.elementary import exp, exponentials, log
from sojourn._engine.lanes import LANES, any_positive, load, new_rows, splat, store, where_positive
from sojourn._engine.plan import Plan
from sojourn._engine.series import Adjoint, Series, expand, expand_back, new_series
from sojourn._engine.stiff import Squares, by_squaring, new_squares
from sojourn._engine.table_rows import any_row, deposit, fetch
from sojourn._types import Bools, Floats, Ints

_SMALLEST = 1e-290  # Below this, a probability has lost digits to underflow.


class Variation(NamedTuple):
    """What is added to a node's log-rates at each Gauss point: `changes` times `slopes`, summed over the columns.

    For a forward pass alone, every piece may be taken in equal parts, each with its own points.
    """

    changes: Floats = np.empty((0, POINTS, 0, LANES))  # [batches, parts x POINTS, columns, LANES]
    slopes: Floats = np.empty((0, 0))  # [columns, transitions]
    varies: Bools = np.empty(0, bool)  # [transitions]. Any other has slopes of 0, and gets no derivative by them.


class Tables(NamedTuple):
    log_rates: Floats  # [rows, transitions]
    evidence: Floats  # [rows, states], each row over exp(its log_scale)
    log_scale: Floats  # [rows]
    masks: Floats  # [rows, states] of 0 and 1
    passable: Floats = np.empty((0, 0))  # [rows, transitions] beside each mask; empty if all transitions are
    variation: Variation = Variation()


class Passes(NamedTuple):
    """The derivatives are those of sum(weight * log_likelihood), and are empty unless asked for."""

    log_likelihood: Floats  # [nodes]: of the sequence up to the node
    vector: Floats  # [nodes, states]: state probabilities at the node, given the sequence so far
    adjoint: Floats  # [inner nodes, states]: the derivative by `vector`, through later nodes
    by_log_rate: Floats  # [rows, transitions]
    by_log_evidence: Floats  # [rows, states]
    by_slope: Floats  # [batches, columns, transitions, LANES]; or the sum over the batches, as if there were one


class _Batch(NamedTuple):
    """Working space, beside that of the series. Every array is [rows, LANES]."""

    evidence: Floats  # [states]
    result: Floats  # [states]
    spare: Floats  # [states]
    rates: Floats  # [transitions]
    stays: Floats  # One row: 1 unless the step ends in an exact transition.
    conditions: Floats  # One row: 1 if the step conditions on its groups of states.
    total: Floats  # One row: what the result was divided by.


class _Space(NamedTuple):
    batch: _Batch
    series: Series
    adjoint: Adjoint
    squares: Squares


@helper
def _gather(plan: Plan, tables: Tables, vector: Floats, rates: Floats, series: Series, first: int) -> int:
    """Fetch a batch's inputs. Returns the number of points at which it needs the rates: 0 if no time passes."""
    steps, points = plan.steps, 1
    fetch(series.vector, tables.evidence, steps.start, first)
    fetch(series.vector, vector, plan.parent, first)
    fetch(series.live, tables.masks, steps.live, first)
    for move in range(len(rates)):
        store(series.passable, move, splat(1.0))
        store(rates, move, splat(0.0))
    if len(tables.passable):
        fetch(series.passable, tables.passable, steps.live, first)
    fetch(rates, tables.log_rates, steps.point, first)
    for lane in range(LANES if len(tables.variation.slopes) else 0):
        points = POINTS if steps.varies[first + lane] else points
    return points if any_positive(load(steps.span, first // LANES)) else 0


@helper
def _set_moves(
    source: Ints, variation: Variation, span: Floats, rates: Floats, series: Series, number: int, part: int, points: int
) -> None:
    """Rate x time in one part of a batch's pieces, from their log-`rates`."""
    changes, slopes, _ = variation
    length, columns = load(span, number) * splat(POINTS / changes.shape[1]), len(slopes)
    for move in range(len(source)):
        moves = splat(0.0)
        for point in range(points if any_positive(load(series.live, source[move])) else 0):
            if series.varies[move] or point == 0:
                log_rate, row = load(rates, move), (number * changes.shape[1] + part * POINTS + point) * columns
                for column in range(columns):
                    log_rate = log_rate + load(changes, row + column) * splat(slopes[column, move])
                moves = exp(log_rate) * length
            store(series.moves, move * POINTS + point, moves)


@helper
def _observe(chain: Chain, plan: Plan, tables: Tables, batch: _Batch, carried: Floats, first: int) -> None:
    """Finish each step of a batch: the exact transition, the evidence, and the scaling to a sum of 1."""
    source, target, jump = chain.source, chain.target, plan.steps.jump
    evidence, result, spare, rates, stays, conditions, total = batch
    fetch(evidence, tables.evidence, plan.steps.evidence, first)
    for lane in range(LANES):
        stays[0, lane] = jump[first + lane] < 0
        conditions[0, lane] = plan.steps.condition[first + lane]
    for i in range(len(result)):
        store(result, i, load(carried, i) * load(stays, 0))
    if any_row(jump, first):
        fetch(rates, tables.log_rates, jump, first)
        for move in range(len(source)):
            store(rates, move, where_positive(splat(1.0) - load(stays, 0), exp(load(rates, move))))
            store(result, target[move], load(result, target[move]) + load(carried, source[move]) * load(rates, move))
    store(total, 0, splat(0.0))
    for i in range(len(result)):
        store(total, 0, load(total, 0) + load(result, i) * load(evidence, i))
    scale = splat(1.0) / load(total, 0)
    for i in range(len(result)):  # From here on, the evidence includes the scaling.
        store(evidence, i, load(evidence, i) * scale)
        store(result, i, load(result, i) * load(evidence, i))
    if any_positive(load(conditions, 0)):
        for i in range(len(result)):
            store(spare, i, splat(1.0) - load(conditions, 0))
            for other in range(len(result)):
                if chain.group[other] == chain.group[i]:
                    store(spare, i, load(spare, i) + where_positive(load(conditions, 0), load(result, other)))
        for i in range(len(result)):
            share = where_positive(load(spare, i) * load(total, 0) - splat(_SMALLEST), load(spare, i))
            scale = share / share / load(spare, i)  # NaN if the group's share has lost digits.
            store(evidence, i, load(evidence, i) * scale)
            store(result, i, load(result, i) * scale)


@helper
def _record(plan: Plan, log_scale: Floats, out: Passes, batch: _Batch, shift: Floats, first: int) -> None:
    start, row, condition, parent = plan.steps.start, plan.steps.evidence, plan.steps.condition, plan.parent
    store(batch.spare, 0, log(load(batch.total, 0)) - load(shift, 0))
    for lane in range(LANES):
        node = first + lane
        value = log_scale[start[node]] if parent[node] < 0 else out.log_likelihood[parent[node]]
        value += log_scale[row[node]] + (
            batch.spare[0, lane] if _SMALLEST < batch.total[0, lane] < math.inf else math.nan
        )
        out.log_likelihood[node] = value * 0.0 if condition[node] else value  # A failure so far stays NaN.
        for i in range(len(batch.result)):
            out.vector[node, i] = batch.result[i, lane]


@helper
def _observe_back(
    chain: Chain, plan: Plan, weight: Floats, out: Passes, batch: _Batch, carried: Floats, adjoint: Floats, first: int
) -> None:
    """Leave the derivative by the carried vectors in `adjoint`."""
    source, target, jump = chain.source, chain.target, plan.steps.jump
    evidence, result, spare, rates, stays, conditions, _ = batch
    for i in range(len(result)):
        store(adjoint, i, load(weight, first // LANES))
    if first < len(out.adjoint):
        for lane in range(LANES):
            for i in range(len(result)):
                adjoint[i, lane] += out.adjoint[first + lane, i]
    if len(out.by_log_evidence):
        for i in range(len(result)):
            store(spare, i, load(adjoint, i) * load(result, i))
        deposit(out.by_log_evidence, plan.steps.evidence, first, spare)
    for i in range(len(result)):
        store(spare, i, load(adjoint, i))
        for other in range(len(result) if any_positive(load(conditions, 0)) else 0):
            if chain.group[other] == chain.group[i]:
                within = where_positive(load(conditions, 0), load(adjoint, other) * load(result, other))
                store(spare, i, load(spare, i) - within)
    for i in range(len(result)):
        store(spare, i, load(spare, i) * load(evidence, i))
        store(adjoint, i, load(spare, i) * load(stays, 0))
    if any_row(jump, first):
        for move in range(len(source)):
            by_source = load(rates, move) * load(spare, target[move])
            store(adjoint, source[move], load(adjoint, source[move]) + by_source)
            store(rates, move, load(carried, source[move]) * by_source)
        deposit(out.by_log_rate, jump, first, rates)


@helper
def _scatter(
    source: Ints,
    plan: Plan,
    changes: Floats,
    out: Passes,
    rates: Floats,
    series: Series,
    adjoint: Adjoint,
    first: int,
    points: int,
) -> None:
    by_vector, start, number, columns = adjoint.by_vector, plan.steps.start, first // LANES, changes.shape[2]
    deposit(out.adjoint, plan.parent, first, by_vector)
    if len(out.by_log_evidence) and any_row(start, first):
        for i in range(len(by_vector)):
            store(by_vector, i, load(by_vector, i) * load(series.vector, i))
        deposit(out.by_log_evidence, start, first, by_vector)
    own = min(number, len(out.by_slope) - 1) * columns
    for move in range(len(source)):
        total = splat(0.0)
        for point in range(points if any_positive(load(series.live, source[move])) else 0):
            by_move = load(adjoint.by_moves, move * POINTS + point)
            total = total + by_move
            for column in range(columns if series.varies[move] else 0):
                change, row = (
                    load(changes, (number * POINTS + point) * columns + column),
                    (own + column) * len(source) + move,
                )
                store(out.by_slope, row, load(out.by_slope, row) + by_move * change)
        store(rates, move, total)
    deposit(out.by_log_rate, plan.steps.point, first, rates)


@kernel
def _passes(chain: Chain, plan: Plan, tables: Tables, weight: Floats, out: Passes, space: _Space) -> None:
    chain, plan, tables, weight, out = bare(chain), bare(plan), bare(tables), bare(weight), bare(out)
    batch, series, adjoint, squares = bare(space)
    nodes, reverse = len(plan.parent), len(weight) > 0
    # Forward through every batch, then back through those that are not leaves, whose steps are redone.
    for turn in range(0, nodes + (plan.inner if reverse else 0), LANES):
        first = turn if turn < nodes else nodes + plan.inner - LANES - turn
        points = _gather(plan, tables, out.vector, batch.rates, series, first)
        shift, last, wild = splat(0.0), 0, False
        for part in range(tables.variation.changes.shape[1] // POINTS):
            for i in range(len(series.vector) if part else 0):
                store(series.vector, i, load(series.carried, i))
            _set_moves(
                chain.source, tables.variation, plan.steps.span, batch.rates, series, first // LANES, part, points
            )
            last = expand(chain, series, points)
            wild = any_positive(splat(1.0) - load(series.tame, 0))
            for lane in range(LANES if wild else 0):
                if not series.tame[0, lane]:
                    by_squaring(chain, series, adjoint, squares, lane, points, np.bool_(False))
            shift = shift + load(series.shift, 0)
        store(series.shift, 0, shift)
        _observe(chain, plan, tables, batch, series.carried, first)
        if turn < nodes:
            _record(plan, tables.log_scale, out, batch, series.shift, first)
        if reverse and turn >= plan.inner:
            _observe_back(chain, plan, weight, out, batch, series.carried, adjoint.by_carried, first)
            expand_back(chain, series, adjoint, last)
            for lane in range(LANES if wild else 0):
                if not series.tame[0, lane]:
                    by_squaring(chain, series, adjoint, squares, lane, points, np.bool_(True))
            _scatter(chain.source, plan, tables.variation.changes, out, batch.rates, series, adjoint, first, points)


def scaled_evidence(log_evidence: Floats) -> tuple[Floats, Floats]:
    """`Tables.evidence` and `Tables.log_scale`, from log evidence [rows, states]."""
    by_state = np.ascontiguousarray(log_evidence.T)  # NumPy is slow along a short last axis.
    log_scale = by_state.max(axis=0)
    with np.errstate(invalid="ignore"):
        return exponentials((by_state - log_scale).T), log_scale


_threads_own = threading.local()


def _space_for(chain: Chain) -> _Space:
    """This thread's working space for chains of this size."""
    states, moves = len(chain.group), len(chain.source)
    if getattr(_threads_own, "size", None) != (states, moves, chain.depth):
        batch = _Batch._make(new_rows(states, states, states, moves, 1, 1, 1))
        _threads_own.space = _Space(batch, *new_series(chain), new_squares(chain))
        _threads_own.size = states, moves, chain.depth
    return cast(_Space, _threads_own.space)


def run(
    chain: Chain, plan: Plan, tables: Tables, weight: Floats | None = None, evidence: bool = True, by_node: bool = False
) -> Passes:
    """The forward pass and, given a weight per node, the reverse pass: by the rates, and by the `evidence`.

    The derivative by the slopes may be had `by_node`. A node whose likelihood is zero or beyond the range of
    floating point gets NaN.
    """
    nodes, states, moves, reverse = len(plan.parent), len(chain.group), len(chain.source), weight is not None
    assert not reverse or tables.variation.changes.shape[1] == POINTS
    out = Passes(
        log_likelihood=np.empty(nodes),
        vector=np.empty((nodes, states)),
        adjoint=np.zeros((plan.inner if reverse else 0, states)),
        by_log_rate=np.zeros((len(tables.log_rates) if reverse else 0, moves)),
        by_log_evidence=np.zeros((len(tables.evidence) if reverse and evidence else 0, states)),
        by_slope=np.zeros((nodes // LANES if by_node else 1, len(tables.variation.slopes), moves, LANES)),
    )
    space = _space_for(chain)
    space.series.linked[:] = -1  # Its links may be those of another chain.
    space.series.varies[:] = tables.variation.varies if len(tables.variation.slopes) else False
    _passes(chain, plan, tables, np.empty(0) if weight is None else weight, out, space)
    return out
