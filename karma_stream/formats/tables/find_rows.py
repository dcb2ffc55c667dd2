"""Tell whether each row of a table is a series, and which columns are then its values and key."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import SHORTEST_SERIES
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind, kind_of
from karma_stream.formats.tables.find_time import (
    find_counted_time,
)
from karma_stream.formats.tables.header import counting_run
from karma_stream.formats.tables.table import Column, Table

_NUMBERED = re.compile(r"(\D*?)[ _.-]*(\d+)")
_STEMS_OF_TIME = {"t", "time", "lag", "step", "day", "d", "week", "year", "sample", "att"}
_STEMS_OF_EITHER = {"", "v", "x", "y", "c", "f", "col", "column", "value", "feature"}


def is_by_row(table: Table, free: list[Column], time: list[Column]) -> bool:
    """Say whether each row is a series. Stop if the table reads as well either way."""
    numbers = [column for column in free if column.kind == CellKind.NUMBER]
    run, stem = _heading_run(free)
    texts = [column for column in free if column.kind == CellKind.TEXT]
    if len(run) >= 3 and (stem == "date" or (stem in _STEMS_OF_TIME and not time)):
        return stem == "date" or len(run) >= SHORTEST_SERIES
    if len(numbers) < SHORTEST_SERIES:
        return False
    if time:
        if not (texts and run and stem in _STEMS_OF_TIME | _STEMS_OF_EITHER):
            return False
        if stem in _STEMS_OF_TIME:
            return True
    else:
        unnamed = not any(column.name for column in numbers)
        if table.ragged and unnamed:
            return True
        if any(not column.repeats for column in texts):
            return True
        if not unnamed and not (run and stem in _STEMS_OF_EITHER):
            return False
        if table.whole and len(numbers[0].cells) < SHORTEST_SERIES:
            return True
        if (clock := find_counted_time(free, [], [])) and (
            clock[0].name or clock[0].numbers[0] > 1
        ):
            return False
    raise InputError(
        "the series may run down the columns or along the rows; give --layout "
        f"{'long' if time else 'wide'} for columns or --layout rows for rows"
    )


def _heading_run(columns: list[Column]) -> tuple[list[Column], str]:
    """Find the columns headed by dates or years, or numbered as t1, t2, ..., and their stem."""
    dated = [column for column in columns if kind_of(column.name) == CellKind.DATE]
    if len(dated) >= 3:
        return dated, "date"
    if run := counting_run([column.name for column in columns]):
        years = all(re.fullmatch(r"(1[5-9]|2[01])\d\d|\d{8,}", columns[at].name) for at in run)
        return [columns[at] for at in run], "date" if years else ""
    matches = [_NUMBERED.fullmatch(column.name.casefold()) for column in columns]
    run = counting_run([match[2] if match else "" for match in matches])
    stems = {match[1] for at in run if (match := matches[at])}
    if len(stems) != 1 or len(run) < len(columns) / 2:
        return [], ""
    years = all(1500 <= int(match[2]) <= 2200 for at in run if (match := matches[at]))
    return [columns[at] for at in run], "date" if years else stems.pop()


def row_values(free: list[Column]) -> list[Column]:
    classes = _classes([column for column in free if column.kind == CellKind.NUMBER])
    free = [column for column in free if column.kind != CellKind.TEXT and column not in classes]
    numbers = [column for column in free if column.kind == CellKind.NUMBER]
    run, _ = _heading_run(free)
    if len(run) > len(numbers) / 2:
        # A skipped number breaks the run, but the columns beyond it are values too.
        shape = re.sub(r"\d+", "0", run[0].name)
        within = set(run)
        return [c for c in free if c in within or re.sub(r"\d+", "0", c.name) == shape]
    numbers = [
        c
        for c in numbers
        if not column_names.is_identifier(c) and not column_names.is_annotation(c)
    ]
    if not numbers:
        raise InputError("no columns of values were found; name them with --value")
    if (
        not classes
        and len(numbers) > 1
        and numbers[0].is_whole
        and not any(c.is_whole for c in numbers[1:])
    ):
        del numbers[0]  # a class or an id before the measurements
    span = range(numbers[0].position, numbers[-1].position + 1)
    blanks = [each for each in free if each.kind == CellKind.EMPTY and each.position in span]
    return sorted(numbers + blanks, key=lambda column: column.position)


def _classes(numbers: list[Column]) -> list[Column]:
    """Find a class before or after the measurements: a few whole numbers, unlike its neighbours."""
    if len(numbers) < SHORTEST_SERIES:
        return []
    inner = numbers[1:-1][:: max(1, len(numbers) // SHORTEST_SERIES)]
    usual, whole = np.median([c.distinct for c in inner]), np.mean([c.is_integer for c in inner])
    least = min(np.nanmin(column.numbers) for column in inner)

    def apart(end: Column) -> bool:
        return bool(end.repeats and np.nanmax(end.numbers) < least / 2)

    return [
        end
        for end in (numbers[0], numbers[-1])
        if end.is_integer
        and all(end.cells)
        and kind_of(end.name) != CellKind.DATE
        and not re.search(r"\d{4}", end.name)
        and ((whole < 0.5 and len(end.cells) > 1) or 4 * end.distinct <= usual or apart(end))
        # Series may all start at 0 or end in padding, so one value alone does not make a class.
        and (end.extended.distinct > 1 or end.numbers[0] != 0)
    ]


def row_key(free: list[Column], values: Sequence[Column]) -> list[Column]:
    used = set(values)
    rest = [column for column in free if column not in used and column.distinct]
    rest = [c for c in rest if c.kind == CellKind.TEXT or c.is_whole or column_names.is_key(c)]
    # A class that is named so, or follows the values, must not make several rows one source.
    last = max(column.position for column in values)
    rest = [c for c in rest if c.kind == CellKind.TEXT or c.position < last or c.name]
    rest = [c for c in rest if not (column_names.is_class(c) and c.repeats)]

    def merit(column: Column) -> tuple[bool, bool, bool, int]:
        is_text = column.kind == CellKind.TEXT
        return column.words == ["key"], is_text, column_names.is_key(column), column.distinct

    return [max(rest, key=merit)] if rest else []
