"""Sixteen numbers side by side, as one value of the compiled code.

Whether LLVM vectorises an ordinary loop depends on what it can prove about aliasing. Its vector type
always does, at whatever width the processor has. `load` and `store` see any C-contiguous float64 array
as rows of `LANES` numbers, and check no bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types

from sojourn._types import Floats

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


class _LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


extending.register_model(_LanesType)(_LanesModel)
_lanes = _LanesType(name="lanes")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    first = builder.gep(array.data, [builder.mul(arguments[1], arguments[1].type(LANES))])
    return builder.bitcast(first, _VECTOR.as_pointer())


def _is_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _load(typing: Any, array: Any, row: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_VECTOR)

    return (_lanes(array, types.intp), build) if _is_rows(array) else None


def _store(typing: Any, array: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _lanes), build) if _is_rows(array) else None


def _splat(typing: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        index = ir.IntType(32)
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], index(0))
        return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))

    return _lanes(types.float64), build


def _elementwise(instruction: Callable[[Any, Any, Any], Any]) -> Any:
    def typed(typing: Any, left: Any, right: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return instruction(builder, *arguments)

        return _lanes(_lanes, _lanes), build

    return extending.intrinsic(typed)


def _define(operation: Any, name: str) -> None:
    # "contract" lets a product and a sum fuse into one instruction; nothing is reordered.
    apply = _elementwise(lambda builder, left, right: getattr(builder, name)(left, right, flags=["contract"]))

    def implement(left, right):  # type: ignore[no-untyped-def]  # Numba compares annotations too.
        return (lambda left, right: apply(left, right)) if left == right == _lanes else None

    extending.overload(operation)(implement)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    """NaN if either is."""
    wins = builder.or_(builder.fcmp_ordered("<", left, right), builder.fcmp_unordered("uno", right, right))
    return builder.select(wins, right, left)


load = cast(Callable[[Floats, int], Any], extending.intrinsic(_load))
store = cast(Callable[[Floats, int, Any], None], extending.intrinsic(_store))
splat = cast(Callable[[float], Any], extending.intrinsic(_splat))
larger = cast(Callable[[Any, Any], Any], _elementwise(_maximum))
