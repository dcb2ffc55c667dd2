"""The formats of monitoring tools, in which each series names itself, for files and Kafka."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from karma_stream.bounded import put_latest
from karma_stream.formats.messages import exposition, influx, otlp, ranges
from karma_stream.formats.messages.checks import checked_key
from karma_stream.formats.messages.message import MAX_KEY_BYTES, Point
from karma_stream.formats.messages.otlp_resources import Resources, ResourceTable
from karma_stream.formats.messages.series_keys import identity, labelled
from karma_stream.windows.key_names import labelled_source

_LOOK = 40  # lines
# Comments that only Prometheus's format and OpenMetrics have.
_METADATA = ("# TYPE ", "# HELP ", "# UNIT ", "# EOF")
# Bounds the memory of `sources`.
_MOST_SOURCES = 200_000


class MetricFormats:
    """Reads one stream in any of these formats. `only` picks one field where a metric has several.

    `label` is `--source`. `sources` gets the source of each key whose spelling does not tell it,
    and `table` what OpenTelemetry's requests have said so far.
    """

    def __init__(
        self, only: str | None = None, label: str | None = None, resources: Resources | None = None
    ) -> None:
        self.only, self._label = only, label
        self.table = ResourceTable(resources)
        self.sources: dict[str, str] = {}

    def points(self, document: Any) -> Iterable[Point] | None:
        """The samples of a document, or None if it is in none of these formats."""
        if isinstance(document, dict):
            if document.keys() & otlp.JSON_FIELDS:
                return otlp.from_json(document, self.table)
            if (telegraf := influx.parse_telegraf(document)) is not None:
                return self.influx_points(telegraf)
            if (key := labelled_key(document)) and type(document.get("value")) in (str, int, float):
                return [(key, document.get("time", document.get("timestamp")), document["value"])]
        return ranges.points(document, self.only)

    def line_points(self, line: str) -> Iterable[Point]:
        """The samples of a line of line protocol, or of Prometheus's format."""
        point = exposition.parse_line(line)
        return [point] if point else self.influx_points(influx.parse_lines(line))

    def influx_points(self, metrics: Iterable[influx.Metric]) -> Iterator[Point]:
        """Each numeric field is a series. A space in a field's name hides where the tags end."""
        for name, fields, timestamp in metrics:
            if len(name) > MAX_KEY_BYTES:
                checked_key(name)  # refuses it before it is copied for every field
            for field, value in fields.items():
                if type(value) in (int, float) and self.only in (None, field):
                    # "x" stands in for the field, so that the key's last space ends the tags.
                    if " " in field and (source := labelled_source(f"{name} x", self._label)):
                        put_latest(self.sources, f"{name} {field}", source, _MOST_SOURCES)
                    yield f"{name} {field}", timestamp, value


def are_lines(text: str) -> bool:
    """Whether text is line protocol, or Prometheus's format with a label or a type to show it."""
    start = [line.strip() for line in text.split("\n", _LOOK)[:_LOOK]]
    lines = [line for line in start if line and not line.startswith("#")]
    typed = any(" ".join(line.split()).startswith(_METADATA) for line in start)
    found = (influx.is_line(x) or ((typed or "{" in x) and exposition.parse_line(x)) for x in lines)
    return sum(map(bool, found)) > len(lines) / 2


def labelled_key(record: dict[str, Any]) -> str | None:
    """The key of one sample with a name and labels, as from Prometheus or for OpenTSDB."""
    if not (isinstance(record.get("labels"), dict) or isinstance(record.get("tags"), dict)):
        return None
    name, labels = identity(record)
    return labelled(name, labels) if name or "__name__" in labels else None
