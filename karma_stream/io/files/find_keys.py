"""Find the columns that say which series a row belongs to."""

from __future__ import annotations

from itertools import pairwise

from karma_stream.errors import InputError
from karma_stream.io.files import names
from karma_stream.io.files.cells import Kind
from karma_stream.io.files.find_time import (
    evenness,
    steps_of,
)
from karma_stream.io.files.table import Column, Table, joined, listed


def find_named_keys(free: list[Column], time: list[Column]) -> list[Column]:
    crowded = bool(time) and _repeated_share(time) > 0.2
    keys = []
    for column in free:
        if column.words == ["key"] and column.distinct:
            return [column]
        if not names.is_key(column) or not column.distinct:
            continue
        if column.kind == Kind.TEXT:
            fits = crowded or column.repeats
        else:
            few = names.is_identifier(column) and column.distinct <= len(column.cells) / 8
            few &= len(column.words) > 1 or not time or column.distinct == 1
            fits = column.is_whole and (few or (crowded and column.repeats))
        if fits:
            keys.append(column)
    return [each for each in keys if each.kind == Kind.TEXT or each.distinct > 1] or keys


def complete_keys(
    table: Table, keys: list[Column], free: list[Column], time: list[Column], values: list[Column]
) -> list[Column]:
    """Add the columns without which one series would have two values at a time."""
    numbers = [each for each in free if each.kind == Kind.NUMBER and each not in keys]
    texts = [each for each in free if each.kind == Kind.TEXT and each not in keys]
    spare = len(numbers) + len(values) > 1
    candidates = texts + [c for c in numbers[:3] if spare and c.is_whole and c.repeats]
    candidates = [each for each in candidates if not names.may_be_time(each)]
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

    return _turn_taking_keys(table, texts, time) or ([] if time else _numbered_keys(numbers))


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
            turns = sum(a != b for a, b in pairwise(each.cells)) > len(each.cells) / 2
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
