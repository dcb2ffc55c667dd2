"""Any number of runs, of any length, give what one run gives."""

import gzip
import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, Watcher
from tests.cli.test_commands import alerts, assignments
from tests.pipeline.dirty import FIRST, JUMP, SILENCE, WINDOW, as_lines, dirty
from tests.watch.history import SAVED_AT, eventful, when_raised

OPTIONS = ["--window", WINDOW, "--order", "2,0,0"]
FIXTURES = Path(__file__).parents[1] / "watch" / "fixtures"


def runs(cli, texts, name="in.jsonl", options=OPTIONS):
    """Run on each text in turn, in one folder. Return all assignments and alerts."""
    tables, raised = [], []
    for at, text in enumerate(texts):
        Path(name).write_text(text)
        cli("run", name, "--out", "out", *(["--model", "out/model.karma"] if at else options))
        tables += [assignments()] * bool(len(assignments()))
        raised += alerts()
    return pd.concat(tables, ignore_index=True), raised


@pytest.mark.parametrize("timed", [True, False])
def test_runs_that_end_anywhere_after_warm_up_equal_one(cli, timed):
    samples = dirty(timed=timed)
    retry = 180 * timed
    onset = [9 * (JUMP + row) + retry for row in (1, 2, 3)]
    ends = [0, 8800, 8801, 8806, 9090, *onset, 9 * (SILENCE + 11) + retry, len(samples)]
    if not timed:  # a file without times is read a round at a time
        ends = sorted({end - end % 9 for end in ends})
    whole, expected = runs(cli, [as_lines(samples)])
    joined, raised = runs(cli, [as_lines(samples[a:b]) for a, b in pairwise(ends)])
    pd.testing.assert_frame_equal(joined, whole)
    assert raised == expected
    assert {"level", "spike", "resolved"} <= {each["kind"] for each in expected}


def test_runs_that_end_within_warm_up_differ_only_in_their_own_labels(cli):
    samples, ends = dirty(), [0, 45, 900, 2000, 2009, 9500]
    whole, expected = runs(cli, [as_lines(samples)])
    joined, raised = runs(cli, [as_lines(samples[a:b]) for a, b in pairwise([*ends, None])])
    same = ["index", "key", "time", "mean"]
    pd.testing.assert_frame_equal(joined[same], whole[same])
    pd.testing.assert_frame_equal(joined[60:], whole[60:])
    assert raised == expected


def test_naming_a_cluster_ends_the_warm_up_for_good(cli):
    samples = dirty()
    runs(cli, [as_lines(samples[:2000])])
    cli("name", 0, "calm", "--model", "out")
    before = OnlineKARMA.load("out/model.karma")
    Path("in.jsonl").write_text(as_lines(samples[2000:2009]))
    cli("run", "in.jsonl", "--out", "out", "--model", "out/model.karma")
    after = OnlineKARMA.load("out/model.karma")
    assert (after.models, after.names) == (before.models, {0: "calm"})


@pytest.mark.parametrize("dated", [True, False])
def test_samples_that_were_seen_are_passed_over(cli, dated):
    samples = [each | {"time": each["time"] - FIRST * (not dated)} for each in dirty()]
    whole, expected = runs(cli, [as_lines(samples)])
    parts = [samples[:9500], samples[4000:10_500], samples[:12_000], samples[11_000:11_500]]
    joined, raised = runs(cli, map(as_lines, [*parts, samples[11_000:]]))
    pd.testing.assert_frame_equal(joined, whole)
    assert raised == expected
    assert "already seen" in cli("run", "in.jsonl", "--out", "o", "--model", "out/model.karma").out


@pytest.mark.parametrize("options", [[], ["--time", "none"]])
def test_a_recording_whose_clock_starts_again_is_new(cli, rng, options):
    for name, more in (("a.csv", OPTIONS), ("b.csv", ["--model", "out/model.karma", *options])):
        table = pd.DataFrame(rng.normal(size=(330, 2)), np.arange(330) / 2, ["x", "y"])
        table.rename_axis("time").to_csv(name)
        cli("run", name, "--out", "out", *more)
        assert assignments()["mean"][0] == pytest.approx(table.x[:32].mean())
        assert len(assignments()) == 20


