"""A numba type for one number from each of 16 windows, held in vector registers.

A recursion in time cannot be vectorised along time, but it can across windows. Writing the
vector out, in place of hoping for the optimiser, lets the order stay a run-time value, so one
compilation serves every order. No operation mixes lanes: a window's result is the same to the
last bit whichever windows travel with it. LLVM splits the vector to suit the processor.
"""

import operator
from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import models, overload, register_model

from karma_stream.compiled.jit import inner_options

# An intrinsic is called without its first argument, which its own annotations cannot say.
intrinsic: Any = extending.intrinsic

LANES = 16
CACHE_LINE = 64  # bytes
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FOUR = ir.VectorType(ir.DoubleType(), 4)


class Vector(types.Type):
    """`width` float64 values. Arithmetic serves any width; the rest of this module is for LANES."""

    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(name=f"Vector{width}")


_lanes: Any = Vector(LANES)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.width))


def _vectors(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """The arguments as vectors, with a plain number copied to every lane."""
    empty, vectors = context.get_value_type(signature.return_type)(None), []
    for value, kind in zip(args, signature.args, strict=True):
        if not isinstance(kind, Vector):
            number = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(empty, number, ir.IntType(32)(0))
            value = shuffle(builder, first, empty, [0] * empty.type.count)
        vectors.append(value)
    return vectors


def _lanewise(emit: Any, *kinds: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit(builder, *_vectors(context, builder, signature, args))

    result = next((kind for kind in kinds if isinstance(kind, Vector)), _lanes)
    return result(*kinds), codegen


def _declared(module: Any, kind: Any, name: str) -> Any:
    return module.globals.get(name) or ir.Function(module, kind, name)


def _llvm(name: str) -> Any:
    def emit(builder: Any, *args: Any) -> Any:
        vector = args[0].type
        kind = ir.FunctionType(vector, [vector] * len(args))
        function = _declared(builder.module, kind, f"llvm.{name}.v{vector.count}f64")
        return builder.call(function, args)

    return emit


def _row(context: Any, builder: Any, rows: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, rows).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row], inbounds=True)


@intrinsic
def load(_: Any, rows: Any, row: Any) -> Any:
    """Read one row of a C-ordered array of LANES columns. Nothing checks the bounds."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_row(context, builder, args[0], rows, args[1]), align=8)

    return _lanes(rows, types.intp), codegen


@intrinsic
def store(_: Any, rows: Any, row: Any, value: Any) -> Any:
    """Write one row of such an array."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _row(context, builder, args[0], rows, args[1]), align=8)
        return context.get_dummy_value()

    return types.none(rows, types.intp, _lanes), codegen


@intrinsic
def deal(_: Any, values: Any, starts: Any, t: Any, rows: Any, centre: Any, shrink: Any) -> Any:
    """Fill rows t to t + 3: each lane gets (values[start + t] - centre) * shrink, and so on.

    Four samples are read from each window at once and transposed in registers.
    """

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data, firsts = (
            context.make_array(signature.args[i])(context, builder, args[i]).data for i in (0, 1)
        )
        pieces = []
        for lane in range(LANES):
            start = builder.load(builder.gep(firsts, [args[2].type(lane)]))
            at = builder.gep(data, [builder.add(start, args[2])])
            pieces.append(builder.load(builder.bitcast(at, _FOUR.as_pointer()), align=8))
        while len(pieces) > 1:  # interleave pairs until one vector holds the rows end to end
            pieces = [_interleave(builder, *pieces[i : i + 2]) for i in range(0, len(pieces), 2)]
        target = _row(context, builder, args[3], rows, args[2])
        for step in range(4):
            row = shuffle(builder, pieces[0], pieces[0], range(step * LANES, (step + 1) * LANES))
            row = builder.fmul(builder.fsub(row, args[4]), args[5])
            builder.store(row, builder.gep(target, [args[2].type(step)]), align=8)
        return context.get_dummy_value()

    return types.none(values, starts, types.intp, rows, _lanes, _lanes), codegen


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Start loading the cache line at an address. Any address is safe."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer, number = builder.inttoptr(args[0], ir.IntType(8).as_pointer()), ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        function = _declared(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [pointer, number(0), number(3), number(1)])  # read, keep, data
        return context.get_dummy_value()

    return types.none(types.int64), codegen


def shuffle(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    """Emit a vector of the values at some places of `a` and `b` put end to end."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places))
    return builder.shuffle_vector(a, b, mask)


def _interleave(builder: Any, a: Any, b: Any) -> Any:
    """Each vector holds four rows end to end; join them row by row."""
    size, width = a.type.count, a.type.count // 4
    starts = [row * width + side for row in range(4) for side in (0, size)]
    return shuffle(builder, a, b, [start + i for start in starts for i in range(width)])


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
def sqrt(_: Any, a: Any) -> Any:
    """The square root of each lane."""
    return _lanewise(_llvm("sqrt"), a)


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

    @overload(operation, jit_options=inner_options())
    def choose(a, b):  # type: ignore[no-untyped-def]  # numba wants the two signatures equal
        return (lambda a, b: apply(a, b)) if Vector in (type(a), type(b)) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
