"""What a browser shows of a report, against the result files and the input that made it."""

import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from karma_stream.alerts import alert_log
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.report import History, render
from karma_stream.report.sink import ReportSink
from karma_stream.sources.simulate import simulate
from tests.alerts.test_alert_log import flood
from tests.report.streams import START, alert, every_kind, feed, status
from tests.watch.streams import frame, steady

QUICK = ("--window", 64, "--order", "2,0,0", "--clusters", 3)
SMOOTH, JAGGED, RINGING = [0.8, 0.0], [-0.8, 0.0], [0.3, -0.85]


def report(tab, folder="out", **how):
    return tab.open((Path(folder) / "report.html").resolve().as_uri(), **how)


def show(tab, tmp_path, history):
    (tmp_path / "report.html").write_text(render(history), encoding="utf-8")
    return report(tab, tmp_path)


def alerts_in(folder="out"):
    return [*map(json.loads, Path(folder, "alerts.jsonl").read_text().splitlines())]


def still_open(alerts):
    ended = {each["evidence"].get("resolves") for each in alerts}
    return [each for each in alerts if "peers" in each["evidence"] and each["id"] not in ended]


def run(cli, table, *options):
    table.rename_axis("time").to_csv("in.csv")
    return cli("run", "in.csv", "--out", "out", *options)


def test_a_look_up_leads_with_health_and_then_the_open_keys(cli, tab, rng):
    names = [f"web-1/m{n}" for n in range(70)] + ["web-10/m0", "web-2/m0", "new-1/m0"]
    table = frame(steady(rng, 700, len(names))).set_axis(names, axis=1)
    table.iloc[400, :60] += 60
    table.iloc[400, 71] += 60
    table.iloc[680:, 69] += 90
    table.iloc[:670, 72] = np.nan
    run(cli, table, *QUICK)
    (page,) = still_open(alerts_in())
    assert (page["severity"], page["evidence"]["keys"]) == ("critical", ["web-1/m69"])

    assert report(tab).find("web-1") == "1 open critical"
    keys, cells = tab.each("#found-rows td:first-child"), tab.each("#found-rows td:last-child")
    assert keys[0] == "web-1/m69" and cells[0].startswith("1 open critical")
    assert all(cell.startswith("No open alerts") for cell in cells[1:])
    (red, *over) = tab.each("#found-rows .pin", "getComputedStyle(it).backgroundColor")
    assert over and red not in over
    assert tab.find("web-10") == tab.find("web-2") == "No open alerts"
    assert "critical, over" in tab.text("#found-rows")
    assert tab.find("new-1") == "Not watched yet"
    assert tab.find("m0") == "No open alerts; 1 key not watched yet"
    assert "1 of 73 keys not watched yet" in tab.text("#now")


def test_a_key_that_is_over_an_alert_or_has_stopped_is_not_confused_with_the_rest(cli, tab, rng):
    table = frame(steady(rng, 800, 3), metrics=3)
    table.iloc[700:, 0] += 30
    table.iloc[700:720, 1] += 90
    table.iloc[500:, 2] = np.nan
    run(cli, table, *QUICK, "--mute", "silence")
    (page,) = still_open(alerts_in())
    assert page["evidence"]["keys"] == ["host-0/m1", "host-0/m0"]
    assert report(tab).find("host-0/m0") == "1 open critical"
    assert tab.find("host-0/m1") == "No open alerts"
    assert "Open only for other keys" in tab.text("#found-rows")
    assert tab.find("host-0/m2") == "No open alerts; 1 key not sending"
    assert "its first key is over it" in tab.text("#now")


def test_the_peers_drawn_are_those_that_the_sentence_counts(cli, tab, rng):
    """Each key's peers have other rhythms than its own, and keys of its rhythm are no peers."""
    names = ["web-1/cpu", "web-2/cpu", "web-3/cpu", "db-1/cpu", "web-1/disk", "db-1/disk"]
    table = frame(steady(rng, 1500, 7)).set_axis([*names, "db-1/locks"], axis=1)
    table.iloc[1000, 0] += 60
    table.iloc[1300, 6] += 60
    run(cli, table, *QUICK, "--warmup", 28)
    report(tab)
    drawn = {}
    for each in alerts_in():
        if each["kind"] == "spike":
            peers = tab.each(f"#alert-{each['id']} .strip-name > :first-child")
            assert len(peers) == each["evidence"]["peers"]
            drawn[each["evidence"]["keys"][0]] = peers
    assert drawn == {
        "web-1/cpu": ["peer 1 of 2 web-2/cpu", "peer 2 of 2 web-3/cpu"],
        "db-1/locks": [],
    }


