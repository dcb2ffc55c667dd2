"""Lines of a topic and its payload, as `mosquitto_sub -v` prints them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from karma_stream.formats.hints import Account
from karma_stream.formats.messages import envelopes
from karma_stream.formats.messages.checks import checked_key
from karma_stream.formats.messages.message import Point, UnusableMessageError
from karma_stream.formats.messages.monitoring import MetricFormats
from karma_stream.formats.tables.cells import CellKind, Numbers, kind_of
from karma_stream.formats.tables.jsonl import flatten

_LINE = re.compile(r"([^\s,;{\[][^,;\t{\[]*?) ([{\[].*|[-+]?[\d.]+ [^\d\s]\S*|\S+)")
_TIME_FIELDS = ("time", "timestamp", "Time", "ts")


def is_topic_line(line: str) -> bool:
    """A row of a table may look much like one, but has no levels and no JSON."""
    found = _LINE.fullmatch(line.strip())
    if not found or "  " in found[1] or kind_of(found[1].partition(" ")[0]) != CellKind.TEXT:
        return False
    return "/" in found[1] or found[2].startswith("{") or kind_of(found[2]) == CellKind.NUMBER


def points(line: str, formats: MetricFormats, time_field: str | None) -> Iterator[Point]:
    """The topic is the key. In an object, each number is a series, as `topic/field`."""
    if not (found := _LINE.fullmatch(line.strip())):
        raise UnusableMessageError("unreadable message", "no topic and payload")
    topic, payload = found.groups()
    if not payload.startswith("{"):
        numbers, unreadable = Numbers(".", ",", Account("")).read([payload])
        if unreadable:
            raise UnusableMessageError("not numeric", f"{payload!r:.60} is not a number")
        yield topic, None, numbers.item()
        return
    document = envelopes.lenient_json(payload)
    if (named := formats.points(document)) is not None:
        yield from ((key or topic, time, value) for key, time, value in named)
        return
    record = flatten(document)
    times = [
        record.pop(name)
        for name in ([time_field] if time_field else _TIME_FIELDS)
        if name in record
    ]
    topic += f"/{record.pop('key')}" if "key" in record else ""
    checked_key(topic)  # before it is copied for every field
    for field, value in _numbers(record, formats.only).items():
        yield topic if field == "value" else f"{topic}/{field}", next(iter(times), None), value


def _numbers(record: dict[str, Any], only: str | None) -> dict[str, Any]:
    if (field := only or "value") in record or only:
        return {field: record[field]} if field in record else {}
    lists = {field: value for field, value in record.items() if type(value) is list}
    record |= {f"{field}.{at}": x for field, xs in lists.items() for at, x in enumerate(xs, 1)}
    return {field: value for field, value in record.items() if type(value) in (int, float)}
