"""Sixteen numbers side by side, as one value of the compiled code.

Whether LLVM vectorises an ordinary loop depends on what it can prove about aliasing. Its vector type
always does, at whatever width the processor has. `load` and `store` see any bare array of float64 as rows of
`LANES` numbers.
"""

import operator
from collections.abc import Callable
from itertools import pairwise
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import extending, types

from sojourn._engine.bare import Bare
from sojourn._types import Floats

LANES = 16
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
BITS = ir.VectorType(ir.IntType(64), LANES)
FUSED = ["contract"]  # A product and a sum may become one instruction; nothing is reordered.


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


extending.register_model(_LanesType)(_LanesModel)
_lanes = _LanesType(name="lanes")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    first = builder.gep(builder.extract_value(arguments[0], 0), [builder.mul(arguments[1], arguments[1].type(LANES))])
    return builder.bitcast(first, VECTOR.as_pointer())


def _is_rows(array: Any) -> bool:
    return isinstance(array, Bare) and array.dtype == types.float64


def _load(typing: Any, array: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=VECTOR)

    return (_lanes(array, types.intp), build) if _is_rows(array) else None


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), build) if _is_rows(array) else None


def _splat(typing: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))

    return _lanes(types.float64), build


def _any_positive(typing: Any, values: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", arguments[0], constant(0.0)), ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_lanes), build


def constant(number: float) -> Any:
    return VECTOR([number] * LANES)


def unary(instruction: Callable[[Any, Any], Any]) -> Callable[[Any], Any]:
    """A function of lanes for compiled code, from one that emits its LLVM instructions."""

    def typed(typing: Any, values: Any) -> Any:
        return _lanes(_lanes), lambda context, builder, signature, arguments: instruction(builder, *arguments)

    return cast(Callable[[Any], Any], extending.intrinsic(typed))


def _binary(instruction: Callable[[Any, Any, Any], Any]) -> Callable[[Any, Any], Any]:
    def typed(typing: Any, left: Any, right: Any) -> Any:
        return _lanes(_lanes, _lanes), lambda context, builder, signature, arguments: instruction(builder, *arguments)

    return cast(Callable[[Any, Any], Any], extending.intrinsic(typed))


def _define(operation: Any, name: str) -> None:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, name)(*arguments, flags=FUSED)

    def typer(left: Any, right: Any) -> Any:
        return _lanes if left == right == _lanes else None

    extending.type_callable(operation)(lambda context: typer)
    extending.lower_builtin(operation, _LanesType, _LanesType)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _larger(builder: Any, left: Any, right: Any) -> Any:
    """`right` if either is NaN."""
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _magnitude(builder: Any, values: Any) -> Any:
    return builder.bitcast(builder.and_(builder.bitcast(values, BITS), BITS([2**63 - 1] * LANES)), VECTOR)


def _where_positive(builder: Any, test: Any, values: Any) -> Any:
    """0 in the other lanes, whatever the values are there."""
    return builder.select(builder.fcmp_ordered(">", test, constant(0.0)), values, constant(0.0))


load = cast(Callable[[Floats, int], Any], extending.intrinsic(_load))
store = cast(Callable[[Floats, int, Any], None], extending.intrinsic(_store))
splat = cast(Callable[[float], Any], extending.intrinsic(_splat))
any_positive = cast(Callable[[Any], bool], extending.intrinsic(_any_positive))
larger = _binary(_larger)
magnitude = unary(_magnitude)
where_positive = _binary(_where_positive)


def new_rows(*counts: int) -> list[Floats]:
    """Arrays [count, LANES] of zeros. A row that straddled cache lines would be slow to load, so none does."""
    ends = np.cumsum([0, *counts])
    space = np.zeros((ends[-1] + 1) * LANES)
    skip = -space.ctypes.data % 64 // 8
    rows = space[skip : skip + ends[-1] * LANES].reshape(-1, LANES)
    return [rows[start:end] for start, end in pairwise(ends)]
