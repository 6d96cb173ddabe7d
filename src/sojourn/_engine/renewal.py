"""The forward algorithm of a semi-Markov model, and the reverse pass that differentiates it.

Each strand keeps some of its mass to the end of its piece, and transfers the rest to the nodes at which other states
are entered. Those transfer in turn, so a piece's entries solve a small linear system: the Markov renewal equations.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper, kernel
from sojourn._engine.renewal_system import (
    BY_GROUP,
    BY_STATE,
    Network,
    Work,
    factorise,
    solve,
    solve_transposed,
    work_for,
)
from sojourn._types import Floats

_SMALLEST = 1e-290


class Chances(NamedTuple):
    """For one item, or with a first axis of items."""

    share: Floats  # [strands]
    survival: Floats
    transfer: Floats  # [strands, slots, nodes]
    jump_rate: Floats  # [strands, slots]
    evidence: Floats  # [pieces, states]


class Renewal(NamedTuple):
    """With a first axis of items."""

    mass: Floats  # [strands]: when each begins.
    ended: Floats  # [pieces, states]: before the evidence.
    factor: Floats  # The evidence, with any scaling.
    vector: Floats  # After it.
    log_total: Floats  # [pieces]: what the scaling divided by.
    flux: Floats  # [pieces, transitions, nodes]. Empty if there is scaling.


class Worth(NamedTuple):
    """Derivatives of the weighted log-likelihood."""

    mass: Floats  # [strands]
    surviving: Floats  # By each strand's mass at the end of its piece.
    ended: Floats  # [pieces, states]
    log_evidence: Floats


@helper
def _begin(net: Network, given: Chances, out: Renewal, piece: int) -> None:
    for state in range(net.first.shape[1]):
        for number in range(net.earlier[piece, state]):
            strand = net.first[piece, state] + number
            if net.keeps[piece, state]:
                before = net.first[piece - 1, state] + number
                out.mass[strand] = out.mass[before] * given.survival[before] * out.factor[piece - 1, state]
            else:
                out.mass[strand] = given.share[strand] * (1.0 if net.opens[piece] else out.vector[piece - 1, state])


@helper
def _enter(chain: Chain, net: Network, given: Chances, out: Renewal, piece: int, work: Work, inflow: bool) -> None:
    size, mass, transfer, side = (
        factorise(chain, net, given.transfer, piece, work),
        out.mass,
        given.transfer,
        work.side,
    )
    for state in range(len(work.offset)):
        for node in range(net.entered[piece, state]):
            strand = net.first[piece, state] + net.earlier[piece, state] + node
            side[work.offset[state] + node] = mass[strand] if inflow else 0.0
    for move in range(len(net.slot)):
        source, slot, offset = chain.source[move], net.slot[move], work.offset[chain.target[move]]
        for number in range(net.earlier[piece, source] if net.flows[piece, move] else 0):
            strand = net.first[piece, source] + number
            for node in range(transfer.shape[2]):
                side[offset + node] += mass[strand] * transfer[strand, slot, node]
    solve_transposed(work.matrix, side, size)
    for state in range(len(work.offset)):
        for node in range(net.entered[piece, state]):
            mass[net.first[piece, state] + net.earlier[piece, state] + node] = side[work.offset[state] + node]
    for move in range(len(net.slot) if len(out.flux) else 0):
        source, slot = chain.source[move], net.slot[move]
        for number in range(net.earlier[piece, source] + net.entered[piece, source] if net.flows[piece, move] else 0):
            strand = net.first[piece, source] + number
            for node in range(transfer.shape[2]):
                out.flux[piece, move, node] += mass[strand] * transfer[strand, slot, node]


@helper
def _end(chain: Chain, net: Network, given: Chances, out: Renewal, piece: int) -> None:
    for way in range(len(net.slot) if net.jumps[piece] else net.first.shape[1]):
        source = np.int64(chain.source[way]) if net.jumps[piece] else way
        target = np.int64(chain.target[way]) if net.jumps[piece] else way
        for number in range(net.earlier[piece, source] + net.entered[piece, source]):
            strand = net.first[piece, source] + number
            rate = given.jump_rate[strand, net.slot[way]] if net.jumps[piece] else 1.0
            out.ended[piece, target] += out.mass[strand] * given.survival[strand] * rate


@helper
def _observe(chain: Chain, net: Network, given: Chances, out: Renewal, piece: int, totals: Floats) -> None:
    ended, factor, vector, evidence = out.ended[piece], out.factor[piece], out.vector[piece], given.evidence[piece]
    for state in range(len(ended)):
        factor[state] = evidence[state]
        vector[state] = evidence[state] * ended[state] if evidence[state] else 0.0
        if net.condition[piece] == BY_STATE:
            factor[state] = evidence[state] / ended[state] if ended[state] else 0.0
            vector[state] = evidence[state]
    if len(out.flux):
        return
    for state in range(len(ended)):
        totals[state] = 0.0
        for other in range(len(ended)):
            if net.condition[piece] != BY_GROUP or chain.group[other] == chain.group[state]:
                totals[state] += vector[other]
    for state in range(len(ended)):
        total = totals[state] if _SMALLEST < totals[state] < math.inf else math.nan
        factor[state] /= total
        vector[state] /= total
        if state == 0 or math.isnan(total):
            out.log_total[piece] = math.log(total)


@kernel
def _forward(
    chain: Chain, net: Network, given: Chances, out: Renewal, work: Work, first: int, stop: int, inflow: bool
) -> None:
    for item in range(len(out.mass)):
        own = Chances(
            given.share[item], given.survival[item], given.transfer[item], given.jump_rate[item], given.evidence[item]
        )
        result = Renewal(
            out.mass[item], out.ended[item], out.factor[item], out.vector[item], out.log_total[item], out.flux[item]
        )
        for piece in range(first, min(stop + 1, len(net.opens))):
            if piece == 0 or piece > first:
                _begin(net, own, result, piece)
            if piece == stop:
                break
            _enter(chain, net, own, result, piece, work, inflow)
            _end(chain, net, own, result, piece)
            _observe(chain, net, own, result, piece, work.side)


@helper
def _observe_back(
    chain: Chain, net: Network, given: Chances, seen: Renewal, out: Worth, piece: int, last: float
) -> None:
    """From the worth of the next piece's strands, or of the `last` vector. The scaling counts as a constant."""
    states, factor, by_log = net.first.shape[1], seen.factor[piece], out.log_evidence[piece]
    goes_on = piece + 1 < len(net.opens) and not net.opens[piece + 1]
    for state in range(states):
        by_vector = 0.0 if goes_on else last
        for number in range(net.earlier[piece + 1, state] if goes_on else 0):
            later, strand = net.first[piece + 1, state] + number, net.first[piece, state] + number
            by_log[state] += out.mass[later] * seen.mass[later]
            if net.keeps[piece + 1, state]:
                out.surviving[strand] = out.mass[later] * factor[state]
            else:
                by_vector += out.mass[later] * given.share[later]
        if not goes_on:
            by_log[state] = last * seen.vector[piece, state]
        out.ended[piece, state] = by_vector * factor[state]
        if net.condition[piece] == BY_STATE and seen.ended[piece, state]:
            out.ended[piece, state] -= by_log[state] / seen.ended[piece, state]
    for group in range(states if net.condition[piece] == BY_GROUP else 0):
        within = 0.0
        for state in range(states):
            within += by_log[state] if chain.group[state] == group else 0.0
        for state in range(states):
            if chain.group[state] == group:
                out.ended[piece, state] -= within * factor[state]
                by_log[state] -= within * seen.vector[piece, state]


