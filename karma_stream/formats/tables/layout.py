"""Decide from a table's head which columns are keys, times and values."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind, label
from karma_stream.formats.tables.find_keys import complete_keys, find_named_keys
from karma_stream.formats.tables.find_rows import is_by_row, row_key, row_values
from karma_stream.formats.tables.find_time import (
    CALENDAR,
    check_is_a_clock,
    check_is_readable,
    check_one_clock,
    find_counted_time,
    find_named_time,
    is_of_the_clock,
    joined_time,
    steps_of,
)
from karma_stream.formats.tables.missing import find_quality
from karma_stream.formats.tables.table import Column, Table, listed
from karma_stream.formats.tables.time_format import TimeFormat
from karma_stream.windows.key_names import SOURCE_FIELDS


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
        one_value = (
            layout.keys and len(layout.values) == 1 and column_names.is_value(layout.values[0])
        )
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
    time = _given_time(table, hints)
    given = {*source, *keys, *values, *time}
    if len(given) < len(source) + len(keys) + len(values) + len(time):
        raise InputError("--key, --source, --time and --value must name different columns")
    free = [column for column in table.columns if column not in given and column not in quality]
    named_time = time or _found_time([column for column in free if column not in lists], hints)
    free = [column for column in free if column not in named_time]
    time = [] if untimed else named_time

    if lists and (not values or values[0] in lists):
        values = values or [each for each in lists if column_names.is_value(each)] or list(lists)
        if len(values) > 1:
            raise InputError(f"choose one of the lists {listed(values)} with --value")
        if not time and not untimed:
            time = [c for c in free if c.kind == CellKind.NUMBER and column_names.may_be_time(c)][
                :1
            ]
        return Layout(source + (keys or row_key(free, lists)), time, values, by_row=True)
    if hints.layout == "rows" or (not hints.layout and not values and is_by_row(table, free, time)):
        values = values or row_values(free)
        return Layout(source + (keys or row_key(free, values)), time, values, by_row=True)

    if not keys and hints.layout != "wide":
        keys = find_named_keys(free, time)
    keys = source + keys
    if not named_time and (counted := find_counted_time(free, keys, values)):
        free, time = [column for column in free if column not in counted], counted[untimed:]
    if not _key_names(table, hints) and hints.layout != "wide":
        keys = complete_keys(table, keys, free, time, values)
    if hints.layout == "long" and not keys:
        raise InputError("name the column that tells the series apart with --key")
    if time and not (hints.time or hints.time_format or keys):
        check_one_clock(table.columns)
        check_is_a_clock(time[0])
    free = [c for c in free if c not in keys and not is_of_the_clock(c, time, keys)]
    values = values or _values(free)
    return Layout(keys, time, values)


def _given_time(table: Table, hints: Hints) -> list[Column]:
    if not hints.time or hints.untimed:
        return []
    names = [hints.time] if _look_up(table, hints.time) else hints.time.split("+")
    time = [_find(table, "--time", name.strip()) for name in names]
    if hints.time_format:
        return TimeFormat(hints.time_format).find([time])
    return joined_time(time) if len(time) > 1 else time


def _found_time(columns: list[Column], hints: Hints) -> list[Column]:
    time = find_named_time(columns)
    if hints.untimed:
        return time
    if hints.time_format:
        named = [column for column in columns if column_names.is_time(column)]
        return TimeFormat(hints.time_format).find([time, named, *([each] for each in columns)])
    for column in time[:1]:
        check_is_readable(column)
    return time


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
    if column_names.is_time(column) or " ".join(column.words) in (
        *CALENDAR,
        "hour",
        "minute",
        "second",
    ):
        return True
    labels = (
        not column.words
        or column_names.is_identifier(column)
        or column_names.may_number_rows(column)
    )
    if not (column.is_whole and labels):
        return False
    steps = np.abs(steps_of(column, []))
    return (
        column_names.is_id_of_something(column) and (column.repeats or len(column.words) > 1)
    ) or (steps == 1).sum() > 0.8 * len(steps)


def _values(free: list[Column]) -> list[Column]:
    # A column that is empty so far may be a series that starts later.
    values = [c for c in free if c.kind == CellKind.NUMBER or (c.kind == CellKind.EMPTY and c.name)]
    values = [c for c in values if not (c.holds_lists or column_names.is_tag(c))] or values
    if named := [column for column in values if column_names.is_value(column)]:
        return named[:1]
    values = [column for column in values if not _labels_rows(column)] or values
    if not values:
        raise InputError("no column of values was found; name one with --value")
    return values
