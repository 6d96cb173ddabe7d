"""The forward algorithm of a hidden Markov model, over a plan, and the reverse pass that differentiates it."""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.batch import Batch, batch_for, carry, carry_back
from sojourn._engine.chain import FAR, NEAR, Chain
from sojourn._engine.compile import helper, kernel
from sojourn._engine.lanes import LANES, larger, load, splat, store
from sojourn._engine.plan import Plan
from sojourn._types import Floats, Ints

_SMALLEST = 1e-290  # Below this, a probability has lost digits to underflow.


class Tables(NamedTuple):
    rates: Floats  # [points, transitions]
    evidence: Floats  # [rows, states], each row over exp(its log_scale)
    log_scale: Floats  # [rows]
    masks: Floats  # [rows, states] of 0 and 1
    passable: Floats = np.empty((0, 0))  # [rows, transitions] beside each mask; empty if all transitions are


class Passes(NamedTuple):
    """The derivatives are those of sum(weight * log_likelihood), and are empty unless asked for."""

    log_likelihood: Floats  # [nodes]: of the sequence up to the node
    vector: Floats  # [nodes, states]: state probabilities at the node, given the sequence so far
    adjoint: Floats  # [inner nodes, states]: the derivative by `vector`, through later nodes
    by_rate: Floats  # [points, transitions]
    by_log_evidence: Floats  # [rows, states]


@helper
def _fetch(lanes: Floats, table: Floats, rows: Ints, first: int, keep: np.bool_) -> None:
    """Copy each node's row of a table into its lane. Where it has none, `keep` the lane or zero it."""
    for lane in range(LANES):
        row = rows[first + lane]
        if row >= 0:
            for column in range(table.shape[1]):
                lanes[column, lane] = table[row, column]
        elif not keep:
            for column in range(table.shape[1]):
                lanes[column, lane] = 0.0


@helper
def _deposit(table: Floats, rows: Ints, first: int, lanes: Floats) -> None:
    """Add each node's lane to its row of a table, if it has one."""
    for lane in range(LANES):
        row = rows[first + lane]
        if row >= 0:
            for column in range(table.shape[1]):
                table[row, column] += lanes[column, lane]


@helper
def _any(rows: Ints, first: int) -> bool:
    most = -1
    for lane in range(LANES):
        most = most & rows[first + lane]  # Only if all are negative does the sign bit survive.
    return most >= 0


