"""Find the columns that give each row its time."""

from __future__ import annotations

import re
from itertools import takewhile

import numpy as np

from karma_stream.errors import InputError
from karma_stream.formats.tables import column_names
from karma_stream.formats.tables.cells import CellKind
from karma_stream.formats.tables.periods import Periods, is_named_as_period
from karma_stream.formats.tables.table import Column, joined, listed
from karma_stream.times import DAY, EARLIEST_EPOCH, epoch_seconds

CALENDAR = ("year", "month", "day")
# The other parts of a time, in seconds.
OF_DAY = {"hour": 3600.0, "minute": 60.0, "second": 1.0}
OF_DAY |= {"tenth": 1e-1, "millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_FRACTIONS = list(OF_DAY)[3:]
_SPELLINGS = {
    "year": "yyyy yy yr",
    "month": "mo mon mm",
    "day": "dd dy doy",
    "hour": "hh hr h",
    "minute": "min mn mi m",
    "second": "sec ss s",
    "millisecond": "ms msec",
    "microsecond": "us usec \u00b5s \u03bcs",
    "nanosecond": "ns",
}
_PARTS = {word: part for part, words in _SPELLINGS.items() for word in (part, *words.split())}
_PACKED_DAY = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")


def find_named_time(columns: list[Column]) -> list[Column]:
    """Find the time by its dates or its name. It may be spread over several columns."""
    dates = [column for column in columns if column.kind == CellKind.DATE]
    clocks = [column for column in dates if re.match(r"\d+:", max(column.cells, key=len))]
    days = [column for column in dates if column not in clocks]
    parts = _named_parts(columns)
    # Each part needs the larger ones: alone, `min` or `ms` is a measurement.
    of_day = [parts[name] for name in takewhile(parts.__contains__, list(OF_DAY)[:3])]
    fraction = [parts[name] for name in _FRACTIONS if name in parts]
    of_day += fraction * (len(of_day) == 3)
    if days:
        day = max(days, key=lambda column: (column_names.is_time(column), column.distinct))
        day = next((each for each in days if _adds_a_clock(each, day)), day)
        has_clock = _has_clock(day)
        whole = [day] if has_clock else [day, *(clocks[:1] or _within([day], of_day, columns))]
        return whole + (_completing(whole, fraction[:1]) if has_clock or clocks else [])
    numbers = {" ".join(each.words): each for each in columns if each.kind == CellKind.NUMBER}
    named = [
        column for column in numbers.values() if column_names.is_time(column) and not column.part
    ]
    has_day = "month" in parts or ("day" in parts and np.nanmax(parts["day"].numbers) > 31)
    if "year" in parts and has_day and not named:
        calendar = [parts[part] for part in CALENDAR if part in parts]
        spelled_out = list(takewhile(lambda each: each.words == [each.part], of_day))
        return calendar + max(spelled_out, _within(calendar, of_day, columns), key=len)
    packed = [c for c in numbers.values() if all(map(_PACKED_DAY.fullmatch, c.cells)) and c.repeats]
    for day in packed[:1]:
        day.part = "date"
        if within := clocks[:1] or _within([day], of_day, columns):
            return [day, *within]
        day.part = ""
    named += [parts["year"]] if "year" in parts and column_names.is_time(parts["year"]) else []
    if found := clocks or sorted(named, key=lambda column: -column.distinct):
        return found[:1]
    if found := _running_clock(of_day if "day" not in parts else []) or _unnamed_parts(columns):
        return found
    return [c for c in columns if c.kind == CellKind.TEXT and column_names.is_time(c)][:1]


def joined_time(columns: list[Column]) -> list[Column]:
    """The columns that `--time A+B` names. A last one of whole numbers may count periods."""
    found = find_named_time(columns)
    if len(found) < len(columns) and (periods := Periods.counted_by(columns[-1])):
        columns[-1].part, found = periods.part, [*find_named_time(columns[:-1]), columns[-1]]
    if len(found) < len(columns):
        raise InputError(
            f"the columns {listed(columns)} do not make a known kind of time; "
            "give its pattern with --time-format"
        )
    return found


def check_is_readable(column: Column) -> None:
    if column.kind == CellKind.TEXT:
        raise InputError(
            f"{max(column.cells, key=len)!r:.60} in column {column} is not a known way to write a "
            "time; give its pattern with --time-format, or --time none to go by row order"
        )


def _within(day: list[Column], of_day: list[Column], columns: list[Column]) -> list[Column]:
    """What places a row within its day: hours and minutes, or else the number of a period."""
    if found := _refining(day, of_day):
        return found
    for column in filter(is_named_as_period, columns):
        if column not in day and (periods := Periods.counted_by(column)):
            column.part = periods.part
            return [column]
    return []


def _has_clock(column: Column) -> bool:
    return any(":" in cell.replace("00:00:00", "") for cell in column.cells)


def _adds_a_clock(column: Column, day: Column) -> bool:
    """Whether it holds another column's dates, with a time of day that those lack."""
    same_days = all(map(str.startswith, column.cells, day.cells))
    return same_days and _has_clock(column) and not _has_clock(day)


def as_one(time: list[Column]) -> Column:
    """A column whose `numbers` rise as a time in several parts does, near enough to judge by."""
    if len(time) == 1 and time[0].part != "date":
        return time[0]
    scales = OF_DAY | {"year": 372 * DAY, "month": 31 * DAY, "day": DAY, "date": DAY}
    whole = Column(time[0].position, "", time[0].cells)

    def seconds(column: Column) -> np.ndarray:
        periods = Periods.of(column)
        return (
            periods.seconds(column.numbers)
            if periods
            else scales.get(column.part, 1) * column.numbers
        )

    whole.numbers = np.sum(list(map(seconds, time)), axis=0)
    return whole


def _refining(day: list[Column], of_day: list[Column]) -> list[Column]:
    """As many parts as divide the days into even steps. `h` or `min` may be a measurement."""
    days = len(np.unique(as_one(day).numbers))
    for count in range(len(of_day), 0, -1):
        times = np.unique(as_one(day + of_day[:count]).numbers)
        if len(times) > days and evenness(np.diff(times)) > 0.7:
            return of_day[:count]
    return []


def is_of_the_clock(column: Column, time: list[Column], keys: list[Column]) -> bool:
    """Whether a column only repeats the time, as the end of each period does, or its step."""
    if not time or column.kind != CellKind.NUMBER:
        return False
    clock = as_one(time)
    if column.words == ["interval"]:
        steps = np.abs(steps_of(clock, keys))
        return len(steps) > 0 and bool(
            np.isclose(np.nanmedian(column.numbers), np.median(steps), 0.05)
        )
    if not column_names.may_be_time(column):
        return False
    ours, theirs = epoch_seconds(column.numbers), epoch_seconds(clock.numbers)
    return bool(np.isclose(ours, theirs, 1e-3).mean() > 0.9 and np.nanmin(ours) > EARLIEST_EPOCH)


def _completing(time: list[Column], fraction: list[Column]) -> list[Column]:
    """The fraction of a second, if it puts in order the rows that share a second."""
    steps, finer = (np.diff(as_one(each).numbers) for each in (time, time + fraction))
    return fraction if (steps == 0).any() and (finer[steps == 0] > 0).all() else []


def check_one_clock(columns: list[Column]) -> None:
    """Refuse a table in which each series has its own column of times beside it."""
    dates = [at for at, column in enumerate(columns) if column.kind == CellKind.DATE]
    paired = [
        at for at in dates if at + 1 < len(columns) and columns[at + 1].kind == CellKind.NUMBER
    ]
    other = next((at for at in paired if columns[at].cells != columns[0].cells), None)
    if other and paired == dates == list(range(0, len(columns), 2)):
        raise InputError(
            "each series has its own times; write one table of key, time and value, or read "
            f"one series at a time, as with --time {other + 1} --value {other + 2}"
        )


def _named_parts(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in columns:
        name = "".join(column.words)
        part = _PARTS.get(name) or _PARTS.get(name.removesuffix("s"))
        part = "minute" if name == "mm" and "hour" in parts else part
        if part and part not in parts and column.is_plain_number:
            parts[part], column.part = column, part
    return parts


def _unnamed_parts(columns: list[Column]) -> list[Column]:
    """Hours, minutes, seconds and perhaps a fraction, in the first columns under no header."""
    leading = list(takewhile(lambda c: not c.name and c.is_integer, columns[:-1][:4]))
    if len(leading) < 3:
        return []
    largest = np.nanmax(leading[-1].numbers)
    fraction = next((name for name in _FRACTIONS if largest * OF_DAY[name] < 1), "nanosecond")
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
    if column.kind != CellKind.NUMBER or column.part or len(column.cells) < 32:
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
    numbers = [each for each in free if each.kind == CellKind.NUMBER and each not in keys]
    if len(numbers) + len(values) < 2:
        return []
    labels = keys or [each for each in free if each.kind == CellKind.TEXT and each.repeats][:1]
    outer = dict.fromkeys(numbers[:4] + numbers[-1:])
    for column in sorted(
        outer, key=lambda each: (not column_names.may_be_time(each), -each.distinct)
    ):
        steps = steps_of(column, labels)
        moving = steps[steps != 0]
        if not len(moving) or column_names.is_value(column) or column_names.is_identifier(column):
            continue
        one_way = abs(np.sign(moving).mean()) > 0.8
        even = evenness(moving)
        epoch = np.nanmin(column.numbers) > 5 * EARLIEST_EPOCH
        if column_names.may_be_time(column):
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
