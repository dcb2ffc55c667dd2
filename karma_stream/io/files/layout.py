"""Decide from a table's head which columns are keys, times and values."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from karma_stream.errors import InputError
from karma_stream.io.files import names
from karma_stream.io.files.cells import Kind, kind_of, label
from karma_stream.io.files.find_keys import complete_keys, find_named_keys
from karma_stream.io.files.find_time import (
    CALENDAR,
    check_is_a_clock,
    check_one_clock,
    find_counted_time,
    find_named_time,
    steps_of,
)
from karma_stream.io.files.header import counting_run
from karma_stream.io.files.hints import SHORTEST_SERIES, Hints
from karma_stream.io.files.missing import find_quality
from karma_stream.io.files.table import Column, Table, listed
from karma_stream.io.times import EARLIEST_EPOCH
from karma_stream.windows.sources import SOURCE_FIELDS

_NUMBERED = re.compile(r"(\D*?)[ _.-]*(\d+)")
_STEMS_OF_TIME = {"t", "time", "lag", "step", "day", "d", "week", "year", "sample", "att"}
_STEMS_OF_EITHER = {"", "v", "x", "y", "c", "f", "col", "column", "value", "feature"}


@dataclass
class Layout:
    """The job of each column. With `by_row`, a row is a series; otherwise it is one moment."""

    keys: list[Column]
    time: list[Column]
    values: list[Column]
    by_row: bool = False
    source: Column | None = None
    quality: dict[Column, Column | None] = field(default_factory=dict)  # and the column it rates


def detect(table: Table, hints: Hints, lists: Sequence[Column] = ()) -> Layout:
    """Apply the hints and detect the rest. `lists` are columns whose cells are whole series."""
    named = hints.source and _look_up(table, hints.source)
    quality = find_quality(table.columns)
    layout = _detect(table, hints, lists, [named] if named else [], quality)
    if hints.finds_missing and not layout.by_row:
        used = {*layout.keys, *layout.time, *layout.values}
        one_value = layout.keys and len(layout.values) == 1 and names.is_value(layout.values[0])
        layout.quality = {q: None if one_value else c for q, c in quality.items() if q not in used}
    usual = (_look_up(table, name) for name in SOURCE_FIELDS if layout.keys)
    unused = (each for each in usual if each and each not in layout.values + layout.time)
    layout.source = named or (None if hints.source else next(unused, None))
    return layout


def _detect(
    table: Table,
    hints: Hints,
    lists: Sequence[Column],
    source: list[Column],
    quality: Collection[Column],
) -> Layout:
    """A column named by `--source` becomes the first part of the key."""
    keys = [
        each
        for name in _key_names(table, hints)
        if (each := _find(table, "--key", name)) not in source
    ]
    values = [_find(table, "--value", name) for name in hints.value]
    untimed = hints.untimed
    time = [_find(table, "--time", hints.time)] if hints.time and not untimed else []
    given = {*source, *keys, *values, *time}
    if len(given) < len(source) + len(keys) + len(values) + len(time):
        raise InputError("--key, --source, --time and --value must name different columns")
    free = [column for column in table.columns if column not in given and column not in quality]
    named_time = time or find_named_time([column for column in free if column not in lists])
    free = [column for column in free if column not in named_time]
    time = [] if untimed else named_time

    if lists and (not values or values[0] in lists):
        values = values or [each for each in lists if names.is_value(each)] or list(lists)
        if len(values) > 1:
            raise InputError(f"choose one of the lists {listed(values)} with --value")
        if not time and not untimed:
            time = [c for c in free if c.kind == Kind.NUMBER and names.may_be_time(c)][:1]
        return Layout(source + (keys or _row_key(free, lists)), time, values, by_row=True)
    if hints.layout == "rows" or (not hints.layout and not values and _by_row(table, free, time)):
        values = values or _row_values(free)
        return Layout(source + (keys or _row_key(free, values)), time, values, by_row=True)

    if not keys and hints.layout != "wide":
        keys = find_named_keys(free, time)
    keys = source + keys
    if not named_time and (counted := find_counted_time(free, keys, values)):
        free, time = [column for column in free if column not in counted], counted[untimed:]
    if not _key_names(table, hints) and hints.layout != "wide":
        keys = complete_keys(table, keys, free, time, values)
    if hints.layout == "long" and not keys:
        raise InputError("name the column that tells the series apart with --key")
    if time and not hints.time and not keys:
        check_one_clock(table.columns)
        check_is_a_clock(time[0])
    values = values or _values([column for column in free if column not in keys])
    return Layout(keys, time, values)


def _key_names(table: Table, hints: Hints) -> list[str]:
    return [name for name in hints.key if not names_file(table, name)]


def names_file(table: Table, name: str) -> bool:
    """`--key file` asks for the file's name, unless a column is called so."""
    return name == "file" and not _look_up(table, name)


