"""The shapes in which JSON holds a table of times and values, each brought to named columns."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from karma_stream.formats.messages.message import MAX_KEY_BYTES, UnusableMessageError
from karma_stream.formats.messages.series_keys import identity, labelled
from karma_stream.times import EARLIEST_EPOCH, looks_like_time

# By name. It is empty if the JSON has another shape.
Table = dict[str, Sequence[Any]]

# A field of one of these names says that it holds values, and not of what.
PLAIN_NAME = re.compile(
    r"|v|y|values?|(double|int64|integer)value|state|data|results?|(data)?points|pointlist|dps|_source",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(r"t|ts|index|clock|from|dates?|.*time.*", re.IGNORECASE)
_COUNTED_TIME_NAME = re.compile(r"t|ts|index|times?|timestamps?", re.IGNORECASE)
# Enough of a list's items to tell what it holds.
_LOOK = 50
# Numbers too small to be dates pass for times only if this many of them rise in a row.
LEAST_ROWS = 8
# A table has a cell for each field of each record. This limits those cells for each value given.
_SPARSEST = 200
_EVEN_STEPS = 3  # different steps that an even clock may have, as with a gap or two


def of_list(items: list[Any]) -> Table:
    return _rows(items) or _records(items)


def of_object(record: dict[str, Any]) -> Table:
    return _by_time(record) or _named_rows(record) or _frame(record) or _lists(record)


def clock_of(table: Table) -> str | None:
    """The column of times. Of a period's start and end, the start may stand still."""
    clocks = [name for name, cells in table.items() if _are_times(name, cells)]

    def merit(name: str) -> tuple[bool, int]:
        return bool(_TIME_NAME.fullmatch(name)), len(set(map(str, table[name][:_LOOK])))

    return max(clocks, key=merit, default=None)


def number(cell: Any) -> float:
    """NaN for anything but a finite number, so that one odd value costs no other."""
    try:
        value = float(cell) if type(cell) in (int, float, str) else math.nan
    except (ValueError, OverflowError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def _rows(items: list[Any]) -> Table:
    """`[time, value, ...]` as Prometheus writes it, or `[value, time]` as Graphite does."""
    if not all(type(item) is list and len(item) == len(items[0]) > 1 for item in items):
        return {}
    first, second, *rest = zip(*items, strict=True)
    if rest:
        timed = len(items) >= LEAST_ROWS and _unevenness(first) <= _EVEN_STEPS
        columns = {f"column {at}": cells for at, cells in enumerate([second, *rest], 2)}
        return {"time": first, **columns} if timed else {}
    swapped = _unevenness(second) < _unevenness(first)
    return {"time": second, "": first} if swapped else {"time": first, "": second}


def _records(items: list[Any]) -> Table:
    """Records that each hold a time, and no list of their own. Those of bad quality are dropped."""
    if not all(type(item) is dict for item in items) or _flat(items[0]) is None:
        return {}
    records = [_flat(item) or {} for item in items if not _is_bad(item)]
    fields = dict.fromkeys(field for record in records for field in record)
    if len(fields) * len(records) > _SPARSEST * sum(map(len, records)):
        raise UnusableMessageError("no value", f"its records have {len(fields):,} different fields")
    table: Table = {field: [record.get(field) for record in records] for field in fields}
    return table if clock_of(table) is not None else {}


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any] | None:
    flat: dict[str, Any] = {}
    for field, value in record.items():
        if isinstance(value, list) and len(value) > 1:
            return None
        value = next(iter(value), None) if isinstance(value, list) else value
        name = prefix if PLAIN_NAME.fullmatch(field) else f"{prefix}.{field}".lstrip(".")
        if len(name) > MAX_KEY_BYTES:
            return None
        inner = _flat(value, name) if isinstance(value, dict) else {name: value}
        if inner is None:
            return None
        flat |= inner
    return flat


def _is_bad(record: dict[str, Any]) -> bool:
    quality = record.get("quality", record.get("Quality"))
    return record.get("Good") is False or str(quality).lower().startswith("bad")


def _by_time(record: dict[str, Any]) -> Table:
    """An object whose fields are times, each with a value or with a record of values."""
    if not _are_dates(times := list(record)):
        return {}
    rows = (value if isinstance(value, dict) else {"": value} for value in record.values())
    return _records([row | {"time": time} for time, row in zip(times, rows, strict=True)])


def _named_rows(record: dict[str, Any]) -> Table:
    """A list of column names beside a list of rows, as from InfluxDB, Netdata and pandas."""
    for rows in filter(_is_matrix, record.values()):
        for names in (record.get(field) for field in ("columns", "labels")):
            if type(names) is list and all(len(row) == len(names) for row in rows):
                columns = zip(map(str, names), zip(*rows, strict=True), strict=True)
                return _lists({"index": record.get("index")}) | dict(columns)
    return {}


def _frame(record: dict[str, Any]) -> Table:
    """A data frame of Grafana's, whose schema names and labels its columns."""
    try:
        columns = zip(record["schema"]["fields"], record["data"]["values"], strict=True)
        return {labelled(f["name"], f.get("labels") or {}): list(cells) for f, cells in columns}
    except (KeyError, TypeError, ValueError):
        return {}


def _lists(record: dict[str, Any]) -> Table:
    """Lists side by side. A list of lists has a series in each, which another list may name."""
    lists = {field: value for field, value in record.items() if type(value) is list and value}
    table: Table = {field: cells for field, cells in lists.items() if not _is_matrix(cells)}
    for rows in filter(_is_matrix, lists.values()):
        beside = [each for each in table.values() if len(each) == len(rows)]
        about: Sequence[Any] = next(
            (each for each in beside if isinstance(each[0], dict)), [{}] * len(rows)
        )
        names = [labelled(*identity(each)) if isinstance(each, dict) else "" for each in about]
        names = (
            names
            if len(set(names) - {""}) == len(rows)
            else list(map(str, range(1, len(rows) + 1)))
        )
        if any(len(rows[0]) == len(cells) and _are_times(f, cells) for f, cells in table.items()):
            table |= dict(zip(names, rows, strict=True))
    return table


def _is_matrix(value: Any) -> bool:
    return type(value) is list and bool(value) and all(type(row) is list for row in value)


def _are_times(name: str, cells: Sequence[Any]) -> bool:
    if _are_dates(cells):
        return bool(_TIME_NAME.fullmatch(name)) or math.isnan(number(cells[0]))
    numbers = all(type(cell) in (int, float) for cell in cells)
    counted = numbers and len(cells) >= LEAST_ROWS and all(a < b for a, b in pairwise(cells))
    return counted and bool(_COUNTED_TIME_NAME.fullmatch(name))


def _are_dates(cells: Sequence[Any]) -> bool:
    return len(cells) > 0 and all(
        (isinstance(cell, str) and looks_like_time(cell)) or number(cell) > EARLIEST_EPOCH
        for cell in cells[:_LOOK]
    )


def _unevenness(cells: Sequence[Any]) -> float:
    """How many different steps there are. A large counter may look like an epoch too."""
    if not _are_dates(cells) or len(set(cells[:_LOOK])) < len(cells[:_LOOK]) / 2:
        return math.inf
    return len({b - a for a, b in pairwise(map(number, cells[:_LOOK])) if not math.isnan(b - a)})
