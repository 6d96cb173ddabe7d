"""Arrays as compiled code sees them: an address and a shape, and nothing else.

Numba's own array is nine numbers or so, and a helper that takes a tuple of a dozen is given a copy of them all.
That copying took a quarter of the time of a pass, and much of the time to compile one. A bare array must be
C-contiguous, takes one index for each dimension, checks no bounds, and never counts from the end.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates

Value = TypeVar("Value")


class Bare(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(name=f"bare({dtype}, {ndim})")


class _BareModel(extending.models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Bare) -> None:
        members = [("data", types.CPointer(kind.dtype)), ("shape", types.UniTuple(types.intp, kind.ndim))]
        super().__init__(manager, kind, members)


extending.register_model(Bare)(_BareModel)
extending.make_attribute_wrapper(Bare, "shape", "shape")


def _bare_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError(f"A kernel was given an array that is not C-contiguous: {kind}")
        return Bare(kind.dtype, kind.ndim)
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_bare_type(own) for own in kind], kind.instance_class)
    return kind


def _bare_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return cgutils.make_anonymous_struct(builder, [array.data, array.shape])
    if isinstance(kind, types.BaseNamedTuple):
        members = [_bare_value(context, builder, own, builder.extract_value(value, k)) for k, own in enumerate(kind)]
        return context.make_tuple(builder, _bare_type(kind), members)
    return value


def bare(value: Value) -> Value:
    """In a kernel: an array, or named tuples of arrays and numbers, with every array bare."""
    raise NotImplementedError("Only compiled code can call this.")


extending.type_callable(bare)(lambda context: _bare_type)
extending.lower_builtin(bare, types.Any)(
    lambda context, builder, signature, arguments: _bare_value(context, builder, signature.args[0], arguments[0])
)


def _is_index(array: Any, index: Any) -> bool:
    parts = list(index) if isinstance(index, types.BaseTuple) else [index]
    return isinstance(array, Bare) and len(parts) == array.ndim and all(isinstance(own, types.Integer) for own in parts)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kinds, indices = [signature.args[1]], [arguments[1]]
    if isinstance(kinds[0], types.BaseTuple):
        kinds, indices = list(kinds[0]), cgutils.unpack_tuple(builder, indices[0])
    offset, *others = (
        context.cast(builder, index, kind, types.intp) for index, kind in zip(indices, kinds, strict=True)
    )
    for dimension, index in enumerate(others, start=1):
        offset = builder.add(builder.mul(offset, builder.extract_value(arguments[0], [1, dimension])), index)
    return builder.gep(builder.extract_value(arguments[0], 0), [offset])


def _register(operation: Any, signature_of: Callable[..., Any], build: Any, *kinds: Any) -> None:
    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return signature_of(*arguments) if isinstance(arguments[0], Bare) else None

    templates.infer_global(operation)(Typing)
    extending.lower_builtin(operation, Bare, *kinds)(build)


def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.unpack_value(builder, signature.return_type, _address(context, builder, signature, arguments))


def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    context.pack_value(builder, signature.args[2], arguments[2], _address(context, builder, signature, arguments))
    return context.get_dummy_value()


def _get_signature(array: Bare, index: Any) -> Any:
    return array.dtype(array, index) if _is_index(array, index) else None


def _set_signature(array: Bare, index: Any, value: Any) -> Any:
    return types.void(array, index, array.dtype) if _is_index(array, index) else None


def _length(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.extract_value(arguments[0], [1, 0])


_register(operator.getitem, _get_signature, _get, types.Any)
_register(operator.setitem, _set_signature, _set, types.Any, types.Any)
_register(len, types.intp, _length)
