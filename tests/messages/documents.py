"""Two hosts' samples, as each monitoring tool would hand them over."""

import json
from datetime import UTC, datetime

import numpy as np
from google.protobuf import json_format
from opentelemetry.proto.collector.metrics.v1.metrics_service_pb2 import ExportMetricsServiceRequest

TIMES = [1_700_000_000 + 60 * step for step in range(40)]
DATES = [datetime.fromtimestamp(time, UTC).isoformat() for time in TIMES]
MILLIS = [1000 * time for time in TIMES]
VALUES = {
    host: np.random.default_rng(seed).normal(50, 5, 40).round(2).tolist()
    for seed, host in enumerate(["web-1", "web-2"])
}


def each(make):
    return [make(host, values) for host, values in VALUES.items()]


def pairs(*columns):
    return [list(row) for row in zip(*columns, strict=True)]


def records(**columns):
    return [dict(zip(columns, row, strict=True)) for row in pairs(*columns.values())]


def samples():
    return [
        (host, time, x)
        for at, time in enumerate(TIMES)
        for host, x in each(lambda h, v, at=at: (h, v[at]))
    ]


def otlp(rows):
    request = ExportMetricsServiceRequest()
    for host, time, value in rows:
        resource = request.resource_metrics.add()
        for name, text in {"host.name": host, "telemetry.sdk.version": str(time)}.items():
            resource.resource.attributes.add(key=name).value.string_value = text
        metric = resource.scope_metrics.add().metrics.add(name="load")
        metric.gauge.data_points.add(time_unix_nano=time * 10**9, as_double=value)
    return request


def adapter(host, time, value):
    labels = {"__name__": "load", "instance": host}
    date = DATES[TIMES.index(time)]
    return {"timestamp": date, "value": str(value), "name": "load", "labels": labels}


def connect(payload):
    return {"schema": {"type": "struct", "fields": []}, "payload": payload}


def plain(host, time, value):
    return {"key": host, "time": time, "value": value}


# By format: the key of a host's series, and the bytes of one sample.
MESSAGES = {
    "prometheus-kafka-adapter": (
        'load{instance="%s"}',
        lambda *row: json.dumps(adapter(*row)).encode(),
    ),
    "otlp protobuf": ('load{host="%s"}', lambda *row: otlp([row]).SerializeToString()),
    "otlp json": (
        'load{host="%s"}',
        lambda *row: json_format.MessageToJson(otlp([row]), indent=None).encode(),
    ),
    "connect": ("%s", lambda *row: json.dumps(connect(plain(*row))).encode()),
    "json schema": ("%s", lambda *row: b"\0\0\0\0\7" + json.dumps(plain(*row)).encode()),
}

# By tool: the key of a host's series, and a document with all the samples.
DOCUMENTS = {
    "prometheus": (
        'load{instance="%s"}',
        {
            "status": "success",
            "data": {
                "resultType": "matrix",
                "result": each(
                    lambda h, v: {
                        "metric": {"__name__": "load", "instance": h},
                        "values": pairs(TIMES, map(str, v)),
                    }
                ),
            },
        },
    ),
    "victoria": (
        'load{instance="%s"}',
        each(
            lambda h, v: {
                "metric": {"__name__": "load", "instance": h},
                "values": v,
                "timestamps": MILLIS,
            }
        ),
    ),
    "cloudwatch": (
        "%s",
        {
            "Messages": [],
            "MetricDataResults": each(
                lambda h, v: {"Id": "m1", "Label": h, "Timestamps": DATES[::-1], "Values": v[::-1]}
            ),
        },
    ),
    "cloudwatch, one label": (
        'CPU{Id="%s"}',
        {
            "MetricDataResults": each(
                lambda h, v: {"Id": h, "Label": "CPU", "Timestamps": DATES, "Values": v}
            )
        },
    ),
    "cloudwatch statistics": (
        "%s Average",
        each(
            lambda h, v: {
                "Label": h,
                "Datapoints": records(Timestamp=DATES, Average=v, Unit=["Percent"] * 40),
            }
        ),
    ),
    "graphite": (
        "%s.load",
        each(lambda h, v: {"target": f"{h}.load", "datapoints": pairs(v, TIMES)}),
    ),
    "datadog": (
        'load{host="%s"}',
        {
            "status": "ok",
            "series": each(
                lambda h, v: {
                    "metric": "load",
                    "tag_set": [f"host:{h}"],
                    "pointlist": pairs(MILLIS, v),
                }
            ),
        },
    ),
    "influxdb": (
        'cpu load{host="%s"}',
        {
            "results": [
                {
                    "statement_id": 0,
                    "series": each(
                        lambda h, v: {
                            "name": "cpu",
                            "tags": {"host": h},
                            "columns": ["time", "load"],
                            "values": pairs(DATES, v),
                        }
                    ),
                }
            ]
        },
    ),
    "opentsdb": (
        'load{host="%s"}',
        each(
            lambda h, v: {
                "metric": "load",
                "tags": {"host": h},
                "dps": dict(pairs(map(str, TIMES), v)),
            }
        ),
    ),
    "azure": (
        'CPU average{vm="%s"}',
        {
            "value": [
                {
                    "name": {"value": "CPU"},
                    "timeseries": each(
                        lambda h, v: {
                            "metadatavalues": [{"name": {"value": "vm"}, "value": h}],
                            "data": records(timeStamp=DATES, average=v),
                        }
                    ),
                }
            ]
        },
    ),
    "grafana": (
        'A load{host="%s"}',
        {
            "results": {
                "A": {
                    "frames": each(
                        lambda h, v: {
                            "schema": {
                                "fields": [
                                    {"name": "Time"},
                                    {"name": "A load", "labels": {"host": h}},
                                ]
                            },
                            "data": {"values": [MILLIS, v]},
                        }
                    )
                }
            }
        },
    ),
    "netdata": ("%s", {"labels": ["time", *VALUES], "data": pairs(TIMES, *VALUES.values())[::-1]}),
    "columns": ("%s", {"latitude": 5.2, "hourly": {"time": DATES, **VALUES}}),
    "by time": ("%s", dict(each(lambda h, v: (h, dict(pairs(map(str, MILLIS), v)))))),
    "split": ("%s", {"columns": list(VALUES), "index": MILLIS, "data": pairs(*VALUES.values())}),
    "thingsboard": ("%s", dict(each(lambda h, v: (h, records(ts=MILLIS, value=map(str, v)))))),
    "datadog 2": (
        '{host="%s"}',
        {
            "data": {
                "attributes": {
                    "series": each(lambda h, v: {"group_tags": [f"host:{h}"]}),
                    "times": MILLIS,
                    "values": list(VALUES.values()),
                }
            }
        },
    ),
    "google": (
        'load{type="load",vm="%s"}',
        {
            "timeSeries": each(
                lambda h, v: {
                    "metric": {"type": "load", "labels": {"vm": h}},
                    "points": records(
                        interval=records(startTime=DATES[:1] * 40, endTime=DATES),
                        value=records(doubleValue=v),
                    )[::-1],
                }
            )
        },
    ),
    "historian": (
        "%s",
        {
            "Items": each(
                lambda h, v: {
                    "Name": h,
                    "Items": records(
                        Timestamp=DATES[:1] + DATES,
                        Value=[{"Name": "Timeout", "Value": 246}, *v],
                        Good=[False] + [True] * 40,
                    ),
                }
            )
        },
    ),
    "index": ("%s", dict(pairs(map(str, MILLIS), records(**VALUES)))),
    "otlp": ('load{host="%s"}', json_format.MessageToDict(otlp(samples()))),
}
