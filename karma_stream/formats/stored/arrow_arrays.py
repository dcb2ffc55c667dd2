"""Turn a column of any Arrow type into NumPy's numbers, times, text or series."""

from __future__ import annotations

from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute, types

from karma_stream.formats.stored.typed_columns import StoredAs, objects

_NUMBERS = (types.is_integer, types.is_floating, types.is_decimal, types.is_duration)
_LISTS = (
    types.is_list,
    types.is_large_list,
    types.is_fixed_size_list,
    types.is_list_view,
    types.is_large_list_view,
)


def stored_as(kind: pa.DataType) -> StoredAs:
    if types.is_dictionary(kind):
        return stored_as(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        return stored_as(kind.storage_type)
    if any(is_kind(kind) for is_kind in _NUMBERS):
        return StoredAs.NUMBER
    if types.is_timestamp(kind) or types.is_date(kind) or types.is_time(kind):
        return StoredAs.TIME
    if any(is_kind(kind) for is_kind in _LISTS) and not types.is_nested(kind.value_type):
        return StoredAs.SERIES
    return StoredAs.TEXT


def values_of(column: pa.Array, stored: StoredAs) -> NDArray[Any]:
    """The array that `StoredAs` describes."""
    if stored == StoredAs.NUMBER:
        return _numbers(_plain(column))
    if stored == StoredAs.TIME:
        return _times(_plain(column))
    if stored == StoredAs.SERIES:
        return _series(_plain(column))
    return labels_of(column)


def labels_of(column: pa.Array) -> NDArray[Any]:
    """The cells as text. Labels repeat, so each becomes a Python string once."""
    coded = _text(column).dictionary_encode()
    return objects(coded.dictionary.to_pylist())[coded.indices.to_numpy()]


def spelling_of(column: pa.Array, rows: pa.Array) -> list[str]:
    """The cells of some rows as text."""
    kind = column.type
    if types.is_string_view(kind) or types.is_binary_view(kind) or types.is_nested(kind):
        column = _text(column)  # Arrow cannot take rows from a view, and lists are slow to copy
    return _text(column.take(rows)).to_pylist()


def _plain(column: pa.Array) -> pa.Array:
    if isinstance(column, pa.DictionaryArray):
        return column.dictionary_decode()
    return column.storage if isinstance(column, pa.ExtensionArray) else column


def _numbers(column: pa.Array) -> NDArray[Any]:
    if types.is_decimal(column.type):
        # Arrow's direct cast does not always give the float that is nearest to the decimal.
        column = column.cast(pa.string()).cast(pa.float64())
    numbers = column.to_numpy(zero_copy_only=False)
    return numbers / np.timedelta64(1, "s") if types.is_duration(column.type) else numbers


def _times(column: pa.Array) -> NDArray[Any]:
    if types.is_time(column.type):
        column = column.cast(pa.time64("ns")).view(pa.duration("ns"))
    return column.to_numpy(zero_copy_only=False)


def _series(column: pa.Array) -> NDArray[Any]:
    if stored_as(column.type.value_type) != StoredAs.NUMBER:
        return objects(column.to_pylist())
    lengths = compute.list_value_length(column).fill_null(0).to_numpy()
    numbers = _numbers(_plain(column.flatten()))
    series = objects([numbers[start:stop] for start, stop in pairwise([0, *lengths.cumsum()])])
    series[column.is_null().to_numpy(zero_copy_only=False)] = None
    return series


def _text(column: pa.Array) -> pa.Array:
    column = _plain(column)
    if types.is_nested(column.type):
        column = pa.nulls(len(column))
    elif types.is_duration(column.type):
        column = pa.array(_numbers(column), from_pandas=True)
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return column.cast(pa.large_string()).fill_null("")
    return pa.array(map(_cell_text, column.to_pylist()), pa.large_string())


def _cell_text(cell: Any) -> str:
    """Bytes that are not UTF-8, such as a UUID's, are spelled in hexadecimal."""
    if not isinstance(cell, bytes):
        return "" if cell is None else str(cell)
    try:
        return cell.decode()
    except UnicodeDecodeError:
        return cell.hex()
