"""`--sensitivity` and `--timezone` on Kafka."""

import json

from karma_stream import OnlineKARMA, Watcher
from karma_stream.detect.detector import Tuning
from karma_stream.kafka import journal
from karma_stream.kafka.topics import BUFFERS
from tests.pipeline.test_tuning import BERLIN, JUMP, TUNING, autumn, long_form, tunings
from tests.service.harness import command, until
from tests.service.log import record
from tests.service.test_watch import group


def local_messages(frame):
    rows = long_form(frame.tz_localize(None)).astype({"time": str}).to_dict("records")
    return [("plant", row) for row in rows]


def local_records(frame):
    return [record(at, value) for at, (_, value) in enumerate(local_messages(frame))]


def test_local_dates_lose_nothing_to_the_repeated_hour_through_any_restore():
    frame = autumn()
    records, sent = local_records(frame), set()
    for size in (7, len(records)):
        log = group(OnlineKARMA(timezone=BERLIN))
        log.windowing["window"] = 1000
        for start in range(0, len(records), size):
            (stage := log.intake()).tune(TUNING)
            log.feed(stage, records[start : start + size])
        times = log.intake().intake.buffers.live["a/cpu"].times
        assert list(times) == [time.timestamp() for time in frame.index]
        log.feed(log.learning(), log.windows(0))
        sent.add(tuple(each["message"] for each in log.read("g.alerts")))
    ((page, *_),) = sent
    assert JUMP in page


def test_no_replay_crosses_a_change_of_settings():
    records, log = local_records(autumn(length=30)), group(OnlineKARMA())
    stage = log.intake()
    for start, tuning, changes in [(0, Tuning(), 0), (10, Tuning(), 1), (20, TUNING, 0)]:
        stage.tune(tuning)
        log.feed(stage, records[start : start + 10])
        assert len(journal.join(log.state[BUFFERS]).changes) == changes
        assert log.intake().intake.detector.tuning == tuning


def test_a_running_group_takes_new_settings_and_keeps_them_through_a_kill(
    broker, name, serve, tmp_path
):
    broker.make_topic(name)
    first, sent = serve().ready(), local_messages(autumn(length=700))
    (config := tmp_path / "serve.toml").write_text("sensitivity = 2\n")
    second = serve("--config", config, env={"KARMA_STREAM_TIMEZONE": BERLIN})
    second.says(f"--timezone changes from UTC to {BERLIN}")
    until(lambda: "new settings hold" in first.log + second.log, "the change")
    second.stop()
    broker.send(name, sent[:1040])
    where = ["--bootstrap-servers", broker.address, "--group", name]
    until(lambda: json.loads(command("status", "--json", *where).stdout)["windows"] == 4, "windows")
    first.kill()
    broker.send(name, sent[1040:])
    third = serve().ready()
    assert JUMP in broker.read(f"{name}.alerts", 1)[0]["message"]
    third.wait_for(lambda: JUMP in third.get("/report.html")[1], "the report")
    third.stop()
    assert broker.read(f"{name}.rejected") == []
    said = command("status", *where).stdout
    assert f"--sensitivity 2 --timezone {BERLIN}" in said and ":00+01:00  level" in said
    assert command("export", tmp_path / "live.karma", *where).returncode == 0
    assert tunings(Watcher.load(tmp_path / "live.karma")) == {TUNING}


def test_replay_sends_local_dates_as_seconds(broker, name, tmp_path):
    (frame := autumn()).tz_localize(None).to_csv(path := tmp_path / "local.csv")
    broker.make_topic(name)
    command(
        "replay", path, "--bootstrap-servers", broker.address, "--topic", name, "--timezone", BERLIN
    )
    assert {each["time"] for each in broker.read(name, 1200)} == {
        t.timestamp() for t in frame.index
    }
