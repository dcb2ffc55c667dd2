"""A table of typed columns. Only the rows by which its layout is judged are spelled as text."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import EmptyFileError
from karma_stream.formats.stored.typed_columns import RowNumbers, StoredAs, TypedColumns
from karma_stream.formats.tables.cells import CellKind, Numbers, kind_of, label
from karma_stream.formats.tables.header import column_names, find_header
from karma_stream.formats.tables.table import (
    HEAD_CELLS,
    HEAD_ROWS,
    LEAST_HEAD_ROWS,
    Chunk,
    ChunkReader,
    Column,
    check_width,
    holds_series,
    make_columns,
)
from karma_stream.words.text import count

_DATA = {CellKind.NUMBER, CellKind.QUANTITY, CellKind.DATE}


class TypedTable:
    """A `Table` in a Parquet, WAV, NumPy or MATLAB file. `lists` hold whole series."""

    ragged = False

    def __init__(self, stored: TypedColumns, hints: Hints, account: Account) -> None:
        if not (stored.length and stored.types):
            raise EmptyFileError
        check_width(len(stored.types))
        self._stored, self.numbers = stored, Numbers(hints.decimal, ",", account)
        self._head_rows = _head_rows(stored)
        self.whole = self._head_rows == stored.length
        head = self._cells(np.arange(self._head_rows))
        names, self._start = _names_and_start(stored, head, account)
        self.columns = self._columns(names, head[self._start :])
        self.lists = self._lists() if StoredAs.SERIES in stored.types else []

    def chunks(self, as_text: Collection[int], as_numbers: Collection[int]) -> Iterator[Chunk]:
        return _chunks(self._stored, self._start, as_text, as_numbers)

    def sequel(self, other: TypedColumns) -> ChunkReader | None:
        """The rows of another file, if it has the same columns."""
        ours = self._stored
        alike = other.names == ours.names and other.types == ours.types
        # Rows above the data may be a header, which the other file need not share.
        return partial(_chunks, other, 0) if alike and other.length and not self._start else None

    def _columns(self, names: list[str], head: list[list[str]]) -> list[Column]:
        types = self._stored.types
        names = list(map(label, names)) or [""] * len(types)
        filled = [row for row in head if any(row)] or head
        columns = make_columns(names, filled, None if self.whole else self._later)
        for column, stored_as in zip(columns, types, strict=True):
            column.stored_as_time = stored_as == StoredAs.TIME
        return columns

    def _later(self, wanted: int) -> list[list[str]]:
        rows = np.linspace(self._head_rows, self._stored.length - 1, wanted, dtype=np.intp)
        return self._cells(np.unique(rows))

    def _cells(self, rows: RowNumbers) -> list[list[str]]:
        return [[cell.strip() for cell in row] for row in self._stored.spelled(rows)]

    def _lists(self) -> list[Column]:
        """The columns of lists that hold numbers, and not tags or nothing, in the first batch."""
        listed = [at for at, each in enumerate(self._stored.types) if each == StoredAs.SERIES]
        cells = next(self._stored.batches([], listed)).columns
        columns = [self.columns[at] for at in listed]
        return [c for c in columns if holds_series(c, cells[c.position][:HEAD_ROWS].tolist())]


def _head_rows(stored: TypedColumns) -> int:
    """As many rows as delimited text would give, where the names take up one."""
    lines = min(HEAD_ROWS, max(LEAST_HEAD_ROWS, HEAD_CELLS // len(stored.types) + 1))
    return min(lines - bool(stored.names), stored.length)


def _names_and_start(
    stored: TypedColumns, head: list[list[str]], account: Account
) -> tuple[list[str], int]:
    """The columns' names and the first row of data. A matrix may be headed by years or times."""
    names = stored.names
    levels: list[int] = []
    if names:
        start = 0 if StoredAs.SERIES in stored.types else _first_with_data(head)
    else:
        levels, start = find_header(head)
        names = column_names(head, levels, start)
    if start == len(head):
        raise InputError("there are no rows of numbers")
    if skipped := start - len(levels):
        account.note(f"{count(skipped, 'line')} above the data skipped")
    if not names:
        account.note("no header")
    return names, start


def _first_with_data(head: list[list[str]]) -> int:
    with_data = (at for at, row in enumerate(head) if _DATA.intersection(map(kind_of, row)))
    return next(with_data, len(head))


def _chunks(
    stored: TypedColumns, start: int, as_text: Collection[int], as_numbers: Collection[int]
) -> Iterator[Chunk]:
    for rows, columns in stored.batches(as_text, as_numbers):
        if skipped := int(np.searchsorted(rows, start)):
            rows, columns = rows[skipped:], {at: each[skipped:] for at, each in columns.items()}
        yield Chunk(columns, (rows + stored.first_line).item)
