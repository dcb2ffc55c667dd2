"""The watch on keys, as the service runs it."""

import gzip
import json
from pathlib import Path

import msgspec
import numpy as np
import pytest

from karma_stream import OnlineKARMA
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.formats.messages.record_fields import Fields
from karma_stream.kafka import journal, partition_stage
from karma_stream.kafka.learner_stage import first_snapshot
from karma_stream.kafka.limits import Limits
from karma_stream.kafka.state_formats import (
    GroupSettings,
    PackedWindow,
    WindowsMessage,
    pack,
    unpack,
)
from karma_stream.kafka.topics import LEARNER, SETTINGS
from karma_stream.pipeline.learner import model_of
from karma_stream.report import render
from tests.service.log import Log, record
from tests.service.streams import without_envelope
from tests.watch.history import SAVED_AT, eventful, new_watcher
from tests.watch.streams import START, alerts_of, frame, steady

FIXTURES = Path(__file__).parent / "fixtures"


def messages(table):
    return [
        (key.partition("/")[0], {"key": key, "time": time.timestamp(), "value": value})
        for (time, key), value in table.stack().dropna().items()
    ]


def records_of(table):
    return [record(at, value, key) for at, (key, value) in enumerate(messages(table))]


def group(learner, watch=True):
    log = Log(window=100, watch=watch, rates=True)
    log.commit(lambda outbox: outbox.entries.append(first_snapshot(model_of(learner), 0)))
    return log


def run(log, records):
    """Restore both stages, and let them catch up."""
    first = log.intake()
    log.feed(first, records[max(first.position, 0) :])
    second = log.learning()
    log.feed(second, log.windows(second.position))
    return log.read("g.alerts")


def test_through_any_restores_the_alerts_are_those_of_a_watcher(rng, monkeypatch):
    monkeypatch.setattr(partition_stage, "_LEAST_CHANGES", 100_000)
    table, log = eventful(), group(new_watcher().learner)
    records = records_of(table)
    for stop in [*np.sort(rng.integers(1, len(records), 25)), len(records)]:
        alerts = run(log, records[:stop])
    expected = alerts_of(table.set_axis(table.index.as_unit("s").astype(int) * 1.0), new_watcher())
    assert without_envelope(alerts) == json.loads(json.dumps([a.to_dict() for a in expected])) != []


def test_an_alert_on_keys_takes_no_snapshot():
    log, records = group(new_watcher().learner), records_of(eventful())
    before = len(run(log, records[:13_000]))
    snapshot = journal.join(log.state[LEARNER]).snapshot
    assert len(run(log, records)) > before + 3
    assert journal.join(log.state[LEARNER]).snapshot == snapshot


@pytest.mark.parametrize("version", [2, 3, 4, 5, 7, 8, 9])
def test_released_state_goes_on_as_it_would_have(version):
    """The fixture is a group after the first `SAVED_AT` rows, with changes since its snapshots."""
    stored = msgspec.msgpack.decode(
        gzip.decompress((FIXTURES / f"state-v{version}.msgpack.gz").read_bytes())
    )
    log = Log(window=100, rates=version > 2)
    log.state.update(stored["state"])
    log.topics["g.windows"] = stored["windows"]
    assert log.intake().position == 6 * SAVED_AT
    assert log.learning().engine.clusterer.names == ({0: "slow"} if version > 3 else {})
    if version > 3:
        assert unpack(journal.join(log.state[SETTINGS]).snapshot[0], GroupSettings).namings
        assert "began" in render(log.learning().view.report)
    alerts = run(log, records_of(eventful()))
    assert [[a["id"], a["evidence"]["keys"]] for a in alerts] == stored["future"] != []


def test_a_partition_that_is_read_ahead_does_not_make_another_s_keys_silent(rng):
    log = group(OnlineKARMA())
    turns = [(turn, side) for turn in range(50) for side in (0, 1)]
    turns += [(turn, side) for side in (0, 1) for turn in range(50, 120)]
    for turn, side in turns:
        window = PackedWindow(f"k{side}", turn, 1.7e9 + turn, 0, rng.standard_normal(50).tobytes())
        log.topics["g.windows"].append(pack(WindowsMessage(side, [window])))
    assert run(log, []) == []


