"""Open a file as typed columns, if its format has them."""

from __future__ import annotations

from typing import IO

from karma_stream.formats.extras import need
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.stored import array_files
from karma_stream.formats.stored.typed_columns import TypedColumns
from karma_stream.formats.unpacking import FileFormat


def load_columns(
    form: FileFormat, stream: IO[bytes], hints: Hints, account: Account
) -> TypedColumns | None:
    if form == FileFormat.PARQUET:
        return _parquet_columns(stream, account)
    if form == FileFormat.WAV:
        return array_files.wav_columns(stream, account)
    if form == FileFormat.NUMPY:
        return array_files.numpy_columns(stream, hints.sheet, account)
    if form == FileFormat.MATLAB:
        return array_files.matlab_columns(stream, hints.sheet, account)
    return None


def _parquet_columns(stream: IO[bytes], account: Account) -> TypedColumns:
    need("pyarrow", "parquet")
    from karma_stream.formats.stored.parquet_columns import ParquetColumns

    account.note("Parquet")
    return ParquetColumns(stream)
