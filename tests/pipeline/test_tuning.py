"""The settings `sensitivity` and `timezone`, from Python."""

import gzip
import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, SettingError, Watcher, Window
from karma_stream.detect.detector import Tuning
from karma_stream.local_clock import from_wall
from karma_stream.pipeline.learner import model_of
from karma_stream.report import History, render
from karma_stream.times import lacks_zone, parse_time
from tests.online.history import FIXTURES

BERLIN = "Europe/Berlin"
TUNING = Tuning(2.0, BERLIN)
JUMP = "2025-10-26 08:20 CET"


def autumn(step="5min", length=600):
    """Two keys in Berlin, of which one rises. The clocks go back after 528 samples of 5 minutes."""
    times = pd.date_range("2025-10-24 06:00Z", periods=length, freq=step).tz_convert(BERLIN)
    values = np.random.default_rng(0).normal(20, 1, (length, 2)).round(3)
    values[times >= pd.Timestamp("2025-10-26 07:20Z"), 0] += 60
    return pd.DataFrame(values, times.rename("time"), ["a/cpu", "b/cpu"])


def tunings(watcher):
    engine, intake = model_of(watcher.learner).engine, watcher._rollback.state
    owners = watcher, watcher.learner, engine.window_detector.tuning, intake.detector.tuning
    return {Tuning(each.sensitivity, each.timezone) for each in owners}


def held(watcher):
    """The times of each key's unfinished window."""
    return {key: list(each.times) for key, each in watcher._rollback.state.buffers.live.items()}


def test_the_settings_reach_both_detectors_and_outlive_every_copy(tmp_path):
    given = {"sensitivity": 2.0, "timezone": BERLIN}
    for watcher in (Watcher(**given), Watcher(OnlineKARMA(**given))):
        watcher.save(tmp_path / "model")
        copies = Watcher.load(tmp_path / "model"), pickle.loads(pickle.dumps(watcher))
        for each in (watcher, watcher.clone(), *copies):
            assert tunings(each) == {TUNING}
        assert BERLIN in repr(watcher)
        assert tunings(watcher.clone({"sensitivity": 1})) == {Tuning(1.0, BERLIN)}


def test_a_huge_sensitivity_pages_and_saves_a_model_that_loads(tmp_path):
    watcher = Watcher(sensitivity=1e299)
    watcher.learn_many(autumn())
    watcher.save(tmp_path / "model")
    assert Watcher.load(tmp_path / "model").sensitivity == 1e299
    assert any(alert.severity != "info" for alert in watcher.pop_alerts())


def test_old_files_and_pickles_have_the_defaults():
    old = pickle.loads(gzip.decompress((FIXTURES / "public-2.pickle.gz").read_bytes()))
    assert tunings(old["Watcher"]) == tunings(old["Watcher"].clone()) == {Tuning()}
    assert tunings(Watcher.load(FIXTURES / "format-1.karma")) == {Tuning()}


@pytest.mark.parametrize("kind", [Watcher, OnlineKARMA])
def test_a_bad_setting_is_named(kind):
    for bad in (0, -1, np.inf, np.nan, "2", None):
        with pytest.raises(SettingError, match="sensitivity must be a finite number above 0"):
            kind(sensitivity=bad)
    for bad in ("", "Mars/Olympus", "Europe", "../UTC", "+01:00", "localtime", None, ["UTC"]):
        with pytest.raises(SettingError, match="timezone must be an IANA name"):
            kind(timezone=bad)
    with pytest.raises(SettingError, match="such as 'America/New_York', not 'new york'"):
        kind(timezone="new york")


@pytest.mark.parametrize(
    "text",
    [
        *("2025-07-01", "2025-07", "2025-07-01T12:00:00.5", "20250701T120000", "2025Q3"),
        *("13/07/2025 2:00 PM", "13-07-2025 12:00", "Tue, 1 Jul 2025 12:00", "01-Jul-2025"),
    ],
)
def test_a_date_without_a_zone_is_told(text):
    assert parse_time(text) and lacks_zone(text)


