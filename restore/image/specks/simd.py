"""A run of float32 samples that a kernel handles as one value, in vector registers.

numba vectorises only innermost loops. Small matrix factorisations and sorting networks need the opposite,
the same long scalar program run on many pixels side by side, and are three times as fast written this way.
Nothing here checks bounds: `load` and `store` touch `WIDTH` samples from the index on.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.extending import models, overload, register_model

WIDTH = 32

intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic  # callers omit the first argument, numba's own
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _VectorType(types.Type):
    pass


_FLOATS = _VectorType("FloatVector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, _VECTOR)


def _is_run(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    parts = zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True)
    index = [context.cast(builder, part, kind, types.intp) for part, kind in parts]
    return builder.bitcast(cgutils.get_item_pointer(context, builder, array_type, array, index), _VECTOR.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The samples of a C-ordered array from a tuple index on."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        return builder.load(_address(context, builder, signature, arguments), align=4, typ=_VECTOR)

    return (_FLOATS(array, index), emit) if _is_run(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.none(array, index, _FLOATS), emit) if _is_run(array) else None


@intrinsic
def repeat(_: Any, number: Any) -> Any:
    """The same number in every element."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        first = builder.insert_element(_VECTOR(ir.Undefined), arguments[0], ir.IntType(32)(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))

    return _FLOATS(types.float32), emit


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """The square root of every element."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32"), arguments)

    return _FLOATS(_FLOATS), emit


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """Element by element, `then` if a < b else `otherwise`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> ir.Value:
        return builder.select(builder.fcmp_ordered("<", *arguments[:2]), *arguments[2:])

    return _FLOATS(_FLOATS, _FLOATS, _FLOATS, _FLOATS), emit


def _define(function: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _FLOATS(a, b), lambda _, builder, __, arguments: getattr(builder, instruction)(
            *arguments, flags=["contract"]
        )

    overload(function)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _FLOATS else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
