"""The JSON of monitoring tools, in which each series names itself. Files and Kafka share this."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from karma_stream.io.messages import influx, otlp, ranges
from karma_stream.io.messages.labels import identity, labelled
from karma_stream.io.messages.reading import Point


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


def labelled_key(record: dict[str, Any]) -> str | None:
    """The key of one sample with a name and labels, as from Prometheus or for OpenTSDB."""
    if not (isinstance(record.get("labels"), dict) or isinstance(record.get("tags"), dict)):
        return None
    name, labels = identity(record)
    return labelled(name, labels) if name or "__name__" in labels else None