@helper
def _end_back(chain: Chain, net: Network, given: Chances, out: Worth, piece: int) -> None:
    for way in range(len(net.slot) if net.jumps[piece] else net.first.shape[1]):
        source = np.int64(chain.source[way]) if net.jumps[piece] else way
        target = np.int64(chain.target[way]) if net.jumps[piece] else way
        for number in range(net.earlier[piece, source] + net.entered[piece, source]):
            strand = net.first[piece, source] + number
            rate = given.jump_rate[strand, net.slot[way]] if net.jumps[piece] else 1.0
            out.surviving[strand] += out.ended[piece, target] * rate


@helper
def _enter_back(chain: Chain, net: Network, given: Chances, out: Worth, piece: int, work: Work) -> None:
    size, side, transfer = factorise(chain, net, given.transfer, piece, work), work.side, given.transfer
    for state in range(len(work.offset)):
        first, earlier = net.first[piece, state], net.earlier[piece, state]
        for strand in range(first, first + earlier + net.entered[piece, state]):
            out.mass[strand] = out.surviving[strand] * given.survival[strand]
        for node in range(net.entered[piece, state]):
            side[work.offset[state] + node] = out.mass[first + earlier + node]
    solve(work.matrix, side, size)
    for state in range(len(work.offset)):
        for node in range(net.entered[piece, state]):
            out.mass[net.first[piece, state] + net.earlier[piece, state] + node] = side[work.offset[state] + node]
    for move in range(len(net.slot)):
        source, slot, offset = chain.source[move], net.slot[move], work.offset[chain.target[move]]
        for number in range(net.earlier[piece, source] if net.flows[piece, move] else 0):
            strand = net.first[piece, source] + number
            for node in range(transfer.shape[2]):
                out.mass[strand] += transfer[strand, slot, node] * side[offset + node]