def test_a_change_in_the_last_row_is_told_of_and_raised_by_the_next_run(cli):
    samples, end = dirty(), 9 * (JUMP + 1) + 180
    Path("a.jsonl").write_text(as_lines(samples[:end]))
    said = cli("run", "a.jsonl", "--out", "out", *OPTIONS).out
    assert "Unconfirmed, as the input ends too soon after it: host-7: cpu" in said
    assert "host-7: cpu" in Path("out/report.html").read_text()
    Path("b.jsonl").write_text(as_lines(samples[end : end + 45]))
    assert (
        "host-7: cpu rose"
        in cli("run", "b.jsonl", "--out", "out", "--model", "out/model.karma").out
    )


def test_a_short_file_in_which_a_column_does_not_vary_keeps_its_keys(cli, rng):
    rows = [(FIRST + 60 * t, u, m, rng.normal()) for t in range(99) for u in "ab" for m in "xy"]
    table = pd.DataFrame(rows, columns=["time", "unit", "what", "value"])
    parts = table[:392], table[392:393], table[393:394]
    runs(cli, [part.to_csv(index=False) for part in parts], "in.csv")
    watcher = Watcher.load("out/model.karma")
    assert [watcher.status(key).samples for key in ("a/x", "a/y", "b/x")] == [99, 99, 98]


