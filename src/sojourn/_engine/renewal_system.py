"""The strands of a semi-Markov model, and the linear system for the entries within one piece of time."""

from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper
from sojourn._types import Bools, Floats, Ints

BY_GROUP, BY_STATE = 1, 2  # Ways to condition: after the evidence and by the chain's groups, or before it.


class Network(NamedTuple):
    """Strands are in order of piece and state: those that were there when it began, and then its nodes."""

    opens: Bools  # [pieces]: the first of a subject.
    jumps: Bools  # It ends in an exact transition.
    condition: Ints
    first: Ints  # [pieces, states]: a strand.
    earlier: Ints  # The number that were there.
    entered: Ints  # The number of nodes, or 0.
    keeps: Bools  # The earlier strands go on one by one. Otherwise they take shares of the state's probability.
    flows: Bools  # [pieces, transitions]: it can happen unseen, and leads to nodes.
    slot: Ints  # [transitions]: its number among the ways out of its state.


class Work(NamedTuple):
    matrix: Floats
    side: Floats
    offset: Ints  # [states]: where its nodes stand in those two.


@helper
def factorise(chain: Chain, net: Network, transfer: Floats, piece: int, work: Work) -> int:
    """The LU factors of I - K, where K holds the transfers from node to node. Returns its size."""
    matrix, offset, size = work.matrix, work.offset, 0
    for state in range(len(offset)):
        offset[state] = size
        size += net.entered[piece, state]
    for i in range(size):
        for j in range(size):
            matrix[i, j] = 1.0 if i == j else 0.0
    for move in range(len(net.slot)):
        source, target = chain.source[move], chain.target[move]
        for node in range(net.entered[piece, source] if net.flows[piece, move] else 0):
            strand = net.first[piece, source] + net.earlier[piece, source] + node
            for other in range(net.entered[piece, target]):
                matrix[offset[source] + node, offset[target] + other] = -transfer[strand, net.slot[move], other]
    for pivot in range(size):
        for i in range(pivot + 1, size):
            if matrix[i, pivot] != 0:
                ratio = matrix[i, pivot] = matrix[i, pivot] / matrix[pivot, pivot]
                for j in range(pivot + 1, size):
                    matrix[i, j] -= ratio * matrix[pivot, j]
    return size


@helper
def solve(matrix: Floats, side: Floats, size: int) -> None:
    for i in range(size):
        for j in range(i):
            side[i] -= matrix[i, j] * side[j]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            side[i] -= matrix[i, j] * side[j]
        side[i] /= matrix[i, i]


@helper
def solve_transposed(matrix: Floats, side: Floats, size: int) -> None:
    for i in range(size):
        side[i] /= matrix[i, i]
        for j in range(i + 1, size):
            side[j] -= matrix[i, j] * side[i]
    for i in range(size - 1, -1, -1):
        for j in range(i):
            side[j] -= matrix[i, j] * side[i]


def work_for(net: Network) -> Work:
    size = int(net.entered.max(initial=1)) * net.first.shape[1]
    return Work(np.empty((size, size)), np.empty(size), np.empty(net.first.shape[1], np.int64))
