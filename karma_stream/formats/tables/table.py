"""What every tabular format gives the rest of the reader."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from karma_stream.errors import InputError
from karma_stream.formats.tables.cells import CellKind, Numbers, column_kind, kind_of, roughly
from karma_stream.formats.tables.missing_year import lacks_year, with_year
from karma_stream.times import parse_dates

HEAD_ROWS = 4_000
HEAD_CELLS = 60_000
LEAST_HEAD_ROWS = 30  # however wide the table, as fewer say too little of a column
_LATER_ROWS, _LEAST_LATER_ROWS = 1_000, 30
_STATES = 4
_LEADING = 8  # a constant number further right than this is a measurement, not a key
MAX_COLUMNS = 100_010
MAX_NAME_LENGTH = 1_000  # of a key, and of a name that is a part of many keys
NOT_A_ROW = "not a row of the table"

# Pieces of a file's text, each with the number of its first line.
Blocks = Iterable[tuple[int, str]]


@dataclass(eq=False)
class Column:
    """A column's name, which may be empty, its first cells, and perhaps some from `later` on.

    `part` says which part of a time it holds, if it is one of several that make one. `good_code`
    is the number that marks a good reading, if it is a column of quality codes. A column that is
    `stored_as_time` gives NumPy's dates or times of day when it is read as numbers.
    """

    position: int
    name: str
    cells: list[str]
    later: list[str] = field(default_factory=list)
    part: str = ""
    good_code: float = 0.0
    stored_as_time: bool = False
    holds_lists: bool = False

    def __str__(self) -> str:
        return self.name or f"column {self.position + 1}"

    @cached_property
    def kind(self) -> CellKind:
        return column_kind(self.cells + self.later)

    @cached_property
    def words(self) -> list[str]:
        return heading_words(self.name)

    @cached_property
    def distinct(self) -> int:
        return len(set(self.cells) - {""})

    @cached_property
    def repeats(self) -> bool:
        return 0 < self.distinct <= 0.9 * sum(map(bool, self.cells))

    @property
    def is_plain_number(self) -> bool:
        """Without a unit, by which 5h would be read as 18,000 seconds."""
        return self.kind == CellKind.NUMBER and kind_of(self.cells[0]) != CellKind.QUANTITY

    @cached_property
    def is_whole(self) -> bool:
        return self.kind == CellKind.NUMBER and all(cell.isdecimal() for cell in self.cells if cell)

    @cached_property
    def is_integer(self) -> bool:
        """Whole in value, however it is spelled: also -1 and 2.0e+00."""
        known = (
            self.numbers[np.isfinite(self.numbers)] if self.kind == CellKind.NUMBER else np.zeros(0)
        )
        return len(known) > 0 and bool((known % 1 == 0).all())

    @cached_property
    def extended(self) -> Column:
        """The column with its later cells."""
        return replace(self, cells=self.cells + self.later, later=[]) if self.later else self

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """The cells as numbers or seconds, near enough to judge the column by, or else NaN."""
        if self.kind == CellKind.DATE:
            cells = list(map(with_year, self.cells)) if lacks_year(self.cells[0]) else self.cells
            readings = (parse_dates(cells, day_first) for day_first in (False, True))
            return min(readings, key=lambda seconds: np.isnan(seconds).sum())
        return np.array([roughly(cell) for cell in self.cells], dtype=np.float64)


class Chunk(NamedTuple):
    """Some rows, as an array for each column position, and a way to find a row's line."""

    columns: Mapping[int, NDArray[Any]]
    line: Callable[[int], int]


# Reads some columns as text and some as numbers, as `Table.chunks` does.
ChunkReader = Callable[[Collection[int], Collection[int]], Iterator[Chunk]]


class Table(Protocol):
    """A table of which the head has been seen. `whole` says that the head is all there is."""

    columns: list[Column]
    whole: bool
    ragged: bool
    numbers: Numbers

    def chunks(self, as_text: Collection[int], as_numbers: Collection[int]) -> Iterator[Chunk]:
        """Read these columns from the start. Numbers that need tidying may come as text."""


class TextTable(Table, Protocol):
    """A table in lines of text."""

    def chunks(
        self, as_text: Collection[int], as_numbers: Collection[int], blocks: Blocks | None = None
    ) -> Iterator[Chunk]:
        """Read these columns from the start, or from other rows of the same form."""

    def is_like(self, text: str) -> bool:
        """Whether a file that starts with `text` has the same header and columns as this one."""

    def rows_of(self, text: str) -> tuple[int, str]:
        """What follows the header in the text of such a file, and the number of its first line."""

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Read from the start, giving each row's line number and cells."""


def check_width(width: int) -> None:
    if width > MAX_COLUMNS:
        raise InputError(
            f"there are {width:,} columns, and the limit is 100,000; "
            "write a long series down a column"
        )


def holds_series(column: Column, cells: Sequence[Any]) -> bool:
    """Whether half of a column's cells are lists of numbers, or any if it is named `series`."""
    count = sum(map(_is_series, cells))
    return 2 * count >= len(cells) or (column.words == ["series"] and count > 0)


def _is_series(cell: Any) -> bool:
    if isinstance(cell, np.ndarray):
        return not np.isnan(cell).all()
    return type(cell) is list and any(
        type(each) in (int, float) or (type(each) is str and each.lstrip("-")[:1].isdigit())
        for each in cell
    )


def heading_words(name: str) -> list[str]:
    """A heading's words in lower case, without any unit or zone in brackets."""
    name = re.sub(r"[(\[].*?[)\]]", "", name)
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def make_columns(
    names: Sequence[str], head: list[list[str]], later: Callable[[int], list[list[str]]] | None
) -> list[Column]:
    """`later` gives about so many rows from all over a file that is longer than its head.

    They are fetched only if a column hardly varies in the head, as it may be a key that changes
    further on, or a series that starts with a state.
    """

    def cells(rows: list[list[str]], at: int) -> list[str]:
        return [row[at] if at < len(row) else "" for row in rows]

    columns = [Column(at, name, cells(head, at)) for at, name in enumerate(names)]
    if later is None or not any(map(_hardly_varies, columns)):
        return columns
    rows = later(min(_LATER_ROWS, max(_LEAST_LATER_ROWS, HEAD_CELLS // len(names))))
    return [Column(c.position, c.name, c.cells, cells(rows, c.position)) for c in columns]


def _hardly_varies(column: Column) -> bool:
    if column.distinct > _STATES:
        return False
    return column.kind == CellKind.TEXT or (column.distinct == 1 and column.position < _LEADING)


def joined(columns: list[Column], length: int) -> list[str]:
    """Return each row's cells in these columns as one string."""
    return ["\t".join(column.cells[row][:100] for column in columns) for row in range(length)]


def listed(columns: Sequence[Column], most: int = 12) -> str:
    """Name columns in a message."""
    return ", ".join(map(str, columns[:most])) + (", ..." if len(columns) > most else "")