def test_an_event_on_many_long_keys_fits_small_topics(rng):
    values = steady(rng, 300, 60)
    values[250:] += 50
    table, log = frame(values).add_suffix("-" * 900), group(OnlineKARMA())
    log.limits = Limits({"g.windows": 60_000, "g.alerts": 16_384})
    alerts = run(log, records_of(table))
    for topic, most in log.limits.sizes.items():
        assert max(map(len, log.topics[topic])) < most - 1024
    evidence = [alert["evidence"] for alert in alerts]
    assert sum(each.get("keys_in_all", len(each["keys"])) for each in evidence) == 60
    assert [alert["severity"] for alert in alerts if alert["severity"] != "info"] == ["critical"]


@pytest.mark.parametrize(("order", "kinds"), [((1, 0), []), ((0, 1), ["silence", "resolved"])])
def test_a_key_that_moves_is_silent_only_until_its_new_partition_is_read(order, kinds, rng):
    table, log = frame(steady(rng, 300, 2)), group(OnlineKARMA())
    stayed, moved = table.copy(), table[200:].iloc[:, 1:]
    stayed.iloc[200:, 1] = np.nan
    intakes = [
        partition_stage.PartitionStage(at, Decoder(), log.windowing, journal.join([]), True)
        for at in (0, 1)
    ]
    for partition in order:
        log.feed(intakes[partition], records_of((stayed, moved)[partition]))
        stage = log.learning()
        log.feed(stage, log.windows(stage.position))
        log.commit(stage.snapshot)
    assert [alert["kind"] for alert in log.read("g.alerts")] == kinds


def test_a_tombstone_ends_a_key_s_alert(rng):
    values = steady(rng, 300, 1)
    values[250:] += 50
    records = records_of(frame(values))
    page, end = run(group(OnlineKARMA()), [*records, record(300, None, "host-0/m0")])
    assert (end["evidence"]["resolves"], end["evidence"]["how"]) == (page["id"], "dropped")


@pytest.mark.parametrize(
    ("fields", "message", "source"),
    [
        ({}, b'{"key": "a", "value": 1.5, "source": "s"}', "s"),
        ({}, b'{"key": "a", "value": 1.5, "time": "2024-01-01", "host": 7}', 7),
        ({}, b'{"key": "a", "value": 1.5, "source": {"db": "x"}}', None),
        ({"key": "host"}, b'{"host": "a", "value": 1.5, "instance": "i"}', "i"),
        ({"source": "at.rack"}, b'{"key": "a", "value": 1.5, "at": {"rack": "r"}}', "r"),
        ({"source": "rack"}, b"cpu,host=a,rack=r idle=1.5", "r"),
    ],
)
def test_a_message_names_its_source(fields, message, source):
    decoder = Decoder(Fields(**fields))
    ((key, _, _, value),) = decoder.decode(None, message)
    assert (value, decoder.source_of(key)) == (1.5, source)


def test_one_option_turns_the_watch_on_for_a_group_and_it_stays_on(broker, name, serve, rng):
    values = steady(rng, 1500, 8)
    values[[300, 900, 1400], [1, 2, 3]] += 40
    broker.make_topic(name, 2)
    for part, options in enumerate((["--no-watch"], ["--watch"], [])):
        copies = [serve("--window", 50, *options).ready() for _ in range(1 + (part == 2))]
        broker.send(name, messages(frame(values)[500 * part :][:500]))
        copies[0].wait_for(
            lambda c=copies: sum(x.metric("karma_messages_total") for x in c) >= 4000, "input"
        )
        if part == 2:
            broker.read(f"{name}.alerts", 4)
        for copy in copies:
            copy.stop()
    alerts = [alert for alert in broker.read(f"{name}.alerts") if alert["kind"] == "spike"]
    found = [(a["evidence"]["sources"], (a["time"] - START.timestamp()) // 300) for a in alerts]
    assert found == [(["host-2"], 903), (["host-3"], 1403)]
