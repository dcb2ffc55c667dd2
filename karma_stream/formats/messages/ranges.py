"""Find the time series anywhere in a JSON document, as query APIs and exports give them.

The shape tells a series, not the vendor: times beside values, rows that hold a time, an object of
values by time, or a list of like records. Its key comes from the objects around it.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from karma_stream.errors import InputError
from karma_stream.formats.messages import json_tables
from karma_stream.formats.messages.json_tables import Table
from karma_stream.formats.messages.message import Point, UnusableMessageError
from karma_stream.formats.messages.series_keys import identity, labelled
from karma_stream.times import EARLIEST_EPOCH, looks_like_time, parse_time

_IDENTIFIER = re.compile(r"(^|[_.])(id|key|name|host|instance)$|[a-z]I[dD]$")
_REMARK = re.compile(r"(.*\.)?(units?(_.*)?|status|quality|messages?)", re.IGNORECASE)
_PART_OF_TIME = re.compile(r"(^|\.)(ns|nanos|offsetInNanos)$")
_DEEPEST = 8
_LONGEST_NAME = 4_096  # a longer one is cut before it is copied for each of its fields
# A column whose first number, read as an epoch, is this many seconds from the time is a time too.
_NEAR = 86_400


class Range(NamedTuple):
    """One series. `details` are the other text fields around it, in case its key is not unique."""

    name: str
    labels: dict[str, Any]
    details: dict[str, Any]
    times: Sequence[Any] = ()
    values: Sequence[Any] = ()

    def within(self, record: dict[str, Any]) -> Range:
        name, labels = identity(record)
        name = labelled(name, {}) if len(name) > _LONGEST_NAME else name
        details = {field: value for field, value in record.items() if type(value) in (str, int)}
        return Range(name or self.name, self.labels | labels, self.details | details)

    def holding(self, field: str, times: Sequence[Any], values: Sequence[Any]) -> Range:
        name = (
            self.name if json_tables.PLAIN_NAME.fullmatch(field) else f"{self.name} {field}".strip()
        )
        return self._replace(name=name, times=times, values=values)


def points(document: Any, only: str | None = None) -> list[Point] | None:
    """The points of every series, each oldest first, or None if the document holds no series."""
    ranges = list(_search(document, Range("", {}, {}), "", 0))
    if not ranges:
        return None
    found: list[Point] = []
    for key, each in zip(_keys(ranges), ranges, strict=True):
        if (
            only is None
            or json_tables.PLAIN_NAME.fullmatch(only)
            or f" {each.name}".endswith(f" {only}")
        ):
            pairs = list(zip(each.times, map(json_tables.number, each.values), strict=True))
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
    if depth > _DEEPEST or not node or not isinstance(node, dict | list):
        return
    if isinstance(node, list):
        # A list in an object that has a name holds that object's values, whatever the field.
        named = around if around.name or around.labels else around.holding(field, (), ())
        found = list(_series(json_tables.of_list(node), named))
        children = [("", item) for item in node] if isinstance(node[0], dict | list) else []
    else:
        around, table = around.within(node), json_tables.of_object(node)
        found = list(_series(table, around.holding(field * ("" in table), (), ())))
        children = list(node.items())
    yield from found
    for name, child in () if found else children:
        own = around._replace(details=around.details | {f"field{depth}": name}) if name else around
        yield from _search(child, own, name, depth + 1)


def _series(table: Table, around: Range) -> Iterator[Range]:
    """Each column of numbers beside a column of times. Columns of text label the rows."""
    if (clock := json_tables.clock_of(table)) is None:
        return
    times = table[clock]
    table = {
        name: cells
        for name, cells in table.items()
        if name != clock and len(cells) == len(times) and not _is_time_too(name, cells, times)
    }
    labels = {name: found for name in table if (found := _labels(name, table[name], times))}
    numeric = [name for name in table if not _IDENTIFIER.search(name) and _are_numbers(table[name])]
    rows: dict[tuple[str, ...], list[int]] = {}
    for at in range(len(times)):
        rows.setdefault(tuple(texts[at] for texts in labels.values()), []).append(at)
    for texts, places in rows.items():
        group = around._replace(labels=around.labels | dict(zip(labels, texts, strict=True)))
        for name in numeric:
            values = [table[name][at] for at in places]
            yield group.holding(name, [times[at] for at in places], values)


def _is_time_too(name: str, cells: Sequence[Any], times: Sequence[Any]) -> bool:
    """Such as the end of each period. A value under a plain name is never taken for one."""
    if _PART_OF_TIME.search(name) or (isinstance(cells[0], str) and looks_like_time(cells[0])):
        return True
    if json_tables.PLAIN_NAME.fullmatch(name) or not json_tables.number(cells[0]) > EARLIEST_EPOCH:
        return False
    try:
        return abs((parse_time(cells[0]) or 0) - (parse_time(times[0]) or 0)) < _NEAR
    except InputError:
        return False


def _are_numbers(cells: Sequence[Any]) -> bool:
    return any(not math.isnan(json_tables.number(cell)) for cell in cells)


def _labels(name: str, cells: Sequence[Any], times: Sequence[Any]) -> list[str] | None:
    """Text on every row is a label, unless it is a remark, or an id that each row has anew."""
    if _IDENTIFIER.search(name):
        if all(cell is None for cell in cells[1:]):  # given once, for the whole list
            cells = [cells[0]] * len(cells)
    elif _are_numbers(cells) or _REMARK.fullmatch(name) or json_tables.PLAIN_NAME.fullmatch(name):
        return None
    if not all(type(cell) in (str, int) for cell in cells):
        return None
    each_anew = (
        len(set(cells)) == len(cells) >= json_tables.LEAST_ROWS and len(set(map(str, times))) > 1
    )
    return None if each_anew else list(map(str, cells))
