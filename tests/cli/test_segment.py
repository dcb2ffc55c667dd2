"""`segment`, and `name` and `run` on its results."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA
from tests.report.streams import visits

START = pd.Timestamp("2026-01-05", tz="UTC")


def dated(frame, first=0):
    """A row every ten seconds."""
    times = START + pd.to_timedelta(10 * (first + np.arange(len(frame))), "s")
    return frame.set_axis(times).rename_axis("time")


def write(frame, name="in.csv"):
    frame.to_csv(name, index=frame.index.name is not None)
    return name


def segments(folder="o"):
    return pd.read_csv(f"{folder}/segments.csv", keep_default_na=False)


def spans(folder="o"):
    return segments(folder)[["start", "end", "state"]].to_numpy().tolist()


def test_a_plain_file_is_one_recording_of_several_channels(cli, rng):
    out = cli("segment", write(visits(rng, (0, 900), (1, 600), (0, 1500))), "--out", "o").out
    table = "start,end,state\n0,900,0\n900,1500,1\n1500,3000,0\n"
    assert Path("o/segments.csv").read_text() == table
    assert re.search(r"0 +80% +2 +1,200 samples +has power at about (3\.9|4)", out)
    assert re.search(r"1 +20% +1 +600 samples +shows power at about 80 .* with state 0", out)
    assert "2 states and 2 changes in 1 recording." in out
    assert "Wrote model.karma, report.html, segments.csv in o" in out


def test_dates_give_times_and_lengths_by_the_clock(cli, rng):
    frame = dated(visits(rng, (0, 1080), (1, 720)))
    out = cli("segment", write(frame[::-1]), "--out", "o").out
    assert segments().to_numpy().tolist() == [
        [0, 1080, 0, "2026-01-05T00:00:00Z", "2026-01-05T02:59:50Z"],
        [1080, 1800, 1, "2026-01-05T03:00:00Z", "2026-01-05T04:59:50Z"],
    ]
    assert re.search(r"60% +1 +3 hours", out)


def test_positions_are_rows_though_cells_are_empty(cli, rng):
    frame = dated(visits(rng, (0, 900), (1, 600)))
    frame.iloc[:7] = frame.iloc[300:320] = np.nan
    frame.iloc[400:410, 1] = np.inf
    cli("segment", write(frame.assign(unused=np.nan)), "--out", "o")
    assert spans() == [[0, 900, 0], [900, 1500, 1]]


def test_a_slower_key_is_put_on_the_clock_of_the_quickest(cli, rng):
    frame = dated(visits(rng, (0, 900), (1, 600)))
    long = pd.concat(
        [frame[["x"]][::5].melt(ignore_index=False), frame[["power"]].melt(ignore_index=False)]
    )
    long = pd.concat([long, long[-3:]]).rename(columns={"variable": "key"})
    out = cli("segment", write(long), "--out", "o").out
    assert spans() == [[0, 900, 0], [900, 1500, 1]]
    assert "Set aside 3 samples: repeated timestamp (first: power)" in out


@pytest.mark.parametrize(
    ("columns", "form", "names"),
    [
        (["power", "x"], "{}.csv", ["=a", "b"]),
        (["power"], "{}.csv", ["=a", "b"]),
        (["power", "x"], "rec_{}.csv", ["1", "2"]),
    ],
)
def test_files_with_the_same_columns_share_their_states(cli, rng, columns, form, names):
    frames = visits(rng, (0, 900), (1, 600)), visits(rng, (1, 500), (0, 700))
    files = [write(each[columns], form.format(n)) for each, n in zip(frames, names, strict=True)]
    cli("segment", *files, "--out", "o")
    assert spans() == [[0, 900, 0], [900, 1500, 1], [0, 500, 1], [500, 1200, 0]]
    expected = ["rec 1", "rec 2"] if "rec" in form else ["'=a", "b"]
    assert segments()["recording"].unique().tolist() == expected


def test_dated_files_of_one_series_are_channels_only_if_they_ran_together(cli, rng):
    frame = visits(rng, (0, 900), (1, 600))
    power = write(dated(frame[["power"]]), "power.csv")
    out = cli("segment", power, write(dated(frame[["x"]]), "x.csv"), "--out", "o").out
    assert "1 change in 1 recording" in out
    later = write(dated(frame[["power"]], first=5000), "later.csv")
    assert "2 changes in 2 recordings" in cli("segment", power, later, "--out", "o").out


@pytest.mark.parametrize("has_dates", [True, False])
@pytest.mark.parametrize("columns", [["power"], ["power", "x", "y"], ["a/power", "a/x", "a/y"]])
def test_run_carries_on_with_the_same_ids(cli, rng, has_dates, columns):
    def table(first, *parts):
        frame = visits(rng, *parts).iloc[:, : len(columns)].set_axis(columns, axis=1)
        return dated(frame, first) if has_dates else frame

    first = write(table(0, (1, 900), (0, 900), (1, 900)))
    cli("segment", first, "--out", "o", "--pages-per-day", 3)
    assert spans() == [[0, 900, 0], [900, 1800, 1], [1800, 2700, 0]]
    more = write(table(2700, (0, 1500), (1, 1500), (0, 1500)), "more.csv")
    cli("run", more, "--model", "o/model.karma", "--out", "next")
    clusters = pd.read_csv("next/assignments.csv")["cluster"].to_numpy()
    assert [set(third[2:-2]) for third in np.array_split(clusters, 3)] == [{1}, {0}, {1}]
    page = Path("next/report.html").read_text()
    assert "Which state each key was in" in page
    assert set(re.findall(r"<tr data-v.*?<td>.*?<td>\d*<td>(\d*)<td>", page)) == {"1"}
    assert OnlineKARMA.load("next/model.karma").pages_per_day == 3


def test_options_set_the_states_and_their_least_length(cli, rng):
    frame = visits(rng, (0, 900), (1, 200), (0, 900), (2, 900))
    cli("segment", write(frame), "--out", "o", "--states", 2)
    assert set(segments()["state"]) == {0, 1}
    cli("segment", "in.csv", "--out", "samples", "--min-duration", 360)
    assert (segments("samples").eval("end - start") >= 360).all()
    cli("segment", "in.csv", "--out", "rate", "--min-duration", "3m", "--sample-rate", 2)
    cli("segment", write(dated(frame)), "--out", "dates", "--min-duration", "1h")
    assert spans("rate") == spans("dates") == spans("samples")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["in.csv", "--min-duration", "soon"], 2, "--min-duration must be a number of samples"),
        (["in.csv", "--min-duration", "0"], 2, "--min-duration must be a number of samples"),
        (["in.csv", "--min-duration", "5m"], 2, "the input has no dates"),
        (["in.csv", "--min-duration", "900"], 2, "--min-duration 900 is more than the 300"),
        (["in.csv", "--sample-rate", "0"], 2, "--sample-rate must be"),
        (["infinite.csv"], 1, "every value in the input is infinite"),
        (["short.csv"], 1, "short.csv: too short: it has 9 samples"),
        (["in.csv", "other.csv"], 1, "recording 'other': its channels are 'power', 'z'"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(cli, rng, arguments, code, message):
    write(frame := visits(rng, (0, 300)))
    write(frame * np.inf, "infinite.csv")
    write(frame[:9], "short.csv")
    write(frame.rename(columns={"x": "z"}), "other.csv")
    assert message in cli("segment", *arguments, "--out", "o", code=code).err
    assert not Path("o").exists()


def test_a_name_shows_in_the_folder_and_can_be_taken_away(cli, rng):
    cli("segment", write(visits(rng, (0, 900), (1, 600))), "--out", "o")
    before = {name: Path("o", name).read_bytes() for name in ("segments.csv", "report.html")}
    cli("name", 1, "pumping", "--model", "o")
    cli("name", 1, name := '=<b>\\1, "é"', "--model", "o/model.karma")
    assert OnlineKARMA.load("o/model.karma").names == {1: name}
    with Path("o/segments.csv").open(encoding="utf-8") as file:
        assert [row[-1] for row in csv.reader(file)] == ["name", "", f"'{name}"]
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert page.count('data-state="1">=&lt;b&gt;\\1, &quot;é&quot;</bdi>') == 3
    assert "pumping" not in page
    cli("name", 1, "", "--model", "o")
    assert before == {name: Path("o", name).read_bytes() for name in before}


def test_a_name_leaves_alone_segments_that_were_edited_or_are_of_another_model(cli, rng):
    cli("segment", write(visits(rng, (0, 900), (1, 600))), "--out", "o")
    table = Path("o/segments.csv")
    original = table.read_text()
    table.write_text(edited := original.replace(",", ";"))
    assert "left as it is" in cli("name", 0, "idle", "--model", "o").err
    assert table.read_text() == edited
    table.write_text(original)
    cli("fit", "in.csv", "--joint", "--clusters", 2, "--out", "o")
    cli("name", 0, "idle", "--model", "o")
    assert table.read_text() == original


def test_results_replace_those_of_run_and_are_not_read_as_input(cli, rng):
    Path("data").mkdir()
    write(visits(rng, (0, 900), (1, 600)), "data/in.csv")
    cli("run", "data", "--out", "data/o")
    for _ in range(2):
        assert "1 change in 1 recording" in cli("segment", "data", "--out", "data/o").out
    written = {path.name for path in Path("data/o").iterdir()}
    assert written == {"model.karma", "report.html", "segments.csv"}


def test_a_real_export_changes_state_where_its_anomaly_column_does(cli, data):
    shutil.copy(data / "exports/pump_semicolons.csv", "pump.csv")
    cli("segment", "pump.csv", "--exclude", "changepoint", "--out", "o")
    offsets = pd.to_datetime(segments()["start_time"]) - pd.Timestamp("2020-03-09T10:24:33Z")
    assert offsets.abs().min() <= pd.Timedelta("3s")
