"""The formats of monitoring tools, in which each series names itself, for files and Kafka."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from karma_stream.formats.messages import exposition, influx, otlp, ranges
from karma_stream.formats.messages.message import Point
from karma_stream.formats.messages.series_keys import identity, labelled

_LOOK = 40  # lines


def points(document: Any, only: str | None = None) -> Iterable[Point] | None:
    """The samples of a document, or None if it is in none of these formats.

    `only` picks one field where a metric has several.
    """
    if isinstance(document, dict):
        if document.keys() & otlp.JSON_FIELDS:
            return otlp.from_json(document)
        if (telegraf := influx.parse_telegraf(document)) is not None:
            return influx.points(telegraf, only)
        if (key := labelled_key(document)) and type(document.get("value")) in (str, int, float):
            return [(key, document.get("time", document.get("timestamp")), document["value"])]
    return ranges.points(document, only)


def are_lines(text: str) -> bool:
    """Whether text is line protocol, or Prometheus's format with a label or a type to show it."""
    start = [line.strip() for line in text.split("\n", _LOOK)[:_LOOK]]
    lines = [line for line in start if line and not line.startswith("#")]
    typed = any(line.startswith("# TYPE ") for line in start)
    found = (influx.is_line(x) or ((typed or "{" in x) and exposition.parse_line(x)) for x in lines)
    return sum(map(bool, found)) > len(lines) / 2


def line_points(line: str, only: str | None = None) -> Iterable[Point]:
    """The samples of a line in either of those."""
    point = exposition.parse_line(line)
    return [point] if point else influx.points(influx.parse_lines(line), only)


def labelled_key(record: dict[str, Any]) -> str | None:
    """The key of one sample with a name and labels, as from Prometheus or for OpenTSDB."""
    if not (isinstance(record.get("labels"), dict) or isinstance(record.get("tags"), dict)):
        return None
    name, labels = identity(record)
    return labelled(name, labels) if name or "__name__" in labels else None
