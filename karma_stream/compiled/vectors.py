"""Short vectors in registers, so that all of a key's signals take one instruction together.

A vector is read from a field of a record, whose length is known while compiling.
"""

from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types

from karma_stream.compiled.lanes import Vector, intrinsic, shuffle


def _place(context: Any, builder: Any, kind: Any, field: Any) -> Any:
    data = context.make_array(kind)(context, builder, field).data
    return builder.bitcast(data, ir.VectorType(ir.DoubleType(), kind.nitems).as_pointer())


def _pick(builder: Any, vector: Any, places: Iterable[int]) -> Any:
    return shuffle(builder, vector, vector, list(places))


@intrinsic
def read(_: Any, field: Any) -> Any:
    """A field of float64 values."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_place(context, builder, field, args[0]), align=8)

    return Vector(field.nitems)(field), codegen


@intrinsic
def write(_: Any, field: Any, vector: Any) -> Any:
    """Fill such a field from the start of a vector."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = _pick(builder, args[1], range(field.nitems))
        builder.store(value, _place(context, builder, field, args[0]), align=8)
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
def read_columns(_: Any, field: Any) -> Any:
    """Both columns of a field that has two."""
    pair = types.UniTuple(Vector(field.nitems // 2), 2)

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both = builder.load(_place(context, builder, field, args[0]), align=8)
        columns = [_pick(builder, both, range(column, field.nitems, 2)) for column in (0, 1)]
        return context.make_tuple(builder, pair, columns)

    return pair(field), codegen


@intrinsic
def write_columns(_: Any, field: Any, left: Any, right: Any) -> Any:
    """The reverse of `read_columns`."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [row + side for row in range(left.width) for side in (0, left.width)]
        both = shuffle(builder, args[1], args[2], places)
        builder.store(both, _place(context, builder, field, args[0]), align=8)
        return context.get_dummy_value()

    return types.none(field, left, right), codegen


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
        def larger(a: Any, b: Any) -> Any:
            return builder.select(builder.fcmp_ordered("<", a, b), b, a)

        return _folded(builder, args[0], larger)

    return types.float64(vector), codegen
