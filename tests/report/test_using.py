"""The live page through an outage, the two themes, and the keyboard, in a real browser."""

import re

import numpy as np
import pytest

from karma_stream import Watcher
from karma_stream.live import routes
from karma_stream.live.service_status import ServiceStatus
from karma_stream.live.view import LiveView
from karma_stream.live.web import WebServer
from karma_stream.pipeline.learner import model_of
from karma_stream.report import History, palette, render
from tests.alerts.test_alert_log import level
from tests.report.streams import every_kind, feed, status
from tests.watch.streams import frame, steady

STALE = "document.getElementById('stale').checkVisibility()"


@pytest.fixture
def service(monkeypatch):
    monkeypatch.setattr(routes, "_REFRESH", 1)
    monkeypatch.setattr(routes, "_REPORT_AGE", 0)
    monkeypatch.setattr(routes, "_TIMES_DRAWN", 0)
    running = ServiceStatus("Prometheus")
    running.health.set_state("running")
    running.view = LiveView(model_of(Watcher().learner).engine)
    running.view.report.record(alerts=[level("web-1/cpu", "warning")])
    return running


def serve(service, port=0):
    return WebServer("127.0.0.1", port, routes.Routes(service, "live", "group"))


def stop(server):
    server.shutdown()
    server.server_close()


def test_the_live_page_keeps_what_it_shows_through_an_outage_and_recovers(tab, service):
    port = (server := serve(service)).server_address[1]
    try:
        assert tab.open(f"http://127.0.0.1:{port}/").find("web-1") == "1 open warning"
        assert not tab.value(STALE)
        stop(server)
        tab.wait_for(STALE)
        loaded = tab.text("#loaded").removeprefix("· loaded ")
        assert re.fullmatch(r"[-\d]{10} [:\d]{8} UTC", loaded)
        assert f"stale: not updated since {loaded}" in tab.text("#stale")
        assert tab.text("#now h2") == "1 open incident"

        view, service.view = service.view, None
        service.health.set_state("starting")
        server = serve(service, port)
        tab.wait_for("document.getElementById('stale').textContent.includes('503')")
        view.report.record(alerts=[level("web-1/disk", "critical")])
        service.view = view
        tab.wait_for(f"!{STALE}")
        assert tab.text("#now h2") == "2 open incidents"
        assert tab.text("#found-health") == "1 open critical, 1 open warning"
        assert "not ready: starting" in tab.text("#warning")
    finally:
        stop(server)


def test_the_live_page_follows_the_learner_to_another_copy(tab, service):
    other = ServiceStatus("Kafka")
    other.health.set_state("running")
    other.view = service.view
    first, second = serve(service), serve(other)
    try:
        tab.open(f"http://127.0.0.1:{first.server_address[1]}/#keys")
        service.learner_url, service.view = f"http://127.0.0.1:{second.server_address[1]}", None
        tab.wait_for(f"location.href === '{service.learner_url}/report.html#keys'")
    finally:
        stop(first)
        stop(second)


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    """A report with pictures, 33 clusters, and some tens of alerts."""
    values, history = steady(np.random.default_rng(0), 1500, 12), History()
    for turn in range(24):
        values[200 + 50 * turn, turn % 12] += 40 + 20 * turn
    history.process(Watcher(pages_per_day=None), frame(values))
    ids, states = [*range(33)] * 10, [*map(status, range(33))]
    feed(history, [f"k{n}" for n in ids], ids, alerts=every_kind(99, 7, ["k7"]), status=states)
    path = tmp_path_factory.mktemp("busy") / "report.html"
    path.write_text(render(history), encoding="utf-8")
    return path.as_uri()


def test_a_chart_is_one_stop_and_the_arrows_move_within_it(tab, busy):
    focused = "document.activeElement"
    tab.open(busy).value("document.querySelector('.featured article:last-child a').focus()")
    tab.press("Tab")
    bars = tab.value(f"[...{focused}.closest('.sources').querySelectorAll('a')].map(a => a.title)")
    visited = set()
    for _ in bars:
        visited.add(tab.value(f"{focused}.title"))
        tab.press("ArrowRight")
    assert visited == set(bars) and len(bars) > 10
    row = f"{focused}.parentElement.previousElementSibling.title"
    last = tab.value(row)
    tab.press("ArrowUp")
    assert tab.value(row) != last
    tab.press("Tab")
    assert not tab.value(f"{focused}.closest('.sources')")
    stops = "[...it.querySelectorAll('a[href]')].filter((a) => a.tabIndex >= 0).length"
    assert max(tab.each(".sources, .lane, .legend, .strips", stops)) == 1


# An element's colour of some kind, and the first colour that is painted behind it.
AGAINST = """(() => {
  let under = it.closest(":not(svg, svg *)");
  if (it.matches(".track a")) under = it.parentElement;
  const paint = () => getComputedStyle(under).backgroundColor;
  while (paint() === "rgba(0, 0, 0, 0)") under = under.parentElement;
  return [getComputedStyle(it).%s, paint()];
})()"""


def least_contrast(tab, selector, kind):
    def code(rgb):
        return "#" + bytes(map(int, re.findall(r"\d+", rgb))).hex()

    pairs = {tuple(map(code, pair)) for pair in tab.each(selector, AGAINST % kind)}
    return min(palette.contrast(*pair) for pair in pairs)


@pytest.mark.parametrize("theme", ["light", "dark"])
def test_text_and_charts_have_the_contrast_that_wcag_asks(tab, busy, theme):
    tab.open(busy, theme=theme).find("host-1")
    paper = tab.value("getComputedStyle(document.body).backgroundColor")
    assert (int(re.search(r"\d+", paper)[0]) < 50) == (theme == "dark")
    text = "h1, h2, h3, p, li, dt, dd, td, small, b:not(.tag), span, .pin, nav a, summary, input"
    assert least_contrast(tab, text, "color") >= 4.5
    assert least_contrast(tab, "path.line", "stroke") >= 3
    assert least_contrast(tab, ".track a", "backgroundColor") >= 3
    if theme == "dark":
        assert least_contrast(tab, "#timeline path.blocks", "fill") >= 3
