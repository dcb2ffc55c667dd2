"""Open reports in a real browser, at desktop and phone widths."""

import html
import json
import re
import subprocess
import sys

import pytest

from karma_stream.report import render
from tests.conftest import missing
from tests.report import browser
from tests.report.streams import HOSTILE, hostile

# The report allows no script, so an outer page holds it in frames and measures it from there.
PROBE = """<!doctype html><meta charset="utf-8"><pre></pre>
<iframe src="report.html" width="1280" height="800"></iframe>
<iframe src="report.html" width="360" height="800"></iframe>
<script>
function measure(frame) {
  const page = frame.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  const box = (each) => each.getBoundingClientRect();
  const height = page.documentElement.scrollHeight;
  all("details").forEach((each) => (each.open = true));
  const touch = (a, b) =>
    a.left < b.right && b.left < a.right && a.top < b.bottom - 1 && b.top < a.bottom - 1;
  const collide = (labels) =>
    [...labels].map(box).some((a, i, boxes) => boxes.slice(i + 1).some((b) => touch(a, b)));
  return {
    height,
    title: page.title,
    text: page.body.innerText,
    glance: page.getElementById("glance").innerText,
    glanceBottom: box(page.getElementById("glance")).bottom,
    overflow: page.documentElement.scrollWidth - frame.contentWindow.innerWidth,
    foreign: all("script, img, [src], [href]:not([href^='#'], [href='data:,'])").length,
    charts: all("svg").length,
    blank: all("svg").filter((svg) => box(svg).width < 100 || !svg.getBBox().width).length,
    collisions: all(".x-ticks, .y-ticks, .plot")
      .filter((each) => collide(each.querySelectorAll(":scope > span, :scope > .pin")))
      .map((each) => each.innerText),
    smallest: Math.min(...all("body *").map((each) => parseFloat(getComputedStyle(each).fontSize))),
    rows: all("#membership .y-ticks span").map((each) => each.textContent),
  };
}
onload = () => {
  const found = [...document.querySelectorAll("iframe")].map(measure);
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


@pytest.fixture
def look(tmp_path):
    """Check what every report must get right, and return what the desktop shows."""
    if not browser.find():
        missing("Chromium is not on PATH, and CHROMIUM does not name it")

    def look(page):
        (tmp_path / "report.html").write_text(page, encoding="utf-8")
        (tmp_path / "probe.html").write_text(PROBE, encoding="utf-8")
        dom = browser.run(tmp_path / "probe.html", "--allow-file-access-from-files", "--dump-dom")
        desktop, phone = json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.S)[1]))
        for seen in (desktop, phone):
            assert seen["overflow"] <= 0
            assert seen["foreign"] == 0
            assert seen["charts"] > 0 and seen["blank"] == 0
            assert seen["collisions"] == []
            assert seen["smallest"] >= 11
        assert desktop["glanceBottom"] < 800
        return desktop

    return look


def test_markup_in_keys_titles_and_notes_stays_text(look):
    seen = look(render(hostile(), title=HOSTILE[6], notes=[HOSTILE[0]]))
    assert seen["title"].startswith(HOSTILE[6])
    assert all(key in seen["text"] for key in HOSTILE)
    assert set(HOSTILE[2:]) <= set(seen["rows"])


def test_a_million_windows_stay_readable(look, huge_page):
    seen = look(huge_page)
    assert "32 kinds of behaviour" in seen["glance"]
    assert seen["height"] < 8_000


def report_of(tmp_path, *arguments):
    code = "from karma_stream.cli.main import main; main()"
    subprocess.run([sys.executable, "-c", code, *arguments, "--out", tmp_path / "out"], check=True)
    return (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_the_demo_answers_the_three_questions_on_its_first_screen(look, tmp_path):
    seen = look(report_of(tmp_path, "demo"))
    for words in ("4 kinds", "Oscillates about every 7", "pump-1", "changed its", "new behaviour"):
        assert words in seen["glance"]
    assert len(seen["rows"]) == 35


def test_the_bearings_report_names_the_new_fault(look, tmp_path, data):
    options = ("--order", "10,0,0", "--clusters", "3")
    seen = look(report_of(tmp_path, "run", data / "bearings.jsonl.gz", *options))
    assert re.search(r"new behaviour appeared.*\n.*outer_021", seen["glance"])


@pytest.mark.parametrize("command", ["run", "fit"])
def test_the_nab_report_says_what_was_set_aside(look, tmp_path, data, command):
    seen = look(report_of(tmp_path, command, *sorted(data.glob("nab/*.csv")), "--window", "96"))
    assert len(seen["rows"]) == 17
    assert "repeated timestamp" in seen["text"] and "constant" in seen["text"]