@helper
def _gather(plan: Plan, tables: Tables, out: Passes, batch: Batch, first: int) -> None:
    start, span, point, other, live = plan.steps[:5]
    moves, far, keep, clear = batch.moves, batch.rates, np.bool_(True), np.bool_(False)
    _fetch(batch.vector, tables.evidence, start, first, keep)
    _fetch(batch.vector, out.vector, plan.parent, first, keep)
    _fetch(batch.live, tables.masks, live, first, keep)
    if len(tables.passable):
        _fetch(batch.passable, tables.passable, live, first, keep)
    _fetch(moves, tables.rates, point, first, clear)
    length = load(span, first // LANES)
    if _any(other, first):
        _fetch(far, tables.rates, point, first, clear)  # A lane with no far point is its own.
        _fetch(far, tables.rates, other, first, keep)
        for move in range(len(moves)):
            # Below 0 only in a cell so coarse that the check of the grid will split it.
            store(moves, move, larger(load(moves, move) * splat(NEAR) + load(far, move) * splat(FAR), splat(0.0)))
    for move in range(len(moves)):
        store(moves, move, load(moves, move) * length)


@helper
def _observe(chain: Chain, plan: Plan, tables: Tables, batch: Batch, first: int) -> None:
    """Finish each step of a batch: the exact transition, the evidence, and the scaling to a sum of 1."""
    source, target, jump = chain.source, chain.target, plan.steps.jump
    carried, evidence, result, rates, numbers = batch.sums, batch.evidence, batch.result, batch.rates, batch.numbers
    _fetch(evidence, tables.evidence, plan.steps.evidence, first, np.bool_(True))
    for lane in range(LANES):
        numbers[0, lane] = jump[first + lane] < 0
    for i in range(len(result)):
        store(result, i, load(carried, i) * load(numbers, 0))
    if _any(jump, first):
        _fetch(rates, tables.rates, jump, first, np.bool_(False))
        for move in range(len(source)):
            store(result, target[move], load(result, target[move]) + load(carried, source[move]) * load(rates, move))
    total = splat(0.0)
    for i in range(len(result)):
        total = total + load(result, i) * load(evidence, i)
    store(numbers, 1, total)
    for i in range(len(result)):  # From here on, the evidence includes the scaling.
        store(evidence, i, load(evidence, i) * (splat(1.0) / total))
        store(result, i, load(result, i) * load(evidence, i))
    for lane in range(LANES):
        if plan.steps.condition[first + lane]:
            for i in range(len(result)):
                batch.spare[i, lane] = _in_group(chain.group, i, result, result, lane, np.bool_(False))
            for i in range(len(result)):
                share = batch.spare[i, lane] if batch.spare[i, lane] * numbers[1, lane] > _SMALLEST else math.nan
                evidence[i, lane] /= share
                result[i, lane] /= share


@helper
def _in_group(group: Ints, state: int, values: Floats, weights: Floats, lane: int, weighted: np.bool_) -> float:
    total = 0.0
    for other in range(len(group)):
        if group[other] == group[state]:
            total += values[other, lane] * (weights[other, lane] if weighted else 1.0)
    return total


@helper
def _record(plan: Plan, tables: Tables, out: Passes, batch: Batch, first: int) -> None:
    start, row, condition, parent = plan.steps.start, plan.steps.evidence, plan.steps.condition, plan.parent
    log_likelihood, vector, log_scale = out.log_likelihood, out.vector, tables.log_scale
    result, numbers, lane_scale = batch.result, batch.numbers, batch.log_scale
    for lane in range(LANES):
        node, total = first + lane, numbers[1, lane]
        value = log_scale[start[node]] if parent[node] < 0 else log_likelihood[parent[node]]
        value += lane_scale[0, lane] + log_scale[row[node]] + (math.log(total) if total > _SMALLEST else math.nan)
        log_likelihood[node] = value * 0.0 if condition[node] else value  # A failure so far stays NaN.
        for i in range(len(result)):
            vector[node, i] = result[i, lane]


@helper
def _observe_back(chain: Chain, plan: Plan, weight: Floats, out: Passes, batch: Batch, first: int) -> None:
    source, target, jump = chain.source, chain.target, plan.steps.jump
    adjoint, result, spare, rates = batch.adjoint, batch.result, batch.spare, batch.rates
    for i in range(len(result)):
        store(adjoint, i, load(weight, first // LANES))
    if first < len(out.adjoint):
        for lane in range(LANES):
            for i in range(len(result)):
                adjoint[i, lane] += out.adjoint[first + lane, i]
    if len(out.by_log_evidence):
        for i in range(len(result)):
            store(spare, i, load(adjoint, i) * load(result, i))
        _deposit(out.by_log_evidence, plan.steps.evidence, first, spare)
    for i in range(len(result)):
        store(spare, i, load(adjoint, i))
    for lane in range(LANES):
        if plan.steps.condition[first + lane]:
            for i in range(len(result)):
                spare[i, lane] -= _in_group(chain.group, i, adjoint, result, lane, np.bool_(True))
    for i in range(len(result)):
        store(spare, i, load(spare, i) * load(batch.evidence, i))
        store(adjoint, i, load(spare, i) * load(batch.numbers, 0))
    if _any(jump, first):
        for move in range(len(source)):
            store(adjoint, source[move], load(adjoint, source[move]) + load(rates, move) * load(spare, target[move]))
            store(rates, move, load(batch.sums, source[move]) * load(spare, target[move]))
        _deposit(out.by_rate, jump, first, rates)


@helper
def _scatter(plan: Plan, out: Passes, batch: Batch, first: int) -> None:
    start, span, point, other = plan.steps[:4]
    by_vector, by_moves, far = batch.by_vector, batch.by_moves, batch.rates
    _deposit(out.adjoint, plan.parent, first, by_vector)
    if len(out.by_log_evidence) and _any(start, first):
        for i in range(len(by_vector)):
            store(by_vector, i, load(by_vector, i) * load(batch.vector, i))
        _deposit(out.by_log_evidence, start, first, by_vector)
    for move in range(len(by_moves)):
        store(by_moves, move, load(by_moves, move) * load(span, first // LANES))
    if _any(other, first):
        for move in range(len(by_moves)):
            for lane in range(LANES):
                slope = by_moves[move, lane] if batch.moves[move, lane] > 0 else 0.0
                far[move, lane] = FAR * slope
                by_moves[move, lane] = NEAR * slope if other[first + lane] >= 0 else by_moves[move, lane]
        _deposit(out.by_rate, other, first, far)
    _deposit(out.by_rate, point, first, by_moves)


@kernel
def _passes(chain: Chain, plan: Plan, tables: Tables, weight: Floats, out: Passes, batch: Batch) -> None:
    nodes, reverse = len(plan.parent), len(weight) > 0
    for move in range(len(batch.passable)):
        store(batch.passable, move, splat(1.0))
    # Forward through every batch, then back through those that are not leaves, whose steps are redone.
    for turn in range(0, nodes + (plan.inner if reverse else 0), LANES):
        first = turn if turn < nodes else nodes + plan.inner - LANES - turn
        _gather(plan, tables, out, batch, first)
        terms = carry(chain, batch)
        _observe(chain, plan, tables, batch, first)
        if turn < nodes:
            _record(plan, tables, out, batch, first)
        if reverse and turn >= plan.inner:
            _observe_back(chain, plan, weight, out, batch, first)
            carry_back(chain, batch, terms)
            _scatter(plan, out, batch, first)


@kernel
def _exponentiate(log: Floats, log_scale: Floats) -> None:
    for row in range(len(log)):
        top = -math.inf
        for i in range(log.shape[1]):
            if log[row, i] > top:
                top = log[row, i]
        for i in range(log.shape[1]):
            gap = log[row, i] - top
            if gap == 0:  # Most entries are one of these two, which need no exponential.
                log[row, i] = 1.0
            elif gap == -math.inf:
                log[row, i] = 0.0
            else:
                log[row, i] = math.exp(gap)
        log_scale[row] = top


def scaled_evidence(log: Floats) -> tuple[Floats, Floats]:
    """`Tables.evidence` and `Tables.log_scale`, from log evidence [rows, states], which is overwritten."""
    log_scale = np.empty(len(log))
    _exponentiate(log, log_scale)
    return log, log_scale


def run(chain: Chain, plan: Plan, tables: Tables, weight: Floats | None = None, evidence: bool = True) -> Passes:
    """The forward pass and, given a weight per node, the reverse pass: by the rates, and by the `evidence`.

    A node whose likelihood is zero or beyond the range of floating point gets NaN.
    """
    nodes, states, reverse = len(plan.parent), len(chain.group), weight is not None
    out = Passes(
        log_likelihood=np.empty(nodes),
        vector=np.empty((nodes, states)),
        adjoint=np.zeros((plan.inner * reverse, states)),
        by_rate=np.zeros((len(tables.rates) * reverse, len(chain.source))),
        by_log_evidence=np.zeros((len(tables.evidence) * (reverse and evidence), states)),
    )
    _passes(chain, plan, tables, np.empty(0) if weight is None else weight, out, batch_for(chain))
    return out
