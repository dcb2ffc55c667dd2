"""The service from outside, against a real broker."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from kafka import TopicPartition

from karma_stream.pipeline.learner import OnlineKARMA
from tests.conftest import missing
from tests.messages.test_avro import RECORD, FakeRegistry, avro
from tests.messages.web import web_server
from tests.service.harness import KAFKA_LOCAL, ROOT, command, until
from tests.service.streams import (
    OPTIONS,
    SMALL,
    as_samples,
    as_windows,
    fleet_windows,
    offline,
    without_envelope,
)


def test_a_restart_carries_on_and_the_model_moves_through_a_file(broker, name, serve, tmp_path):
    windows = fleet_windows()
    clusters, alerts = offline(windows)
    copy = serve(*OPTIONS)
    copy.says(f"Waiting for topic {name}")
    assert (copy.get("/healthz")[0], copy.get("/readyz")[0]) == (200, 503)

    broker.send(name, as_windows(windows[:150]))
    copy.wait_for(lambda: copy.metric("karma_warmup_windows") == 150, "warm-up")
    copy.stop()

    refused = serve("--clusters", 4, "--window", 50)
    assert refused.process.wait(120) == 2
    assert "--window 200, not 50; --clusters 3, not 4" in refused.log
    assert "use a new --group" in refused.log

    copy = serve()
    broker.send(name, as_windows(windows[150:1000]))
    broker.read(f"{name}.assignments", 1000)
    broker.send(name, as_windows(windows[1000:2000]))
    assignments = broker.read(f"{name}.assignments", 2000)
    assert [each["cluster"] for each in assignments] == clusters[:2000]
    assert assignments[5] == {
        **assignments[5],
        "version": 1,
        "index": 5,
        "key": windows[5].key,
        "time": windows[5].time,
        "mean": pytest.approx(windows[5].series.mean()),
        "origin": {"topic": name, "partition": 0, "offset": 5},
    }

    model = tmp_path / "live.karma"
    saved = command("export", model, "--bootstrap-servers", broker.address, "--group", name)
    assert saved.returncode == 0, saved.stderr
    assert OnlineKARMA.load(model).n_windows == 2000
    copy.stop()

    heir = serve("--model", model, "--from-latest", group=f"{name}-2").ready()
    broker.send(name, as_windows(windows[2000:]))
    assignments = broker.read(f"{name}-2.assignments", len(windows) - 2000)
    assert [each["cluster"] for each in assignments] == clusters[2000:]
    raised = broker.read(f"{name}.alerts") + broker.read(f"{name}-2.alerts")
    assert without_envelope(raised) == alerts != []

    status, page = heir.get("/report.html")
    assert status == 200 and "fan-1" in page
    heir.wait_for(lambda: heir.metric("karma_cluster_windows") > 3000, "cluster metrics")
    assert heir.metric("karma_assignments_total") == len(assignments)
    heir.wait_for(lambda: heir.metric("karma_lag") == 0, "the lag to be measured again")
    check_metrics(heir.get("/metrics")[1])


def check_metrics(text):
    """Prometheus must like the metrics, and the dashboard and rules must use real ones."""
    dashboard = json.loads((ROOT / "docker" / "grafana" / "dashboard.json").read_text())
    queries = " ".join(t["expr"] for panel in dashboard["panels"] for t in panel["targets"])
    queries += (ROOT / "docker" / "rules.yml").read_text()
    for metric in set(re.findall(r"karma_\w+", queries)):
        assert f"# TYPE {metric} " in text
    if not shutil.which("promtool"):
        missing("promtool is not installed")
    linted = subprocess.run(["promtool", "check", "metrics"], input=text.encode())
    assert linted.returncode == 0


def test_bad_input_is_rejected_and_stalls_nothing(broker, name, serve, rng):
    def window(**fields):
        return {"series": rng.normal(size=40).tolist(), **fields}

    def samples(key, times):
        return [(key, {"time": t, "value": rng.normal()}) for t in times]

    bad = [
        ("unreadable message", b"\xff\xfe"),
        ("unreadable message", b"[" * 100_000),
        ("no value", {"temperature": 3}),
        ("not numeric", {"series": [1, "high"]}),
        ("bad key", window(key="k" * 900_000)),
        ("bad key", b'{"key": "\\ud800", "value": NaN}'),
        ("bad time", window(time="soon")),
        ("window too long", {"series": [1] * 50_001}),
        ("unknown schema", b"\0\0\0\0\1\2"),
        ("constant", {"series": [1] * 40}),
        ("too short", {"series": []}),
    ]
    broker.make_topic(name)
    broker.send(name, [("k", value) for _, value in bad])
    for codec in ("gzip", "snappy", "lz4", "zstd"):
        broker.send(name, [(codec, window())], compression_type=codec)
    broker.send(name, [(None, {"key": "big", "series": rng.integers(9, size=50_000).tolist()})])
    broker.send(name, [*samples("a", range(20)), ("a", None), *samples("a", range(20, 60))])
    broker.send(name, samples("a", [59, 3]))
    copy = serve("--window", 40, "--warmup", 2, "--clusters", 1, "--order", "1,0,0")

    rejections = broker.read(f"{name}.rejected", len(bad) + 2)
    rejections.sort(key=lambda each: each["origin"]["offset"])
    reasons = [reason for reason, _ in bad] + ["repeated timestamp", "late sample"]
    assert [each["reason"] for each in rejections] == reasons
    assert [each["origin"]["offset"] for each in rejections[: len(bad)]] == list(range(len(bad)))
    assignments = broker.read(f"{name}.assignments", 6)
    assert [each["key"] for each in assignments] == ["gzip", "snappy", "lz4", "zstd", "big", "a"]
    assert assignments[0]["time"] == broker.records(name)[len(bad)].timestamp / 1000
    assert assignments[-1]["time"] == 59
    assert copy.metric("karma_rejected_total", reason="bad key") == 2
    copy.stop()


def test_added_partitions_and_expired_input_and_offsets(broker, name, serve):
    windows = fleet_windows(rounds=2, length=40)
    messages = as_samples(windows)
    options = [*OPTIONS, "--window", 40, "--warmup", 30]
    broker.make_topic(name)
    broker.send(name, messages[:-10])
    copy = serve(*options)
    broker.read(f"{name}.assignments", 59)
    with broker.admin() as admin:
        admin.create_partitions({name: 2})
    broker.send(name, as_windows(windows[:1]), partition=1)
    assert broker.read(f"{name}.assignments", 60)[-1]["origin"]["partition"] == 1
    copy.stop()

    # The group's offsets expire, as they do after a week's halt, and so does some unread input.
    broker.send(name, messages[-10:], partition=0)
    broker.send(name, as_windows(windows[:3]), partition=1)
    with broker.admin() as admin:
        admin.delete_groups([name])
        assert not admin.list_group_offsets(name)[name]
        admin.delete_records({TopicPartition(name, 1): 3})
    copy = serve(*options)
    broker.read(f"{name}.assignments", 62)
    copy.stop()
    assignments = broker.read(f"{name}.assignments")
    assert len(assignments) == 62
    (last,) = (a for a in assignments if a["origin"]["offset"] == len(messages) - 1)
    assert last["mean"] == pytest.approx(windows[-1].series.mean())
    (rejection,) = broker.read(f"{name}.rejected")
    assert rejection["message"].startswith("offsets 1 to 2 were deleted")


def test_a_registry_outage_loses_no_avro_and_a_topic_may_be_made_again(broker, name, serve, rng):
    def send(count):
        records = [RECORD | {"series": row.tolist()} for row in rng.normal(size=(count, 40))]
        broker.make_topic(name)
        broker.send(name, [("pump", avro(1, record=record)) for record in records])

    registry = FakeRegistry()
    registry.status = 503
    send(3)
    with web_server(registry) as url:
        options = ["--warmup", 2, "--clusters", 1, "--order", "1,0,0", "--schema-registry", url]
        copy = serve(*options)
        copy.says("Schema Registry .* 503")
        registry.status = None
        broker.read(f"{name}.assignments", 3)
        copy.stop()
        with broker.admin() as admin:
            admin.delete_topics([name])
            until(lambda: not admin.list_group_offsets(name)[name].get((name, 0)), "the deletion")
        send(4)
        serve(*options)
        assignments = broker.read(f"{name}.assignments", 7)
    assert [each["origin"]["offset"] for each in assignments] == [0, 1, 2, 0, 1, 2, 3]
    assert broker.read(f"{name}.rejected") == []


def test_no_schema_stops_the_service_but_a_refused_login_does(broker, name, serve, rng):
    records = [RECORD | {"series": row.tolist()} for row in rng.normal(size=(3, 40))]
    union = [b"\0\0\0\0\6\2" + avro(1, record=record)[5:] for record in records]
    broker.make_topic(name)
    broker.send(name, [(avro(5), union[0]), ("a", avro(5)), ("a", avro(5)), (avro(5), None)])
    broker.send(name, [("a", each) for each in union[1:]])
    registry = FakeRegistry()
    with web_server(registry) as url:
        registry.status = 401
        refused = serve(*SMALL, "--schema-registry", url)
        assert refused.process.wait(120) == 1
        assert "answered 401" in refused.log and "Traceback" not in refused.log
        registry.status, registry.requests = None, []
        copy = serve("--schema-registry", url)
        keys = [each["key"] for each in broker.read(f"{name}.assignments", 3)]
        copy.stop()
    assert keys == [avro(5).hex(), "a", "a"]
    assert [each["reason"] for each in broker.read(f"{name}.rejected")] == ["unknown schema"] * 2
    assert [each.path for each in registry.requests].count("/schemas/ids/5") == 1


def test_internal_topics_stay_bounded(broker, name, serve, rng):
    """Sliding windows make 80 MB for the learner, and long keys 10 MB of samples to journal."""
    broker.make_topic(name)
    key, values = "k" * 500, rng.normal(size=20_499).round(3)
    broker.send(name, [(key, [{"value": v} for v in part]) for part in np.array_split(values, 200)])
    copy = serve("--window", 500, "--step", 1, "--clusters", 1, "--order", "1,0,0")
    copy.wait_for(lambda: copy.metric("karma_assignments_total") == 20_000, "the assignments")

    def stored(topic):
        return sum(len(record.value) for record in broker.records(f"{name}.{topic}"))

    assert stored("windows") < 45e6
    assert stored("state") < 8e6
    copy.stop()
    assert stored("windows") == 0


def test_kafkas_own_console_clients(broker, name, serve, rng):
    def tool(kind, *arguments, text=None):
        line = [KAFKA_LOCAL, "--tool", f"org.apache.kafka.tools.{kind}"]
        line += ["--bootstrap-server", broker.address, *arguments]
        done = subprocess.run(line, input=text, capture_output=True, text=True, timeout=180)
        assert done.returncode == 0, done.stderr
        return done.stdout

    broker.make_topic(name)
    serve("--window", 30, "--warmup", 2, "--clusters", 1, "--order", "1,0,0")
    lines = []
    for t in range(1_700_000_000, 1_700_000_030):
        telegraf = {"name": "mem", "tags": {}, "fields": {"used": rng.normal()}, "timestamp": t}
        lines += [
            json.dumps({"key": "pump", "time": t * 1000, "value": rng.normal()}),
            f"cpu,host=a idle={rng.normal()} {t}000000000",
            json.dumps(telegraf),
        ]
    tool("ConsoleProducer", "--topic", name, text="\n".join(lines))
    broker.read(f"{name}.assignments", 3)
    reading = "--from-beginning --isolation-level read_committed --max-messages 3"
    output = tool("consumer.ConsoleConsumer", "--topic", f"{name}.assignments", *reading.split())
    found = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
    assert [each["key"] for each in found] == ["pump", "cpu,host=a idle", "mem used"]
    assert {each["time"] for each in found} == {1_700_000_029}
