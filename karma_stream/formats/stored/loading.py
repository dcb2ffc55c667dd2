"""Open a file as typed columns, if its format has them."""

from __future__ import annotations

import io
from typing import IO

from karma_stream.formats.extras import need
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.stored import array_files
from karma_stream.formats.stored.typed_columns import TypedColumns
from karma_stream.formats.unpacking import FileFormat, check_unpacked_size

_PIECE_BYTES = 4 << 20


def load_columns(
    form: FileFormat, stream: IO[bytes], size: int, hints: Hints, account: Account
) -> TypedColumns | None:
    """`size` is that of the file as it is stored."""
    if form == FileFormat.PARQUET:
        return _parquet_columns(stream, account)
    if form == FileFormat.WAV:
        return array_files.wav_columns(_whole(stream, size), account)
    if form == FileFormat.NUMPY:
        return array_files.numpy_columns(_whole(stream, size), size, hints.sheet, account)
    if form == FileFormat.MATLAB:
        return array_files.matlab_columns(_whole(stream, size), size, hints.sheet, account)
    return None


def _whole(stream: IO[bytes], size: int) -> bytes:
    """In pieces, as one read of the most that is allowed would make room for all of that."""
    content = io.BytesIO()
    while piece := stream.read(_PIECE_BYTES):
        content.write(piece)
        check_unpacked_size(content.tell(), size)
    return content.getvalue()


def _parquet_columns(stream: IO[bytes], account: Account) -> TypedColumns:
    need("pyarrow", "parquet")
    from karma_stream.formats.stored.parquet_columns import ParquetColumns

    account.note("Parquet")
    return ParquetColumns(stream)
