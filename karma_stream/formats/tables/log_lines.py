"""The lines of a log to which a command adds its output again and again.

Each round may have a line with the time, and several tables, each under its own header.
"""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Collection, Iterator
from itertools import dropwhile
from typing import NamedTuple

from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.header import is_units
from karma_stream.formats.tables.missing_year import with_year
from karma_stream.times import looks_like_time, parse_dates

Heading = tuple[str, ...]  # a header's words, without any time that starts its line

NUMERIC = (CellKind.NUMBER, CellKind.QUANTITY)
_LONGEST_STAMP = 45
EPOCH = re.compile(r"1\d{9}(\.\d+)?")
_ENDS_AS_A_TIME = re.compile(r".*\d:\d\d(:\d\d(\.\d+)?)?( ?[A-Z]{1,4}| ?[+-][\d:]{2,5}| \d{4})*")
_HALF_OF_DAY = re.compile(r"(?<=:\d\d) (?=[AP]M\b)")


class LogRow(NamedTuple):
    """A line with a number in it, and the time and the header that came last before it."""

    line: int
    stamp: str
    heading: Heading
    cells: list[str]


class LogLines:
    """Reads a log piece by piece. The `known` headings are headers whatever row follows them."""

    def __init__(self, separator: str, known: Collection[Heading]) -> None:
        self._separator, self._known = separator, known
        self._stamp = ""
        self._heading: Heading = ()
        self._words: Heading = ()  # a line of words, until a row shows whether it is a header
        self._labels: set[str] = set()  # a line of words that starts with one is a row of states

    def rows(self, text: str, first: int) -> Iterator[LogRow]:
        for number, line in enumerate(text.split("\n"), first):
            if is_stamp(line := line.strip()):
                self._stamp = line
                continue
            cells = cells_of(line, self._separator)
            if (words := heading_of(cells)) and words[0] not in self._labels:
                are_units = len(words) == len(self._words) and is_units(words)
                self._words = self._words if are_units else words
            elif any(kind_of(cell) in NUMERIC for cell in cells):
                if self._words and self._heads(cells):
                    self._heading = self._words
                self._words = ()
                self._labels.update(c for c in undated(cells)[:1] if kind_of(c) == CellKind.TEXT)
                yield LogRow(number, self._stamp, self._heading, cells)

    def _heads(self, cells: list[str]) -> bool:
        """A header may lack a name for the rows' labels, or have a title before its names."""
        return self._words in self._known or abs(len(self._words) - len(undated(cells))) <= 1


def is_stamp(line: str) -> bool:
    """Whether a line is a time and nothing else."""
    if len(line) > _LONGEST_STAMP:
        return False
    return bool(
        EPOCH.fullmatch(line)
        or (_ENDS_AS_A_TIME.fullmatch(line) and looks_like_time(with_year(line)))
    )


def are_readable(stamps: list[str]) -> bool:
    """A row that starts with a date and ends with a time also passes `is_stamp`."""
    spelled = [with_year(stamp) for stamp in stamps if not EPOCH.fullmatch(stamp)]
    return not any(
        all(map(math.isnan, pair))
        for pair in zip(*(parse_dates(spelled, order) for order in (False, True)), strict=True)
    )


def cells_of(line: str, separator: str) -> list[str]:
    if separator == " ":
        return _HALF_OF_DAY.sub("", line).split()
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]
    except csv.Error:
        return []


def undated(cells: list[str]) -> list[str]:
    return list(dropwhile(lambda cell: kind_of(cell) == CellKind.DATE, cells))


def heading_of(cells: list[str]) -> Heading:
    """Several different words, and no number. A row of states repeats its word."""
    words = undated(cells)
    are_words = all(kind_of(word) in (CellKind.TEXT, CellKind.EMPTY) for word in words)
    return tuple(words) if are_words and len(set(words)) > max(1, len(words) / 2) else ()
