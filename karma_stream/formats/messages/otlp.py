"""OpenTelemetry metrics: an `ExportMetricsServiceRequest`, as protobuf or as JSON."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1.metrics_pb2 import (
    AggregationTemporality,
    DataPointFlags,
    MetricsData,
)

from karma_stream.formats.messages.message import Point, UnusableMessageError
from karma_stream.formats.messages.otlp_resources import Process, ResourceTable, Sender
from karma_stream.formats.messages.series_keys import labelled

# The tag of the request's only field. It is also a line end, so text may start with it too.
FIRST_BYTE = b"\n"
JSON_FIELDS = frozenset({"resourceMetrics", "resource_metrics"})

# These describe a resource without telling it from another. In a key they would start a new series
# at each upgrade.
_DESCRIPTIVE = re.compile(
    r"(telemetry|os|host\.(cpu|image)|process\.runtime|container\.image)\..*|.*\.version"
    r"|host\.(arch|type|ip|mac)|process\.(command.*|executable\.path|owner|parent_pid)"
    r"|.*\.start_time"
)
# Under these names the watch knows them for a key's source.
_RENAMED = {"host.name": "host", "service.instance.id": "instance"}
# A restart changes these, but they also tell apart processes that run side by side.
_OF_PROCESS = frozenset(
    {
        "process.pid",
        "process.vpid",
        "process.creation.time",
        "container.id",
        "k8s.container.restart_count",
        "k8s.pod.uid",
    }
)
# A UUID of version 1 or 4, which SDKs make at each start. Other instance ids are meant to last.
_RANDOM_ID = re.compile(r"(?i)[0-9a-f]{8}-?[0-9a-f]{4}-?[14][0-9a-f]{3}-?[0-9a-f]{4}-?[0-9a-f]{12}")
_DELTA = AggregationTemporality.AGGREGATION_TEMPORALITY_DELTA
_CUMULATIVE = AggregationTemporality.AGGREGATION_TEMPORALITY_CUMULATIVE


def from_protobuf(data: bytes, table: ResourceTable) -> list[Point] | None:
    """The points of a request, or None if the bytes are no request."""
    try:
        # On the wire this is the request, whose own module would import gRPC's definitions.
        request = MetricsData.FromString(data)
    except DecodeError:
        return None
    scopes = [scope for each in request.resource_metrics for scope in each.scope_metrics]
    return list(_points(request, table)) if scopes else None


def from_json(document: dict[str, Any], table: ResourceTable) -> list[Point]:
    """The points of a request in JSON."""
    try:
        request = json_format.ParseDict(document, MetricsData(), ignore_unknown_fields=True)
    except json_format.ParseError as error:
        raise UnusableMessageError("unreadable message", f"bad OTLP: {error}") from None
    return list(_points(request, table))


def _points(request: Any, table: ResourceTable) -> Iterator[Point]:
    for each in request.resource_metrics:
        attributes = _attributes(each.resource.attributes)
        resource = {
            _RENAMED.get(name, name): value
            for name, value in attributes.items()
            if not _DESCRIPTIVE.fullmatch(name)
        }
        of_process = {name: str(text) for name, text in resource.items() if _restarts(name, text)}
        resource = {name: text for name, text in resource.items() if name not in of_process}
        start, time = _span(each)
        sender = table.sender(_identity(resource, attributes), Process(of_process, start), time)
        for key, due in sender.skipped(time):
            table.declare(key, False)
            yield key, due, 0.0
        for scope in each.scope_metrics:
            for metric in scope.metrics:
                labels = resource | sender.labels | _scope_labels(scope.scope, metric.name, sender)
                yield from _of_metric(metric, labels, sender, table)


def _restarts(name: str, value: Any) -> bool:
    """Whether a restart gives the resource another value of this attribute."""
    return name in _OF_PROCESS or (name == "instance" and bool(_RANDOM_ID.fullmatch(str(value))))


def _identity(resource: dict[str, Any], attributes: dict[str, Any]) -> str:
    """Without a service's name, only its command tells one program from another."""
    commands = {name: x for name, x in attributes.items() if name.startswith("process.command")}
    return labelled("", resource if "service.name" in resource else resource | commands)


def _span(resource: Any) -> tuple[int, int]:
    """The earliest start that a resource's points state, or else their time; and their time."""
    metrics = (metric for scope in resource.scope_metrics for metric in scope.metrics)
    points = [point for metric in metrics for point in _data(metric)[1]]
    time = max((point.time_unix_nano for point in points), default=0)
    return min((point.start_time_unix_nano or time for point in points), default=time), time


def _scope_labels(scope: Any, metric: str, sender: Sender) -> dict[str, Any]:
    """The first scope to use a metric's name adds no labels. Its version never counts."""
    labels = {f"otel_scope_{name}": text for name, text in _attributes(scope.attributes).items()}
    labels["otel_scope_name"] = scope.name
    identity = labelled("", labels) if scope.attributes else scope.name
    return {} if sender.scopes.setdefault(metric, identity) == identity else labels


def _of_metric(
    metric: Any, labels: dict[str, Any], sender: Sender, table: ResourceTable
) -> Iterator[Point]:
    kind, points = _data(metric)
    data = getattr(metric, kind, None)
    temporality = _CUMULATIVE if kind == "summary" else getattr(data, "aggregation_temporality", 0)
    is_counter = temporality == _CUMULATIVE and getattr(data, "is_monotonic", True)
    for point in points:
        own, time = _merged(labels, _attributes(point.attributes)), point.time_unix_nano
        absent = point.flags & DataPointFlags.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
        for suffix, value in _values(kind, point):
            key = labelled(metric.name + suffix, own)
            if temporality:
                table.declare(key, is_counter)
            if temporality == _DELTA:
                sender.note_delta(key, point.start_time_unix_nano, time)
            yield key, time or None, value if not absent and math.isfinite(value) else math.nan


def _data(metric: Any) -> tuple[str, Iterable[Any]]:
    """A metric's kind and its points."""
    kind = metric.WhichOneof("data")
    return (kind, getattr(metric, kind).data_points) if kind else ("", ())


def _merged(resource: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """A point's attribute must not hide the resource's of the same name, which would mix series."""
    return resource | {f"exported_{n}" if n in resource else n: v for n, v in own.items()}


def _values(kind: str, point: Any) -> list[tuple[str, float]]:
    """A distribution gives its count and its sum, as in Prometheus. Its buckets are left out."""
    if kind in ("gauge", "sum"):
        field = point.WhichOneof("value")
        return [("", getattr(point, field) if field else math.nan)]
    summed = kind == "summary" or point.HasField("sum")
    return [("_count", point.count), *[("_sum", point.sum)] * summed]


def _attributes(attributes: Iterable[Any]) -> dict[str, Any]:
    return {each.key: _plain(each.value) for each in attributes}


def _plain(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return ",".join(str(_plain(each)) for each in value.array_value.values)
    if kind == "kvlist_value":
        return sorted(_attributes(value.kvlist_value.values).items())
    return getattr(value, kind) if kind else ""
