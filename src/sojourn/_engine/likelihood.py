"""The one likelihood: a forward pass over a plan, and the reverse pass that differentiates it."""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.batch import Batch, batch_for, carry, carry_back
from sojourn._engine.chain import FAR, NEAR, Chain
from sojourn._engine.compile import helper, kernel
from sojourn._engine.lanes import LANES
from sojourn._engine.plan import Plan
from sojourn._types import Floats

_SMALLEST = 1e-290  # Below this, a probability has lost digits to underflow.


class Tables(NamedTuple):
    rates: Floats  # [points, transitions]
    evidence: Floats  # [rows, states], each row over exp(its log_scale)
    log_scale: Floats  # [rows]
    masks: Floats  # [rows, states] of 0 and 1


class Passes(NamedTuple):
    """The derivatives are those of sum(weight * log_likelihood), and are empty unless asked for."""

    log_likelihood: Floats  # [nodes]: of the sequence up to the node
    vector: Floats  # [nodes, states]: state probabilities at the node, given the sequence so far
    divisor: Floats  # [nodes]: what the vector was divided by
    adjoint: Floats  # [nodes, states]: times `vector`, the weighted probabilities given whole sequences
    by_rate: Floats  # [points, transitions]
    by_log_evidence: Floats  # [rows, states]


@helper
def _gather(plan: Plan, tables: Tables, out: Passes, batch: Batch, first: int, size: int) -> None:
    start, span, point, other, live = plan.steps[:5]
    rates, evidence, _, masks = tables
    parent, vector = plan.parent, out.vector
    lane_vector, lane_live, lane_moves = batch[:3]
    for lane in range(LANES):
        node, length = (first + lane, span[first + lane]) if lane < size else (first, 0.0)
        before, near, far = parent[node], point[node], other[node]
        for i in range(vector.shape[1]):
            lane_vector[i, lane] = evidence[start[node], i] if before < 0 else vector[before, i]
            lane_live[i, lane] = masks[live[node], i]
        for move in range(rates.shape[1]):
            rate = 0.0 if near < 0 else rates[near, move]
            if far >= 0:
                rate = NEAR * rate + FAR * rates[far, move]
                if rate < 0:  # Only in a cell so coarse that the check of the grid will split it.
                    rate = 0.0
            lane_moves[move, lane] = rate * length


@helper
def _observe(chain: Chain, plan: Plan, tables: Tables, out: Passes, batch: Batch, first: int, size: int) -> None:
    """Finish each step of a batch: the exact transition, the evidence, and the scaling."""
    source, target, group, _ = chain
    start, jump, row, condition = plan.steps.start, plan.steps.jump, plan.steps.evidence, plan.steps.condition
    rates, evidence, log_scale, _ = tables
    log_likelihood, vector, divisor = out[:3]
    parent, carried, lane_scale, states = plan.parent, batch.sums, batch.log_scale, len(group)
    for lane in range(size):
        node = first + lane
        for i in range(states):
            vector[node, i] = carried[i, lane] if jump[node] < 0 else 0.0
        if jump[node] >= 0:
            for move in range(len(source)):
                vector[node, target[move]] += carried[source[move], lane] * rates[jump[node], move]
        total = 0.0
        for i in range(states):
            vector[node, i] *= evidence[row[node], i]
            total += vector[node, i]
        divisor[node] = total if total > _SMALLEST else math.nan
        before = log_scale[start[node]] if parent[node] < 0 else log_likelihood[parent[node]]
        log_likelihood[node] = before + lane_scale[0, lane] + log_scale[row[node]] + math.log(divisor[node])
        if condition[node]:
            log_likelihood[node] *= 0.0  # A failure so far stays NaN.
            for i in range(states):
                total = 0.0
                for j in range(states):
                    if group[j] == group[i]:
                        total += carried[j, lane] * evidence[row[node], j]
                vector[node, i] /= total if total > _SMALLEST else math.nan
        else:
            for i in range(states):
                vector[node, i] *= 1 / total


