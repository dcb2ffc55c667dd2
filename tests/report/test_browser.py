"""Open reports in a real browser, at desktop and phone widths."""

import html
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, Watcher
from karma_stream.report import History, render
from karma_stream.report.history import snapshot_of
from karma_stream.report.state_page import with_names
from tests.report import browser
from tests.report.streams import HOSTILE, hostile, states_page, visits
from tests.watch.streams import frame, steady

# An outer page holds the report in frames, types into it, and measures it.
PROBE = """<!doctype html><meta charset="utf-8"><pre></pre>
<iframe src="report.html#@ANCHOR" width="1280" height="800" @SANDBOX></iframe>
<iframe src="report.html#@ANCHOR" width="360" height="740" @SANDBOX></iframe>
<script>
function measure(frame) {
  const page = frame.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  const box = (each) => each.getBoundingClientRect();
  const inView = (each) =>
    each.checkVisibility() && box(each).top >= 0 && box(each).bottom <= frame.height;
  const seen = {
    height: page.documentElement.scrollHeight,
    title: page.title,
    screen: all("h2, h3, p, b, small").filter(inView).map((each) => each.innerText).join("\\n"),
    pictures: all(".picture .main").filter(inView).length,
    glance: page.getElementById("glance")?.innerText,
    glanceHeight: box(page.getElementById("glance") ?? page.body).bottom - box(page.body).top,
    searchable: Boolean(page.getElementById("find")?.checkVisibility()),
    found: {},
  };
  for (const query of @QUERIES) {
    page.getElementById("find").value = query;
    page.getElementById("find").dispatchEvent(new Event("input"));
    seen.found[query] = {
      count: page.getElementById("found-count").textContent,
      rows: all("#found-rows tr").map((row) => [...row.cells].map((cell) => cell.innerText.trim())),
      paths: all("#found-rows path").map((path) => path.getAttribute("d")),
    };
  }
  all("details").forEach((each) => (each.open = true));
  const touch = (a, b) =>
    a.left < b.right && b.left < a.right && a.top < b.bottom - 1 && b.top < a.bottom - 1;
  const collide = (labels) =>
    [...labels].map(box).some((a, i, boxes) => boxes.slice(i + 1).some((b) => touch(a, b)));
  const spills = (svg) => {
    const drawn = svg.getBBox();
    return svg.matches(".picture svg") && (drawn.x < -5 || drawn.x + drawn.width > 1005);
  };
  return Object.assign(seen, {
    text: page.body.innerText,
    overflow: page.documentElement.scrollWidth - frame.contentWindow.innerWidth,
    scripts: all("script").length,
    foreign: all("img, [src], [onerror], [href]:not([href^='#'], [href='data:,'])").length,
    charts: all("svg").length,
    blank: all("svg").filter((svg) => box(svg).width < 100 || !svg.getBBox().width).length,
    spills: all("svg").filter(spills).length,
    collisions: all(".x-ticks, .y-ticks, .plot")
      .filter((each) => collide(each.querySelectorAll(":scope > span, :scope > .pin, u")))
      .map((each) => each.innerText),
    smallest: all("body *")
      .map((each) => parseFloat(getComputedStyle(each).fontSize))
      .reduce((least, size) => Math.min(least, size)),
    rows: all("#membership .y-ticks span").map((each) => each.textContent),
  });
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(measure);
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


@pytest.fixture
def look(tmp_path):
    """Check what every report must get right, and return what the desktop and the phone show."""

    def look(page, *queries, anchor="", script=True, scripts=1):
        probe = PROBE.replace("@QUERIES", json.dumps(queries).replace("<", "\\u003c"))
        probe = probe.replace("@SANDBOX", "" if script else 'sandbox="allow-same-origin"')
        (tmp_path / "report.html").write_text(page, encoding="utf-8")
        (tmp_path / "probe.html").write_text(probe.replace("@ANCHOR", anchor), encoding="utf-8")
        dom = browser.run(tmp_path / "probe.html", "--allow-file-access-from-files", "--dump-dom")
        desktop, phone = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.S)[1]))
        for seen in (desktop, phone):
            assert seen["overflow"] <= 0
            assert (seen["scripts"], seen["foreign"]) == (scripts, 0)
            assert seen["charts"] > 0 and seen["blank"] == seen["spills"] == 0
            assert seen["collisions"] == []
            assert seen["smallest"] >= 11
        return desktop, phone

    return look


def watched(table, **settings):
    history, watcher = History(), Watcher(OnlineKARMA(3, (2, 0, 0), **settings), window=64)
    history.process(watcher, table)
    return history, watcher.learner


def test_markup_in_keys_titles_and_notes_stays_text(look):
    seen, _ = look(render(hostile(), title=HOSTILE[6], notes=[HOSTILE[0]]))
    assert seen["title"].startswith(HOSTILE[6])
    assert all(key in seen["text"] for key in HOSTILE)
    assert set(HOSTILE[2:]) <= set(seen["rows"])


def test_markup_stays_text_in_pictures_names_and_search(look, rng):
    values = steady(rng, 400, len(HOSTILE))
    values[380:, :2] += 40
    history, learner = watched(frame(values).set_axis(HOSTILE, axis=1), warmup=14)
    for cluster in learner.models:
        learner.name_cluster(cluster, HOSTILE[1])
    history.flush(learner)
    for seen in look(render(history), *HOSTILE):
        assert seen["title"] == "karma-stream report"
        assert f"{HOSTILE[0]} rose" in seen["glance"] or f"{HOSTILE[1]} rose" in seen["glance"]
        for key in HOSTILE:
            name, cluster, *_ = seen["found"][key]["rows"][0]
            assert name == key and HOSTILE[1] in cluster


def test_markup_stays_text_in_the_page_of_states(look, rng):
    table = visits(rng, (0, 900), (1, 600), (0, 1500)).set_axis(HOSTILE[2:5], axis=1)
    table.index = pd.date_range("2026-01-05", periods=3000, freq="min")
    page = states_page({HOSTILE[0]: table, HOSTILE[5]: table[:1200]}, title=HOSTILE[6])
    for seen in look(with_names(page, {1: HOSTILE[1]}), scripts=0):
        assert seen["title"].startswith(HOSTILE[6]) and seen["charts"] == 2
        assert all(text in seen["text"] for text in HOSTILE)


def test_one_source_is_found_among_ten_thousand_keys(look, rng):
    values = steady(rng, 130, 10_000)
    values[120:, 4 * 17 + 1] += 500
    page = render(watched(frame(values, metrics=4))[0])
    assert len(page.encode()) < 3_000_000
    for seen in look(page, "host-17", "host-1", "M3 host-2499", "nobody", "host"):
        rows = seen["found"]["host-17"]["rows"]
        assert {row[0] for row in rows[:4]} == {f"host-17/m{n}" for n in range(4)}
        _, cluster, state, latest, alerts = rows[0]
        assert state == f"now {cluster.split()[0]}"
        assert re.search("Oscillates|Zigzags|Moves", cluster) and "host-17/m1 rose" in alerts
        assert float(latest.split()[0]) == pytest.approx(values[-1, 69], abs=0.5)
        heights = [int(y) for y in re.findall(r" (\d+)", seen["found"]["host-17"]["paths"][0])]
        assert np.corrcoef(heights, values[-len(heights) :, 69])[0, 1] < -0.99
        assert all(row[0].startswith("host-1/") for row in seen["found"]["host-1"]["rows"][:4])
        assert [row[0] for row in seen["found"]["M3 host-2499"]["rows"]] == ["host-2499/m3"]
        assert seen["found"]["nobody"]["count"] == "No keys match."
        assert seen["found"]["host"]["count"] == "10,000 keys match; these are the first 50."


@pytest.mark.parametrize("script", [True, False])
def test_a_link_opens_a_folded_alert_with_or_without_script(look, rng, script):
    values = steady(rng, 900, 6)
    values[400, 0] += 30
    values[700, 1] += 20
    history, _ = watched(frame(values), pages_per_day=0.5)
    (info,) = (e.alert for e in snapshot_of(history).events.all() if e.alert.severity == "info")
    for seen in look(render(history), anchor=f"alert-{info.id}", script=script):
        assert info.message in seen["screen"]
        assert seen["searchable"] == script and "host-5/m0" in seen["text"]
    assert info.message not in look(render(history), script=script)[0]["screen"]


def test_a_link_to_an_alert_that_is_gone_says_so(look):
    assert "not on the page" in look(render(hostile()), anchor="alert-0-level-9")[0]["screen"]


def test_a_million_windows_stay_readable(look, huge_page):
    seen, _ = look(huge_page)
    assert "32 kinds of behaviour" in seen["glance"]
    assert seen["height"] < 8_000 and "has room for" in seen["text"]


def report_of(tmp_path, *arguments):
    code = "from karma_stream.cli.main import main; main()"
    subprocess.run([sys.executable, "-c", code, *arguments, "--out", tmp_path / "out"], check=True)
    return (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_demo_tells_its_whole_story_on_the_first_screen(look, tmp_path):
    desktop, phone = look(report_of(tmp_path, "demo"))
    story = ["valve-2 stuck", "pump-7 became louder", "new behaviour", "changed its", "tank-4 rose"]
    for words in (*story, "resolved after 7 minutes", "4 kinds", "about every 7 seconds"):
        assert words in desktop["screen"]
    assert desktop["glanceHeight"] < 800 and len(desktop["rows"]) == 35
    assert "2 open incidents\n" in phone["screen"] and story[0] in phone["screen"]


def labelled(data, tmp_path, name, source):
    """One source of a set of labelled incidents, as a file."""
    found = np.load(data / f"incidents/{name}.npz")
    times = pd.to_datetime(found[f"{source}:times"], unit="s").rename("time")
    table = pd.DataFrame(found[f"{source}:values"].reshape(len(times), -1), times)
    table.add_prefix(f"{source}/m").to_csv(path := tmp_path / f"{source}.csv")
    return path


@pytest.mark.parametrize(
    ("name", "source"),
    [("smd", "machine-2-1"), ("skab", "valve1-10"), ("nab", "ec2_request_latency_system_failure")],
)
def test_the_last_real_incident_shows_what_and_when_at_once(look, tmp_path, data, name, source):
    page = report_of(tmp_path, "run", labelled(data, tmp_path, name, source))
    alerts = map(json.loads, (tmp_path / "out/alerts.jsonl").read_text().splitlines())
    *_, last = (
        a["evidence"] for a in alerts if a["severity"] != "info" and "peers" in a["evidence"]
    )
    onset = pd.to_datetime(last["onset_time"], unit="s")
    for seen in look(page):
        assert re.search(f"{last['keys'][0]} .*\\n.*{onset:%Y-%m-%d %H:%M}", seen["screen"])
        assert seen["pictures"]


def test_a_worn_bearing_shows_at_once(look, tmp_path, data):
    lines = (
        json.dumps({"key": f"bearing/{axis}", "time": 1.7e9 + 10 * at, "series": row.tolist()})
        for at, pair in enumerate(np.load(data / "incidents/wear.npz")["Bearing1_1"])
        for axis, row in zip("xy", pair, strict=True)
    )
    (tmp_path / "wear.jsonl").write_text("\n".join(lines))
    for seen in look(report_of(tmp_path, "run", tmp_path / "wear.jsonl", "--sample-rate", "25600")):
        assert re.search(r"became louder.*\n.*open since 2023-11-15", seen["screen"])
        assert seen["pictures"] and "kHz" in seen["glance"]


def test_the_bearings_report_names_the_new_fault(look, tmp_path, data):
    options = ("--order", "10,0,0", "--clusters", "3")
    seen, _ = look(report_of(tmp_path, "run", data / "bearings.jsonl.gz", *options))
    assert re.search(r"new behaviour appeared.*\n.*outer_021", seen["screen"])


@pytest.mark.parametrize("command", ["run", "fit"])
def test_the_nab_report_says_what_was_set_aside(look, tmp_path, data, command):
    files = sorted(data.glob("nab/*.csv"))
    seen, _ = look(report_of(tmp_path, command, *files, "--window", "96"))
    assert len(seen["rows"]) == 17
    assert "repeated timestamp" in seen["text"] and "constant" in seen["text"]
