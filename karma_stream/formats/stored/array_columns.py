"""NumPy arrays in memory as typed columns."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_stream.formats.stored.typed_columns import (
    RowNumbers,
    StoredAs,
    TypedBatch,
    batch_rows,
    objects,
)

_TYPES = dict.fromkeys("iufm", StoredAs.NUMBER) | {"M": StoredAs.TIME}


class ArrayColumns:
    """`TypedColumns` of vectors. One that is shorter than the rest ends in missing values."""

    is_nested = False

    def __init__(self, vectors: Sequence[NDArray[Any]], names: Sequence[str] = ()) -> None:
        self.names = list(names)
        self.types = [_TYPES.get(vector.dtype.kind, StoredAs.TEXT) for vector in vectors]
        self.length = max(map(len, vectors))
        self.first_line = 2 if names else 1
        self._vectors = [_padded(_in_seconds(vector), self.length) for vector in vectors]

    def batches(self, as_text: Collection[int], as_stored: Collection[int]) -> Iterator[TypedBatch]:
        size = batch_rows(len(self._vectors))
        texts = {*as_text, *(at for at in as_stored if self.types[at] == StoredAs.TEXT)}
        for start in range(0, self.length, size):
            stop = min(start + size, self.length)
            columns = {at: self._vectors[at][start:stop] for at in (*as_text, *as_stored)}
            columns |= {at: _labels(columns[at]) for at in texts}
            yield TypedBatch(np.arange(start, stop), columns)

    def spelled(self, rows: RowNumbers) -> list[list[str]]:
        columns = [_spelled(vector[rows]) for vector in self._vectors]
        return [list(row) for row in zip(*columns, strict=True)]

    def json_lines(self) -> Iterator[str]:
        return iter(())


def _in_seconds(vector: NDArray[Any]) -> NDArray[Any]:
    """Durations become seconds, as their unit is lost once they are numbers."""
    if vector.dtype.kind != "m":
        return vector
    return vector.astype("timedelta64[ns]") / np.timedelta64(1, "s")


def _padded(vector: NDArray[Any], length: int) -> NDArray[Any]:
    if len(vector) == length:
        return vector
    if vector.dtype.kind == "b":
        return np.append(vector.astype(str), np.full(length - len(vector), ""))
    if vector.dtype.kind == "M":
        return np.append(vector, np.full(length - len(vector), "NaT", vector.dtype))
    return np.append(vector, np.full(length - len(vector), np.nan, np.float32))


def _labels(vector: NDArray[Any]) -> NDArray[Any]:
    """Labels repeat, so each is spelled once."""
    distinct, codes = np.unique(vector, return_inverse=True)
    return objects(_spelled(distinct))[codes]


def _spelled(vector: NDArray[Any]) -> list[str]:
    if vector.dtype.kind == "f":
        return [repr(cell) if cell == cell else "" for cell in vector.astype(float).tolist()]
    if vector.dtype.kind == "M":
        dates = np.datetime_as_string(vector.astype("datetime64[us]"), "auto").tolist()
        return ["" if date == "NaT" else date for date in dates]
    if vector.dtype.kind == "S":
        return [cell.decode(errors="replace") for cell in vector.tolist()]
    return list(map(str, vector.tolist()))
