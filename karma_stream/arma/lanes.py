"""A numba type for one number from each of 16 windows, held in vector registers.

A recursion in time cannot be vectorised along time, but it can across windows. Writing the
vector out, in place of hoping for the optimiser, lets the order stay a run-time value, so one
compilation serves every order. No operation mixes lanes: a window's result is the same to the
last bit whichever windows travel with it. LLVM splits the vector to suit the processor.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

# An intrinsic is called without its first argument, which its own annotations cannot say.
intrinsic: Any = extending.intrinsic

LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes: Any = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as vectors, with a plain number copied to every lane."""
    zeros = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
    vectors = []
    for value, kind in zip(args, signature.args, strict=True):
        if kind != _lanes:
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, _VECTOR(None), zeros)
        vectors.append(value)
    return vectors


def _lanewise(emit: Any, *kinds: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, args))

    return _lanes(*kinds), codegen


def _llvm(name: str) -> Any:
    def emit(builder: Any, *args: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64")
        return builder.call(function, args)

    return emit


def _row(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(LANES))], inbounds=True)
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """Read one row of a C-ordered array of LANES columns. Nothing checks the bounds."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, signature, args), align=8)

    return _lanes(rows, row), codegen


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """Write one row of such an array."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, signature, args), align=8)
        return context.get_dummy_value()

    return types.none(rows, row, _lanes), codegen


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """The same number in every lane."""
    return _lanewise(lambda builder, value: value, number)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""
    return _lanewise(_llvm("fmuladd"), a, b, c)


@intrinsic
def fms(_: Any, a: Any, b: Any, c: Any) -> Any:
    """c - a * b."""
    return _lanewise(lambda ir_, x, y, z: _llvm("fmuladd")(ir_, ir_.fneg(x), y, z), a, b, c)


@intrinsic
def copysign(_: Any, size: Any, sign: Any) -> Any:
    """The magnitude of `size` with the sign of `sign`."""
    return _lanewise(_llvm("copysign"), size, sign)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where a < b, and `otherwise` in the rest."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, x, y: getattr(builder, instruction)(x, y), a, b)

    @overload(operation)
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the two signatures equal
        return (lambda a, b: apply(a, b)) if _lanes in (a, b) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
