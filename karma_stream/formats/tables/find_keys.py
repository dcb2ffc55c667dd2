"""Find the columns that say which series a row belongs to."""

from __future__ import annotations

from collections import Counter
from itertools import groupby, pairwise

import pandas as pd

from karma_stream.errors import InputError
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind
from karma_stream.formats.tables.find_time import (
    as_one,
    evenness,
    steps_of,
)
from karma_stream.formats.tables.table import Column, Table, joined, listed

# With more than this share of rows at a time that another row has, the table holds several series.
_CROWDED = 0.2
# A key of numbers stands among the first few columns of numbers, or last.
_OUTER = 4
_LEAST_ROWS = 8  # of each key, on average
# Blocks overlap if their spans add up to this many times the whole. Blocks in a row add up to 1.
OVERLAP = 1.3
_REGULAR = 0.9  # the share of rows that must keep to the order of a round


def find_named_keys(free: list[Column], time: list[Column]) -> list[Column]:
    crowded = bool(time) and _repeated_share(time) > _CROWDED
    keys = []
    for column in free:
        if column.words == ["key"] and column.distinct:
            return [column]
        if not column_names.is_key(column) or column_names.is_class(column) or not column.distinct:
            continue
        if column.kind == CellKind.TEXT:
            fits = crowded or column.repeats
        else:
            few = column_names.is_identifier(column) and column.distinct <= len(column.cells) / 8
            # A bare `id` may number the rows or, among the measurements, be short for idle.
            bare = len(column.words) == 1 and not column_names.is_id_of_something(column)
            outer = column.position < _OUTER or column is free[-1]
            if bare and column.distinct == 1:
                few &= outer or bool(time)
            elif bare:
                few &= not time and (outer or _comes_in_blocks(column))
            fits = column.is_whole and (few or (crowded and column.repeats))
        if fits:
            keys.append(column)
    return [
        each for each in keys if each.kind == CellKind.TEXT or each.extended.distinct > 1
    ] or keys


def complete_keys(
    table: Table, keys: list[Column], free: list[Column], time: list[Column], values: list[Column]
) -> list[Column]:
    """Add the columns without which the rows of one series would not follow one clock."""
    numbers = [each for each in free if each.kind == CellKind.NUMBER and each not in keys]
    texts = [each for each in free if each.kind == CellKind.TEXT and each not in keys]
    spare = numbers if len(numbers) + len(values) > 1 else []
    labels = [c for c in dict.fromkeys(spare[:_OUTER] + spare[-1:]) if not column_names.is_value(c)]
    candidates = [c for c in texts + labels if not column_names.may_be_time(c)]
    if time:
        keys = _parting_keys(keys, [c for c in candidates if c in texts or c.repeats], time)
        keys += [c for c in candidates if c not in keys and _restarts_clock(c, keys, time)][:1]
    # Beside a real time, a name such as `index` is free to be that of a device.
    for column in texts + labels if time else candidates:
        if column not in keys and _goes_round(column, keys, time):
            keys = [*keys, column]
    if keys:
        return sorted(keys, key=lambda column: column.position)
    if not time:
        return _turn_taking_keys(table, texts, time) or _numbered_keys(numbers)
    # The one column beside the time and the value is unlikely to be there for nothing.
    third = len(labels) == 1 and any(map(column_names.is_value, numbers + values))
    codes = [c for c in labels if third and _may_be_code(c, time)]
    return _turn_taking_keys(table, texts + codes, time)


def _parting_keys(keys: list[Column], candidates: list[Column], time: list[Column]) -> list[Column]:
    """Add columns until no series has two values at a time. Numbers must go nearly all the way."""
    found, first_share = list(keys), None
    while (share := _repeated_share([*found, *time])) > _CROWDED:
        # Measurements also differ between the rows of one time, but take far more values.
        most = 2 * max(Counter(joined([*found, *time], len(time[0].cells))).values())
        left = [
            c
            for c in candidates
            if c not in found and (c.kind == CellKind.TEXT or c.distinct <= most)
        ]
        gains = {each: share - _repeated_share([*found, *time, each]) for each in left}
        useful = [each for each in left if gains[each] >= 0.9 * max(gains.values()) > 0.05]
        if not useful:
            break
        found.append(min(useful, key=lambda each: (each.kind != CellKind.TEXT, each.distinct)))
        if found[-1].kind != CellKind.TEXT and first_share is None:
            first_share = share
    if first_share is not None and share > 0.05 * first_share:
        return [each for each in found if each in keys or each.kind == CellKind.TEXT]
    return found


