"""Find the columns that give each row its time."""

from __future__ import annotations

import re
from itertools import takewhile

import numpy as np

from karma_stream.errors import InputError
from karma_stream.io.files import names
from karma_stream.io.files.cells import Kind
from karma_stream.io.files.table import Column, joined
from karma_stream.io.times import EARLIEST_EPOCH

CALENDAR = ("year", "month", "day")
# The parts of a time of day, in seconds.
OF_DAY = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
OF_DAY |= {"tenth": 1e-1, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_PARTS = {name: name for name in (*CALENDAR, *OF_DAY)} | {"hr": "hour", "hh": "hour", "h": "hour"}
_PARTS |= {"min": "minute", "m": "minute", "sec": "second", "s": "second", "ms": "millisecond"}
_PARTS |= {"msec": "millisecond", "us": "microsecond", "usec": "microsecond", "ns": "nanosecond"}
_PARTS |= {"micro second": "microsecond", "\u00b5s": "microsecond", "\u03bcs": "microsecond"}


def find_named_time(columns: list[Column]) -> list[Column]:
    """Find the time by its dates or its name. It may be spread over several columns."""
    dates = [column for column in columns if column.kind == Kind.DATE]
    clocks = [column for column in dates if re.match(r"\d+:", max(column.cells, key=len))]
    days = [column for column in dates if column not in clocks]
    parts = _named_parts(columns)
    # Each part needs the larger ones: alone, `min` or `ms` is a measurement.
    of_day = [parts[name] for name in takewhile(parts.__contains__, list(OF_DAY)[:3])]
    of_day += [parts[name] for name in list(OF_DAY)[3:] if name in parts and len(of_day) == 3]
    if days:
        day = max(days, key=lambda column: (names.is_time(column), column.distinct))
        has_clock = any(":" in cell.replace("00:00:00", "") for cell in day.cells)
        return [day] if has_clock else [day, *(clocks[:1] or of_day * day.repeats)]
    numbers = {" ".join(each.words): each for each in columns if each.kind == Kind.NUMBER}
    named = [column for column in numbers.values() if names.is_time(column)]
    if "year" in parts and "month" in parts and len(named) == 1:
        return [parts[part] for part in CALENDAR if part in parts] + of_day
    if found := clocks or sorted(named, key=lambda column: -column.distinct):
        return found[:1]
    if found := _running_clock(of_day if "day" not in parts else []) or _unnamed_parts(columns):
        return found
    for column in columns:
        if column.kind == Kind.TEXT and names.is_time(column):
            raise InputError(
                f"{max(column.cells, key=len)!r:.60} in column {column} is not a known way to "
                "write a time; use YYYY-MM-DD HH:MM:SS, or give --time none to go by row order"
            )
    return []


def _named_parts(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        name = " ".join(column.words)
        part = _PARTS.get(name) or _PARTS.get(name.removesuffix("s"))
        if part and part not in parts and column.kind == Kind.NUMBER:
            parts[part], column.part = column, part
    return parts


def _unnamed_parts(columns: list[Column]) -> list[Column]:
    """Hours, minutes, seconds and perhaps a fraction, in the first columns under no header."""
    leading = list(takewhile(lambda c: not c.name and c.is_integer, columns[:-1][:4]))
    if len(leading) < 3:
        return []
    largest = np.nanmax(leading[-1].numbers)
    fraction = next((name for name in list(OF_DAY)[3:] if largest * OF_DAY[name] < 1), "nanosecond")
    for column, part in zip(leading, (*list(OF_DAY)[:3], fraction), strict=False):
        column.part = part
    return _running_clock(leading[:3], strictly=True) or _running_clock(leading, strictly=True)


def _running_clock(parts: list[Column], strictly: bool = False) -> list[Column]:
    """The parts, if they make a time of day that runs on. `strictly` asks for even steps too."""
    limits = zip(parts, (24, 60, 61), strict=False)
    if len(parts) < 2 or not all(
        0 <= np.nanmin(c.numbers) <= np.nanmax(c.numbers) < n for c, n in limits
    ):
        return []
    steps = np.diff(np.sum([OF_DAY[column.part] * column.numbers for column in parts], axis=0))
    if len(steps) < 2 or (steps < 0).mean() > 0.1 or not (steps > 0).any():
        return []
    return parts if not strictly or (np.median(steps) > 0 and evenness(steps) > 0.7) else []


def check_is_a_clock(column: Column) -> None:
    """A column named `time` may be a measured duration. Sorting by it would ruin the rest."""
    if column.kind != Kind.NUMBER or column.part or len(column.cells) < 32:
        return
    numbers, steps = column.numbers[np.isfinite(column.numbers)], steps_of(column, [])
    moving = steps[steps != 0]
    if len(moving) < 16 or abs(np.sign(moving).mean()) > 0.3 or numbers.min() > EARLIEST_EPOCH:
        return
    if evenness(np.diff(np.sort(numbers))) < 0.7 or np.median(np.diff(np.sort(numbers))) == 0:
        raise InputError(
            f"column {column} is neither in order nor evenly spaced. If it is the time, name it "
            "with --time; if it is a measurement, give --time none"
        )


def find_counted_time(free: list[Column], keys: list[Column], values: list[Column]) -> list[Column]:
    """Find an unnamed or vaguely named column of numbers that runs like a clock."""
    numbers = [each for each in free if each.kind == Kind.NUMBER and each not in keys]
    if len(numbers) + len(values) < 2:
        return []
    labels = keys or [each for each in free if each.kind == Kind.TEXT and each.repeats][:1]
    outer = dict.fromkeys(numbers[:4] + numbers[-1:])
    for column in sorted(outer, key=lambda each: (not names.may_be_time(each), -each.distinct)):
        steps = steps_of(column, labels)
        moving = steps[steps != 0]
        if not len(moving) or names.is_value(column) or names.is_identifier(column):
            continue
        one_way = abs(np.sign(moving).mean()) > 0.8
        even = evenness(moving)
        epoch = np.nanmin(column.numbers) > 5 * EARLIEST_EPOCH
        if names.may_be_time(column):
            found = one_way or epoch
        elif column.name:
            found = column is numbers[0] and even > 0.95 and len(moving) == len(steps) >= 8
        else:
            found = one_way and (even > 0.7 or (epoch and column is numbers[0]))
        if found:
            return [column]
    return []


def steps_of(column: Column, keys: list[Column]) -> np.ndarray:
    """Return the differences between one row and the next of the same key."""
    groups = np.unique(joined(keys, len(column.cells)), return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    with np.errstate(all="ignore"):
        steps = np.diff(column.numbers[order])[np.diff(groups[order]) == 0]
    return steps[np.isfinite(steps)]


def evenness(steps: np.ndarray) -> float:
    """Return the share of steps that are about the usual one."""
    return np.isclose(steps, np.median(steps), rtol=0.15, atol=0).mean() if len(steps) else 0.0
