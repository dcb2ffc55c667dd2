"""Topics that are made again, trimmed, or set up in ways of their own."""

import json
import signal

import pytest
from kafka import KafkaProducer, TopicPartition

from karma_stream.kafka import resuming_offsets
from karma_stream.kafka.state_formats import GroupSettings, TopicIds
from karma_stream.live import health
from tests.messages.test_avro import RECORD, FakeRegistry, avro
from tests.messages.web import web_server
from tests.service.harness import command, until
from tests.service.log import Log
from tests.service.streams import SMALL, hosts, noise


def test_a_topic_made_again_under_a_running_copy_is_read_once_from_its_start(
    broker, name, serve, rng
):
    broker.make_topic(name)
    broker.send(name, noise(rng, 100, "old"))
    copy = serve(*SMALL, "--session-timeout", 30)
    broker.read(f"{name}.assignments", 100)
    copy.process.send_signal(signal.SIGSTOP)
    broker.delete_topic(name)
    broker.make_topic(name)
    broker.send(name, noise(rng, 400, "new"))
    copy.process.send_signal(signal.SIGCONT)
    broker.read(f"{name}.assignments", 500)
    copy.says("was made again")
    copy.stop()

    with broker.admin() as admin:
        admin.delete_groups([name])
    broker.send(name, noise(rng, 1, "last"))
    copy = serve()
    until(lambda: broker.read(f"{name}.assignments")[-1]["key"] == "last", "the last window")
    found = [(a["key"], a["origin"]["offset"]) for a in broker.read(f"{name}.assignments")]
    old, new = [("old", at) for at in range(100)], [("new", at) for at in range(400)]
    assert found == [*old, *new, ("last", 400)]

    broker.delete_topic(name)
    copy.wait_for(
        lambda: copy.get("/readyz") == (503, f"waiting for topic {name}\n"), "unreadiness"
    )
    assert copy.get("/healthz")[0] == 200


@pytest.mark.parametrize(
    ("stored", "committed", "now", "expected"),
    [
        (("a", "s"), None, ("a", "s"), 7),  # the offsets have expired
        (("a", "s"), 3, ("b", "s"), 3),  # an operator has set them on the new topic
        (("a", "s"), 7, ("b", "s"), -1),  # a commit has landed on the new topic
        (("a", "s"), 7, ("b", "t"), 7),  # all has been mirrored to another cluster
        (None, 7, ("b", "s"), 7),  # an earlier release has read the new topic
        (None, None, ("b", "s"), -1),
    ],
)
def test_where_reading_goes_on(stored, committed, now, expected):
    intake, agreed = Log(window=10).intake(), GroupSettings("in", {}, {}, None, {}, "a")
    intake.position, intake.topic_ids = 7, stored and TopicIds(*stored)
    assert resuming_offsets.choose(intake, committed, TopicIds(*now), agreed) == expected


def test_a_backlog_fits_small_and_compacted_topics(broker, name, serve, rng, tmp_path):
    small = {"max.message.bytes": "20000"}
    kept = small | {"retention.ms": "-1"}
    for topic in ("assignments", "rejected"):
        broker.make_topic(f"{name}.{topic}", configs=small | {"cleanup.policy": "compact"})
    for topic in ("", ".alerts", ".windows", ".state"):
        broker.make_topic(name + topic, configs=kept)
    table = tmp_path / "wide.csv"
    table.write_text("time,a\n" + "".join(f"{t},{rng.normal()}\n" for t in range(4000)))
    sent = command("replay", table, "--bootstrap-servers", broker.address, "--topic", name)
    assert sent.returncode == 0, sent.stderr
    long = {"key": "long", "series": rng.integers(9, size=3000).tolist()}
    broker.send(name, [*noise(rng, 3000, None), (None, b"{"), (None, long)])
    copy = serve(*SMALL, "--window", 40, "--verbose")
    assert len(broker.read(f"{name}.assignments", 3100)) == 3100
    rejections = broker.read(f"{name}.rejected", 2)
    assert [each["reason"] for each in rejections] == ["unreadable message", "window too long"]
    assert "max.message.bytes" in rejections[1]["message"]
    assert copy.metric("karma_reconnects_total") == 0 and "splitting batch" not in copy.log

    # A limit may also fall under a running copy.
    broker.configure(f"{name}.assignments", {"max.message.bytes": "17000"})
    broker.send(name, noise(rng, 3000, "more"))
    assert len(broker.read(f"{name}.assignments", 6100)) == 6100
    broker.configure(f"{name}.assignments", {"max.message.bytes": "100"})
    broker.send(name, noise(rng, 1, "last"))
    assert copy.process.wait(120) == 1
    assert f"writing to {name}.assignments: [Error 10] MessageSizeTooLargeError" in copy.log
    assert f"{name}.assignments has max.message.bytes=100" in copy.log


