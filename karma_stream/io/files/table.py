"""What every tabular format gives the rest of the reader."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from karma_stream.io.files.cells import Kind, Numbers, column_kind, kind_of, to_number
from karma_stream.io.times import parse_dates

HEAD_ROWS = 4_000
HEAD_CELLS = 60_000
MAX_COLUMNS = 100_010


@dataclass(eq=False)
class Column:
    """A column's name, which may be empty, and its first cells."""

    position: int
    name: str
    cells: list[str]

    def __str__(self) -> str:
        return self.name or f"column {self.position + 1}"

    @cached_property
    def kind(self) -> Kind:
        return column_kind([kind_of(cell) for cell in self.cells])

    @cached_property
    def words(self) -> list[str]:
        """The name's words in lower case, without any unit in brackets."""
        name = re.sub(r"[(\[].*?[)\]]", "", self.name)
        return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold())

    @cached_property
    def distinct(self) -> int:
        return len(set(self.cells) - {""})

    @cached_property
    def repeats(self) -> bool:
        return 0 < self.distinct <= 0.9 * sum(map(bool, self.cells))

    @cached_property
    def is_whole(self) -> bool:
        return self.kind == Kind.NUMBER and all(cell.isdecimal() for cell in self.cells if cell)

    @cached_property
    def numbers(self) -> NDArray[np.float64]:
        """The cells as numbers or seconds, near enough to judge the column by, or else NaN."""
        if self.kind == Kind.DATE:
            readings = (parse_dates(self.cells, day_first) for day_first in (False, True))
            return min(readings, key=lambda seconds: np.isnan(seconds).sum())
        either = [to_number(cell, "," if "," in cell else ".") for cell in self.cells]
        return np.array(either, dtype=np.float64)


class Chunk(NamedTuple):
    """Some rows, as an array for each column position, and a way to find a row's line."""

    columns: Mapping[int, NDArray[Any]]
    line: Callable[[int], int]


class Table(Protocol):
    """A table of which the head has been seen. `whole` says that the head is all there is."""

    columns: list[Column]
    whole: bool
    ragged: bool
    numbers: Numbers

    def chunks(self, as_text: Collection[int], as_numbers: Collection[int]) -> Iterator[Chunk]:
        """Read these columns from the start. Numbers that need tidying may come as text."""

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Read from the start, giving each row's line number and cells."""


def joined(columns: list[Column], length: int) -> list[str]:
    """Return each row's cells in these columns as one string."""
    return ["\t".join(column.cells[row][:100] for column in columns) for row in range(length)]


def listed(columns: Sequence[Column], most: int = 12) -> str:
    """Name columns in a message."""
    return ", ".join(map(str, columns[:most])) + (", ..." if len(columns) > most else "")
