"""Changing a group's settings, looking things up, and what a restart remembers."""

import http.client
import json
import time
from urllib.parse import quote

import pytest

from karma_stream import OnlineKARMA
from karma_stream.kafka.learner_stage import first_snapshot
from karma_stream.kafka.state_formats import (
    GroupSettings,
    NewKey,
    PackedWindow,
    WindowsMessage,
    pack,
)
from karma_stream.live.directory import KeyDirectory
from karma_stream.pipeline.learner import model_of
from tests.service.harness import command, learner_of, until
from tests.service.log import Log
from tests.service.streams import SMALL, fleet_windows, hosts, noise, without_envelope

ODD = "web 2/é?<b>"


def ask(copy, path, method="GET"):
    """The status, headers and body, with no redirect followed."""
    connection = http.client.HTTPConnection(copy.url.removeprefix("http://"))
    connection.request(method, path)
    with connection.getresponse() as answer:
        return answer.status, answer.headers, answer.read()


def look_up(copy, path):
    status, text = copy.get(path)
    assert status == 200, text
    return json.loads(text)


def status(broker, group, *arguments):
    return command("status", "--bootstrap-servers", broker.address, "--group", group, *arguments)


def test_any_copy_answers_and_a_restart_forgets_nothing(broker, name, serve, rng):
    broker.make_topic(name, 2)
    copies = [serve(*SMALL, "--window", 50).ready() for _ in range(2)]
    broker.send(name, hosts(rng, range(400), {"web-1": [200], ODD: range(380, 400)}))
    young = [("x", {"key": 7, "source": "rack", "value": 1.0})]
    broker.send(name, [*young, ("y", {"key": "flat", "series": [1] * 50})])
    spike, _, rise = sorted(broker.read(f"{name}.alerts", 3), key=lambda each: each["time"])
    spike, rise = without_envelope([spike, rise])
    broker.read(f"{name}.rejected", 1)
    broker.read(f"{name}.assignments", 32)

    learner = learner_of(copies)
    (other,) = (copy for copy in copies if copy is not learner)
    other.wait_for(lambda: ask(other, "/api/alerts")[0] == 307, "a pointer")
    assert ask(other, "/api/alerts")[1]["Location"] == f"{learner.url}/api/alerts"
    assert ask(other, "/")[1]["Refresh"] == f"0; url={learner.url}/report.html"
    alerts = look_up(other, "/api/alerts")
    (still,) = alerts["open"]
    assert still.items() > rise.items() and f"{ODD}/cpu" in still["open_keys"]
    assert spike in alerts["recent"]
    assert [each["windows"] for each in look_up(other, "/api/clusters")["clusters"]] != []
    key = look_up(other, f"/api/keys/{quote(ODD)}/cpu")
    last = [a for a in broker.read(f"{name}.assignments") if a["key"] == f"{ODD}/cpu"][-1]
    assert key["latest_window"].items() <= last.items()
    assert (key["source"], key["open"]) == (ODD, alerts["open"])
    source = look_up(other, "/api/sources/web-1")
    assert [each["key"] for each in source["keys"]] == ["web-1/cpu", "web-1/mem"]
    assert (source["open"], source["recent"][-1]) == ([], spike)
    assert (
        look_up(other, "/api/keys/7").items() >= {"source": "rack", "latest_window": None}.items()
    )
    assert look_up(other, "/api/keys/flat")["latest_window"]["rejected"] == "constant"
    assert other.get("/api/keys/absent")[0] == 404

    code, headers, body = ask(other, "/healthz", "HEAD")
    assert (code, headers["Content-Length"], body) == (200, "3", b"")
    assert ask(other, "/api/alerts", "POST")[0] == 405
    learner.wait_for(lambda: learner.metric("karma_open_alerts") == 1, "the gauge")
    assert learner.metric("karma_open_pages", source=ODD, kind=rise["kind"]) == 1
    shown = status(broker, name).stdout
    assert "2 copies running" in shown and learner.url in shown and rise["message"] in shown

    for copy in copies:
        copy.stop()
    stopped = time.time()
    assert json.loads(status(broker, name, f"{ODD}/cpu", "--json").stdout) == key
    assert "web-1/mem" in status(broker, name, "web-1").stdout
    unknown = status(broker, name, "web-1/cpus")
    assert unknown.returncode == 1 and "try 'web-1/cpu'" in unknown.stderr
    copy = serve().ready()
    assert look_up(copy, "/api/alerts") == alerts
    assert spike["id"] in copy.get("/report.html")[1]
    idle = time.time() - stopped
    assert copy.metric("karma_last_message_age_seconds", partition="0") > idle


