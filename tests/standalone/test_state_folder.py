"""What a state folder keeps through kills, upgrades and damage."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream import KarmaError, ModelFileError, Watcher
from karma_stream.standalone import committer as committing
from karma_stream.standalone import stored_service
from karma_stream.standalone.state_database import VERSION, StateDatabase, opened
from karma_stream.standalone.target_rule import with_target_rule
from karma_stream.windows.collection import Windows
from tests.standalone.folders import (
    KEYS,
    SAVED_AT,
    START,
    batch,
    feed,
    learner,
    minutes,
    pages,
    running,
    sent,
)

FIXTURES = Path(__file__).parent / "fixtures"


def outline(alerts):
    return [(each["id"], each["severity"], each["message"]) for each in alerts]


@pytest.fixture(scope="module")
def expected():
    """What a `Watcher`, which stores nothing, raises on the same samples."""
    watcher = Watcher(learner(), window=50)
    watcher.learn_many(
        {"key": key, "time": START + 60 * at, "value": value}
        for at, row in enumerate(minutes())
        for key, value in zip(KEYS, row, strict=True)
    )
    alerts = [each.to_dict() for each in watcher.pop_alerts()]
    assert pages(alerts) == [("level", "web-0"), ("level", "web-1"), ("silence", "web-2")]
    return outline(alerts)


@pytest.mark.parametrize("seed", range(3))
def test_kills_and_repeated_input_change_no_alert(seed, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(committing, "_LEAST_JOURNAL", [10**9, 30_000, 0][seed])
    rng, values, done = np.random.default_rng(seed), minutes(), 0
    for stop in [*sorted(rng.choice(900, 6, replace=False)), 900]:
        with running(tmp_path) as committer:
            feed(committer, values, rng.integers(done + 1), stop, rng.integers(5, 40))
        done = stop
    assert outline(sent(tmp_path)) == expected


def test_a_commit_that_fails_leaves_neither_its_input_nor_its_alerts(
    expected, tmp_path, monkeypatch
):
    values, add_alerts = minutes(), StateDatabase.add_alerts

    def disk_full(database, alerts):
        add_alerts(database, alerts := list(alerts))
        if alerts:
            raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch, pytest.raises(KarmaError, match=r"state.db: .*is full"):
        patch.setattr(StateDatabase, "add_alerts", disk_full)
        with running(tmp_path) as committer:
            feed(committer, values, 0, 900)
    assert sent(tmp_path) == []
    with running(tmp_path) as committer:
        feed(committer, values, 200, 900)
    assert outline(sent(tmp_path)) == expected


def test_a_replay_that_finds_no_incident_ends_the_page_that_was_sent(tmp_path):
    """Such a replay is that of another release. Here the journal is lost instead."""
    with running(tmp_path) as committer:
        feed(committer, minutes(), 0, 190)
        committer.save()
        feed(committer, minutes(), 190, 220)
    with closing(sqlite3.connect(tmp_path / "state.db")) as connection, connection:
        connection.execute("DELETE FROM journal")
    with running(tmp_path):
        page, end = sent(tmp_path)
    assert end["evidence"]["resolves"] == page["id"] != end["id"]


def test_a_writer_that_starts_its_clock_again_is_heard_after_a_kill(tmp_path):
    for values, count in ((minutes(), 130), (minutes()[130:], 100)):
        with running(tmp_path) as committer:
            samples = batch(values, 0, count)
            committer.take(samples._replace(times=samples.times - START))
            live = committer.pipeline.intake.detector.standing(KEYS[3])
    assert live == stored_service.load(tmp_path).intake.detector.standing(KEYS[3])
    assert live.latest == 99 * 60


@pytest.mark.parametrize(
    ("down", "wanted"), [([300], 0), (range(300, 308), 1), ([200, 290, *range(300, 310)], 1)]
)
@pytest.mark.parametrize("metrics", [1, 60])
def test_a_target_that_is_down_pages_and_one_failed_scrape_does_not(metrics, down, wanted, rng):
    frame = pd.DataFrame(rng.normal(size=(320, metrics)), START + 60 * np.arange(320))
    frame = frame.rename(columns=lambda at: f'm{at}{{instance="a"}}').assign(up=1.0)
    frame.iloc[list(down)] = [np.nan] * metrics + [0]
    watcher = Watcher(rules=with_target_rule((), ["m", 'up{job="n"}']))
    watcher.learn_many(
        {"key": 'up{instance="a"}' if key == "up" else key, "time": time, "value": value}
        for time, row in frame.iterrows()
        for key, value in row.items()
    )
    paged = [each for each in watcher.pop_alerts() if each.severity != "info"]
    assert [(each.severity, each.message[:10]) for each in paged] == [
        ("critical", "a: up fell")
    ] * wanted


def test_the_target_rule_is_added_once_and_only_for_up():
    rules = with_target_rule([{"keys": ["a"]}], ["up"])
    assert len(rules) == 2 and with_target_rule(rules, ["up"]) == rules
    assert with_target_rule((), ["uptime", "sum(up)", '{__name__="a"}']) == ()
    assert with_target_rule((), ['{job="node"}']) == rules[1:]


def test_whole_windows_are_replayed_too(tmp_path, rng):
    with running(tmp_path) as committer:
        for at in range(12):
            committer.take(Windows.of(rng.normal(size=(2, 60)), ["a", 7], [START + at] * 2))
        status = committer.pipeline.engine.clusterer.status()
    restored = stored_service.load(tmp_path)
    assert restored.engine.clusterer.status() == status and restored.engine.clusterer.count == 24
    assert set(restored.view.directory.listings) == {"a", 7}


@pytest.mark.parametrize(
    ("history", "returns", "wanted"),
    [(230, False, 1), (266, False, 0), (266, True, 1), (350, False, 0)],
    ids=["still high", "over, with its alert open", "over, but it returns", "resolved"],
)
def test_an_incident_of_the_history_is_sent_only_if_it_lasts(history, returns, wanted, tmp_path):
    values = minutes()
    values[270:300, 0] += 30 * returns
    with running(tmp_path, is_live=False) as committer:
        feed(committer, values, 0, history)
        assert sent(tmp_path) == []
        committer.end_history()
    with running(tmp_path) as committer:
        feed(committer, values, history, 390, 1)
    alerts = sent(tmp_path)
    assert pages(alerts) == [("level", "web-0")] * wanted
    assert [each["kind"] for each in alerts].count("resolved") == wanted


def test_a_key_that_is_retired_is_not_silent_and_keeps_its_past(tmp_path):
    values = minutes()
    values[220:300, 0] = np.nan
    values[320:, 0] += 30
    with running(tmp_path) as committer:
        feed(committer, values, 0, 220)
        committer.retire([KEYS[0]])
        feed(committer, values, 220, 330)
    alerts = sent(tmp_path)
    assert pages(alerts) == [("level", "web-0")] * 2 and alerts[1]["evidence"]["how"] == "dropped"


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (f"PRAGMA user_version = {VERSION + 1}", "newer release"),
        ("PRAGMA application_id = 1", "not the state of"),
        ("UPDATE journal SET data = zeroblob(100)", "checksum"),
        ("UPDATE snapshot SET data = substr(data, 1, 60)", "damaged"),
        ("DELETE FROM snapshot", "damaged"),
        ("DELETE FROM snapshot WHERE part = 'lookups'", "missing"),
    ],
)
def test_a_state_that_cannot_be_used_is_named(change, said, tmp_path):
    with running(tmp_path) as committer:
        feed(committer, minutes(), 0, 20)
    with closing(sqlite3.connect(tmp_path / "state.db")) as connection, connection:
        connection.execute(change)
    with pytest.raises(ModelFileError, match=f"state.db: .*{said}"):
        stored_service.load(tmp_path)


def test_old_alerts_are_forgotten_unless_open_and_their_numbers_are_not_used_again(tmp_path):
    with opened(tmp_path, creates=True) as database:
        database.add_alerts([("open", "{}"), ("over", "{}")])
        database._run("UPDATE alerts SET written = 0")
        database.forget_alerts(["open"])
        database.add_alerts([("new", "{}")])
        assert [number for number, _, _ in database.alerts(0, 9)] == [1, 3]


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_released_folder_goes_on(version, tmp_path):
    """The fixture was killed after `SAVED_AT` minutes, with a page open and a name waiting."""
    stored = gzip.decompress((FIXTURES / f"folder-v{version}.db.gz").read_bytes())
    (tmp_path / "state.db").write_bytes(stored)
    before = sent(tmp_path)
    assert pages(before) == [("level", "web-0"), ("level", "web-1")]
    assert stored_service.load(tmp_path).engine.clusterer.names == {0: "calm"}
    with running(tmp_path) as committer:
        assert committer.pipeline.intake.detector.standing(KEYS[0]).samples == SAVED_AT
        feed(committer, minutes(), SAVED_AT, 900)
    later = sent(tmp_path)[len(before) :]
    assert later[0]["evidence"]["resolves"] == before[-1]["id"]
    assert pages(later) == [("silence", "web-2")]
    with opened(tmp_path) as database:
        assert json.loads(database.delivered("webhook").bookmark)["needed"] == 2
