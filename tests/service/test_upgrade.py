"""A group that a released version left in mid-window, taken over on a real broker.

Each fixture holds the topics and offsets of a copy that was killed while a page was open, and
what that same version went on to write.
"""

import gzip
import json
from pathlib import Path

import msgspec
import pytest
from kafka import KafkaConsumer, OffsetAndMetadata, TopicPartition

from karma_stream.kafka.state_formats import WindowsMessage, pack
from tests.service.harness import until
from tests.service.test_delivery import alert

FIXTURES = Path(__file__).parent / "fixtures"


def load(broker, name, stored):
    """Offsets in the queue and the alerts matter, so what the markers took there is filled in."""
    fillers = {"windows": pack(WindowsMessage(0, [])), "alerts": b"marker"}
    ends = {topic: at for offsets in stored["offsets"].values() for topic, at, _ in offsets}
    broker.make_topic(name)
    broker.send(name, stored["input"][: stored["read"]])
    for topic, records in stored["topics"].items():
        broker.make_topic(f"{name}.{topic}", 3 if topic == "state" else 1, {"retention.ms": "-1"})
        for partition in {record[0] for record in records}:
            kept = {at: (key, value) for p, at, key, value in records if p == partition}
            gap = [(None, fillers[topic])] * ends[f"{name}.{topic}"] if topic in fillers else []
            messages = (dict(enumerate(gap)) | kept).values()
            broker.send(f"{name}.{topic}", list(messages), partition)
    for group, offsets in stored["offsets"].items():
        wanted = {TopicPartition(t, 0): OffsetAndMetadata(at, m, -1) for t, at, m in offsets}
        with KafkaConsumer(bootstrap_servers=broker.address, group_id=group) as consumer:
            consumer.commit(wanted)


@pytest.mark.parametrize(("version", "more"), [(2, ["merge", "last"]), (3, ["last"])])
def test_a_released_group_goes_on_with_nothing_lost(version, more, broker, start, webhook):
    path, name = FIXTURES / f"group-v{version}.msgpack.gz", f"upgraded-{version}"
    stored, (url, got) = msgspec.msgpack.decode(gzip.decompress(path.read_bytes())), webhook
    load(broker, name, stored)
    *_, page, end = stored["alerts"]
    where = ["--bootstrap-servers", broker.address, "--topic", name, "--group", name]
    copy = start(*where, "--webhook", url).ready()
    known = json.loads(copy.get("/api/alerts")[1])
    assert ([each["id"] for each in known["open"]], len(known["recent"])) == ([page["id"]], 3)
    broker.send(name, stored["input"][stored["read"] :])
    assignments = broker.read(f"{name}.assignments", len(stored["assignments"]))
    until(lambda: got, "the page's end")
    later = alert("merge", "merged", "info"), alert("last", "drift")
    broker.send(f"{name}.alerts", [("k", each) for each in later])
    until(lambda: "last" in got, "the last alert")
    copy.stop()
    assert got[0].split("-")[1:] == end["id"].split("-")[1:] and got[1:] == more
    for ours, theirs in zip(assignments, stored["assignments"], strict=True):
        assert ours.pop("origin") == theirs.pop("origin") and ours == pytest.approx(theirs)
    assert broker.read(f"{name}.rejected") == []