def test_any_copy_changes_the_group_s_settings_as_it_starts(broker, name, serve, rng, tmp_path):
    def threshold():
        return first.metric("karma_cluster_score_threshold")

    broker.make_topic(name)
    first = serve(*SMALL, "--window", 50, "--mute", "spike", "--thresholds", "score=77")
    broker.send(name, hosts(rng, range(300), {"web-1": [200]}))
    first.wait_for(lambda: threshold() == 77, "the threshold")
    broker.read(f"{name}.assignments", 12)

    changes = ["--mute", "none", "--thresholds", "none", "--false-alarm-every", 10**6]
    second = serve(*changes, "--pages-per-day", 3)
    second.says("--pages-per-day changes from 10 to 3")
    until(lambda: "new settings hold from window 12" in first.log + second.log, "the change")
    second.stop()
    fresh = OnlineKARMA(1, (1, 0, 0), warmup=2, false_alarm_every=10**6)
    fresh.process([window for _, window in noise(rng, 2, "a")])
    first.wait_for(lambda: threshold() == fresh.status()[0].score_threshold, "the new threshold")
    broker.send(name, hosts(rng, range(300, 500), {"web-1": [400]}, rise=500))
    assert broker.read(f"{name}.alerts", 1)[0]["kind"] == "spike"
    broker.read(f"{name}.assignments", 20)
    first.kill()

    where = ["--bootstrap-servers", broker.address, "--group", name]
    assert command("export", tmp_path / "live.karma", *where).returncode == 0
    saved = OnlineKARMA.load(tmp_path / "live.karma")
    assert (saved.n_windows, saved.pages_per_day, saved.thresholds) == (20, 3, None)
    heir = serve("--model", tmp_path / "live.karma", "--thresholds", "score=9", group=f"{name}-2")
    assert heir.ready().metric("karma_cluster_score_threshold") == 9


@pytest.mark.parametrize(
    "change",
    [{"false_alarm_every": 50}, {"thresholds": {"outlier": 1.0}}, {"mute": ["new_cluster"]}],
    ids=lambda change: next(iter(change)),
)
def test_a_replay_is_exact_across_a_change_of_settings(change):
    def run(change, restores):
        log, learner = Log(window=64), OnlineKARMA(3, (2, 0, 1), seed=0)
        log.commit(lambda outbox: outbox.entries.append(first_snapshot(model_of(learner), 0)))
        log.topics["g.windows"] = batches.copy()
        stage = log.learning()
        agreed = GroupSettings("in", {}, learner._get_params() | change, None, {})
        for at in range(len(batches)):
            stage = log.learning() if restores else stage
            if at == 9:
                log.commit(lambda o, s=stage: s.adjust(agreed, o))
            log.feed(stage, log.windows(at, at + 1))
        return log.read("g.assignments"), log.read("g.alerts"), log.learning().view.log.entries

    windows = [
        PackedWindow(w.key, None, None, 0, w.series.tobytes()) for w in fleet_windows(length=64)
    ]
    batches = [
        pack(WindowsMessage(0, windows[at : at + 100])) for at in range(0, len(windows), 100)
    ]
    changed, unchanged = run(change, False), run({}, False)
    assert run(change, True) == changed != unchanged
    assert changed[0][:900] == unchanged[0][:900]
    assert [alert.id for _, alert in changed[2]] == [alert["id"] for alert in changed[1]]


def test_the_directory_forgets_the_idlest_key():
    directory = KeyDirectory(2)
    for key in "abac":
        directory.meet(NewKey(key, None), 0)
    assert list(directory.listings) == ["a", "c"]
