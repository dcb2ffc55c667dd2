"""Joint windows in the service."""

import gzip
import json
from pathlib import Path

import msgspec
import numpy as np

from karma_stream.kafka import partition_stage
from karma_stream.report import render
from tests.channels.history import SAVED_AT, WINDOW, firsts, new_watcher, stream
from tests.service.log import Log, record
from tests.service.streams import without_envelope
from tests.service.test_watch import group, run

FIXTURES = Path(__file__).parent / "fixtures"
WINDOWING = {"window": WINDOW, "rates": False, "joint": True}


def messages(table):
    return [
        (key.partition("/")[0], {"key": key, "time": time, "value": value})
        for (time, key), value in table.stack().items()
    ]


def records_of(table):
    return [record(at, value, key) for at, (key, value) in enumerate(messages(table))]


def test_through_any_restores_the_alerts_are_those_of_a_watcher(rng, monkeypatch):
    monkeypatch.setattr(partition_stage, "_LEAST_CHANGES", 100_000)
    log, records, watcher = group(new_watcher().learner), records_of(stream()), new_watcher()
    log.windowing = WINDOWING
    for stop in [*np.sort(rng.integers(1, len(records), 15)), len(records)]:
        alerts = run(log, records[:stop])
    watcher.learn_many(stream())
    expected = json.loads(json.dumps([alert.to_dict() for alert in watcher.pop_alerts()]))
    assert without_envelope(alerts) == expected and "new_cluster" in str(expected)
    assert [each["index"] for each in log.read("g.assignments")] == list(range(50, 408))
    assert "Usual range before and after" in render(log.learning().view.report)


def test_released_state_goes_on_as_it_would_have():
    """The fixture is a group after the first `SAVED_AT` rows, with changes since its snapshots."""
    stored = msgspec.msgpack.decode(
        gzip.decompress((FIXTURES / "state-v6.msgpack.gz").read_bytes())
    )
    log = Log(WINDOW)
    log.windowing, log.topics["g.windows"] = WINDOWING, stored["windows"]
    log.state.update(stored["state"])
    assert log.intake().position == 6 * SAVED_AT
    alerts = run(log, records_of(stream()))
    assert firsts([[a["id"], a["evidence"]["keys"]] for a in alerts]) == firsts(stored["future"])


def test_each_joint_window_is_assigned_once_through_a_kill(broker, name, serve):
    broker.make_topic(name, 2)
    sent, options = messages(stream()), ("--joint", "--window", WINDOW, "--warmup", 40)
    broker.send(name, sent[:9001])
    first = serve(*options).ready()
    broker.read(f"{name}.assignments", 100)
    first.kill()
    broker.send(name, sent[9001:])
    second = serve().ready()
    found = broker.read(f"{name}.assignments", 358)
    assert len({(each["key"], each["time"]) for each in found}) == len(found) == 358
    clusters = json.loads(second.get("/api/clusters")[1])["clusters"]
    assert [round(each["model"]["level"][0]) for each in clusters] == [4, 80]
    assert json.loads(second.get("/api/keys/b/x")[1])["cluster"] == 0
    second.stop()


def test_a_source_in_several_partitions_is_told_of(broker, name, serve):
    broker.make_topic(name, 2)
    sent = messages(stream()[:100].iloc[:, :3])
    for partition in (0, 1):
        own = [each for each in sent if (each[1]["key"] == "a/y") == partition]
        broker.send(name, own, partition)
    copy = serve("--joint", "--window", WINDOW)
    copy.says("source 'a' is in several partitions")
    assert "source as each message's Kafka key" in broker.read(f"{name}.rejected", 1)[0]["message"]
    copy.stop()
