"""`--joint`, `--by` and `--teach`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from karma_stream import OnlineKARMA
from tests.channels.streams import NAMES, machine, shifts, table


def write(frame, name="in.csv"):
    frame.rename_axis("time").to_csv(name)
    return name


def assignments(folder):
    return pd.read_csv(f"{folder}/assignments.csv")


def test_run_names_and_draws_the_channels_that_changed(cli, rng):
    frame = table(shifts(rng, 450, 30)).rename(columns={"x": "<b>x"})
    out = cli("run", write(frame), "--joint", "--window", 40, "--out", "o").out
    assert "shows power at about 80 instead of 4, <b>x and y moving together" in out
    assert "other source" not in out
    assert assignments("o")["key"].tolist() == ["machine"] * 480
    alerts = map(json.loads, Path("o/alerts.jsonl").read_text().splitlines())
    (birth,) = [alert for alert in alerts if alert["kind"] == "new_cluster"]
    assert birth["evidence"]["channels"] == ["power", "<b>x", "y"]
    page = Path("o/report.html").read_text()
    card = page.split(f'id="alert-{birth["id"]}"')[1].split("</dl>")[1].split('id="')[0]
    assert "Usual range before and after" in card and "began" in card and "&lt;b&gt;x" in card
    assert card.count('class="channel"') == 3
    assert "<b>x" not in page
    assert "VAR(2) of 3 channels" in cli("inspect", "o").out


def test_two_runs_are_one(cli, rng):
    frame = pd.concat([table(shifts(rng, 130, 20), name) for name in "ab"], axis=1)
    cli("run", write(frame), "--joint", "--window", 40, "--out", "whole")
    cli("run", write(frame[:4615]), "--joint", "--window", 40, "--out", "first")
    cli("run", write(frame[4615:]), "--model", "first/model.karma", "--out", "second")
    both = pd.concat([assignments("first"), assignments("second")], ignore_index=True)
    pd.testing.assert_frame_equal(both, assignments("whole"))


def test_by_level_tells_on_from_off(cli, rng):
    name = write(table(shifts(rng, 30, 30))[["power"]])
    for options, clusters in (((), 1), (("--by", "dynamics,level"), 2)):
        cli("fit", name, "--window", 40, "--out", "o", *options)
        assert assignments("o")["cluster"].nunique() == clusters
    assert "--by takes some of" in cli("fit", name, "--by", "mood", "--out", "o", code=2).err


def test_a_source_with_other_channels_is_told_of(cli, rng):
    frame = pd.concat([table(machine(rng, 6), name) for name in "ab"], axis=1).drop(columns="b/y")
    for command in ("run", "fit"):
        out = cli(command, write(frame), "--joint", "--window", 100, "--out", command).out
        assert "6 windows: other channels (first: b at" in out and "lacks 'y'" in out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--joint", "--loss", "lad"), "--loss 'lad' does not work with models of several"),
        (("--joint", "--scheduler", "nowhere"), "--joint cannot be used with --scheduler"),
        (("--teach", "state", "--clusters", 2), "--clusters cannot be used with --teach"),
    ],
)
def test_options_that_do_not_go_together(cli, options, message):
    assert message in cli("fit", "absent.csv", "--out", "o", *options, code=2).err


def test_names_come_from_a_column(cli, rng):
    frame = table(np.r_[machine(rng, 12), machine(rng, 12, gain=3), machine(rng, 12)])
    frame["state"] = np.repeat(["ok", "worn", "ok"], 1200)
    cli("fit", write(frame), "--joint", "--teach", "state", "--window", 100, "--out", "o")
    assert OnlineKARMA.load("o/model.karma").models[0].channels == NAMES
    later = write(table(np.r_[machine(rng, 5, gain=3), machine(rng, 5)]))
    cli("run", later, "--model", "o/model.karma", "--out", "later")
    assert assignments("later")["name"].tolist() == ["worn"] * 5 + ["ok"] * 5


def test_names_come_from_folders(cli, rng):
    for folder, kind in (("ok", {}), ("loose", {"together": 0.9})):
        Path("known", folder).mkdir(parents=True)
        for name, x in zip(("monday", "friday"), machine(rng, 2, length=2000, **kind), strict=True):
            wavfile.write(f"known/{folder}/{name}.wav", 8000, np.float32(x.T))
    cli("fit", "known", "--joint", "--teach", "folders", "--window", 200, "--out", "o")
    found = assignments("o")
    assert (found["key"].str.partition("/")[0] == found["name"]).all() and len(found) == 40
    learner = OnlineKARMA.load("o/model.karma")
    assert learner.names[learner.predict_one(machine(rng, 1, together=0.9)[0])] == "loose"


def test_the_limit_on_values_counts_every_channel(cli, rng, monkeypatch):
    monkeypatch.setattr("karma_stream.cli.fit_input.MAX_VALUES", 10_000)
    name = write(table(machine(rng, 20)))  # 2,000 rows of three channels, each in two windows
    ran = cli("fit", name, "--joint", "--window", 40, "--step", 20, "--out", "o", code=1)
    assert "the windows would hold over 10,000 values" in ran.err
