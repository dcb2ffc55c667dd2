"""What OpenTelemetry's requests say of sums, scopes and processes, in files and on Kafka."""

import json
from pathlib import Path

import numpy as np
import pytest
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from karma_stream.formats.messages.monitoring import MetricFormats
from karma_stream.pipeline.model_file import Model
from tests.cli.conftest import cli  # noqa: F401
from tests.service.log import Log, record

START, DELTA, CUMULATIVE = 1_767_225_600, 1, 2
UUIDS = "3f2b8c1e-9d4a-4c6b-8e7f-0a1b2c3d4e5f", "a0b1c2d3-e4f5-4a6b-9c8d-7e6f5a4b3c2d"


def nanoseconds(minute):
    return str(round((START + 60 * minute) * 1000) * 10**6)


def metric(name, minute, value, temporality=None, since=None, monotonic=True):
    point = {"timeUnixNano": nanoseconds(minute), "asDouble": value}
    point |= {} if since is None else {"startTimeUnixNano": nanoseconds(since)}
    kind = {"aggregationTemporality": temporality, "isMonotonic": monotonic} if temporality else {}
    return {"name": name, "sum" if temporality else "gauge": kind | {"dataPoints": [point]}}


def request(*metrics, scope="app", **attributes):
    attributes = {"service.name": "shop"} | attributes
    pairs = [{"key": name, "value": {"stringValue": str(x)}} for name, x in attributes.items()]
    scopes = [{"scope": {"name": scope, "version": str(id(metrics))}, "metrics": list(metrics)}]
    return {"resourceMetrics": [{"resource": {"attributes": pairs}, "scopeMetrics": scopes}]}


def series(requests):
    """Each series' minutes and values, in the order in which the series came."""
    formats, found = MetricFormats(), {}
    for each in requests:
        for key, time, value in formats.points(each):
            found.setdefault(key, []).append((round((time / 1e9 - START) / 60, 2), value))
    return found


def process(name, minutes, since=None, attribute="process.pid"):
    kind = None if since is None else CUMULATIVE
    return [(t, request(metric("m", t, 1.0, kind, since), **{attribute: name})) for t in minutes]


def minutes_by_series(*processes):
    merged = sorted((each for one in processes for each in one), key=lambda each: each[0])
    return [[t for t, _ in points] for points in series(x for _, x in merged).values()]


@pytest.mark.parametrize(
    ("attribute", "names", "expected"),
    [
        ("process.pid", (7, 8), [[1, 2, 4, 5]]),
        ("container.id", "ab", [[1, 2, 4, 5]]),
        ("service.instance.id", UUIDS, [[1, 2, 4, 5]]),
        ("service.instance.id", ("pump-1", "pump-2"), [[1, 2], [4, 5]]),
        ("host.name", "ab", [[1, 2], [4, 5]]),
    ],
)
def test_a_process_that_restarts_is_the_same_series(attribute, names, expected):
    first, second = process(names[0], [1, 2], 0, attribute), process(names[1], [4, 5], 3, attribute)
    assert minutes_by_series(first, second) == expected


def test_processes_side_by_side_stay_apart_and_a_restart_replaces_the_one_that_stopped():
    steady, dying = process(1, [1, 2, 3, 4, 5], 0), process(2, [1.5, 2.5], 0.5)
    found = minutes_by_series(steady, dying, process(3, [4.2, 5.2], 3.2 - 0.5))
    assert found == [[1, 2, 3, 4, 5], [1.5, 2.5, 4.2, 5.2]]


def test_without_start_times_they_are_parted_once_the_first_reports_again():
    found = minutes_by_series(
        *(process(pid, [t + pid / 10 for t in (1, 2, 3)]) for pid in range(3))
    )
    assert found == [[1, 1.1, 1.2, 2, 3], [2.1, 3.1], [2.2, 3.2]]


def test_only_a_second_scope_of_one_name_is_named_in_the_key():
    scopes = [("okhttp", "pool"), ("jdbc", "pool"), ("jdbc", "rows"), ("okhttp", "pool")]
    found = series(request(metric(name, 1, 1.0), scope=scope) for scope, name in scopes)
    assert list(found) == [
        'pool{service.name="shop"}',
        'pool{otel_scope_name="jdbc",service.name="shop"}',
        'rows{service.name="shop"}',
    ]


def deltas(minutes, counted, has_start=True):
    """Each export comes as two requests, as after a collector's batching."""
    for t in minutes:
        yield request(metric("queue", t, 5.0))
        if t in counted:
            yield request(metric("errors", t + 0.001, 3.0, DELTA, t - 0.999 if has_start else None))


@pytest.mark.parametrize("has_start", [True, False])
def test_a_delta_that_is_left_out_is_zero_while_its_resource_reports(has_start):
    found = series(deltas([1, 2, 3, 4, 5, 6, 20, 21, 22], {1, 2, 5}, has_start))
    expected = [(1, 3), (2, 3), (3, 0), (4, 0), (5, 3), (6, 0), (20, 0), (21, 0)]
    assert found['errors{service.name="shop"}'] == expected


def restarting(minutes):
    """A slow counter whose process restarts at minute 150, a rising level, and idle errors."""
    for t in minutes:
        since = 150 * (t >= 150)
        logins = metric("logins", t, 0.0 if since else 5000.0 + (t > 80), CUMULATIVE, since - 0.5)
        filling = metric("filling", t, float(t), CUMULATIVE, since - 0.5, monotonic=False)
        errors = [metric("errors", t, 1.0, DELTA, t - 1)] * (t % 20 == 0)
        queue = metric("queue", t, np.random.default_rng(t).normal(50, 1))
        yield request(logins, filling, queue, *errors, **{"process.pid": 7 + bool(since)})


def check(detector):
    standings = {key.partition("{")[0]: detector.standing(key) for key in detector.coverage().keys}
    assert len(detector.coverage().keys) == 4 and standings["errors"].samples == 239
    assert [name for name, each in standings.items() if each.counter] == ["logins"]


def test_a_later_run_goes_on_with_the_same_series(cli):  # noqa: F811
    for name, minutes in (("a", range(150)), ("b", range(150, 240))):
        Path(name + ".jsonl").write_text("\n".join(map(json.dumps, restarting(minutes))))
        cli("run", name + ".jsonl", "--out", name, *["--model", "a/model.karma"] * (name == "b"))
    assert "logins" not in Path("b/alerts.jsonl").read_text()
    model = Model.load(Path("b/model.karma"))
    check(model.resumed_intake(model.windowing()).detector)


def test_a_partition_that_is_restored_goes_on_with_the_same_series():
    log = Log(50, watch=True, rates=True)
    messages = [
        json_format.ParseDict(x, MetricsData()).SerializeToString() for x in restarting(range(240))
    ]
    records = [record(at, each) for at, each in enumerate(messages)]
    for start in range(0, 240, 30):
        log.feed(log.intake(), records[start : start + 30])
    check(log.intake().intake.detector)