def test_a_loop_without_progress_shows_in_health_until_it_is_cured(broker, name, serve, rng):
    registry, record = FakeRegistry(), RECORD | {"series": rng.normal(size=40).tolist()}
    registry.status = 500
    broker.make_topic(name)
    broker.send(name, [("a", avro(1, record=record))] * 2)
    with web_server(registry) as url:
        copy = serve(*SMALL, "--schema-registry", url)
        copy.says(f"ERROR Stuck: no progress from {name}-0 at offset 0 .*Schema Registry .* 500")
        assert [copy.get(route)[0] for route in ("/healthz", "/readyz")] == [503, 503]
        assert "no progress" in copy.get("/healthz")[1]
        assert copy.metric("karma_healthy") == 0
        registry.status = None
        assert len(broker.read(f"{name}.assignments", 2)) == 2
    assert copy.ready().metric("karma_healthy") == 1


def test_work_that_waits_without_any_error_is_stuck_too(monkeypatch):
    watch = health.StallCheck()
    watch.note({"in-0": 5, "in-1": 9})
    assert watch.problem() is None
    for _ in range(2):
        watch.fail("an outage")
    watch.note({"in-0": 6})
    watch.fail("an outage")
    assert watch.problem() is None
    monkeypatch.setattr(health, "LONGEST_WAIT", -1)
    assert "in-0 at offset 6" in watch.problem()


def test_markers_of_transactions_are_neither_lag_nor_lost_input(broker, name, serve, rng):
    broker.make_topic(name)
    copy = serve(*SMALL).ready()
    with KafkaProducer(bootstrap_servers=broker.address, transactional_id=name) as producer:
        producer.init_transactions()
        for end in (producer.commit_transaction, producer.abort_transaction):
            producer.begin_transaction()
            for _, window in noise(rng, 10, "a"):
                producer.send(name, json.dumps(window).encode())
            producer.flush()
            end()
    broker.read(f"{name}.assignments", 10)
    until(lambda: broker.drained(name), "no lag")
    copy.stop()
    with broker.admin() as admin:
        admin.delete_records({TopicPartition(name, 0): 22})
    serve().ready().stop()
    assert broker.read(f"{name}.rejected") == []
    assert len(broker.read(f"{name}.assignments")) == 10


def test_keys_that_move_to_new_partitions_are_not_silent(broker, name, serve, rng):
    calm = {f"web-{n}": [] for n in range(8)}
    broker.make_topic(name)
    broker.send(name, hosts(rng, range(200), calm))
    copy = serve(*SMALL, "--window", 50)
    broker.read(f"{name}.assignments", 64)
    with broker.admin() as admin:
        admin.create_partitions({name: 2})
    copy.says(r"partitions \[0, 1\]")
    for minutes in (range(200, 205), range(205, 300)):
        broker.send(name, hosts(rng, minutes, calm))
        until(lambda: broker.drained(name), "the input")
    assignments = broker.read(f"{name}.assignments", 96)
    assert {each["origin"]["partition"] for each in assignments[64:]} == {0, 1}
    assert broker.read(f"{name}.alerts") == []


def test_a_group_s_own_topics_are_missed_by_name(broker, name, serve, rng, tmp_path):
    where = ["--bootstrap-servers", broker.address, "--group", name]
    broker.make_topic(name)
    broker.send(name, noise(rng, 10, "a"))
    copy = serve(*SMALL)
    broker.read(f"{name}.assignments", 10)
    broker.delete_topic(f"{name}.assignments")
    copy.says(f"{name}.assignments has been deleted")
    broker.send(name, noise(rng, 10, "a"))
    broker.read(f"{name}.assignments", 10)

    broker.delete_topic(f"{name}.windows")
    assert copy.process.wait(120) == 1 and "has lost windows" in copy.log
    saved = command("export", tmp_path / "last.karma", *where)
    assert "after 10 windows" in saved.stdout and "last snapshot" in saved.stderr

    heir = serve("--model", tmp_path / "last.karma", group=f"{name}-2").ready()
    broker.delete_topic(f"{name}-2.state")
    assert heir.process.wait(120) == 1 and "the group's model with it" in heir.log


def test_a_topic_that_could_lose_state_is_refused(broker, name, serve):
    broker.make_topic(name)
    broker.make_topic(f"{name}.windows", configs={"retention.ms": "60000"})
    copy = serve()
    assert copy.process.wait(120) == 1
    assert "set retention.ms=-1" in copy.log