@pytest.mark.parametrize(
    "text",
    [
        *("2025-07-01T12:00Z", "2025-07-01 12:00:00.5-04:00", "20250701T120000+0200", "1.7e9"),
        *("1 Jul 2025 2:00 PM EDT", "01/Jul/2025:12:00:00 +0200", "2025-07-01 12:00 GMT+2"),
        *("12:30", "1700000000"),
    ],
)
def test_other_times_are_not_taken_for_local(text):
    assert parse_time(text) and not lacks_zone(text)


def test_a_skipped_time_is_read_as_if_the_clock_had_not_changed():
    assert (
        from_wall(parse_time("2025-03-30 02:30"), BERLIN) == (parse_time("2025-03-30 01:30"),) * 2
    )


def long_form(frame):
    return frame.rename_axis(columns="key").stack().rename("value").reset_index()


def in_chunks(table, size):
    return lambda watcher: [
        watcher.learn_many(table[at : at + size]) for at in range(0, len(table), size)
    ]


def one_by_one(table):
    return lambda watcher: list(map(watcher.learn_one, table.to_dict("records")))


@pytest.mark.parametrize(("step", "length"), [("5min", 640), ("40min", 80), ("1h", 48)])
def test_local_dates_lose_nothing_to_the_repeated_hour_however_they_come(step, length):
    aware = autumn(step, length)
    naive = aware.tz_localize(None)
    text = naive.set_axis(naive.index.strftime("%d.%m.%Y %H:%M"))
    ways = [in_chunks(naive, size) for size in (1, 7, length)]
    ways += [in_chunks(long_form(naive), 4), in_chunks(text, 50), in_chunks(aware, 50)]
    ways += [one_by_one(long_form(naive)), one_by_one(text.rename_axis("time").reset_index())]
    ways += [in_chunks(aware.set_axis([time.timestamp() for time in aware.index]), 50)]
    messages = set()
    for feed in ways:
        feed(watcher := Watcher(window=1000, timezone=BERLIN))
        assert held(watcher) == {key: [time.timestamp() for time in aware.index] for key in aware}
        messages.add(tuple(alert.message for alert in watcher.pop_alerts()))
    assert len(messages) == 1


def test_a_watcher_saved_in_the_repeated_hour_goes_on(tmp_path):
    aware, watcher = autumn(), Watcher(window=1000, timezone=BERLIN)
    watcher.learn_many(aware.tz_localize(None)[:520])
    watcher.save(tmp_path / "model")
    (watcher := Watcher.load(tmp_path / "model")).learn_many(aware.tz_localize(None)[520:])
    assert held(watcher)["a/cpu"] == [time.timestamp() for time in aware.index]


def test_messages_and_the_report_show_local_time_and_alerts_keep_theirs_as_given():
    aware, pages = autumn(length=700), []
    for frame in (aware.tz_convert("UTC"), aware.tz_localize(None)):
        history = History()
        alert = history.process(Watcher(timezone=BERLIN), frame)[1][0]
        assert JUMP in alert.message and alert.time in frame.index
        pages.append(render(history))
    assert pages[0] == pages[1] and "UTC" not in pages[0]
    assert "2025-10-24 08:00:00 CEST to 2025-10-26 17:15:00 CET" in pages[0]
    assert f"2025-10-26, {BERLIN}" in pages[0]


@pytest.mark.parametrize("bulk", [False, True])
def test_whole_windows_are_read_and_told_in_the_zone(bulk, rng):
    windows, said = [], {}
    for at, time in enumerate(pd.date_range(datetime(2025, 1, 1), periods=500, freq="h")):
        noise, theta = rng.standard_normal(201), -0.6 if at >= 400 and at % 2 else 0.6
        series = noise[1:] + theta * noise[:-1] + 50 * (at >= 240)
        windows.append(Window(series, "a", time.to_pydatetime()))
    for timezone in ("UTC", "Asia/Tokyo"):
        learner = OnlineKARMA(1, (0, 0, 1), warmup=50, timezone=timezone)
        learner.learn_many(windows) if bulk else list(map(learner.learn_one, windows))
        said[timezone] = {alert.kind: alert.message for alert in learner.pop_alerts()}
    for kind in ("level", "new_cluster"):
        assert said["Asia/Tokyo"][kind].replace(":00 JST", ":00") == said["UTC"][kind]
        assert " JST" in said["Asia/Tokyo"][kind]
