"""The exponential and the logarithm of lanes, to within two units in the last place.

LLVM would take its own one lane at a time, which costs as much as the rest of a step.
"""

import math
from typing import Any

import numpy as np

from sojourn._engine.bare import bare
from sojourn._engine.compile import kernel
from sojourn._engine.lanes import BITS, FUSED, LANES, VECTOR, constant, load, store, unary
from sojourn._types import Floats

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # A whole multiple of the first is exact.
_ROUNDER = 1.5 * 2.0**52  # Added to a number, this leaves it rounded to a whole one in the last bits.
_MANTISSA, _BIAS = 52, 1023
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ROUNDER_BITS = 0x4338000000000000
_LEAST, _MOST = -708.0, 709.0  # Beyond these, the exponential is taken as 0 and as infinite.


def _bits(number: int) -> Any:
    return BITS([number] * LANES)


def _times_plus(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return builder.fadd(builder.fmul(left, right, flags=FUSED), addend, flags=FUSED)


def _polynomial(builder: Any, x: Any, coefficients: list[float]) -> Any:
    total = constant(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = _times_plus(builder, total, x, constant(coefficient))
    return total


def _exp(builder: Any, x: Any) -> Any:
    """exp(x) = 2^n exp(r), where n is the whole number nearest to x / log 2, and r = x - n log 2."""
    rounded = _times_plus(builder, x, constant(1 / math.log(2)), constant(_ROUNDER))
    n = builder.fsub(rounded, constant(_ROUNDER))
    r = _times_plus(builder, n, constant(-_LN2_LOW), _times_plus(builder, n, constant(-_LN2_HIGH), x))
    exponent = builder.shl(builder.add(builder.bitcast(rounded, BITS), _bits(_BIAS)), _bits(_MANTISSA))
    series = _polynomial(builder, r, [1 / math.factorial(k) for k in range(14)])
    result = builder.fmul(series, builder.bitcast(exponent, VECTOR))
    result = builder.select(builder.fcmp_ordered("<", x, constant(_LEAST)), constant(0.0), result)
    return builder.select(builder.fcmp_ordered(">", x, constant(_MOST)), constant(math.inf), result)


def _log(builder: Any, x: Any) -> Any:
    """log(2^n m) = n log 2 + 2 atanh((m - 1) / (m + 1)), with m near 1. Only for positive, normal, finite numbers."""
    bits = builder.bitcast(x, BITS)
    whole = builder.ashr(builder.sub(bits, _bits(_ROOT_HALF_BITS)), _bits(_MANTISSA))
    m = builder.bitcast(builder.sub(bits, builder.shl(whole, _bits(_MANTISSA))), VECTOR)
    n = builder.fsub(builder.bitcast(builder.add(whole, _bits(_ROUNDER_BITS)), VECTOR), constant(_ROUNDER))
    s = builder.fdiv(builder.fsub(m, constant(1.0)), builder.fadd(m, constant(1.0)))
    series = _polynomial(builder, builder.fmul(s, s), [2 / (2 * k + 1) for k in range(11)])
    small = _times_plus(builder, s, series, builder.fmul(n, constant(_LN2_LOW)))
    return _times_plus(builder, n, constant(_LN2_HIGH), small)


exp = unary(_exp)
log = unary(_log)


@kernel
def _exponentiate(rows: Floats) -> None:
    rows = bare(rows)
    for row in range(len(rows)):
        store(rows, row, exp(load(rows, row)))


def exponentials(values: Floats) -> Floats:
    """`np.exp`, which without AVX-512 takes one number at a time."""
    rows = np.zeros((-(-values.size // LANES), LANES))
    result = rows.reshape(-1)[: values.size].reshape(values.shape)
    result[...] = values
    _exponentiate(rows)
    return result
