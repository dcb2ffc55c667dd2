"""Check that a MATLAB file holds as much as it says. SciPy makes room first, and reads after."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from karma_stream.formats.unpacking import check_unpacked_size, most_unpacked

_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE = 1, 2, 3, 5
_NUMERIC = range(4, 16)  # with text and sparse matrices
_COMPLEX = 0x800
# SciPy reads nested cells by recursion in C, which has no limit of its own.
_DEEPEST = 50


def check_sizes(file: bytes, packed: int) -> None:
    """Raise `ValueError` if a variable of a version 5 to 7 file is not what its header says."""
    order = "<" if file[126:128] == b"IM" else ">"
    unpacked = 0
    for kind, data in _elements(memoryview(file)[_HEADER_BYTES:], order):
        inner = [(kind, data)]
        if kind == _COMPRESSED:
            room = most_unpacked(packed) - unpacked
            whole = zlib.decompressobj().decompress(data, room + 1)
            check_unpacked_size(unpacked := unpacked + len(whole), packed)
            inner = list(_elements(memoryview(whole), order))
        for each, matrix in inner:
            if each == _MATRIX:
                _check_matrix(matrix, order, 0)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """Each element's type and content. One of up to four bytes shares a word with its type."""
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, step = at + 8, 8 + size + (-size % 8) * (kind != _COMPRESSED)
        if kind >> 16:
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if start + size > min(len(data), at + step):
            raise ValueError("it is cut short")
        yield kind, data[start : start + size]
        at += step


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    if not data:
        return
    if depth > _DEEPEST:
        raise ValueError(f"its cells are nested over {_DEEPEST} deep")
    (_, flags), *parts = _elements(data, order)
    matrices = [part for kind, part in parts if kind == _MATRIX]
    plain = [part for kind, part in parts if kind in _DATA_TYPES]
    flag = struct.unpack(f"{order}II", flags)[0]
    if len(plain) + len(matrices) < len(parts) or not _is_whole(flag, plain, len(matrices), order):
        raise ValueError("a variable does not hold what its header says")
    for matrix in matrices:
        _check_matrix(matrix, order, depth + 1)


def _is_whole(flag: int, plain: list[memoryview], matrices: int, order: str) -> bool:
    """`plain` has the shape and the name, and then the numbers or the names of fields."""
    kind = flag & 0xFF
    if kind > max(_NUMERIC):
        return True  # a function or another opaque object, which has no shape
    shape = struct.unpack(f"{order}{len(plain[0]) // 4}i", plain[0])
    cells = math.prod(shape)
    if kind in _NUMERIC:
        arrays = 1 + bool(flag & _COMPLEX) + 2 * (kind == _SPARSE)
        has_arrays = len(plain) == 2 + arrays and not matrices
        return has_arrays and (kind == _SPARSE or cells <= max(len(plain[2]), 1))
    if kind in (_STRUCT, _OBJECT):
        name_bytes = struct.unpack(f"{order}i", plain[-2])[0]
        fields = len(plain[-1]) // max(name_bytes, 1)
        return matrices == cells * fields if fields else cells <= 1
    return kind == _CELL and matrices == cells
