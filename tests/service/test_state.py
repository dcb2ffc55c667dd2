"""The two stages and their stored formats, with lists of messages in place of topics."""

import gzip
import json
from pathlib import Path

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from karma_stream.kafka import journal, learner_stage, partition_stage
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.journal import Entry
from karma_stream.kafka.learner_stage import LearnerStage, first_snapshot
from karma_stream.kafka.state_formats import (
    VERSION,
    GroupSettings,
    PackedSamples,
    PackedWindow,
    Progress,
    WindowsMessage,
    pack,
    unpack,
)
from karma_stream.kafka.topics import LEARNER, SETTINGS
from karma_stream.pipeline.learner import OnlineKARMA, model_of
from karma_stream.windows.samples import Samples
from tests.online import history
from tests.online.history import FIXTURES, midstream
from tests.service.log import Log, record
from tests.service.streams import as_samples, fleet_windows, offline, without_envelope

FIXTURE = Path(__file__).parent / "fixtures" / "state-v1.msgpack"


def test_restoring_at_any_commit_changes_nothing(rng, monkeypatch):
    monkeypatch.setattr(partition_stage, "_LEAST_CHANGES", 200_000)
    monkeypatch.setattr(learner_stage, "_REPLAY_BYTES", 0)
    windows = fleet_windows(length=64)
    records = [record(at, value, key) for at, (key, value) in enumerate(as_samples(windows))]
    log = Log(window=64)
    learner = OnlineKARMA(n_clusters=3, order=(2, 0, 1), seed=0, watch=False)
    log.commit(lambda outbox: outbox.entries.append(first_snapshot(model_of(learner), 0)))

    for stop in [1_000, 5_000, *np.sort(rng.integers(5_001, len(records), 25)), len(records)]:
        first = log.intake()
        log.feed(first, records[max(first.position, 0) : stop])
        second = log.learning()
        log.feed(second, log.windows(second.position))

    clusters, alerts = offline([replace(w, interval=1.0) for w in windows], watch=False)
    assignments = log.read("g.assignments")
    assert [(a["key"], a["time"]) for a in assignments] == [(w.key, w.time) for w in windows]
    assert [a["cluster"] for a in assignments] == clusters
    assert without_envelope(log.read("g.alerts")) == alerts != []


def test_a_tombstone_is_part_of_the_journal():
    log = Log(window=3)
    sample = {"key": 7, "value": 1}
    for records in ([record(0, sample)], [record(1, sample), record(2, None, "7")]):
        log.feed(log.intake(), records)
    assert log.intake().intake.buffers.live == {}


def test_large_entries_are_split_and_one_cut_short_is_ignored(rng):
    items = [b"head", rng.bytes(3 * journal.PART_BYTES), b"", rng.bytes(700_000)]
    parts = list(journal.split(Entry(0, True, items)))
    change = list(journal.split(Entry(0, False, [b"change"])))
    assert max(map(len, parts)) < 1_000_000
    assert journal.join([*change, *parts, *change, *parts[:-1]]) == (items, [b"change"])


@pytest.mark.parametrize(
    ("data", "problem"),
    [
        (bytes([VERSION + 1]) + pack(WindowsMessage(0, []))[1:], "newer"),
        (pack(WindowsMessage(0, []))[:-3], "damaged"),
    ],
)
def test_state_that_cannot_be_read_is_refused(data, problem):
    with pytest.raises(ServiceError, match=problem):
        unpack(data, WindowsMessage)


def test_version_1_state_still_opens():
    """The fixture is a group with --window 20 after the samples 0, 1, 4, 9 ... of one key, fifty
    in all. Its model, which has a format and a fixture of its own, is left out."""
    stored = msgspec.msgpack.decode(FIXTURE.read_bytes())
    settings = unpack(journal.join(stored["state"][SETTINGS]).snapshot[0], GroupSettings)
    assert (settings.topic, settings.learner["order"]) == ("in", [1, 0, 0])

    log = Log(settings.windowing["window"])
    log.state.update(stored["state"])
    log.topics["g.windows"] = stored["windows"]
    log.feed(log.intake(), [record(t, {"time": t, "value": t * t}, "a") for t in range(50, 60)])

    kept = journal.join(log.state[LEARNER])
    kept.snapshot[1] = OnlineKARMA(n_clusters=1, order=(1, 0, 0), warmup=3).to_bytes()
    second = LearnerStage(kept, log.windows)
    log.feed(second, log.windows(second.position))
    assert [(a["origin"]["offset"], a["mean"]) for a in log.read("g.assignments")] == [
        (stop - 1, pytest.approx(np.mean(np.arange(stop - 20, stop) ** 2))) for stop in (20, 40, 60)
    ]


