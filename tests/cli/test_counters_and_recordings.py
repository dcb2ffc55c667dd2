"""What `run` makes of counters and of a folder of recordings, and what its model remembers."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream import Watcher
from tests.cli.test_commands import assignments


@pytest.fixture
def counted(rng, tmp_path):
    times = pd.date_range("2024-01-01", periods=1_280, freq="10s", name="time")
    columns = {"sent": rng.poisson(500, 1_280).cumsum(), "load": rng.normal(5, 1, 1_280)}
    pd.DataFrame(columns, times).to_csv(tmp_path / "a.csv")
    return pd.DataFrame(columns, times)


def mean_of(key):
    return assignments().groupby("key")["mean"].mean()[key]


def test_counters_are_clustered_as_rates_unless_told_otherwise(counted, cli):
    assert "clustered as rates: sent. --no-rates" in cli("run", "a.csv", "--out", "out").out
    assert (mean_of("sent"), mean_of("load")) == pytest.approx((50, 5), rel=0.02)
    assert Watcher.load("out/model.karma").rates
    for day, options in enumerate(
        (["--no-rates"], ["--model", "out/model.karma"], ["--order", "1,1,0"])
    ):
        counted.shift(day, "D").to_csv("a.csv")
        assert "rates" not in cli("run", "a.csv", "--out", "out", *options).out
        assert mean_of("sent") == pytest.approx(counted.sent.mean())
    ran = cli("run", "a.csv", "--out", "out", "--model", "out/model.karma", "--rates", code=2)
    assert "made with --no-rates" in ran.err


def test_a_change_in_a_folder_of_recordings_is_found_and_later_ones_carry_on(cli, rng):
    Path("rig").mkdir()
    for number, time in enumerate(pd.date_range("2024-01-01", periods=221, freq="10min")):
        values = rng.normal(size=(200, 2)) * [1, 4 if number >= 210 else 1]
        np.savetxt(f"{'rig/' * (number < 220)}{time:%Y.%m.%d.%H.%M.%S}", values, "%.3f")
    assert "Each channel of a recording is one window" in cli("run", "rig", "--out", "out").out
    [alert] = map(json.loads, Path("out/alerts.jsonl").read_text().splitlines())
    assert (alert["kind"], alert["evidence"]["keys"]) == ("amplitude", ["column 2"])
    cli("run", "2024.01.02.12.40.00", "--model", "out/model.karma", "--out", "out")
    assert assignments()[["index", "key", "time"]].to_numpy().tolist() == [
        [440, "column 1", "2024-01-02T12:40:00Z"],
        [441, "column 2", "2024-01-02T12:40:00Z"],
    ]