def _restarts_clock(column: Column, keys: list[Column], time: list[Column]) -> bool:
    """Whether a column changes in blocks, each of which covers the same stretch of time again."""
    cells = column.extended.cells
    if not 1 < column.extended.distinct <= len(cells) / _LEAST_ROWS:
        return False
    if column.kind == CellKind.NUMBER and _repeated_share([*keys, column, *time]) > _CROWDED:
        return False  # the rows are sorted by a measurement
    known = joined([each.extended for each in keys], len(cells))
    seconds = as_one([each.extended for each in time]).numbers
    rows = pd.DataFrame({"known": known, "cell": cells, "time": seconds}).dropna()
    blocks = rows.groupby(["known", "cell"])["time"]
    changes = (rows["cell"] != rows.groupby("known")["cell"].shift()).sum()
    spans = [(each.max() - each.min()).sum() for each in (blocks, rows.groupby("known")["time"])]
    return bool(changes <= blocks.ngroups and spans[0] > OVERLAP * spans[1])


def _goes_round(column: Column, keys: list[Column], time: list[Column]) -> bool:
    """Whether a column's values come round in a fixed order, as when a tool polls its devices.

    On one even clock that is a cycle, such as the shifts of a day, and not a key.
    """
    if not 1 < column.distinct <= len(column.cells) / _LEAST_ROWS or column_names.is_annotation(
        column
    ):
        return False
    known = pd.Series(column.cells).groupby(joined(keys, len(column.cells)))
    rounds = pd.DataFrame({"known": known.ngroup(), "cell": column.cells, "next": known.shift(-1)})
    rounds = rounds.dropna()
    usual = rounds.value_counts().groupby(["known", "cell"]).max().sum()
    if min(usual / max(1, len(rounds)), (rounds["cell"] != rounds["next"]).mean()) < _REGULAR:
        return False
    if not time:
        return column.kind == CellKind.TEXT or bool(
            column.name and column.position < _OUTER and column.is_integer
        )
    clock = as_one(time)
    return evenness(steps_of(clock, keys)) < 0.7 < evenness(steps_of(clock, [*keys, column]))


def _may_be_code(column: Column, time: list[Column]) -> bool:
    """Whether a few whole numbers take turns on an irregular clock, as the keys of events do."""
    few = column.is_integer and column.distinct <= len(column.cells) / _LEAST_ROWS
    return few and _takes_turns(column) and evenness(steps_of(as_one(time), [])) <= 0.7


def _takes_turns(column: Column) -> bool:
    return sum(a != b for a, b in pairwise(column.cells)) > len(column.cells) / 2


def _comes_in_blocks(column: Column) -> bool:
    """Whether each value has one run of rows, and that a long one."""
    runs = [len(list(run)) for _, run in groupby(column.cells)]
    return len(runs) == column.distinct and min(runs[:-1], default=_LEAST_ROWS) >= _LEAST_ROWS


def _numbered_keys(numbers: list[Column]) -> list[Column]:
    """Find whole numbers that stand before a column named `value` and change only in blocks."""
    value = next((each for each in numbers if column_names.is_value(each)), None)
    earlier = [each for each in numbers if value and each.position < value.position]
    for each in earlier:
        if not each.is_whole or column_names.is_annotation(each) or column_names.may_be_time(each):
            continue
        changes = sum(a != b for a, b in pairwise(each.cells))
        if changes < each.distinct and each.distinct <= len(each.cells) / 16:
            return [each]
    return []


def _turn_taking_keys(table: Table, texts: list[Column], time: list[Column]) -> list[Column]:
    """Find a key where no two rows share a time. Text that repeats may also be a mere remark."""
    texts = [c for c in texts if c.repeats and all(c.cells) and not column_names.is_annotation(c)]
    varying = [each for each in texts if each.distinct > 1 and not column_names.may_be_time(each)]
    if time and varying:
        on_one_clock = len(time) > 1 or evenness(steps_of(time[0], [])) > 0.7
        for each in varying:
            turns = _takes_turns(each)
            if evenness(steps_of(time[0], [each])) > 0.7 and (turns or not on_one_clock):
                return [each]
        varying = [] if on_one_clock else varying
    if len(varying) > (0 if time else 1):
        raise InputError(
            f"if {listed(varying)} tells series apart, name it with --key; "
            "if not, give --layout wide"
        )
    # The head of a long file may show only its first key.
    return varying or [each for each in texts if each.distinct == 1 and not table.whole]


def _repeated_share(columns: list[Column]) -> float:
    """Return the share of rows that agree with an earlier row in all of these columns."""
    rows = len(columns[0].cells)
    return 1 - len(set(joined(columns, rows))) / rows