TIMES = pd.date_range("2026-01-31 23:00", periods=700, freq="min")
OPC_CODES = np.where(np.arange(700) == 600, 0, 192)
FORMS = {
    "day first": ({"time": TIMES.strftime("%d/%m/%Y %H:%M")}, {}),
    "month first": ({"time": TIMES.strftime("%m/%d/%Y %H:%M")}, {}),
    "decimal commas": ({"time": TIMES}, {"sep": "\t", "decimal": ","}),
    "seconds that grow to look like day numbers": ({"time": 60 * np.arange(700)}, {}),
    "steps that grow to look like months": ({"time": 199_501 + np.arange(700)}, {}),
    "a clock known only by its steps": ({"when": 5 * np.arange(700)}, {}),
    "a time in parts": ({"date": TIMES.date, "hh": TIMES.hour, "min": TIMES.minute}, {}),
    "numbered rows": ({"time": TIMES, "RECORD": range(700)}, {}),
    "quality codes": ({"time": TIMES, "quality": OPC_CODES}, {}),
    "no header": ({"time": FIRST + 60 * np.arange(700)}, {"header": False}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_short_file_is_read_as_the_model_s_earlier_ones_were(cli, rng, form):
    (columns, style), values = FORMS[form], rng.normal(20, 1, 700).round(3)
    values[600:603], values[610] = (21.373, 19.125, 20.875), np.nan
    table = pd.DataFrame(columns | {"flow": values})
    ends = [0, 600, 601, 603, *[610, 611] * (form != "no header"), 700]
    whole, expected = runs(cli, [table.to_csv(index=False, **style)], "in.csv")
    texts = [table[a:b].to_csv(index=False, **style) for a, b in pairwise(ends)]
    joined, raised = runs(cli, texts, "in.csv")
    same = ["index", "key", "time", "mean"]
    pd.testing.assert_frame_equal(joined[same], whole[same])
    assert raised == expected


def test_a_table_with_another_header_is_judged_by_itself(cli, rng):
    wide = pd.DataFrame({"time": TIMES, "a": rng.normal(size=700), "b": rng.normal(size=700)})
    long = wide[400:].melt("time", var_name="key")
    joined, _ = runs(cli, [each.to_csv(index=False) for each in (wide[:400], long)], "in.csv")
    assert joined.key.value_counts().to_dict() == {"a": 21, "b": 21}


@pytest.mark.parametrize(("at_first", "key"), [(1, "cpu_2026-01-05"), (2, "cpu")])
def test_a_dated_file_goes_on_from_the_day_before(cli, rng, at_first, key):
    names = [f"cpu_2026-01-0{day}.csv" for day in (5, 6, 7)]
    for day, name in enumerate(names):
        times = FIRST + 86_400 * day + 600 * np.arange(144)
        pd.DataFrame({"time": times, "value": rng.normal(size=144)}).to_csv(name, index=False)
    cli("run", *names[:at_first], "--out", "out", *OPTIONS)
    for name in names[at_first:]:
        cli("run", name, "--out", "out", "--model", "out/model.karma")
    assert Watcher.load("out/model.karma").status(key).samples == 3 * 144


def test_times_of_day_take_their_date_from_each_later_file_s_name(cli, rng):
    names = [f"cpu_2026-01-0{day}.csv" for day in (5, 6, 7)]
    times = pd.date_range("2026-01-05", periods=144, freq="10min").time
    for name in names:
        pd.DataFrame({"time": times, "value": rng.normal(size=144)}).to_csv(name, index=False)
    cli("run", *names[:2], "--out", "out", *OPTIONS)
    cli("run", names[2], "--out", "out", "--model", "out/model.karma")
    assert assignments().time.str[:10].tolist() == ["2026-01-07"] * 4


def one_series(rows, rng):
    return as_lines({"key": "a", "time": FIRST + 60 * row, "value": rng.normal()} for row in rows)


@pytest.mark.parametrize(("rows", "windows"), [(range(320), 10), (range(1400), 2)])
def test_older_input_is_learned_unless_it_reaches_what_the_model_has_seen(cli, rng, rows, windows):
    runs(cli, [one_series(range(1000, 1320), rng), one_series(rows, rng)])
    assert len(assignments()) == windows


def test_a_key_whose_clock_leapt_ahead_is_heard_again_once_it_is_put_right(cli, rng):
    leapt = [*range(300), *range(500_300, 500_400)]
    parts = [leapt, range(400, 420), range(420, 440), range(440, 600)]
    runs(cli, [one_series(rows, rng) for rows in parts])
    assert len(assignments()) == 5


def test_a_model_loads_after_a_gap_of_any_size(cli, rng):
    times = [row if row < 117 else 1e200 * row for row in range(200)]
    table = pd.DataFrame({"time": times, "value": rng.normal(size=200)})
    table.to_csv("in.csv", index=False)
    assert "cut off by a gap" in cli("run", "in.csv", "--out", "out", *OPTIONS).out
    assert Watcher.load("out/model.karma").learner.n_windows == len(assignments()) == 5


def test_input_that_overlaps_an_outage_is_still_passed_over(cli, rng):
    rows = [*range(300), *range(500, 628)]
    runs(cli, [one_series(rows, rng), one_series([*rows, *range(628, 660)], rng)])
    assert len(assignments()) == 1


def test_input_that_overlaps_a_key_s_move_to_another_host_is_passed_over(cli, rng):
    samples = [
        {"key": "job", "host": "ab"[row >= 300], "time": FIRST + 60 * row, "value": rng.normal()}
        for row in range(352)
    ]
    runs(cli, [as_lines(samples[:310]), as_lines(samples[200:])])
    assert len(assignments()) == 2


def test_a_released_model_passes_over_what_it_has_seen(cli):
    Path("old.karma").write_bytes(gzip.decompress((FIXTURES / "run-4.karma.gz").read_bytes()))
    eventful().rename_axis("time")[SAVED_AT - 500 :].to_csv("in.csv")
    assert (
        "3,000 samples: already seen"
        in cli("run", "in.csv", "--out", "out", "--model", "old.karma").out
    )
    assert Watcher.load("out/model.karma").status("host-0/m0").samples == len(eventful())


def test_a_model_saved_in_warm_up_goes_on_as_it_would_have(cli):
    Path("old.karma").write_bytes(gzip.decompress((FIXTURES / "run-5.karma.gz").read_bytes()))
    assert OnlineKARMA.load("old.karma").ready
    Path("in.jsonl").write_text(as_lines(dirty()[2000:]))
    cli("run", "in.jsonl", "--out", "out", "--model", "old.karma")
    recorded = json.loads((FIXTURES / "run-5-future.json").read_text())
    assert [when_raised(each["id"]) for each in alerts()] == [*map(when_raised, recorded)]


@pytest.mark.parametrize("command", [["run"], ["fit"], ["fit", "--window", 32]])
def test_a_key_from_two_hosts_is_refused_and_the_remedy_works(cli, rng, command):
    samples = [
        {"key": "cpu", "host": f"h{t % 2}", "time": FIRST + 30 * t, "value": rng.normal()}
        for t in range(600)
    ]
    Path("two.jsonl").write_text(as_lines(samples))
    error = cli(*command, "two.jsonl", "--out", "out", code=1).err
    assert "key 'cpu' comes from both 'h0' and 'h1'" in error and "--key" in error
    cli(*command, "two.jsonl", "--out", "out", "--key", "host", "--key", "key")
    assert set(assignments().key) == {"h0/cpu", "h1/cpu"}