def group_with(model, windows):
    """A log whose learner starts from a model file's bytes, with windows waiting for it."""
    log, first = Log(window=64), first_snapshot(model_of(OnlineKARMA()), 0)
    log.commit(lambda outbox: outbox.entries.append(first._replace(items=[first.items[0], model])))
    for start in range(0, len(windows), 100):
        some = windows[start : start + 100]
        packed = [PackedWindow(w.key, None, None, 0, w.series.tobytes()) for w in some]
        log.topics["g.windows"].append(pack(WindowsMessage(0, packed)))
    return log


def test_a_group_with_a_format_1_model_goes_on_as_it_would_have():
    log = group_with(midstream(1), history.stream()[history.SAVED_AT :])
    for stop in range(3, len(log.topics["g.windows"]) + 3, 3):
        stage = log.learning()
        log.feed(stage, log.windows(stage.position, stop))
    expected = json.loads((FIXTURES / "midstream-future.json").read_text())
    labels = [ord(letter) - ord("a") for letter in expected["labels"].lower()]
    assert [a["cluster"] for a in log.read("g.assignments")] == labels
    assert [a["id"] for a in log.read("g.alerts")] == [alert for alert, *_ in expected["alerts"]]


@pytest.mark.parametrize("stops", [False, True])
def test_an_alert_that_first_arises_in_a_replay_is_sent_once(stops):
    """The journal says that a release which raised nothing had read up to there."""
    log = group_with(midstream(1), history.stream()[history.SAVED_AT : 4200])
    log.commit(lambda outbox: outbox.entries.append(Entry(LEARNER, False, [pack(Progress(6))])))
    if stops:
        log.commit(log.learning().snapshot)
    for stop in (7, 8):
        stage = log.learning()
        log.feed(stage, log.windows(stage.position, stop))
    assert [a["id"] for a in log.read("g.alerts")].count("3943-new_cluster-3") == 1


def test_samples_keep_a_source_whose_name_is_zero():
    readings = Samples(["a", "b"], np.array([0, 1]), np.ones(2), np.ones(2), [0, None])
    assert PackedSamples.of(readings, slice(None)).samples().sources == [0, None]


def test_a_second_host_s_samples_are_rejected_through_any_restore():
    log = Log(window=20)
    samples = [
        {"key": "cpu", "host": "ab"[at % 2], "time": at, "value": at % 2} for at in range(60)
    ]
    records = [record(at, sample) for at, sample in enumerate(samples)]
    for start in range(0, 60, 7):
        log.feed(log.intake(), records[start : start + 7])
    rejected = log.read("g.rejected")
    assert [each["origin"]["offset"] for each in rejected] == list(range(1, 60, 2))
    assert {each["reason"] for each in rejected} == {"key of another source"}


def test_version_4_state_with_nulls_neither_repeats_nor_loses_a_sample():
    """The fixture is a partition with --window 20 after the values 0 to 49 of a timed key and of an
    untimed one, with every tenth a null. That release had sent the windows up to 39.
    """
    log = Log(window=20, watch=True)
    stored = gzip.decompress((FIXTURE.parent / "state-v4-nulls.msgpack.gz").read_bytes())
    log.state.update(msgspec.msgpack.decode(stored))
    for at in range(50, 60):
        later = [({"time": at, "value": at}, "timed"), ({"value": at}, "untimed")]
        log.feed(log.intake(), [record(2 * at + n, *each) for n, each in enumerate(later)])
    windows = [w for each in log.windows(0) for w in unpack(each.value, WindowsMessage).windows]
    assert [w.key for w in windows] == ["timed", "untimed"]
    for window in windows:
        np.testing.assert_array_equal(np.frombuffer(window.series), [np.nan, *range(41, 60)])
