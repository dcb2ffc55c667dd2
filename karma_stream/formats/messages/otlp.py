"""OpenTelemetry metrics: an `ExportMetricsServiceRequest`, as protobuf or as JSON."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from google.protobuf import json_format
from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1.metrics_pb2 import DataPointFlags, MetricsData

from karma_stream.formats.messages.message import Point, UnusableMessageError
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


def from_protobuf(data: bytes) -> list[Point] | None:
    """The points of a request, or None if the bytes are no request."""
    try:
        # On the wire this is the request, whose own module would import gRPC's definitions.
        request = MetricsData.FromString(data)
    except DecodeError:
        return None
    scopes = [scope for each in request.resource_metrics for scope in each.scope_metrics]
    return list(_points(request)) if scopes else None


def from_json(document: dict[str, Any]) -> list[Point]:
    """The points of a request in JSON."""
    try:
        request = json_format.ParseDict(document, MetricsData(), ignore_unknown_fields=True)
    except json_format.ParseError as error:
        raise UnusableMessageError("unreadable message", f"bad OTLP: {error}") from None
    return list(_points(request))


def _points(request: Any) -> Iterator[Point]:
    for each in request.resource_metrics:
        resource = {
            _RENAMED.get(name, name): value
            for name, value in _attributes(each.resource.attributes).items()
            if not _DESCRIPTIVE.fullmatch(name)
        }
        for metric in (metric for scope in each.scope_metrics for metric in scope.metrics):
            kind = metric.WhichOneof("data")
            for point in getattr(metric, kind).data_points if kind else ():
                labels = _merged(resource, _attributes(point.attributes))
                absent = point.flags & DataPointFlags.DATA_POINT_FLAGS_NO_RECORDED_VALUE_MASK
                for suffix, value in _values(kind, point):
                    key = labelled(metric.name + suffix, labels)
                    known = not absent and math.isfinite(value)
                    yield key, point.time_unix_nano or None, value if known else math.nan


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
