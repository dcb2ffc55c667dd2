"""The commands as a user meets them: arguments in; text, exit code and files out."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from karma_stream import OnlineKARMA, Watcher, Window
from karma_stream.sources import simulate
from tests.online.history import midstream
from tests.streams import fleet_size

COMMAND = [sys.executable, "-m", "karma_stream"]
SMALL = ["--window", "100", "--order", "1,0,0", "--clusters", "2"]


@pytest.fixture
def plant(tmp_path):
    """Six series of 6,000 samples, of the two kinds that their names' first letters give."""
    series = np.vstack(
        [simulate.simulate([phi], [], 3, 6_000, seed) for seed, phi in [(0, 0.7), (1, -0.2)]]
    )
    times = pd.date_range("2024-01-01", periods=6_000, freq="min", name="time")
    frame = pd.DataFrame(series.T, times, ["a1", "a2", "a3", "b1", "b2", "b3"])
    frame.to_csv(tmp_path / "plant.csv")
    return frame


def assignments(folder="out"):
    return pd.read_csv(f"{folder}/assignments.csv", dtype={"key": str})


def alerts(folder="out"):
    with open(f"{folder}/alerts.jsonl") as file:
        return [json.loads(line) for line in file]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def agreement(table):
    return adjusted_rand_score(table.key.str[0], table.cluster)