def write_windows(path, rounds, kinds, first=0):
    """`kinds` gives a key's coefficients from its number and the round."""
    lines = [
        {
            "key": f"pump-{n}",
            "time": START + 600 * turn,
            "series": simulate(kinds(n, turn), seed=100 * turn + n)[0].tolist(),
        }
        for turn in range(first, first + rounds)
        for n in range(12)
    ]
    Path(path).write_text("\n".join(map(json.dumps, lines)))


def faulty(n, turn):
    return RINGING if n < 3 and 50 <= turn < 230 else (SMOOTH, JAGGED)[n % 2]


def test_a_new_fault_leads_the_page_until_it_ends_and_goes_by_its_name(cli, tab):
    write_windows("a.jsonl", 220, faulty)
    cli("run", "a.jsonl", "--out", "out", "--order", "2,0,0", "--clusters", 2)
    assert not [each for each in still_open(alerts_in()) if each["severity"] != "info"]
    (fault,) = (each["cluster"] for each in alerts_in() if each["kind"] == "new_cluster")
    share = (pd.read_csv("out/assignments.csv").cluster.tail(24) == fault).mean()
    words = f"Cluster {fault} is a new behaviour, with {share:.0%} of the last 24 windows"
    assert share == 0.25 and report(tab).text("#now h2") == words and not tab.each("#now.calm")
    assert tab.find("pump-1") == "No open alerts; changed behaviour in 1 key"
    assert tab.find("pump-5") == "No open alerts"

    cli("name", fault, "cavitating", "--model", "out")
    write_windows("b.jsonl", 5, faulty, first=220)
    cli("run", "b.jsonl", "--out", "out", "--model", "out/model.karma")
    assert report(tab).text("#now h2").startswith(f"'cavitating' (cluster {fault}) changed before")
    assert tab.find("pump-5") == "No open alerts"  # its past is in the model, not in this run

    write_windows("c.jsonl", 25, faulty, first=225)
    cli("run", "c.jsonl", "--out", "out", "--model", "out/model.karma")
    assert "cavitating" not in report(tab).text("#now h2").partition("moved")[0]


def test_windows_that_fit_no_cluster_are_not_called_calm(tab, tmp_path):
    history = History()
    feed(history, [*"abcd"] * 30, [0] * 120, scores=[9, 0, 0, 0] * 30, status=[status(0)])
    assert (
        show(tab, tmp_path, history).text("#now h2") == "25% of the last 20 windows fit no cluster"
    )


def test_an_old_change_is_listed_but_does_not_lead(tab, tmp_path):
    history, times = History(), (START + 86_400 * np.arange(40)).tolist()
    born = alert("new_cluster", 5, 1, times[5], created=True, parent=0)
    states = [status(0), status(1)]
    feed(history, [*"ab"] * 20, [0, 1] * 20, times=times, alerts=[born], status=states)
    assert show(tab, tmp_path, history).text("#now h2") == "No open incidents"
    assert "50% of the last 20" in tab.text("#concerns") and not tab.each("#now.calm")


def test_a_name_is_wherever_its_cluster_is_mentioned(tab, tmp_path):
    history, ids = History(), [*range(8)] * 40
    states = [replace(status(n), name=f"kind {'abcdefgh'[n]}") for n in range(8)]
    states[2] = replace(states[2], model=states[1].model)
    alerts = every_kind(300, 0, ["k0", "k1"])
    feed(history, [f"k{n}" for n in ids], ids, scores=[0] * 319 + [9], alerts=alerts, status=states)
    show(tab, tmp_path, history)
    assert tab.each("#key-rows td:nth-child(2)") == [f"{n} kind {'abcdefgh'[n]}" for n in range(8)]
    assert tab.each("#worst .size")[0].startswith("7 kind h")
    assert "7 kind h" in tab.text("#timeline .legend") and "kind h" in tab.text(".strips")
    assert "much like 'kind b'" in tab.text("#cluster-2 h3")
    mentions = tab.each("main h2, main h3, summary, dd, #concerns, .featured b, svg title")
    assert "'kind a' (cluster 0): 70%, 'kind b' (cluster 1): 30%" in mentions
    assert not [text for text in mentions if re.search(r"(?<!\()[Cc]luster \d", text)]


def check_counts(tab):
    alerts = alerts_in()
    severities, kinds = (Counter(each[field] for each in alerts) for field in ("severity", "kind"))
    pages, critical, info = (
        len(alerts) - severities["info"],
        severities["critical"],
        severities["info"],
    )
    top = (
        f"{len(alerts)} alerts in all: {pages} pages ({critical} critical) and {info} info alerts."
    )
    assert report(tab).text("#counts").startswith(top)
    assert f"includes {kinds['resolved']} notices" in tab.text("#counts")
    assert f"{pages} pages, {critical} critical; alerts.jsonl also has {info} info" in tab.text(
        "footer"
    )
    listed = re.findall(r"(\w+) (\d+)", tab.text("#alerts .lead").split("in all:")[1].split(".")[0])
    assert {kind: int(number) for kind, number in listed} == kinds
    assert tab.text("#totals").startswith(f"{len(pd.read_csv('out/assignments.csv'))} windows")


