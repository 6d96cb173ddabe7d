"""The forward, backward and Viterbi recursions on the log scale, where nothing can underflow."""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.compile import helper, kernel
from sojourn._types import Bools, Floats, Ints


class Decoded(NamedTuple):
    forward: Floats  # [rows, states]: log P(the rows so far, and the state at this one)
    backward: Floats  # [rows, states]: log P(the later rows, given the state)
    path: Ints  # [rows]: the most likely sequence of states


@helper
def _add_logs(first: float, second: float) -> float:
    high, low = (first, second) if first > second else (second, first)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@kernel
def _recursions(matrices: Floats, first: Bools, best: Floats, came_from: Ints, out: Decoded) -> None:
    forward, backward, path = out
    rows, states = forward.shape
    for row in range(rows):
        for j in range(states):
            if first[row]:
                forward[row, j] = best[row, j] = matrices[row, 0, j]
                continue
            for i in range(states):
                forward[row, j] = _add_logs(forward[row, j], forward[row - 1, i] + matrices[row, i, j])
                if best[row - 1, i] + matrices[row, i, j] > best[row, j]:
                    best[row, j], came_from[row, j] = best[row - 1, i] + matrices[row, i, j], i
    for row in range(rows - 1, -1, -1):
        last = row == rows - 1 or first[row + 1]
        path[row] = 0 if last else came_from[row + 1, path[row + 1]]
        for i in range(states):
            if last:
                backward[row, i] = 0.0
                path[row] = i if best[row, i] > best[row, path[row]] else path[row]
                continue
            for j in range(states):
                backward[row, i] = _add_logs(backward[row, i], matrices[row + 1, i, j] + backward[row + 1, j])


def viterbi(matrices: Floats, first: Bools) -> Decoded:
    """`matrices` [rows, from, to] is log P(the state and the row, given the state before), and ignores
    the state before at a subject's `first` row."""
    shape = matrices.shape[:2]
    out = Decoded(np.full(shape, -np.inf), np.full(shape, -np.inf), np.zeros(len(first), np.int64))
    _recursions(matrices, first, np.full(shape, -np.inf), np.zeros(shape, np.int64), out)
    return out
