"""What every format with typed columns gives the table reader."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from enum import Enum, auto
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

# A batch is a few megabytes, so that memory does not grow with the file.
BATCH_CELLS = 400_000
# Each column has a cost in each batch, which must be spread over this many rows in a wide table.
_LEAST_BATCH_ROWS = 256

RowNumbers = NDArray[np.intp]  # counted from 0, in ascending order


class StoredAs(Enum):
    """A column's type, and the array that holds it in a batch."""

    NUMBER = auto()  # integers or floats; NaN is missing
    TIME = auto()  # datetime64 in UTC, or timedelta64 for a time of day; NaT is missing
    TEXT = auto()  # str objects; empty is missing
    SERIES = auto()  # an array of numbers or a list of cells in each row; None is missing


class TypedBatch(NamedTuple):
    """Some rows, as an array for each column position."""

    rows: RowNumbers
    columns: dict[int, NDArray[Any]]


class TypedColumns(Protocol):
    """Columns of `length` rows. A bare matrix has no `names`.

    `first_line` is the number by which a message names the first row.
    """

    names: list[str]
    types: list[StoredAs]
    length: int
    first_line: int
    is_nested: bool  # whether its rows may be a monitoring tool's records

    def batches(self, as_text: Collection[int], as_stored: Collection[int]) -> Iterator[TypedBatch]:
        """Read these columns from the start. Text is for labels, such as a key that is a number."""

    def spelled(self, rows: RowNumbers) -> list[list[str]]:
        """A few rows as text, by which each column's job is judged as in any other table."""

    def json_lines(self) -> Iterator[str]:
        """The rows as JSON records, if they are nested."""


def batch_rows(width: int) -> int:
    """How many rows of `width` values make a batch."""
    return max(_LEAST_BATCH_ROWS, BATCH_CELLS // max(width, 1))


def objects(cells: Collection[Any]) -> NDArray[Any]:
    """An array with one item for each cell, even where the cells are lists or arrays."""
    return np.fromiter(cells, dtype=object, count=len(cells))