def test_counts_agree_with_the_files_past_what_is_kept_and_over_resumed_runs(
    cli, tab, rng, monkeypatch
):
    monkeypatch.setattr(alert_log, "_LATEST", 4)
    monkeypatch.setattr(alert_log, "_LATEST_OF_KIND", 2)
    values = steady(rng, 2400, 24)
    for key in range(24):
        values[200 + 90 * key, key] += 15 + 4 * key
    values[1180:1260, 0] += 70
    table = frame(values)
    run(cli, table[:1200], *QUICK, "--pages-per-day", 2)
    check_counts(tab)
    assert "a gap may not be calm" in tab.text("#glance")
    carried = still_open(alerts_in())
    run(cli, table[1200:], "--model", "out/model.karma")
    check_counts(tab)
    assert re.search(f"{len(carried)} alerts? came open from an earlier run", tab.text("#counts"))


def test_a_run_with_nothing_new_still_shows_what_is_open(cli, tab, rng):
    table = frame(steady(rng, 400, 3))
    table.iloc[380:, 0] += 90
    run(cli, table, *QUICK)
    run(cli, table, "--model", "out/model.karma")
    assert alerts_in() == [] and report(tab).text("#now h2") == "1 open incident"
    assert tab.text("#counts") == "No new alerts. 1 alert came open from an earlier run."


def test_a_restarted_service_claims_no_count_that_it_has_lost():
    log = AlertLog()
    for each in flood("warning"):
        log.add(each)
    page = render(ReportSink(log=AlertLog(log.entries, log.counts)))
    assert "4,000 alerts in all: at least " in page and "at least" not in render(
        ReportSink(log=log)
    )


def test_a_fit_lists_each_key_under_its_commonest_cluster(cli, tab):
    """The timeline's columns hold 8 windows, and the last of each is of the key's rarer kind."""
    kinds = {"a": [SMOOTH] * 7 + [JAGGED], "b": [JAGGED] * 7 + [SMOOTH]}
    series = {
        key: np.concatenate([simulate(phi, seed=at)[0][:64] for at, phi in enumerate(turns * 50)])
        for key, turns in kinds.items()
    }
    lines = [json.dumps({"key": key, "series": values.tolist()}) for key, values in series.items()]
    Path("in.jsonl").write_text("\n".join(lines))
    said = cli("fit", "in.jsonl", "--out", "out", *QUICK[:4], "--clusters", 2, "--n-init", 1).out
    assigned = pd.read_csv("out/assignments.csv")
    commonest = pd.crosstab(assigned.key, assigned.cluster).idxmax(axis=1)
    assert report(tab).each("#key-rows td:nth-child(2)") == [*map(str, commonest)]
    for key, cluster in commonest.items():
        assert tab.each(f"#cluster-{cluster} .keys li") == [key]
        assert re.search(rf"^ +{cluster} .*  {key}$", said, re.MULTILINE)
    assert tab.find("a") == "Not watched"


@pytest.mark.parametrize("width", [1280, 360])
def test_long_keys_can_be_told_apart_and_read_whole(cli, tab, rng, width):
    labels = 'cluster="production-eu-west-1",code="{}",instance="api-{}:9100",job="kubernetes-pods"'
    form = "http_request_duration_seconds_mean{{" + labels + ',namespace="checkout-and-payments"}}'
    names = [form.format(code, host) for code in (200, 500) for host in range(3)]
    table = frame(steady(rng, 700, 6)).set_axis(names, axis=1)
    table.iloc[680:, 4] += 90
    run(cli, table, *QUICK)
    assert report(tab, width=width).text(".featured a") == f"{names[4]} rose"
    assert tab.each("#key-rows td:first-child") == names
    assert set(tab.each("#clusters .keys li")) == set(names)
    rows = tab.each("#membership .y-ticks span", "[it.title, it.textContent]")
    assert sorted(whole for whole, _ in rows) == names
    for whole, short in rows:
        assert len(short) <= 32 and all(
            part in short for part in re.findall(r"\d00\b|api-\d", whole)
        )
    assert [re.search(r"api-\d", name)[0] for name in tab.each(".featured .strip-name b")] == [
        "api-0",
        "api-2",
    ]
    assert tab.find("api-1:9100") == "1 open critical"
    assert tab.value("document.documentElement.scrollWidth") <= width
