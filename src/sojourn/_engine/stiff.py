"""One piece of time whose rate x time is large: scaling and squaring, and its reverse pass.

Plain squaring doubles its rounding error each time, and a slow exit beside fast moves drowns in it. Here
both the probabilities and their derivatives keep their digits, and nothing overflows or underflows.
"""

import math
from typing import NamedTuple

import numpy as np

from sojourn._engine.chain import OVERFLOW
from sojourn._engine.compile import helper
from sojourn._types import Floats

_TERMS = 18  # Enough for rate x time of one.

# The matrices of the working space. Each has one more state than the chain, which collects what is lost.
GENERATOR = 0  # In: Q x time.
RESULT = 1  # Out: exp(Q x time), over exp(log scale).
BY_RESULT = 2  # In, for the reverse pass: the derivative by the result.
BY_GENERATOR = 3  # Out.
_SPARE = 4
_HORNER = 5  # The partial sums of the series, innermost first, and after them the powers.


class Squares(NamedTuple):
    matrices: Floats
    divisor: Floats  # What each power was divided by.
    terms: int


def new_squares(states: int, depth: int) -> Squares:
    most = math.frexp(OVERFLOW)[1] + 1
    return Squares(np.empty((_HORNER + _TERMS + depth + most, states + 1, states + 1)), np.empty(most), _TERMS + depth)


@helper
def _add_product(space: Floats, out: int, left: int, right: int, flip: int, keep: float, scale: float) -> None:
    """out = keep I + scale left right; with `flip` 1 the right is transposed, and with 2, out += left' right."""
    size = space.shape[1]
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                first = space[left, k, i] if flip == 2 else space[left, i, k]
                total += first * (space[right, j, k] if flip == 1 else space[right, k, j])
            diagonal = keep if i == j else 0.0
            space[out, i, j] = scale * total + (space[out, i, j] if flip == 2 else diagonal)


@helper
def square(squares: Squares, shift: float, reverse: np.bool_) -> float:
    """Fill in the result, or in reverse the derivative by the generator. Returns the log scale.

    `shift` is the largest exit. A state that is not followed must be lost at that rate, so that it never
    sets the scale.
    """
    space, divisor, terms = squares
    size, squarings, base = space.shape[1], math.frexp(shift)[1], _HORNER + terms
    step, lost, plain = math.ldexp(1.0, -squarings), size - 1, terms * 0
    for i in range(size):
        for j in range(size):
            space[GENERATOR, i, j] = (space[GENERATOR, i, j] + (shift if i == j else 0.0)) * step
            space[_HORNER, i, j] = 1.0 if i == j else 0.0
    for k in range(terms):
        _add_product(space, _HORNER + k + 1, _HORNER + k, plain + GENERATOR, plain, 1.0, 1 / (terms - k))

    # While a row holds most of its probability, each row is put back to a sum of 1. After that, what is
    # lost is dropped, and the rest is rescaled.
    log_scale, stochastic, holding = 0.0, -1, True
    for k in range(squarings + 1):
        power, most = base + k, 0.0
        if k > 0:
            _add_product(space, power, power - 1, power - 1, plain, 0.0, 1.0)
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
                space[RESULT, i, j] = space[power, i, j]
        log_scale = 2 * log_scale + math.log(divisor[k])
        stochastic, holding = stochastic + holding, holding and most > 0.5
    if not reverse:
        return log_scale

    here, there = plain + BY_RESULT, plain + _SPARE
    for k in range(squarings, -1, -1):
        # A constant in a row of the derivative acts on nothing, but it would double with every squaring.
        for i in range(size if k <= stochastic else 0):
            mean = 0.0
            for j in range(size):
                mean += space[here, i, j] * space[base + k, i, j]
            for j in range(size):
                space[here, i, j] -= mean
        if k > 0:
            _add_product(space, there, here, base + k - 1, plain + 1, 0.0, 1 / divisor[k])
            _add_product(space, there, base + k - 1, here, plain + 2, 0.0, 1 / divisor[k])
            here, there = there, here
    _add_product(space, plain + BY_GENERATOR, here, here, plain, 0.0, 0.0)
    for k in range(1, terms + 1):
        _add_product(space, plain + BY_GENERATOR, base - k, here, plain + 2, 0.0, step / k * math.exp(-shift * step))
        _add_product(space, there, here, plain + GENERATOR, plain + 1, 0.0, 1 / k)
        here, there = there, here
    return log_scale
