"""Decide from a table's head which columns are keys, times and values."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from karma_stream.errors import InputError
from karma_stream.io.files import names
from karma_stream.io.files.cells import Kind, kind_of, label
from karma_stream.io.files.header import counting_run
from karma_stream.io.files.hints import Hints
from karma_stream.io.files.table import Column, Table
from karma_stream.io.times import EARLIEST_EPOCH

SHORTEST_SERIES = 16
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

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


def detect(table: Table, hints: Hints, lists: Sequence[Column] = ()) -> Layout:
    """Apply the hints and detect the rest. `lists` are columns whose cells are whole series."""
    keys = [_find(table, "--key", name) for name in hints.key]
    values = [_find(table, "--value", name) for name in hints.value]
    untimed = (hints.time or "").lower() == "none"
    time = [_find(table, "--time", hints.time)] if hints.time and not untimed else []
    if len({*keys, *values, *time}) < len(keys) + len(values) + len(time):
        raise InputError("--key, --time and --value must name different columns")
    free = [column for column in table.columns if column not in {*keys, *values, *time}]
    named_time = time or _named_time([column for column in free if column not in lists])
    free = [column for column in free if column not in named_time]
    time = [] if untimed else named_time

    if lists and (not values or values[0] in lists):
        values = values or [each for each in lists if names.is_value(each)] or list(lists)
        if len(values) > 1:
            raise InputError(f"choose one of the lists {_list(values)} with --value")
        return Layout(keys or _row_key(free, lists), time, values, by_row=True)
    if hints.layout == "rows" or (not hints.layout and not values and _by_row(table, free, time)):
        values = values or _row_values(free)
        return Layout(keys or _row_key(free, values), time, values, by_row=True)

    if not keys and hints.layout != "wide":
        keys = _named_keys(free, time)
    if not named_time and (counted := _counted_time(free, keys, values)):
        free, time = [column for column in free if column not in counted], counted[untimed:]
    if not hints.key and hints.layout != "wide":
        keys = _complete_keys(table, keys, free, time, values)
    if hints.layout == "long" and not keys:
        raise InputError("name the column that tells the series apart with --key")
    values = values or _values([column for column in free if column not in keys])
    return Layout(keys, time, values)


def _find(table: Table, option: str, name: str) -> Column:
    for fold in (str, str.casefold):
        if found := [each for each in table.columns if fold(each.name) == fold(label(name))]:
            return found[0]
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return table.columns[int(name) - 1]
    raise InputError(f"{option} {name!r} is not among the columns: {_list(table.columns)}")


def _list(columns: Sequence[Column], most: int = 12) -> str:
    return ", ".join(map(str, columns[:most])) + (", ..." if len(columns) > most else "")


def _named_time(columns: list[Column]) -> list[Column]:
    """Find the time by its dates or its name. It may be spread over several columns."""
    dates = [column for column in columns if column.kind == Kind.DATE]
    clocks = [column for column in dates if re.match(r"\d+:", max(column.cells, key=len))]
    days = [column for column in dates if column not in clocks]
    if days:
        day = max(days, key=lambda column: (names.is_time(column), column.distinct))
        return [day] if ":" in "".join(day.cells) else [day, *clocks[:1]]
    numbers = {" ".join(each.words): each for each in columns if each.kind == Kind.NUMBER}
    named = [column for column in numbers.values() if names.is_time(column)]
    if "year" in numbers and "month" in numbers and len(named) == 1:
        return [numbers[part] for part in CALENDAR if part in numbers]
    if found := clocks or sorted(named, key=lambda column: -column.distinct):
        return found[:1]
    for column in columns:
        if column.kind == Kind.TEXT and names.is_time(column):
            raise InputError(
                f"{max(column.cells, key=len)!r:.60} in column {column} is not a known way to "
                "write a time; use YYYY-MM-DD HH:MM:SS, or give --time none to go by row order"
            )
    return []


def _counted_time(free: list[Column], keys: list[Column], values: list[Column]) -> list[Column]:
    """Find an unnamed or vaguely named column of numbers that runs like a clock."""
    numbers = [each for each in free if each.kind == Kind.NUMBER and each not in keys]
    if len(numbers) + len(values) < 2:
        return []
    labels = keys or [each for each in free if each.kind == Kind.TEXT and _repeats(each)][:1]
    for column in sorted(numbers[:4] + numbers[-1:], key=lambda each: not names.may_be_time(each)):
        steps = _steps(column, labels)
        moving = steps[steps != 0]
        if not len(moving) or names.is_value(column) or names.is_identifier(column):
            continue
        one_way = abs(np.sign(moving).mean()) > 0.8
        even = np.isclose(moving, np.median(moving), rtol=0.02, atol=0).mean() > 0.7
        epoch = np.nanmin(column.numbers) > 5 * EARLIEST_EPOCH
        if names.may_be_time(column):
            if one_way or epoch:
                return [column]
        elif not column.name and one_way and (even or (epoch and column is numbers[0])):
            return [column]
    return []


def _steps(column: Column, keys: list[Column]) -> np.ndarray:
    """Return the differences between one row and the next of the same key."""
    groups = np.unique(_joined(keys, len(column.cells)), return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    with np.errstate(all="ignore"):
        steps = np.diff(column.numbers[order])[np.diff(groups[order]) == 0]
    return steps[np.isfinite(steps)]


def _joined(columns: list[Column], length: int) -> list[str]:
    return ["\t".join(column.cells[row][:100] for column in columns) for row in range(length)]


def _repeats(column: Column) -> bool:
    return 0 < column.distinct <= sum(map(bool, column.cells)) * 0.9


def _is_whole(column: Column) -> bool:
    return column.kind == Kind.NUMBER and all(c.isdecimal() for c in column.cells if c)


def _repeated_share(columns: list[Column]) -> float:
    """Return the share of rows that agree with an earlier row in all of these columns."""
    rows = len(columns[0].cells)
    return 1 - len(set(_joined(columns, rows))) / rows


def _named_keys(free: list[Column], time: list[Column]) -> list[Column]:
    crowded = bool(time) and _repeated_share(time) > 0.2
    keys = []
    for column in free:
        if column.words == ["key"] and column.distinct:
            return [column]
        if not names.is_key(column) or not column.distinct:
            continue
        if column.kind == Kind.TEXT:
            fits = crowded or _repeats(column)
        else:
            few = names.is_identifier(column) and column.distinct <= len(column.cells) / 8
            fits = _is_whole(column) and (few or (crowded and _repeats(column)))
        if fits:
            keys.append(column)
    return [each for each in keys if each.kind == Kind.TEXT or each.distinct > 1] or keys


def _complete_keys(
    table: Table, keys: list[Column], free: list[Column], time: list[Column], values: list[Column]
) -> list[Column]:
    """Add the columns without which one series would have two values at a time."""
    numbers = [each for each in free if each.kind == Kind.NUMBER and each not in keys]
    texts = [each for each in free if each.kind == Kind.TEXT and each not in keys]
    spare = len(numbers) + len(values) > 1
    candidates = texts + [c for c in numbers[:3] if spare and _is_whole(c) and _repeats(c)]
    while time and candidates and (share := _repeated_share([*keys, *time])) > 0.2:
        gains = {each: share - _repeated_share([*keys, *time, each]) for each in candidates}
        useful = [each for each in candidates if gains[each] >= 0.9 * max(gains.values()) > 0.05]
        if not useful:
            break
        best = min(useful, key=lambda each: (each.kind != Kind.TEXT, each.distinct))
        if best.kind != Kind.TEXT and gains[best] < 0.95 * share:
            break
        keys = [*keys, best]
        candidates.remove(best)
    if keys:
        return sorted(keys, key=lambda column: column.position)

    # No two rows share a time, but keys may take turns, or the head may show only the first key.
    texts = [each for each in texts if _repeats(each) and not names.is_annotation(each)]
    texts = [each for each in texts if all(each.cells) and (each.distinct > 1 or not table.whole)]
    if time and spare:
        return [each for each in texts if each.distinct == 1]
    if sum(each.distinct > 1 for each in texts) > 1:
        raise InputError(f"say which of {_list(texts)} names the series with --key")
    return [each for each in texts if each.distinct > 1] or texts


def _numbers_the_rows(column: Column) -> bool:
    """Spot an index or an id. A name is not enough: ID is also Idaho, and NO is Norway."""
    if not _is_whole(column) or (column.name and not names.is_identifier(column)):
        return False
    steps = np.abs(_steps(column, []))
    return column.words[1:][-1:] == ["id"] or (steps == 1).sum() > 0.8 * len(steps)


def _values(free: list[Column]) -> list[Column]:
    # A column that is empty so far may be a series that starts later.
    values = [c for c in free if c.kind == Kind.NUMBER or (c.kind == Kind.EMPTY and c.name)]
    if named := [column for column in values if names.is_value(column)]:
        return named[:1]
    values = [column for column in values if not _numbers_the_rows(column)] or values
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
        if any(not _repeats(column) for column in texts):
            return True
        if not unnamed and not (run and stem in _STEMS_OF_EITHER):
            return False
        if table.whole and len(numbers[0].cells) < SHORTEST_SERIES:
            return True
        if (clock := _counted_time(free, [], [])) and (clock[0].name or clock[0].numbers[0] > 1):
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
    numbers = [column for column in free if column.kind == Kind.NUMBER]
    run, _ = _heading_run(free)
    if len(run) > len(numbers) / 2:
        # A skipped number breaks the run, but the columns beyond it are values too.
        shape = re.sub(r"\d+", "0", run[0].name)
        return [c for c in free if c in set(run) or re.sub(r"\d+", "0", c.name) == shape]
    numbers = [c for c in numbers if not names.is_identifier(c) and not names.is_annotation(c)]
    if not numbers:
        raise InputError("no columns of values were found; name them with --value")
    span = range(numbers[0].position, numbers[-1].position + 1)
    return [c for c in free if c in set(numbers) or (c.kind == Kind.EMPTY and c.position in span)]


def _row_key(free: list[Column], values: Sequence[Column]) -> list[Column]:
    used = set(values)
    rest = [column for column in free if column not in used and column.distinct]
    rest = [c for c in rest if c.kind == Kind.TEXT or names.is_key(c) or names.is_identifier(c)]

    def merit(column: Column) -> tuple[bool, bool, bool, int]:
        is_text = column.kind == Kind.TEXT
        return column.words == ["key"], is_text, names.is_key(column), column.distinct

    return [max(rest, key=merit)] if rest else []
