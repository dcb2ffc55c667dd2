"""Find the columns that say which series a row belongs to."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise

import pandas as pd

from karma_stream.errors import InputError
from karma_stream.io.files import names
from karma_stream.io.files.cells import Kind
from karma_stream.io.files.find_time import (
    evenness,
    steps_of,
)
from karma_stream.io.files.table import Column, Table, joined, listed

# With more than this share of rows at a time that another row has, the table holds several series.
_CROWDED = 0.2
# A key of numbers stands among the first few columns of numbers, or last.
_OUTER = 4
_LEAST_ROWS = 8  # of each key, on average
# Blocks overlap if their spans add up to this many times the whole. Blocks in a row add up to 1.
_OVERLAP = 1.3


def find_named_keys(free: list[Column], time: list[Column]) -> list[Column]:
    crowded = bool(time) and _repeated_share(time) > _CROWDED
    keys = []
    for column in free:
        if column.words == ["key"] and column.distinct:
            return [column]
        if not names.is_key(column) or names.is_class(column) or not column.distinct:
            continue
        if column.kind == Kind.TEXT:
            fits = crowded or column.repeats
        else:
            few = names.is_identifier(column) and column.distinct <= len(column.cells) / 8
            few &= (
                len(column.words) > 1
                or names.is_id_of_something(column)
                or not time
                or column.distinct == 1
            )
            fits = column.is_whole and (few or (crowded and column.repeats))
        if fits:
            keys.append(column)
    return [each for each in keys if each.kind == Kind.TEXT or each.extended.distinct > 1] or keys


def complete_keys(
    table: Table, keys: list[Column], free: list[Column], time: list[Column], values: list[Column]
) -> list[Column]:
    """Add the columns without which the rows of one series would not follow one clock."""
    numbers = [each for each in free if each.kind == Kind.NUMBER and each not in keys]
    texts = [each for each in free if each.kind == Kind.TEXT and each not in keys]
    spare = numbers if len(numbers) + len(values) > 1 else []
    labels = [c for c in dict.fromkeys(spare[:_OUTER] + spare[-1:]) if not names.is_value(c)]
    candidates = [c for c in texts + labels if not names.may_be_time(c)]
    if time:
        keys = _parting_keys(keys, [c for c in candidates if c in texts or c.repeats], time)
        keys += [c for c in candidates if c not in keys and _restarts_clock(c, keys, time[0])][:1]
    if keys:
        return sorted(keys, key=lambda column: column.position)
    if not time:
        return _turn_taking_keys(table, texts, time) or _numbered_keys(numbers)
    named_value = any(map(names.is_value, numbers + values))
    codes = [c for c in labels if _may_be_code(c, time, named_value)]
    return _turn_taking_keys(table, texts + codes, time)


def _parting_keys(keys: list[Column], candidates: list[Column], time: list[Column]) -> list[Column]:
    """Add columns until no series has two values at a time. Numbers must go nearly all the way."""
    found, first_share = list(keys), None
    while (share := _repeated_share([*found, *time])) > _CROWDED:
        # Measurements also differ between the rows of one time, but take far more values.
        most = 2 * max(Counter(joined([*found, *time], len(time[0].cells))).values())
        left = [
            c for c in candidates if c not in found and (c.kind == Kind.TEXT or c.distinct <= most)
        ]
        gains = {each: share - _repeated_share([*found, *time, each]) for each in left}
        useful = [each for each in left if gains[each] >= 0.9 * max(gains.values()) > 0.05]
        if not useful:
            break
        found.append(min(useful, key=lambda each: (each.kind != Kind.TEXT, each.distinct)))
        if found[-1].kind != Kind.TEXT and first_share is None:
            first_share = share
    if first_share is not None and share > 0.05 * first_share:
        return [each for each in found if each in keys or each.kind == Kind.TEXT]
    return found


def _restarts_clock(column: Column, keys: list[Column], time: Column) -> bool:
    """Whether a column changes in blocks, each of which covers the same stretch of time again."""
    cells = column.extended.cells
    if not 1 < column.extended.distinct <= len(cells) / _LEAST_ROWS:
        return False
    known = joined([each.extended for each in keys], len(cells))
    rows = pd.DataFrame({"known": known, "cell": cells, "time": time.extended.numbers}).dropna()
    blocks = rows.groupby(["known", "cell"])["time"]
    changes = (rows["cell"] != rows.groupby("known")["cell"].shift()).sum()
    spans = [(each.max() - each.min()).sum() for each in (blocks, rows.groupby("known")["time"])]
    return bool(changes <= blocks.ngroups and spans[0] > _OVERLAP * spans[1])


def _may_be_code(column: Column, time: list[Column], named_value: bool) -> bool:
    """Whether numbers take turns as the keys of series that each have their own clock."""
    if column.distinct > len(column.cells) / _LEAST_ROWS:
        return False
    if len(time) > 1 or evenness(steps_of(time[0], [])) > 0.7 or not _takes_turns(column):
        return False
    return (named_value and column.is_integer) or evenness(steps_of(time[0], [column])) > 0.7


def _takes_turns(column: Column) -> bool:
    return sum(a != b for a, b in pairwise(column.cells)) > len(column.cells) / 2


def _numbered_keys(numbers: list[Column]) -> list[Column]:
    """Find whole numbers that stand before a column named `value` and change only in blocks."""
    value = next((each for each in numbers if names.is_value(each)), None)
    earlier = [each for each in numbers if value and each.position < value.position]
    for each in earlier:
        if not each.is_whole or names.is_annotation(each) or names.may_be_time(each):
            continue
        changes = sum(a != b for a, b in pairwise(each.cells))
        if changes < each.distinct and each.distinct <= len(each.cells) / 16:
            return [each]
    return []


def _turn_taking_keys(table: Table, texts: list[Column], time: list[Column]) -> list[Column]:
    """Find a key where no two rows share a time. Text that repeats may also be a mere remark."""
    texts = [c for c in texts if c.repeats and all(c.cells) and not names.is_annotation(c)]
    varying = [each for each in texts if each.distinct > 1 and not names.may_be_time(each)]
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
