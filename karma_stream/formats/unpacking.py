"""Take the compression off a file, and tell its format by its first bytes."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum
from typing import IO, Any

from karma_stream.errors import InputError

_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# What is held in memory may unpack to this many times its size. Measurements rarely shrink tenfold.
_MOST_EXPANSION = 100
# So much is harmless however small the file.
_ALWAYS_UNPACKED = 32 << 20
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
    if re.match(rb"MATLAB \d\.\d MAT-file", start) or _is_matlab_4(start):
        return FileFormat.MATLAB
    return FileFormat.TEXT


def _is_matlab_4(start: bytes) -> bool:
    """It has no mark, but starts with a type, a shape, a flag and the length of a name."""
    for order, machine in (("<", 0), (">", 1)) if len(start) > 20 else ():
        kind, rows, columns, is_complex, name = struct.unpack_from(f"{order}5I", start)
        is_type = kind // 100 == 10 * machine and kind // 10 % 10 < 6 and kind % 10 < 3
        if is_type and max(rows, columns) < 2**31 and is_complex < 2 and 1 < name <= 64:
            return start[20:21].isalpha()
    return False


def most_unpacked(packed: int) -> int:
    """The most bytes that a file of this size may put in memory."""
    return max(_ALWAYS_UNPACKED, _MOST_EXPANSION * packed)


def check_unpacked_size(size: int, packed: int) -> None:
    if size > most_unpacked(packed):
        raise InputError(
            f"it unpacks to over {_MOST_EXPANSION} times its size and over "
            f"{_ALWAYS_UNPACKED >> 20} MB, the limit; if you trust it, save it without compression"
        )


def check_archive_size(stream: IO[bytes], packed: int) -> None:
    """Python reads no more of a zip archive's member than its stated size."""
    check_unpacked_size(sum(each.file_size for each in zipfile.ZipFile(stream).infolist()), packed)
    stream.seek(0)


def _unzipped(stream: IO[bytes]) -> tuple[FileFormat, IO[bytes]]:
    """Workbooks and NumPy's archives are zip files too."""
    try:
        archive = zipfile.ZipFile(stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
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
    start = file.read(10)
    file.seek(0)
    opener = next((op for magic, op in _COMPRESSED.items() if re.match(magic, start)), None)
    return opener(file) if opener else file
