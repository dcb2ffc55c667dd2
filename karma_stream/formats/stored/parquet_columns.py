"""A Parquet file as typed columns, read a batch at a time."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import IO

import msgspec
import numpy as np
import pyarrow as pa
from pyarrow import parquet

from karma_stream.errors import InputError
from karma_stream.formats.stored import arrow_arrays
from karma_stream.formats.stored.typed_columns import RowNumbers, TypedBatch, batch_rows
from karma_stream.formats.unpacking import naming_damage

# Without a buffer, a whole column of a row group is read at once, and that may be most of the file.
_BUFFER_BYTES = 1 << 20
# Enough records to tell those of a monitoring tool from a table, and few even if each is long.
_JSON_RECORDS = 100


class ParquetColumns:
    """`TypedColumns` in which the fields of structures have dotted names."""

    def __init__(self, stream: IO[bytes]) -> None:
        with _naming_errors():
            self._file = parquet.ParquetFile(stream, pre_buffer=False, buffer_size=_BUFFER_BYTES)
            schema = self._file.schema_arrow
        fields = [leaf for field in schema for leaf in _leaf_fields(field)]
        self.names = ["" if f.name.startswith("__index_level_") else f.name for f in fields]
        self.types = [arrow_arrays.stored_as(field.type) for field in fields]
        self.length: int = self._file.metadata.num_rows
        self.is_nested = any(map(pa.types.is_nested, schema.types))
        self.first_line = 1 if self.is_nested else 2
        self._batch_rows = batch_rows(self._values_in_a_row())

    def batches(self, as_text: Collection[int], as_stored: Collection[int]) -> Iterator[TypedBatch]:
        with _naming_errors():
            for rows, arrays in self._arrays():
                columns = {
                    at: arrow_arrays.values_of(arrays[at], self.types[at]) for at in as_stored
                }
                columns |= {at: arrow_arrays.labels_of(arrays[at]) for at in as_text}
                yield _without_blank_rows(TypedBatch(rows, columns), arrays, self.is_nested)

    def spelled(self, rows: RowNumbers) -> list[list[str]]:
        found: list[list[str]] = []
        with _naming_errors():
            for held, arrays in self._arrays():
                places = pa.array(rows[(held[0] <= rows) & (rows <= held[-1])] - held[0])
                columns = [arrow_arrays.spelling_of(array, places) for array in arrays]
                found += map(list, zip(*columns, strict=True))
                if len(found) == len(rows):
                    break
        return found

    def json_lines(self) -> Iterator[str]:
        """The rows as records, for the decoders of monitoring tools' nested messages."""
        encoder = msgspec.json.Encoder(enc_hook=str)
        with _naming_errors():
            for batch in self._file.iter_batches(_JSON_RECORDS):
                yield encoder.encode_lines(batch.to_pylist()).decode()

    def _arrays(self) -> Iterator[tuple[RowNumbers, list[pa.Array]]]:
        start = 0
        for batch in filter(len, self._file.iter_batches(self._batch_rows)):
            arrays = [leaf for column in batch.columns for leaf in _leaf_arrays(column)]
            yield np.arange(start, start + len(batch)), arrays
            start += len(batch)

    def _values_in_a_row(self) -> int:
        """Lists make a row longer than it has columns. The first row group shows by how much."""
        if not (self.is_nested and self.length):
            return len(self.names)
        group = self._file.metadata.row_group(0)
        values = sum(group.column(at).num_values for at in range(group.num_columns))
        return values // max(group.num_rows, 1)


@contextmanager
def _naming_errors() -> Iterator[None]:
    try:
        with naming_damage():
            yield
    except (pa.ArrowException, UnicodeDecodeError) as error:
        raise InputError(f"the Parquet file cannot be read ({error})") from None


def _leaf_fields(field: pa.Field) -> list[pa.Field]:
    if not pa.types.is_struct(field.type):
        return [field]
    return [leaf for child in field.flatten() for leaf in _leaf_fields(child)]


def _leaf_arrays(array: pa.Array) -> list[pa.Array]:
    if not isinstance(array, pa.StructArray):
        return [array]
    return [leaf for child in array.flatten() for leaf in _leaf_arrays(child)]


def _without_blank_rows(batch: TypedBatch, arrays: list[pa.Array], is_nested: bool) -> TypedBatch:
    """A row of nulls is skipped as in delimited text. In a lone column it is a missing value."""
    if is_nested or len(arrays) == 1 or not all(array.null_count for array in arrays):
        return batch
    valid = [array.is_valid().to_numpy(zero_copy_only=False) for array in arrays]
    filled = np.any(valid, axis=0)
    columns = {at: column[filled] for at, column in batch.columns.items()}
    return TypedBatch(batch.rows[filled], columns)