def test_help_loads_nothing_heavy():
    script = (
        "import sys; import karma_stream.cli.main;"
        "print(*{'numpy', 'pandas', 'numba', 'river', 'kafka'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b""


def test_the_demo_pages_once_for_each_change(cli, tmp_path):
    ran = cli("demo")
    assert len(assignments("karma-demo")) == fleet_size()
    found = alerts("karma-demo")
    overfill, *found, louder, stuck = (alert for alert in found if alert["severity"] != "info")
    told = [(alert["kind"], *alert["evidence"]["keys"]) for alert in (overfill, louder, stuck)]
    assert told == [("level", "tank-4"), ("amplitude", "pump-7"), ("flatline", "valve-2")]
    assert "tank-4 is back to usual" in ran.out and "window 1," not in ran.out
    assert [alert["kind"] for alert in found] == ["drift", "new_cluster"]
    for alert, turn in zip(found, (simulate.DRIFT_ROUND, simulate.NEWCOMER_ROUND), strict=True):
        assert 0 <= alert["index"] - fleet_size(turn) < 300
        assert alert["message"] in ran.out
    assert "fan-1" in (tmp_path / "karma-demo/report.html").read_text()


def test_a_first_run_says_so_and_shares_its_compiling_with_a_second_process(cli, plant, tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    env = os.environ | empty | {"OMP_NUM_THREADS": "2", "NUMBA_NUM_THREADS": "2"}
    command = [sys.executable, "-m", "karma_stream", "run", "plant.csv", "--out", "out", *SMALL]
    first, second = (
        subprocess.run([*map(str, command)], env=env, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert "compiling" in first.stderr
    assert "compiling" not in second.stderr
    assert re.search(r"data loaded from .*sample_loop\.scan", first.stdout)
    assert not re.search(r"data saved to .*sample_loop\.scan", first.stdout)
    assert len(re.findall(r"data saved to .*loop\._advance", first.stdout)) == 1


def test_run_gives_what_the_learner_gives(cli, plant):
    cli("run", "plant.csv", "--out", "out", *SMALL)
    windows = [
        Window(plant[key].to_numpy()[start : start + 100], key)
        for start in range(0, 6_000, 100)
        for key in plant
    ]
    expected = OnlineKARMA(n_clusters=2, order=(1, 0, 0)).process(windows).assignments
    table = assignments()
    assert table.key.tolist() == [each.key for each in expected]
    assert table.cluster.tolist() == [each.cluster for each in expected]
    np.testing.assert_allclose(table["mean"], [each.series.mean() for each in windows])
    assert table.time[0] == "2024-01-01T01:39:00Z"


def test_run_needs_no_options(cli, plant):
    assert "Windows of 64 samples, chosen" in cli("run", "plant.csv", "--out", "out").out
    assert agreement(assignments()) > 0.95


def test_input_that_ends_during_warm_up_is_assigned(cli, plant):
    plant[:500].to_csv("short.csv")
    cli("run", "short.csv", "--out", "out", *SMALL)
    assert (len(assignments()), agreement(assignments()), alerts()) == (30, 1, [])


def test_a_run_in_two_parts_equals_one(cli, plant):
    plant[:4_000].to_csv("first.csv")
    plant[4_000:].to_csv("second.csv")
    cli("run", "plant.csv", "--out", "whole", *SMALL)
    cli("run", "first.csv", "--out", "one", *SMALL)
    cli("run", "second.csv", "--out", "two", "--model", "one/model.karma")
    joined = pd.concat([assignments("one"), assignments("two")], ignore_index=True)
    pd.testing.assert_frame_equal(joined, assignments("whole"))


def test_run_carries_on_from_fit(cli, plant):
    cli("fit", "plant.csv", "--out", "fitted", "--window", 100, "--no-spawn")
    cli("run", "plant.csv", "--out", "out", "--model", "fitted/model.karma", "--no-spawn")
    assert agreement(assignments("fitted")) == 1
    assert assignments().cluster.tolist() == assignments("fitted").cluster.tolist()


def test_a_model_of_whole_series_suggests_its_length(cli, plant):
    plant[:300].to_csv("history.csv")
    cli("fit", "history.csv", "--out", "fitted", "--clusters", 2)
    again = ["run", "plant.csv", "--out", "out", "--model", "fitted/model.karma"]
    assert "Windows of 300 samples" in cli(*again).out
    assert "Windows of 100 samples" in cli(*again, "--window", 100).out


def test_options_that_conflict_with_the_model_are_refused(cli, plant, tmp_path):
    cli("run", "plant.csv", "--out", "first", *SMALL)
    again = ["run", "plant.csv", "--out", "out", "--model", "first/model.karma"]
    for option in (
        "--order 2,0,0",
        "--clusters 3",
        "--window 50",
        "--step 50",
        "--log",
        "--no-spawn",
    ):
        error = cli(*again, *option.split(), code=2).err
        assert f"{option} conflicts" in error
        assert "leave out --model" in error
    assert not (tmp_path / "out").exists()
    cli(*again, *SMALL, "--seed", 0)


def test_settings_reach_the_model_and_inspect_shows_them(cli, plant):
    settings = (
        "--step 50 --loss lad --smooth 2 --false-alarm-every 500 --calibration chi2 --no-spawn"
    )
    cli("run", "plant.csv", "--out", "out", *SMALL, *settings.split(), "--thresholds", "outlier=5")
    shown = cli("inspect", "out/model.karma").out
    for text in [
        "window=100",
        "step=50",
        "loss=lad",
        "smooth=2",
        "false_alarm_every=500",
        "calibration=chi2",
        "spawn=False",
        "thresholds=outlier=5",
    ]:
        assert text in shown
    assert all(str(model) in shown for model in OnlineKARMA.load("out/model.karma").models.values())
    assert "not a" in cli("inspect", "plant.csv", code=1).err


@pytest.mark.parametrize(
    "options", ["", "--init prototype --scale shared --n-init 3", "--loss lad --order 1,0,0"]
)
def test_fit_takes_whole_series_and_sets_aside_the_unusable(options, cli, plant):
    plant[:400].assign(flat=1.0).to_csv("data.csv")
    ran = cli("fit", "data.csv", "--out", "out", "--clusters", 2, *options.split())
    assert assignments().key.tolist() == list(plant)
    assert agreement(assignments()) == 1
    assert "1 window: constant (first: flat" in ran.out


@pytest.mark.parametrize("change", [lambda x: x * 1e-150, lambda x: x * 1e150, lambda x: x + 1e9])
def test_units_do_not_change_the_labels(change, cli, plant):
    change(plant).to_csv("changed.csv")
    cli("run", "plant.csv", "--out", "plain", *SMALL)
    cli("run", "changed.csv", "--out", "out", *SMALL)
    assert assignments().cluster.tolist() == assignments("plain").cluster.tolist()


def test_five_percent_missing(cli, plant, rng):
    holed = plant.mask(rng.random(plant.shape) < 0.05)
    holed.to_csv("holes.csv", na_rep="N/A")
    cli("run", "holes.csv", "--out", "out", *SMALL)
    assert len(assignments()) == (holed.count() // 100).sum()
    assert agreement(assignments()) == 1


@pytest.mark.parametrize("command", ["run", "fit"])
def test_a_failure_leaves_the_earlier_result_alone(command, cli, plant, tmp_path, monkeypatch):
    cli("run", "plant.csv", "--out", "out", *SMALL)
    before = contents(tmp_path / "out")
    (plant * 0).to_csv("flat.csv")
    (tmp_path / "broken.csv").write_text(plant.to_csv() + "2025-01-01,1,2,3,4,5,6,7,8\n")
    for name, cause in [
        ("flat.csv", "constant"),
        ("broken.csv", "line 6,002"),
        ("no.csv", "no such"),
    ]:
        for folder in ("out", "new/out"):
            assert cause in cli(command, name, "--out", folder, *SMALL, code=1).err

    def fill_disk(*arguments, **details):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("karma_stream.cli.sinks.render", fill_disk)
    assert "No space" in cli(command, "plant.csv", "--out", "out", "--window", 200, code=1).err
    assert contents(tmp_path / "out") == before
    assert not (tmp_path / "new").exists()


def test_fit_leaves_no_alerts_of_an_earlier_run(cli, plant, tmp_path):
    cli("run", "plant.csv", "--out", "out", *SMALL)
    cli("fit", "plant.csv", "--out", "out", *SMALL)
    assert set(contents(tmp_path / "out")) == {"assignments.csv", "model.karma", "report.html"}


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--order 2", "--order"),
        ("--clusters 0", "--clusters"),
        ("--window 3", "--window"),
        ("--window 50 --step 60", "--step"),
        ("--thresholds score", "--thresholds"),
        ("--thresholds loudness=3", "ljung_box"),
        ("--encoding klingon", "--encoding"),
        ("--false-alarm-every 0", "--false-alarm-every"),
        ("--seed -1", "--seed"),
        ("--out plant.csv", "it is a file"),
    ],
)
@pytest.mark.parametrize("command", ["run", "fit"])
def test_bad_options_are_named(command, options, cause, cli, plant):
    assert cause in cli(command, "plant.csv", "--out", "out", *options.split(), code=2).err


def test_keys_stay_text(cli, plant):
    keys = ["=1+1", "@cmd", "-2+3", "[bold]x[/bold]", "\x1b[31mred", "-7"]
    plant[:400].set_axis(keys, axis=1).to_csv("data.csv")
    shown = cli("fit", "data.csv", "--out", "out", "--clusters", 2).out
    assert set(assignments().key) == {"'=1+1", "'@cmd", "'-2+3", *keys[3:]}
    assert "[bold]x[/bold]" in shown
    assert "\\x1b[31mred" in shown
    assert "\x1b" not in shown


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_standard_input_on_a_terminal(plant, tmp_path):
    """The progress bar is drawn, and keys printed while it is up stay text."""
    plant.iloc[4_500:, 0] = plant.iloc[:1_500, 3].to_numpy()
    plant.rename(columns={"a1": "[bold]a1:smile:"}).to_csv(tmp_path / "data.csv")
    screen, terminal = os.openpty()
    with open(tmp_path / "data.csv") as file:
        process = subprocess.Popen(
            [*COMMAND, "run", "-", "--out", tmp_path / "out", *SMALL],
            stdin=file,
            stdout=terminal,
            stderr=terminal,
            env=os.environ | {"TERM": "xterm"},
        )
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as output, suppress(OSError):
        while text := output.read(4096):
            shown += text
    assert process.wait() == 0
    assert b"Learning" in shown
    [alert] = [each for each in alerts(tmp_path / "out") if each["kind"] == "switch"]
    assert "[bold]a1:smile:" in alert["message"]
    assert alert["message"].encode() in shown


def test_bearings(cli, data):
    cli("run", data / "bearings.jsonl.gz", "--order", "10,0,0", "--clusters", 3, "--out", "out")
    table = assignments()
    assert len(table) == 1_520
    [alert] = [each for each in alerts() if each["kind"] == "new_cluster"]
    assert 963 <= alert["index"] < 963 + 120
    later = table[alert["index"] + 1 :]
    assert ((later.key == "outer_021") == (later.cluster == alert["cluster"])).mean() > 0.98


def test_cloud_metrics(cli, data):
    ran = cli("run", *sorted(data.glob("nab/*.csv")), "--window", 96, "--out", "out")
    assert assignments().key.nunique() == 17
    assert assignments().time.is_monotonic_increasing
    for reason in ("windows: constant", "22 samples: repeated timestamp", "unfinished window"):
        assert reason in ran.out


@pytest.mark.parametrize(
    ("name", "series"),
    [
        ("income_rows", 48),
        ("income_with_footer", 60),
        ("population_long_no_header", 51),
        ("pump_semicolons", 10),
    ],
)
def test_fit_reads_published_files_with_no_options(name, series, cli, data):
    cli("fit", data / f"exports/{name}.csv", "--out", "out")
    assert len(assignments()) == assignments().key.nunique() == series


def with_a_jump(plant, row=5000):
    plant.iloc[row : row + 100, 0] += 30
    plant.to_csv("plant.csv")
    return plant


def test_run_pages_for_one_series_and_says_what_it_watched(cli, plant):
    with_a_jump(plant).assign(late=plant["a1"][-20:]).to_csv("plant.csv")
    out = cli("run", "plant.csv", "--out", "out", *SMALL).out
    assert "level (critical): a1 rose from about" in out and "at 2024-01-04 11:20 UTC" in out
    assert "resolved: a1 is back to usual" in out and "Watched 6 of 7 keys" in out
    assert "learn what is usual: late." in out
    page, end = alerts()
    assert (page["severity"], end["evidence"]["resolves"]) == ("critical", page["id"])
    assert "a1 rose" in Path("out/report.html").read_text()


def test_run_owns_up_when_it_watched_little(cli, plant):
    plant[:40].to_csv("short.csv")
    out = cli("run", "short.csv", "--out", "out").out
    assert "The clusters were not watched" in out and "Watched 0 of 6 keys" in out
    assert "add --watch" in cli("run", "plant.csv", "--out", "out", "--no-watch").out


def test_a_second_run_knows_each_key_s_past_and_its_open_alert(cli, plant):
    with_a_jump(plant)[:5050].to_csv("first.csv")
    plant[5050:].to_csv("second.csv")
    cli("run", "first.csv", "--out", "one", *SMALL)
    cli("run", "second.csv", "--out", "two", "--model", "one/model.karma", "--pages-per-day", 3)
    ((page,), (end,)) = alerts("one"), alerts("two")
    assert end["evidence"]["resolves"] == page["id"]
    assert Watcher.load("two/model.karma").status("a1").samples == 6000


def test_a_second_run_may_change_how_keen_the_model_is(cli, plant):
    def threshold(model, *options):
        cli("run", "plant.csv", "--out", "out", "--model", model, *options)
        return OnlineKARMA.load("out/model.karma").status()[0].score_threshold

    cli("run", "plant.csv", "--out", "usual", *SMALL)
    cli("run", "plant.csv", "--out", "calm", *SMALL, "--false-alarm-every", 10**7)
    calm = OnlineKARMA.load("calm/model.karma").status()[0].score_threshold
    assert threshold("usual/model.karma") < calm
    assert threshold("usual/model.karma", "--false-alarm-every", 10**7) == calm
    assert threshold("out/model.karma", "--thresholds", "score=77") == 77
    assert threshold("out/model.karma", "--thresholds", "none") == calm


def test_a_released_model_keeps_its_kinds_until_watch_is_given(cli, plant):
    Path("old.karma").write_bytes(midstream(2))
    with_a_jump(plant)
    for options, found in (
        ([], False),
        (["--watch"], True),
        (["--watch", "--mute", "level"], False),
    ):
        cli("run", "plant.csv", "--out", "out", "--model", "old.karma", *options)
        assert ("level" in {alert["kind"] for alert in alerts()}) == found


@pytest.mark.parametrize(
    ("column", "options", "source"),
    [
        ("host", [], "a"),
        ("site", ["--source", "site"], "a"),
        ("site", ["--source", "file"], "long"),
    ],
)
def test_the_source_comes_from_a_column_or_the_file(cli, plant, column, options, source):
    long = with_a_jump(plant).stack().reset_index().set_axis(["time", "name", "value"], axis=1)
    long = long.assign(metric=long["name"].str[1].radd("m"), **{column: long["name"].str[0]})
    long[["time", "metric", column, "value"]].to_csv("long.csv", index=False)
    cli("run", "long.csv", "--out", "out", *SMALL, *options)
    assert alerts()[0]["evidence"]["sources"] == [source]


def test_a_bad_alert_option_is_named(cli, plant):
    run = ["run", "plant.csv", "--out", "out"]
    assert "--mute takes some of" in cli(*run, "--mute", "spikes", code=2).err
    assert "--pages-per-day must" in cli(*run, "--pages-per-day", 0, code=2).err
    assert "--source 'rack' is no column" in cli(*run, "--source", "rack", code=1).err


def test_carrying_on_says_if_the_input_goes_back_and_claims_no_new_choice(cli, plant):
    plant[:3000].to_csv("early.csv")
    plant[3000:].to_csv("late.csv")
    assert "Chose" in cli("run", "early.csv", "--window", 64, "--out", "first").out
    later, again = (
        cli("run", name, "--model", "first/model.karma", "--out", "out").out
        for name in ("late.csv", "early.csv")
    )
    assert "Chose" not in later and "begins before" not in later and "begins before" in again


def test_a_second_core_changes_no_result(cli, plant, monkeypatch):
    plant.iloc[4000:, 1] += 30
    plant.to_csv("plant.csv")
    monkeypatch.setattr("karma_stream.sources.sample_store._BATCH_SAMPLES", 4000)
    for cores in (1, 2):
        monkeypatch.setattr("karma_stream.compiled.threads.cores", lambda cores=cores: cores)
        cli("run", "plant.csv", *SMALL, "--out", cores)
    assert alerts("2")
    assert all(
        path.read_bytes() == Path("2", path.name).read_bytes() for path in Path("1").iterdir()
    )
