"""`run --rules` and `run --incidents`."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream import Alert, Watcher
from tests.report import browser
from tests.watch.labelled import Source, f1, rows_of
from tests.watch.streams import DAY, frame, pages, steady


def write(values, events, metrics=1):
    """Each event is a source, and its first and last row."""
    table = frame(values, metrics).round(3).rename_axis("time")
    table.to_csv("past.csv")
    known = [(source, table.index[first], table.index[last]) for source, first, last in events]
    pd.DataFrame(known, columns=["source", "start", "end"]).to_csv("known.csv", index=False)
    return table


def backtest(cli, *more):
    said = cli("run", "past.csv", "--incidents", "known.csv", "--out", "out", *more).out
    return said, json.loads(Path("out/backtest.json").read_text())


def suggested():
    return tomllib.loads(Path("out/suggested-rules.toml").read_text()).get("rule", [])


def alerts(folder="out"):
    return list(map(json.loads, Path(folder, "alerts.jsonl").read_text().splitlines()))


def rises_and_dips(rng, later_dips_matter=False):
    """Every rise is an incident. The dips are not, unless they are in the later half."""
    values, events = steady(rng, 24 * DAY, 4), []
    for turn, start in enumerate(range(3 * DAY, 23 * DAY, 233)):
        values[start : start + 10, turn // 2 % 4] += -30 if turn % 2 else 30
        if not turn % 2 or (later_dips_matter and turn > 18):
            events.append((f"host-{turn // 2 % 4}", start, start + 9))
    return values, events


def test_a_backtest_tells_what_was_caught_missed_and_false(cli, rng):
    values = steady(rng, 2000, 4)
    values[1000:1020, :2] += [30, 0]
    values[1400:1420, 1] += 30
    values[1700:1720, 2] -= 30
    write(
        values,
        [
            ("host-0", 998, 1020),
            ("host-2", 1700, 1720),
            ("host-3", 1500, 1510),
            ("host-1, hots-3", 5, 6),
        ],
    )
    Path("rules.toml").write_text("[[rule]]\ndirection = 'up'\n")
    said, found = backtest(cli, "--rules", "rules.toml")
    assert [found[name] for name in ("caught", "missed", "false_pages", "median_delay")] == [
        1,
        3,
        1,
        1500,
    ]
    assert "Caught: host-0 at 2025-03-06 11:10: paged after 25 minutes." in said
    assert "host-2 at 2025-03-08 21:40: only an info alert, as rule 1 held it back" in said
    assert (
        "Missed: host-3 at 2025-03-08 05:00: no alert." in said and "False: host-1: m0 rose" in said
    )
    assert "line 5, hots-3" in said and "Did you mean 'host-3'" in said
    assert suggested() == [{"direction": "up"}]
    cli("run", "past.csv", "--out", "out")
    assert not Path("out/backtest.json").exists() and suggested()


def test_a_miss_names_the_mute_that_caused_it_and_no_other(cli, rng):
    values = steady(rng, 1200, 3)
    values[700:720, 0] += 30
    values[1000:1020, 1] += 30
    write(values, [("host-0", 700, 720), ("host-2", 850, 860), ("host-1", 1000, 1020)])
    Path("rules.toml").write_text("[[rule]]\n[[rule]]\nkeys = 'host-0/*'\nmute = 'level'\n")
    said, found = backtest(cli, "--rules", "rules.toml", "--mute", "level")
    assert "host-0 at 2025-03-05 10:20: no alert, as rule 2 mutes level." in said
    assert "host-2 at 2025-03-05 22:50: no alert." in said
    assert "host-1 at 2025-03-06 11:20: no alert, as --mute mutes level." in said
    mutes = [each.get("muted") for each in found["incidents"]]
    assert mutes == [{"kind": "level", "rule": 2}, None, {"kind": "level", "rule": None}]


def test_each_sensitivity_has_the_figures_of_a_run_with_it(cli, rng):
    values, events = steady(rng, 8 * DAY, 3), []
    for turn, start in enumerate(range(DAY, 8 * DAY - 20, 171)):
        values[start : start + 3, turn % 3] += 3 + turn
        events += [(f"host-{turn % 3}", start, start + 2)] * (turn % 4 > 0)
    write(values, events)
    trials = backtest(cli)[1]["sensitivities"]
    assert trials[0]["caught"] < trials[-1]["caught"]
    for trial in trials[::2]:
        own = backtest(cli, "--sensitivity", trial["sensitivity"])[1]
        assert trial.items() <= own.items()


def test_the_counts_are_those_of_an_independent_scoring(cli, rng):
    values, events = rises_and_dips(rng)
    table = write(values, events := [*events, ("host-1", 500, 510)])
    found, times = backtest(cli)[1], table.index.as_unit("s").astype(int).to_numpy()
    sources = {
        name: Source(
            None,
            times,
            np.array([(a, b + 1) for n, a, b in events if n == name]),
            0,
        )
        for name in (f"host-{key}" for key in range(4))
    }
    raised = pages(Alert(**each) for each in alerts())
    expected = f1(sources, rows_of(sources, raised))
    assert (found["f1"], found["caught"], found["false_pages"]) == pytest.approx(expected, abs=1e-4)


def test_known_incidents_are_not_learned_as_a_job(cli, rng):
    values, nights = steady(rng, 13 * DAY, 2), range(DAY + 30, 13 * DAY, DAY)
    for night in nights:
        values[night : night + 6, 0] += 25
    write(values, [("host-0", night, night + 5) for night in nights])
    said, found = backtest(cli)
    assert (found["caught"], found["as_live"]["caught"]) == (12, 2) and "A live watch" in said
    cli("run", "past.csv", "--out", "plain")
    assert sum(each["severity"] != "info" for each in alerts("plain")) == 2
    assert Watcher.load("out/model.karma").rules is None and suggested() == [{"recurring": True}]


def test_a_suggested_rule_does_what_its_comment_says(cli, rng):
    write(*rises_and_dips(rng))
    found = backtest(cli)[1]
    assert suggested() == [{"direction": "up"}] and found["false_pages"] == 12
    assert "# Only rises page." in Path("out/suggested-rules.toml").read_text()
    assert (
        found["suggested"]["later_part_with"]["f1"]
        == 1
        > found["suggested"]["later_part_without"]["f1"]
    )
    assert backtest(cli, "--rules", "out/suggested-rules.toml")[1]["f1"] == 1


def test_nothing_is_suggested_that_does_not_help_later(cli, rng):
    write(*rises_and_dips(rng, later_dips_matter=True))
    said, found = backtest(cli)
    assert found["suggested"]["tried"] == [{"direction": "up"}] and suggested() == []
    assert "but not on the later part" in said


def test_the_report_draws_each_missed_incident(cli, rng):
    values = steady(rng, 1500, 4)
    values[900:910, 3] += 4
    table = frame(values, 2).rename(columns=lambda name: name.replace("host", "<b>"))
    table.to_csv("past.csv", index_label="time")
    rows = [
        f"<b>-{host},{table.index[at]},{table.index[at + 9]},<script>"
        for host, at in ((1, 900), (0, 1200))
    ]
    Path("known.csv").write_text("\n".join(["source,start,end,title", *rows]))
    assert backtest(cli, "--sensitivity", 0.3)[1]["missed"] == 2
    page = browser.run(Path("out/report.html").resolve(), "--dump-dom")
    section = page[page.index('id="backtest"') :].partition("</section>")[0]
    assert re.findall("<figcaption><b>(.*?)</b>", section)[0] == "&lt;b&gt;-1/m1"
    assert section.count('class="picture"') == 2 and "<script" not in section


def test_whole_windows_and_samples_without_times_can_be_backtested(cli, rng):
    windows = [
        {
            "key": "a",
            "time": turn,
            "series": (rng.standard_normal(64) * (5 if 60 <= turn < 70 else 1)).tolist(),
        }
        for turn in range(150)
    ]
    Path("windows.jsonl").write_text("\n".join(map(json.dumps, windows)))
    pd.DataFrame({"a": steady(rng, 400, 1)[:, 0] + 30 * (np.arange(400) == 65)}).to_csv(
        "a.csv", index=False
    )
    Path("known.csv").write_text("key,start,end\na,60,69\na,120,125\n")
    for name in ("windows.jsonl", "a.csv"):
        said = cli("run", name, "--incidents", "known.csv", "--out", "out").out
        assert "1 caught, 1 missed and 0 false pages" in said
        assert Path("out/report.html").read_text().count("No values of it") == 0


def test_a_list_that_the_input_does_not_cover_is_refused(cli, rng):
    write(steady(rng, 300, 2), [])
    Path("known.csv").write_text("source,start,end\nhost-0,2020-01-01,2020-01-02\n")
    ran = cli("run", "past.csv", "--incidents", "known.csv", "--out", "out", code=1)
    assert "runs from 2025-03-03 00:00" in ran.err and not Path("out").exists()
    assert (
        "--follow" in cli("run", "--follow", "--incidents", "known.csv", "--out", "o", code=2).err
    )


def test_a_maintenance_in_plain_numbers_is_warned_of_on_dates(cli, rng):
    write(steady(rng, 300, 2), []).to_csv("untimed.csv", index=False)
    Path("rules.toml").write_text("[[rule]]\nmaintenance = [100, 200]\n")
    ran = cli("run", "past.csv", "--rules", "rules.toml", "--out", "out")
    assert "In rule 1, the maintenance is in plain numbers" in ran.out
    assert "In rule" not in cli("run", "untimed.csv", "--rules", "rules.toml", "--out", "out").out


def test_rules_are_saved_and_can_change_without_losing_what_was_learned(cli, rng):
    values = steady(rng, 1200, 2)
    values[350:, 0] -= 30
    table = frame(values).rename_axis("time")
    Path("rules.toml").write_text("[[rule]]\ndirection = 'up'\n[[rule]]\nkeys = 'hots-0/m0'\n")
    runs = [["--rules", "rules.toml"], ["--model", "0/model.karma"]]
    runs += [["--model", "1/model.karma", "--rules", "none"]]
    for turn, (part, more) in enumerate(
        zip((slice(300), slice(300, 400), slice(400, 500)), runs, strict=True)
    ):
        table[part].to_csv("part.csv")
        said = cli("run", "part.csv", "--out", turn, *more).out
        assert ("matches no key so far. One key is 'host-0/m0'" in said) == (turn < 2)
    (held,), (page,) = alerts("1"), alerts("2")
    assert (held["severity"], page["severity"]) == ("info", "critical")
    assert page["evidence"]["follows"] == held["id"]
    assert 'Rule 1: direction = "up"' in cli("inspect", "1").out
