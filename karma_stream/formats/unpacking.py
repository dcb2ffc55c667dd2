"""Take the compression off a file, and tell its format by its first bytes."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import IO, Any

from karma_stream.errors import InputError

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_BESIDE_DATA = re.compile(r"/$|^__MACOSX/|(^|/)(\.DS_Store|readme[^/]*)$", re.IGNORECASE)


class FileFormat(Enum):
    TEXT = "text"
    EXCEL = "Excel"
    PARQUET = "Parquet"
    WAV = "WAV"
    NUMPY = "NumPy"
    MATLAB = "MATLAB"


@contextmanager
def naming_damage() -> Iterator[None]:
    """Compressed bytes may turn out to be damaged at any read."""
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, OSError, zipfile.BadZipFile) as error:
        raise InputError(f"the file is damaged or cut short ({error})") from None


def unpacked(file: IO[bytes]) -> tuple[FileFormat, IO[bytes]]:
    """Return the format of a file's content, and a stream at the start of that content."""
    stream = _uncompressed(file)
    start = stream.read(32)
    stream.seek(0)
    if start.startswith(b"PK\x03\x04"):
        return _unzipped(stream)
    return _format_of(start), stream


def _format_of(start: bytes) -> FileFormat:
    if start.startswith(b"PAR1"):
        return FileFormat.PARQUET
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or locked Excel file; save it as .xlsx or CSV")
    if start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE":
        return FileFormat.WAV
    if start.startswith(b"\x93NUMPY"):
        return FileFormat.NUMPY
    if re.match(rb"MATLAB \d\.\d MAT-file", start):
        return FileFormat.MATLAB
    return FileFormat.TEXT


def _unzipped(stream: IO[bytes]) -> tuple[FileFormat, IO[bytes]]:
    """Workbooks and NumPy's archives are zip files too."""
    try:
        archive = zipfile.ZipFile(stream)
    except zipfile.BadZipFile:
        raise InputError("this zip archive or Excel workbook is damaged or cut short") from None
    names = [name for name in archive.namelist() if not _BESIDE_DATA.search(name)]
    stream.seek(0)
    if "[Content_Types].xml" in names:
        return FileFormat.EXCEL, stream
    if names and all(name.endswith(".npy") for name in names):
        return FileFormat.NUMPY, stream
    if (
        len(names) != 1
        or names[0].lower().endswith(".zip")
        or isinstance(stream, zipfile.ZipExtFile)
    ):
        raise InputError("unpack the zip archive first, and name its folder or its files")
    try:
        return unpacked(archive.open(names[0]))
    except (RuntimeError, NotImplementedError):
        raise InputError("the zip archive is locked or oddly packed; unpack it first") from None


def _uncompressed(file: IO[bytes]) -> IO[bytes]:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    opener = next((op for magic, op in _COMPRESSED.items() if start.startswith(magic)), None)
    return opener(file) if opener else file
