"""A lane that is not tame enough for the series: scaling and squaring, and its reverse pass.

Plain squaring doubles its rounding error each time, and a slow exit beside fast moves drowns in it. Here
both the probabilities and their derivatives keep their digits, and nothing overflows or underflows.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import Chain
from sojourn._engine.compile import helper
from sojourn._engine.cubic import POINTS, TO_HALVES
from sojourn._engine.series import Adjoint, Series
from sojourn._types import Floats, Ints

OVERFLOW = 1e200  # Past this exit rate x time, the result is NaN.
_TERMS = 18  # Enough for rate x time of one.

# The matrices of the working space. Each has the states that are followed, and one that collects what is lost.
_GENERATOR = 0  # In: Q x time.
_RESULT = 1  # Out: exp(Q x time), over exp(log scale).
_BY_RESULT = 2  # In, for the reverse pass: the derivative by the result.
_BY_GENERATOR = 3  # Out.
_SPARE = 4
_HORNER = 5  # The partial sums of the series, innermost first, and after them the powers.


class Squares(NamedTuple):
    matrices: Floats
    divisor: Floats  # What each power was divided by.
    vectors: Floats  # [3, states]: at the start of the piece, and after each half of it.
    by_vectors: Floats
    moves: Floats  # [transitions]: rate x time in one half.
    place: Ints  # [states]: the row of each in the matrices.
    terms: int


def new_squares(chain: Chain) -> Squares:
    states, most, terms = len(chain.group), math.frexp(OVERFLOW)[1] + 1, _TERMS + chain.depth
    matrices = np.empty((_HORNER + terms + most, states + 1, states + 1))
    vectors, by_vectors = np.empty((2, 3, states))
    return Squares(
        matrices, np.empty(most), vectors, by_vectors, np.empty(len(chain.source)), np.empty(states, np.int64), terms
    )


@helper
def _add_product(
    space: Floats, size: int, out: int, left: int, right: int, flip: int, keep: float, scale: float
) -> None:
    """out = keep I + scale left right; with `flip` 1 the right is transposed, and with 2, out += left' right.

    Most entries are 0, since few states lead to each other, and those of the left are skipped.
    """
    for i in range(size):
        for j in range(size if flip != 2 else 0):
            space[out, i, j] = 0.0
        for k in range(size):
            first = scale * (space[left, k, i] if flip == 2 else space[left, i, k])
            if first != 0:
                for j in range(size):
                    space[out, i, j] += first * (space[right, j, k] if flip == 1 else space[right, k, j])
        space[out, i, i] += keep


@helper
def _square(space: Floats, size: int, divisor: Floats, terms: int, shift: float, reverse: bool | np.bool_) -> float:
    """Fill in the result, or in reverse the derivative by the generator. Returns the log scale.

    `shift` is the largest exit.
    """
    squarings, base = math.frexp(shift)[1], _HORNER + terms
    step, lost, plain = math.ldexp(1.0, -squarings), size - 1, terms * 0
    for i in range(size):
        for j in range(size):
            space[_GENERATOR, i, j] = (space[_GENERATOR, i, j] + (shift if i == j else 0.0)) * step
            space[_HORNER, i, j] = 1.0 if i == j else 0.0
    for k in range(terms):
        _add_product(space, size, _HORNER + k + 1, _HORNER + k, plain + _GENERATOR, plain, 1.0, 1 / (terms - k))

    # While a row holds most of its probability, each row is put back to a sum of 1. After that, what is
    # lost is dropped, and the rest is rescaled.
    log_scale, stochastic, holding = 0.0, -1, True
    for k in range(squarings + 1):
        power, most = base + k, 0.0
        if k > 0:
            _add_product(space, size, power, power - 1, power - 1, plain, 0.0, 1.0)
        for i in range(size):
            total = 0.0
            for j in range(lost):
                total += space[power, i, j]
            if holding:
                whole = total + space[power, i, lost]
                for j in range(size):
                    space[power, i, j] /= whole
                total /= whole
            else:
                space[power, i, lost] = 0.0
            most = total if total > most else most
        divisor[k] = 1.0 if holding else most
        for i in range(size):
            for j in range(size):
                space[power, i, j] /= divisor[k]
                space[_RESULT, i, j] = space[power, i, j]
        log_scale = 2 * log_scale + math.log(divisor[k])
        stochastic, holding = stochastic + holding, holding and most > 0.5
    if not reverse:
        return log_scale

    here, there = plain + _BY_RESULT, plain + _SPARE
    for k in range(squarings, -1, -1):
        # A constant in a row of the derivative acts on nothing, but it would double with every squaring.
        for i in range(size if k <= stochastic else 0):
            mean = 0.0
            for j in range(size):
                mean += space[here, i, j] * space[base + k, i, j]
            for j in range(size):
                space[here, i, j] -= mean
        if k > 0:
            _add_product(space, size, there, here, base + k - 1, plain + 1, 0.0, 1 / divisor[k])
            _add_product(space, size, there, base + k - 1, here, plain + 2, 0.0, 1 / divisor[k])
            here, there = there, here
    _add_product(space, size, plain + _BY_GENERATOR, here, here, plain, 0.0, 0.0)
    for k in range(1, terms + 1):
        _add_product(
            space, size, plain + _BY_GENERATOR, base - k, here, plain + 2, 0.0, step / k * math.exp(-shift * step)
        )
        _add_product(space, size, there, here, plain + _GENERATOR, plain + 1, 0.0, 1 / k)
        here, there = there, here
    return log_scale


@helper
def by_squaring(
    chain: Chain, series: Series, adjoint: Adjoint, squares: Squares, lane: int, points: int, reverse: np.bool_
) -> None:
    """For one lane, what `expand` leaves undone, or in reverse `expand_back`. Varying rates take two halves."""
    source, target, live = chain.source, chain.target, series.live
    space, divisor, vectors, by_vectors, moves, place, terms = squares
    states, parts, log_scale = len(live), min(points, 2), 0.0
    lost = 0
    for i in range(states):
        place[i] = lost
        lost += live[i, lane] != 0
        vectors[0, i] = series.vector[i, lane] * live[i, lane]
        by_vectors[parts, i] = adjoint.by_carried[i, lane]
    lost = max(lost, 1)
    for row in range(len(adjoint.by_moves)):
        adjoint.by_moves[row, lane] = 0.0
    # The reverse pass goes forward through all but the last part, and then back through each.
    for turn in range(2 * parts - 1 if reverse else parts):
        part, back = min(turn, 2 * parts - 2 - turn), reverse and turn >= parts - 1
        for i in range(lost + 1):
            for j in range(lost + 1):
                space[_GENERATOR, i, j] = space[_BY_RESULT, i, j] = 0.0
        for i in range(states):
            for j in range(states):
                if live[i, lane] and live[j, lane]:
                    space[_BY_RESULT, place[i], place[j]] = vectors[part, i] * by_vectors[part + 1, j]
        shift = 1.0
        for move in range(len(source)):
            i, total = place[source[move]], 0.0
            for point in range(points if live[source[move], lane] else 0):
                total += series.moves[move * POINTS + point, lane] * (TO_HALVES[part, point] if parts > 1 else 1.0)
            moves[move] = 0.0 if total < 0 else total  # Below 0 only in a piece so long that the grid will be refined.
            j = place[target[move]] if live[target[move], lane] and series.passable[move, lane] else lost
            space[_GENERATOR, i, j] += moves[move]
            space[_GENERATOR, i, i] -= moves[move]
            shift = max(shift, -space[_GENERATOR, i, i])
            if not moves[move] < OVERFLOW / len(source):
                series.shift[0, lane] = math.nan
                return
        log_scale += _square(space, lost + 1, divisor, terms, shift, back)
        for i in range(states):
            total = 0.0
            for j in range(states):
                if live[i, lane] and live[j, lane] and back:
                    total += space[_RESULT, place[i], place[j]] * by_vectors[part + 1, j]
                elif live[i, lane] and live[j, lane]:
                    total += vectors[part, j] * space[_RESULT, place[j], place[i]]
            if back:
                by_vectors[part, i] = total
            else:
                vectors[part + 1, i] = total
        for move in range(len(source)):
            i = place[source[move]]
            j = place[target[move]] if live[target[move], lane] and series.passable[move, lane] else lost
            for point in range(points if back and moves[move] > 0 else 0):
                own = series.moves[move * POINTS + point, lane] * (TO_HALVES[part, point] if parts > 1 else 1.0)
                adjoint.by_moves[move * POINTS + point, lane] += own * (
                    space[_BY_GENERATOR, i, j] - space[_BY_GENERATOR, i, i]
                )
    for i in range(states):
        if reverse:
            adjoint.by_vector[i, lane] = by_vectors[0, i]
        else:
            series.carried[i, lane] = vectors[parts, i]
    if not reverse:
        series.shift[0, lane] = -log_scale
