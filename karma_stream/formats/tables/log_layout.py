"""Find the table in a log of repeated output, if a text is such a log."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.tables.cells import CellKind, column_kind, kind_of
from karma_stream.formats.tables.header import with_clock_named
from karma_stream.formats.tables.log_lines import (
    EPOCH,
    NUMERIC,
    Heading,
    LogLines,
    LogRow,
    are_readable,
    cells_of,
    heading_of,
    is_stamp,
    undated,
)
from karma_stream.formats.tables.separators import sniff
from karma_stream.formats.tables.table import HEAD_ROWS

# A command's output fits a screen. Longer lines are those of a wide table, and are slow to judge.
_LONGEST_LINE = 2_000
_LEADING_TIME = re.compile(r"^[\d:]+( [AP]M)? ")

_Tables = dict[Heading, list[LogRow]]


@dataclass
class LogLayout:
    """The table to read. `kinds` are its columns', and `is_stamped` gives its rows their stamps."""

    separator: str
    known: set[Heading]
    heading: Heading
    names: list[str]
    kinds: list[CellKind]
    is_stamped: bool = False

    @property
    def has_own_times(self) -> bool:
        return self.kinds[0] == CellKind.DATE

    def cells(self, row: LogRow) -> list[str] | None:
        """A row's cells, or None if it is not of this table."""
        cells, width = row.cells, len(self.kinds)
        if len(cells) > width and self.separator == " " and self.kinds[-1] == CellKind.TEXT:
            cells = [*cells[: width - 1], " ".join(cells[width - 1 :])]
        if row.heading != self.heading or any(cells[width:]) or not self._fits(cells):
            return None
        return [row.stamp] * self.is_stamped + cells[:width] + [""] * (width - len(cells))

    def _fits(self, cells: list[str]) -> bool:
        """Whether it has its time, and more numbers than words where numbers belong."""
        pairs = list(zip(self.kinds, map(kind_of, cells), strict=False))
        if self.has_own_times and pairs[0][1] != CellKind.DATE:
            return False
        numeric = [kind for wanted, kind in pairs if wanted == CellKind.NUMBER]
        return sum(kind in NUMERIC for kind in numeric) > numeric.count(CellKind.TEXT)


def find_log_layout(text: str, hints: Hints, account: Account) -> LogLayout | None:
    """None for an ordinary table, whose lines are all its rows or repeats of its header."""
    lines = [line.strip() for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]]
    if max(map(len, lines)) > _LONGEST_LINE or not (found := _repetition(lines, hints)):
        return None
    separator, known = found
    tables: _Tables = defaultdict(list)
    for row in LogLines(separator, known).rows("\n".join(lines), 1):
        tables[row.heading].append(row)
    if not (tables and _is_log(tables, _layout(separator, known, tables[_chosen(tables, None)]))):
        return None
    heading = _chosen(tables, hints.sheet)
    for other in filter(known.__contains__, tables):
        if word := next((word for word in other if word not in heading), None):
            account.note(f"another table left out; --sheet {word} takes it")
    layout = _layout(separator, known, tables[heading])
    rows = list(filter(layout.cells, tables[heading]))
    layout.is_stamped = _are_stamped(rows, layout) and _have_own_stamps(rows, layout)
    return layout if rows else None


def _repetition(lines: list[str], hints: Hints) -> tuple[str, set[Heading]] | None:
    """The separator and the headers that come again, if any do or there are lines of times."""
    if known := _repeated_headings(lines, " "):
        return " ", known
    stamps = set(filter(is_stamp, lines))
    others = [line for line in lines if line and line not in stamps]
    if not (1 < len(stamps) <= len(others) + 1 and are_readable(list(stamps))):
        return None
    separator = sniff("\n".join(others), hints.decimal)
    return separator, _repeated_headings(lines, separator)


def _is_log(tables: _Tables, layout: LogLayout) -> bool:
    """Whether times, other tables or other lines with numbers come between the rows.

    The first header must come again, or a line of states could pass for a header.
    """
    rows = list(filter(layout.cells, tables[layout.heading]))
    headings = [heading for heading in tables if heading]
    repeats = layout.heading in layout.known and headings[0] in layout.known
    has_others = len(layout.known.intersection(headings)) > 1
    has_strays = len(tables[layout.heading]) - len(rows) > 1
    return _are_stamped(rows, layout) or (repeats and (has_others or has_strays))


def _repeated_headings(lines: list[str], separator: str) -> set[Heading]:
    """Among spaces, a line that has another separator is a row of some other table."""
    counts = Counter(_LEADING_TIME.sub("", line) for line in lines if line)
    repeated = [line for line, count in counts.items() if count > 1]
    repeated = [line for line in repeated if separator != " " or not re.search("[,;\t|]", line)]
    return {heading_of(cells_of(line, separator)) for line in repeated} - {()}


def _chosen(tables: _Tables, wanted: str | None) -> Heading:
    """The table that has a column of the wanted name, or else the most numbers."""
    candidates = [heading for heading in tables if wanted is None or wanted in heading]
    if not candidates:
        headers = "; ".join(f"{' '.join(heading):.60}" for heading in tables if heading)
        raise InputError(f"--sheet {wanted!r} is in none of the headers: {headers}")
    return max(candidates, key=lambda heading: sum(map(_numbers_in, tables[heading])))


def _numbers_in(row: LogRow) -> int:
    return sum(kind_of(cell) in NUMERIC for cell in row.cells)


def _layout(separator: str, known: set[Heading], rows: list[LogRow]) -> LogLayout:
    """The width is that of the shortest of the rows which hold most of the numbers."""
    widths = defaultdict(list)
    for row in rows:
        widths[_numbers_in(row)].append(len(row.cells))
    width = min(widths[max(widths, key=lambda numbers: numbers**2 * len(widths[numbers]))])
    usual = [row.cells for row in rows if len(row.cells) == width]
    kinds = [column_kind(cells) for cells in zip(*usual, strict=True)]
    heading = rows[0].heading
    names = _names(list(heading), usual[0], kinds) if heading else [""] * len(kinds)
    return LogLayout(separator, known, heading, names, kinds[: len(names)])


def _names(names: list[str], row: list[str], kinds: list[CellKind]) -> list[str]:
    """Spaces may stand within the last name or the last cell. First columns may have no name."""
    width = len(row)
    times = [""] * (width - len(undated(row))) if len(names) < width else []
    names = with_clock_named(times + names, row)
    if len(names) > width and names[0].endswith(":") and kinds[0] == CellKind.NUMBER:
        del names[0]
    if len(names) > width:
        return [*names[: width - 1], " ".join(names[width - 1 :])]
    return names if kinds[len(names) - 1] == CellKind.TEXT else [""] * (width - len(names)) + names


def _are_stamped(rows: list[LogRow], layout: LogLayout) -> bool:
    """Times may also stand in a banner, and a lone column may hold numbers as large as epochs."""
    stamps = {row.stamp for row in rows} - {""}
    are_values = len(layout.kinds) == 1 and any(map(EPOCH.fullmatch, stamps))
    return len(stamps) > 1 and not are_values and not layout.has_own_times


def _have_own_stamps(rows: list[LogRow], layout: LogLayout) -> bool:
    """Rows under one stamp are of one time only if a label tells them apart."""
    if CellKind.TEXT in layout.kinds or len({row.stamp for row in rows}) == len(rows):
        return True
    labelled = {(row.stamp, row.cells[0]) for row in rows}
    return len(labelled) == len(rows) >= 2 * len({row.cells[0] for row in rows})
