"""Read a table that has a series in each row."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.stored.typed_columns import objects
from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.date_order import is_day_first
from karma_stream.formats.tables.layout import Layout
from karma_stream.formats.tables.table import Chunk, Column, TextTable
from karma_stream.times import parse_dates, reads_two_ways

_BATCH_CELLS = 400_000


def row_chunks(table: TextTable, layout: Layout, hints: Hints, account: Account) -> Iterator[Chunk]:
    """Gather each row's values into one cell, as a JSON list would hold them."""
    width = len(table.columns)
    positions = [column.position for column in _in_time_order(layout.values, hints, account)]
    lines: list[int] = []
    rows: list[list[str]] = []

    def gather() -> Chunk:
        columns = {c.position: objects([row[c.position] for row in rows]) for c in labels}
        series = [[row[at] for at in positions] + row[width:] for row in rows]
        return Chunk(columns | {layout.values[0].position: objects(series)}, lines.__getitem__)

    labels = layout.keys + layout.time
    for line, row in table.rows():
        lines.append(line)
        rows.append(row + [""] * (width - len(row)))
        if len(rows) * width > _BATCH_CELLS:
            yield gather()
            lines, rows = [], []
    if rows:
        yield gather()


def stacked_chunks(
    chunks: Iterable[Chunk], layout: Layout, hints: Hints, account: Account
) -> Iterator[Chunk]:
    """The same from a table of typed columns."""
    positions = [column.position for column in _in_time_order(layout.values, hints, account)]
    for chunk in chunks:
        series = _rows_of([chunk.columns[at] for at in positions])
        yield Chunk({**chunk.columns, layout.values[0].position: series}, chunk.line)


def _rows_of(columns: list[NDArray[Any]]) -> NDArray[Any]:
    if all(column.dtype.kind in "iuf" for column in columns):
        return objects(np.column_stack(columns))
    return objects(np.column_stack([column.astype(object) for column in columns]).tolist())


def _in_time_order(columns: list[Column], hints: Hints, account: Account) -> list[Column]:
    """Sort columns that are headed by dates or numbers, which may run newest first."""
    headings = [column.name for column in columns]
    kinds = set(map(kind_of, headings))
    if kinds == {CellKind.DATE}:
        day_first = hints.date_order == "dmy"
        if not hints.date_order and any(map(reads_two_ways, headings)):
            day_first = bool(is_day_first(headings, [], None, account))
        times = parse_dates(headings, day_first)
    elif kinds == {CellKind.NUMBER}:
        times = Column(0, "", headings).numbers
    else:
        return columns
    return [columns[at] for at in np.argsort(times, kind="stable")]
