"""Lines within a delimited table that are not its rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.table import Chunk, Column
from karma_stream.times import Floats

_NAMES_CHECKED = 8
_LEAST_WORDS = 3  # in a row without a time, fewer may be the states of some series
_NO_READING = (CellKind.TEXT, CellKind.DATE)


def check_one_table(
    chunk: Chunk, columns: Sequence[Column], values: Floats, times: Floats | None
) -> None:
    """Refuse a row of other names in place of the numbers, as other series follow it."""
    columns, least = columns[:_NAMES_CHECKED], _LEAST_WORDS if times is None else 2
    blank = np.all(np.isnan(values), axis=1) & (True if times is None else np.isnan(times))
    for row in np.flatnonzero(blank[:-1] & ~blank[1:])[:_NAMES_CHECKED]:
        cells = [str(chunk.columns[column.position][row]).strip() for column in columns]
        cells = [cell for cell in cells if kind_of(cell) == CellKind.TEXT]
        new = set(cells) - {column.name for column in columns}
        if len(new) == len(cells) >= least:
            raise InputError(
                f"line {chunk.line(row):,} starts another table ({', '.join(cells):.60}); "
                "give each table a file of its own"
            )


def lines_of_words(chunk: Chunk, columns: Sequence[Column], values: Floats) -> list[int]:
    """The rows that have a number among mostly words, as a date or a message has."""
    texts = [cells for c in columns if (cells := chunk.columns[c.position]).dtype == object]
    if len(texts) < _LEAST_WORDS:
        return []

    def words(row: int) -> int:
        cells = {str(cells[row]).strip() for cells in texts}
        return sum(kind_of(cell) in _NO_READING for cell in cells)

    numbers = np.isfinite(values).sum(axis=1)
    few = np.flatnonzero((numbers > 0) & (2 * numbers < len(columns))).tolist()
    return [row for row in few if words(row) >= max(_LEAST_WORDS, numbers[row])]