def _look_up(table: Table, name: str) -> Column | None:
    for fold in (str, str.casefold):
        if found := [each for each in table.columns if fold(each.name) == fold(label(name))]:
            return found[0]
    return None


def _find(table: Table, option: str, name: str) -> Column:
    if found := _look_up(table, name):
        return found
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise InputError(f"{option} {name!r} is not among the columns: {listed(table.columns)}")


def _labels_rows(column: Column) -> bool:
    """Spot an index, an id or a part of the date. ID may also be Idaho, and NO Norway."""
    if names.is_time(column) or " ".join(column.words) in (*CALENDAR, "hour", "minute", "second"):
        return True
    if (column.words == ["interval"] and column.repeats) or _is_another_clock(column):
        return True
    labels = not column.words or names.is_identifier(column) or names.may_number_rows(column)
    if not (column.is_whole and labels):
        return False
    steps = np.abs(steps_of(column, []))
    return (names.is_id_of_something(column) and (column.repeats or len(column.words) > 1)) or (
        steps == 1
    ).sum() > 0.8 * len(steps)


def _is_another_clock(column: Column) -> bool:
    """Such as the end of each period, beside its start."""
    if not (names.may_be_time(column) and column.kind == Kind.NUMBER):
        return False
    least, most = np.nanmin(column.numbers), np.nanmax(column.numbers)
    return bool(least > 10 * EARLIEST_EPOCH and most < 1.2 * least)


def _values(free: list[Column]) -> list[Column]:
    # A column that is empty so far may be a series that starts later.
    values = [c for c in free if c.kind == Kind.NUMBER or (c.kind == Kind.EMPTY and c.name)]
    if named := [column for column in values if names.is_value(column)]:
        return named[:1]
    values = [column for column in values if not _labels_rows(column)] or values
    if not values:
        raise InputError("no column of values was found; name one with --value")
    return values


def _by_row(table: Table, free: list[Column], time: list[Column]) -> bool:
    """Say whether each row is a series. Stop if the table reads as well either way."""
    numbers = [column for column in free if column.kind == Kind.NUMBER]
    run, stem = _heading_run(free)
    texts = [column for column in free if column.kind == Kind.TEXT]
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
    dated = [column for column in columns if kind_of(column.name) == Kind.DATE]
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


def _row_values(free: list[Column]) -> list[Column]:
    classes = _classes([column for column in free if column.kind == Kind.NUMBER])
    free = [column for column in free if column.kind != Kind.TEXT and column not in classes]
    numbers = [column for column in free if column.kind == Kind.NUMBER]
    run, _ = _heading_run(free)
    if len(run) > len(numbers) / 2:
        # A skipped number breaks the run, but the columns beyond it are values too.
        shape = re.sub(r"\d+", "0", run[0].name)
        within = set(run)
        return [c for c in free if c in within or re.sub(r"\d+", "0", c.name) == shape]
    numbers = [c for c in numbers if not names.is_identifier(c) and not names.is_annotation(c)]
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
    blanks = [each for each in free if each.kind == Kind.EMPTY and each.position in span]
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
        and kind_of(end.name) != Kind.DATE
        and not re.search(r"\d{4}", end.name)
        and ((whole < 0.5 and len(end.cells) > 1) or 4 * end.distinct <= usual or apart(end))
        # Series may all start at 0 or end in padding, so one value alone does not make a class.
        and (end.extended.distinct > 1 or end.numbers[0] != 0)
    ]


def _row_key(free: list[Column], values: Sequence[Column]) -> list[Column]:
    used = set(values)
    rest = [column for column in free if column not in used and column.distinct]
    rest = [c for c in rest if c.kind == Kind.TEXT or c.is_whole or names.is_key(c)]
    # A class that is named so, or follows the values, must not make several rows one source.
    last = max(column.position for column in values)
    rest = [c for c in rest if c.kind == Kind.TEXT or c.position < last or c.name]
    rest = [c for c in rest if not (names.is_class(c) and c.repeats)]

    def merit(column: Column) -> tuple[bool, bool, bool, int]:
        is_text = column.kind == Kind.TEXT
        return column.words == ["key"], is_text, names.is_key(column), column.distinct

    return [max(rest, key=merit)] if rest else []
