"""Short vectors in registers, so that all of a key's signals take one instruction together.

A vector is read from a field of a record, whose length is known while compiling.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types

from karma_stream.compiled.jit import inlined
from karma_stream.compiled.lanes import Vector, if_less, intrinsic, shuffle


def _place(context: Any, builder: Any, kind: Any, field: Any) -> Any:
    data = context.make_array(kind)(context, builder, field).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), kind.nitems)
    return builder.bitcast(data, vector.as_pointer())


def _pick(builder: Any, vector: Any, places: Iterable[int]) -> Any:
    return shuffle(builder, vector, vector, list(places))


@intrinsic
def read(_: Any, field: Any) -> Any:
    """A field of float64 or float32 values."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(_place(context, builder, field, args[0]), align=4)
        wide = ir.VectorType(ir.DoubleType(), field.nitems)
        return values if values.type == wide else builder.fpext(values, wide)

    return Vector(field.nitems)(field), codegen


@intrinsic
def write(_: Any, field: Any, vector: Any) -> Any:
    """Fill such a field from the start of a vector."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = _pick(builder, args[1], range(field.nitems))
        if field.dtype == types.float32:
            values = builder.fptrunc(values, ir.VectorType(ir.FloatType(), field.nitems))
        builder.store(values, _place(context, builder, field, args[0]), align=4)
        return context.get_dummy_value()

    return types.none(field, vector), codegen


@intrinsic
def move_leading(_: Any, record: Any, targets: Any, shares: Any) -> Any:
    """Move the first fields of a record, which are float64, by shares of the way to targets."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = builder.bitcast(args[0], args[1].type.as_pointer())
        values = builder.load(place, align=8)
        moves = builder.fmul(args[2], builder.fsub(args[1], values))
        builder.store(builder.fadd(values, moves), place, align=8)
        return context.get_dummy_value()

    return types.none(record, targets, shares), codegen


@intrinsic
def of(_: Any, numbers: Any) -> Any:
    """A tuple of float64 values."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.VectorType(ir.DoubleType(), len(numbers))(None)
        for place in range(len(numbers)):
            number = builder.extract_value(args[0], place)
            vector = builder.insert_element(vector, number, ir.IntType(32)(place))
        return vector

    return Vector(len(numbers))(numbers), codegen


@intrinsic
def item(_: Any, vector: Any, place: Any) -> Any:
    """One of its values. Nothing checks the bounds."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.extract_element(*args)

    return types.float64(vector, types.intp), codegen


@intrinsic
def replaced(_: Any, vector: Any, place: Any, number: Any) -> Any:
    """A copy with another value at one place."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_element(args[0], args[2], args[1])

    return vector(vector, types.intp, types.float64), codegen


@intrinsic
def joined(_: Any, number: Any, vector: Any) -> Any:
    """A number, and then a vector's values."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        longer = _pick(builder, args[1], [0, *range(vector.width)])
        return builder.insert_element(longer, args[0], ir.IntType(32)(0))

    return Vector(vector.width + 1)(types.float64, vector), codegen


def _folded(builder: Any, vector: Any, combine: Any) -> Any:
    """Combine its halves repeatedly, in an order that is the same on every processor."""
    count = vector.type.count
    if count == 1:
        return builder.extract_element(vector, ir.IntType(32)(0))
    half = count // 2
    halves = (_pick(builder, vector, range(start, start + half)) for start in (0, half))
    result = _folded(builder, combine(*halves), combine)
    last = builder.extract_element(vector, ir.IntType(32)(count - 1))
    return combine(result, last) if count % 2 else result


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of its values."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _folded(builder, args[0], builder.fadd)

    return types.float64(vector), codegen


@intrinsic
def greatest(_: Any, vector: Any) -> Any:
    """The greatest of its values, none of which may be NaN."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def greater(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered("<", a, b), b, a)

        return _folded(builder, args[0], greater)

    return types.float64(vector), codegen


@inlined
def larger(a: Any, b: Any) -> Any:
    """The greater of each pair. Either may be a plain number."""
    return if_less(a, b, b, a)


@inlined
def smaller(a: Any, b: Any) -> Any:
    return if_less(a, b, a, b)