@helper
def _observe_back(
    chain: Chain, plan: Plan, tables: Tables, weight: Floats, out: Passes, batch: Batch, first: int, size: int
) -> None:
    source, target, group, _ = chain
    jump, row, condition = plan.steps[5:]
    rates, evidence = tables.rates, tables.evidence
    _, vector, divisor, adjoint, by_rate, by_log_evidence = out
    carried, lane_adjoint, spare, states = batch.sums, batch.adjoint, batch.spare, len(group)
    for lane in range(size):
        node = first + lane
        inverse = 1 / divisor[node]
        for i in range(states):
            adjoint[node, i] += weight[node]
            by_log_evidence[row[node], i] += adjoint[node, i] * vector[node, i]
            lane_adjoint[i, lane] = adjoint[node, i] * evidence[row[node], i] * inverse
        if condition[node]:
            for i in range(states):
                total, mean = 0.0, 0.0
                for j in range(states):
                    if group[j] == group[i]:
                        total += carried[j, lane] * evidence[row[node], j]
                        mean += adjoint[node, j] * vector[node, j]
                lane_adjoint[i, lane] = (adjoint[node, i] - mean) * evidence[row[node], i] / total
        if jump[node] >= 0:
            for i in range(states):
                spare[i, lane] = lane_adjoint[i, lane]
                lane_adjoint[i, lane] = 0.0
            for move in range(len(source)):
                by_rate[jump[node], move] += carried[source[move], lane] * spare[target[move], lane]
                lane_adjoint[source[move], lane] += rates[jump[node], move] * spare[target[move], lane]


@helper
def _scatter(plan: Plan, tables: Tables, out: Passes, batch: Batch, first: int, size: int) -> None:
    start, span, point, other = plan.steps[:4]
    adjoint, by_rate, by_log_evidence = out[3:]
    parent, evidence = plan.parent, tables.evidence
    moves, by_vector, by_moves = batch.moves, batch.by_vector, batch.by_moves
    for lane in range(size):
        node = first + lane
        before, near, far, length = parent[node], point[node], other[node], span[node]
        for i in range(adjoint.shape[1]):
            if before >= 0:
                adjoint[before, i] += by_vector[i, lane]
            else:
                by_log_evidence[start[node], i] += by_vector[i, lane] * evidence[start[node], i]
        if far >= 0:
            for move in range(by_rate.shape[1]):
                if moves[move, lane] > 0:
                    by_rate[near, move] += NEAR * length * by_moves[move, lane]
                    by_rate[far, move] += FAR * length * by_moves[move, lane]
        elif near >= 0:
            for move in range(by_rate.shape[1]):
                by_rate[near, move] += length * by_moves[move, lane]


@kernel
def _passes(chain: Chain, plan: Plan, tables: Tables, weight: Floats, out: Passes, batch: Batch) -> None:
    batches, reverse = len(plan.bounds) - 1, len(out.adjoint) > 0
    # Forward through every batch, then back through those that are not leaves, whose series are redone.
    for turn in range(batches + (plan.inner if reverse else 0)):
        index = turn if turn < batches else batches + plan.inner - 1 - turn
        first, size = plan.bounds[index], plan.bounds[index + 1] - plan.bounds[index]
        _gather(plan, tables, out, batch, first, size)
        terms = carry(chain, batch)
        if turn < batches:
            _observe(chain, plan, tables, out, batch, first, size)
        if reverse and turn >= plan.inner:
            _observe_back(chain, plan, tables, weight, out, batch, first, size)
            carry_back(chain, batch, terms)
            _scatter(plan, tables, out, batch, first, size)


@kernel
def _exponentiate(log: Floats, log_scale: Floats) -> None:
    for row in range(len(log)):
        top = -math.inf
        for i in range(log.shape[1]):
            if log[row, i] > top:
                top = log[row, i]
        for i in range(log.shape[1]):
            gap = log[row, i] - top
            log[row, i] = 1.0 if gap == 0 else 0.0 if gap == -math.inf else math.exp(gap)
        log_scale[row] = top


def scaled_evidence(log: Floats) -> tuple[Floats, Floats]:
    """`Tables.evidence` and `Tables.log_scale`, from log evidence [rows, states], which is overwritten."""
    log_scale = np.empty(len(log))
    _exponentiate(log, log_scale)
    return log, log_scale


def run(chain: Chain, plan: Plan, tables: Tables, weight: Floats | None = None) -> Passes:
    """The forward pass and, given a weight per node, the reverse pass.

    A node whose likelihood is zero or beyond the range of floating point gets NaN.
    """
    nodes, states, reverse = len(plan.parent), len(chain.group), weight is not None
    out = Passes(
        log_likelihood=np.empty(nodes),
        vector=np.empty((nodes, states)),
        divisor=np.empty(nodes),
        adjoint=np.zeros((nodes * reverse, states)),
        by_rate=np.zeros((len(tables.rates) * reverse, len(chain.source))),
        by_log_evidence=np.zeros((len(tables.evidence) * reverse, states)),
    )
    _passes(chain, plan, tables, np.empty(0) if weight is None else weight, out, batch_for(chain))
    return out
