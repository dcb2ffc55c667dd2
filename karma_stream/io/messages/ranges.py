"""Find the time series anywhere in a JSON document, as query APIs and exports give them.

The shape tells a series, not the vendor: times beside values, rows that hold a time, an object of
values by time, or a list of like records. Its key comes from the objects around it.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from karma_stream.io.messages.labels import identity, labelled
from karma_stream.io.messages.reading import Point, UnusableMessageError
from karma_stream.io.times import EARLIEST_EPOCH, looks_like_time

_TIME_NAMES = {"time", "times", "timestamp", "timestamps", "ts", "t", "date", "dates", "index"}
# A field of one of these names says that it holds values, and not of what.
_PLAIN_NAMES = {"", "value", "values", "v", "y", "data", "datapoints", "points", "pointlist", "dps"}
_IDENTIFIER = re.compile(r"(^|_)(id|key|name|host|instance)$|[a-z]I[dD]$")
_REMARK = re.compile(r"units?|status|quality|state|messages?", re.IGNORECASE)
_DEEPEST = 8
# Enough of a list's items to tell what it holds.
_LOOK = 50
# Numbers too small to be dates pass for times only if this many of them rise in a row.
_LEAST_RISING = 8


class Range(NamedTuple):
    """One series. `details` are the other text fields around it, in case its key is not unique."""

    name: str
    labels: dict[str, Any]
    details: dict[str, Any]
    times: Sequence[Any] = ()
    values: Sequence[Any] = ()

    def within(self, record: dict[str, Any]) -> Range:
        name, labels = identity(record)
        details = {field: value for field, value in record.items() if type(value) in (str, int)}
        return Range(name or self.name, self.labels | labels, self.details | details)

    def holding(self, field: str, times: Sequence[Any], values: Sequence[Any]) -> Range:
        name = self.name if field.lower() in _PLAIN_NAMES else f"{self.name} {field}".strip()
        return self._replace(name=name, times=times, values=values)


def points(document: Any, only: str | None = None) -> list[Point] | None:
    """The points of every series, each oldest first, or None if the document holds no series."""
    ranges = list(_search(document, Range("", {}, {}), "", 0))
    if not ranges:
        return None
    found: list[Point] = []
    for key, each in zip(_keys(ranges), ranges, strict=True):
        if only is None or only.lower() in _PLAIN_NAMES or f" {each.name}".endswith(f" {only}"):
            pairs = list(zip(each.times, map(_number, each.values), strict=True))
            newest_first = str(pairs[0][0]).zfill(32) > str(pairs[-1][0]).zfill(32)
            found += [(key, time, value) for time, value in pairs[:: -1 if newest_first else 1]]
    return found


def _keys(ranges: list[Range]) -> list[str]:
    """Series that would share a key and a time also get the details in which they differ."""
    keys = [labelled(each.name, each.labels) for each in ranges]
    starts = Counter((key, str(each.times[0])) for key, each in zip(keys, ranges, strict=True))
    for key in {key for (key, _), count in starts.items() if count > 1}:
        alike = {at: ranges[at] for at, other in enumerate(keys) if other == key}
        fields = {field for each in alike.values() for field in each.details}
        telling = [f for f in fields if len({r.details.get(f) for r in alike.values()}) > 1]
        if not telling:
            raise UnusableMessageError("bad key", f"nothing tells the series {key!r:.100} apart")
        for at, each in alike.items():
            keys[at] = labelled(each.name, each.labels | {f: each.details.get(f) for f in telling})
    return keys


def _search(node: Any, around: Range, field: str, depth: int) -> Iterator[Range]:
    if depth > _DEEPEST or not node:
        return
    if isinstance(node, list):
        # A list in an object that has a name holds that object's values, whatever the field.
        named = around.holding("" if around.name else field, (), ())
        if table := _pairs(node) or _records(node):
            yield from _series(table, named)
        elif isinstance(node[0], dict | list):
            for item in node:
                yield from _search(item, around, "", depth + 1)
    elif isinstance(node, dict):
        if _are_dates(list(node)) and _are_numbers(values := list(node.values())):
            yield around.holding(field, list(node), values)
            return
        around = around.within(node)
        if found := list(_series(_rows(node) or _frame(node) or _lists(node), around)):
            yield from found
            return
        for name, child in node.items():
            if isinstance(child, dict | list):
                own = around._replace(details=around.details | {f"field{depth}": name})
                yield from _search(child, own, name, depth + 1)


Table = dict[str, Sequence[Any]]


def _series(table: Table, around: Range) -> Iterator[Range]:
    """Each column of numbers beside a column of times. Columns of text label the rows."""
    named = sorted(table, key=lambda name: name.lower() not in _TIME_NAMES)
    clock = next((name for name in named if _are_times(name, table[name])), None)
    if clock is None:
        return
    times = table[clock]
    table = {n: cells for n, cells in table.items() if n != clock and len(cells) == len(times)}
    texts = [name for name, cells in table.items() if _are_labels(name, cells, times)]
    numeric = [name for name in table if not _IDENTIFIER.search(name) and _are_numbers(table[name])]
    rows: dict[tuple[Any, ...], list[int]] = {}
    for at in range(len(times)):
        rows.setdefault(tuple(str(table[name][at]) for name in texts), []).append(at)
    for labels, places in rows.items():
        group = around._replace(labels=around.labels | dict(zip(texts, labels, strict=True)))
        for name in numeric:
            values = [table[name][at] for at in places]
            yield group.holding(name, [times[at] for at in places], values)


def _pairs(items: list[Any]) -> Table:
    """`[time, value]` as Prometheus writes it, or `[value, time]` as Graphite does."""
    if not all(type(item) is list and len(item) == 2 for item in items):
        return {}
    first, second = zip(*items, strict=True)
    swapped = _are_dates(second) and _unevenness(second) < _unevenness(first)
    return {"time": second, "": first} if swapped else {"time": first, "": second}


def _records(items: list[Any]) -> Table:
    """Records that each hold a time and nothing nested."""
    if not all(type(item) is dict for item in items):
        return {}
    if any(isinstance(value, dict | list) for item in items[:_LOOK] for value in item.values()):
        return {}
    fields = dict.fromkeys(field for item in items for field in item)
    table: Table = {field: [item.get(field) for item in items] for field in fields}
    clocks = (field for field in table if field.lower() in _TIME_NAMES)
    return table if any(_are_times(field, table[field]) for field in clocks) else {}


def _rows(record: dict[str, Any]) -> Table:
    """A list of column names beside a list of rows, as from InfluxDB, Netdata and pandas."""
    lists = [value for value in record.values() if type(value) is list and value]
    for rows in (each for each in lists if all(type(row) is list for row in each)):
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
    return {field: value for field, value in record.items() if type(value) is list and value}


def _are_times(name: str, cells: Sequence[Any]) -> bool:
    if _are_dates(cells):
        return name.lower() in _TIME_NAMES or isinstance(cells[0], str) or "time" in name.lower()
    numbers = all(type(cell) in (int, float) for cell in cells)
    counted = numbers and len(cells) >= _LEAST_RISING and all(a < b for a, b in pairwise(cells))
    return counted and name.lower() in _TIME_NAMES


def _are_dates(cells: Sequence[Any]) -> bool:
    return all(
        (isinstance(cell, str) and looks_like_time(cell)) or _number(cell) > EARLIEST_EPOCH
        for cell in cells[:_LOOK]
    )


def _are_numbers(cells: Sequence[Any]) -> bool:
    return any(not math.isnan(_number(cell)) for cell in cells)


def _are_labels(name: str, cells: Sequence[Any], times: Sequence[Any]) -> bool:
    """Text is a label, unless it is a remark, a date, or an id that each moment has anew."""
    if _IDENTIFIER.search(name):
        texts = [str(cell) for cell in cells]
    elif _are_numbers(cells) or _REMARK.fullmatch(name):
        return False
    else:
        texts = [cell for cell in cells if isinstance(cell, str) and not looks_like_time(cell)]
    each_anew = len(set(texts)) == len(set(map(str, times))) == len(cells) >= _LEAST_RISING
    return bool(texts) and not each_anew


def _unevenness(cells: Sequence[Any]) -> float:
    """How many different steps there are. A large counter may look like an epoch too."""
    if not _are_dates(cells):
        return math.inf
    return len({b - a for a, b in pairwise(map(_number, cells[:_LOOK])) if not math.isnan(b - a)})


def _number(cell: Any) -> float:
    """NaN for anything but a finite number, so that one odd value costs no other."""
    try:
        number = float(cell) if type(cell) in (int, float, str) else math.nan
    except (ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) else math.nan