@kernel
def _reverse(chain: Chain, net: Network, given: Chances, seen: Renewal, weight: Floats, out: Worth, work: Work) -> None:
    for piece in range(len(net.opens) - 1, -1, -1):
        _observe_back(chain, net, given, seen, out, piece, weight[piece])
        _end_back(chain, net, given, out, piece)
        _enter_back(chain, net, given, out, piece, work)


def forward(chain: Chain, net: Network, given: Chances, scaled: bool) -> Renewal:
    """For each item. A likelihood is `scaled` to a sum of 1 after each piece, and NaN where that cannot be done."""
    out = new_renewal(net, given, scaled)
    forward_through(chain, net, given, out, range(len(net.opens)))
    return out


def new_renewal(net: Network, given: Chances, scaled: bool) -> Renewal:
    (items, strands, _, nodes), (pieces, states) = given.transfer.shape, net.first.shape
    ended, factor, vector = np.zeros((3, items, pieces, states))
    flux = np.zeros((items, 0 if scaled else pieces, len(net.slot), nodes))
    return Renewal(np.empty((items, strands)), ended, factor, vector, np.zeros((items, pieces)), flux)


def forward_through(
    chain: Chain, net: Network, given: Chances, out: Renewal, pieces: range, inflow: bool = False
) -> None:
    """From the masses in `out` with which the first of some pieces begins, to those with which the next does.

    With `inflow`, the masses at the pieces' nodes are of people who enter from elsewhere.
    """
    out.ended[:, pieces.start : pieces.stop] = out.flux[:, pieces.start : pieces.stop] = 0.0
    chances = Chances._make(np.require(own, float, ["C", "W"]) for own in given)
    _forward(chain, net, chances, out, work_for(net), pieces.start, pieces.stop, inflow)


def reverse(chain: Chain, net: Network, given: Chances, seen: Renewal, weight: Floats) -> Worth:
    """For the first item, with each subject's `weight` at all of their pieces."""
    out = Worth(*np.zeros((2, seen.mass.shape[1])), *np.zeros((2, *net.first.shape)))
    chances = Chances._make(np.require(own[0], float, ["C", "W"]) for own in given)
    _reverse(chain, net, chances, Renewal._make(own[0] for own in seen), weight, out, work_for(net))
    return out
