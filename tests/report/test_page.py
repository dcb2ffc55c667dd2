import re
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import Rejection
from karma_stream.online.records import Assignment, Outcome
from karma_stream.report import History, cluster_cards, palette, render, write_report
from karma_stream.report.chart import Axis, Blocks, Chart, Line
from karma_stream.report.history import snapshot_of
from karma_stream.report.stream_charts import MAX_ROWS, StreamCharts
from karma_stream.report.time_axis import TimeAxis
from karma_stream.windows.window import Window
from tests.report.streams import START, alert, every_kind, feed, status


def lanes_of(history):
    record = snapshot_of(history)
    return StreamCharts(record, TimeAxis(record).axis())


def test_an_empty_history_says_so():
    page = render(History())
    assert "No usable windows" in page and "<svg" not in page


def test_a_run_with_nothing_usable_says_why():
    history = History()
    history.record([Window([1, 1])], Outcome([], [Rejection(0, "constant", "a.csv line 2")]))
    history.set_aside("repeated timestamp", 1200, unit="sample")
    page = render(history)
    for words in ("No usable windows", "constant", "a.csv line 2", "1,200 samples"):
        assert words in page


def test_a_restored_learner_has_cards_before_any_window():
    history = History()
    history.record(status=[status(4), status(9)])
    page = render(history, refresh=30)
    assert 'id="cluster-9"' in page and "100 windows (50%)" in page
    assert 'http-equiv="refresh" content="30"' in page


def test_a_batch_of_whole_series_has_members_and_no_timeline():
    history = History(batch=True)
    feed(history, ["Ohio", "Utah", "Iowa"], [0, 1, 0], status=[status(0), status(1)])
    page = render(history)
    assert "Iowa, Ohio" in page and "raises no alerts" in page
    assert 'id="timeline"' not in page


def test_a_cluster_that_ended_is_set_apart():
    history = History()
    feed(history, ["a", "b"] * 50, [0, 1] * 50, status=[status(0), status(1)])
    feed(history, ["a", "b"] * 50, [0] * 100, 100, status=[status(0)])
    page = render(history)
    assert "1 kind of behaviour" in page and "1 cluster since merged or retired" in page


def test_each_kind_of_alert_has_a_chart_and_the_links_all_land():
    history = History()
    alerts = every_kind(90, 0, ["a", "b"])
    feed(history, ["a", "b"] * 50, [0, 1] * 50, alerts=alerts, status=[status(0), status(1)])
    page = render(history)
    listed = page.partition('<section id="alerts">')[2]
    assert listed.count('aria-label="Spectrum before and after"') == 5
    assert listed.count('aria-label="Shares before and after"') == 1
    assert "a moved from cluster 0 to cluster 1" in page and "about window 50" in page
    assert set(re.findall('href="#(.*?)"', page)) <= set(re.findall(' id="(.*?)"', page))


def test_a_million_windows_stay_small(huge_page):
    assert len(huge_page.encode()) < 5_000_000
    assert "1,000,000 windows from 100,000 keys" in huge_page and "3,000 alerts" in huge_page
    assert huge_page.count('<article class="panel card"') == 32


def test_the_longest_text_that_swells_most_in_html_stays_small():
    history, keys = History(), [f"{n}" + '"' * 300 for n in range(12_000)]
    for turn in range(100):
        part = keys[120 * turn : 120 * turn + 120]
        ids = [n % 40 for n in range(120)]
        alerts = every_kind(120 * turn, 0, part)
        feed(history, part, ids, 120 * turn, alerts=alerts, status=[*map(status, range(40))])
        history.set_aside(keys[turn], example=keys[turn])
    assert len(render(history, notes=keys).encode()) < 5_000_000


def test_keys_that_cannot_be_printed_or_encoded_are_spelled_out(tmp_path):
    history = History()
    feed(history, ["a\x00\n", "b\udcff", "\u202egpj", "泵-7", "x" * 10**6, 7, None], [0] * 7)
    write_report(history, tmp_path / "report.html", title="\udcff.csv")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(name in page for name in (r"a\x00\n", r"b\udcff", r"\u202egpj", "泵-7"))
    assert len(page) < 100_000


@pytest.mark.parametrize(("level", "scale"), [(0, 1e-150), (0, 1e150), (1e9, 1)])
def test_a_window_is_drawn_alike_at_any_scale(rng, level, scale):
    def drawn(series):
        history = History()
        history.record(
            [Window(series)], Outcome([Assignment(0, None, None, 0, False, 0, 0, 1)], [])
        )
        return re.findall(r'class="line".* d="(.*)"', render(history))[0]

    series = rng.normal(size=50)
    assert drawn(level + scale * series) == drawn(series)


def test_paths_break_at_gaps_and_run_upwards():
    chart = Chart("", Axis(0, 4), Axis(0, 10))
    line = Line(np.arange(5), np.array([0, 5, np.nan, 10, 10]), "")
    assert chart.line_path(line) == "M0 1000h0L250 500M750 0h0L1000 0"
    assert chart.blocks_path(Blocks([(1, 2, 0, 5)], "")) == "M250 1000H500V500H250z"


@pytest.mark.parametrize(
    ("times", "label", "ticks"),
    [
        ([None] * 100, "window", ["0", "20", "40", "60", "80", "100"]),
        ([*range(50), *range(50)], "window", ["0", "20", "40", "60", "80", "100"]),
        ([1900.0 + n for n in range(100)], "time", ["1900", "1920", "1940", "1960", "1980"]),
        ([START + 60 * n for n in range(100)], "time (UTC)", ["00:00", "00:30", "01:00", "01:30"]),
        (
            [datetime(2025, 1, 1) + timedelta(hours=n) for n in range(100)],
            "time (UTC)",
            ["1 Jan", "2 Jan", "3 Jan", "4 Jan", "5 Jan"],
        ),
    ],
)
def test_the_axis_is_labelled_by_time_only_where_time_runs_forward(times, label, ticks):
    history = History()
    feed(history, ["a"] * 100, [0] * 100, times=times)
    axis = lanes_of(history).axis
    assert (axis.label, [text for _, text in axis.ticks]) == (label, ticks)


@pytest.mark.parametrize("n", [1, 2, 3, 200])
def test_odd_times_do_not_stop_the_page(rng, n):
    odd = [None, np.nan, np.inf, 1e300, -1e12, "noon", pd.NaT, np.datetime64("2020"), START, 0]
    for _ in range(10):
        history = History()
        pair = rng.integers(len(odd), size=2)
        times = [odd[pair[2 * at // n]] for at in range(n)]
        feed(history, ["a"] * n, [0] * n, times=times, alerts=[alert("drift", 0, time=times[0])])
        assert "1 alert" in render(history)


def test_shares_show_a_change_where_it_happened():
    history = History()
    feed(history, [None] * 1536, [0, 1] * 384 + [0, 1, 1, 1] * 192)
    first = np.array(lanes_of(history).shares().blocks[0].edges)
    assert (first[:, 3] == np.where(first[:, 0] < 768, 0.5, 0.25)).all()
    assert (first[0, 0], first[-1, 1]) == (0, 1536)


def test_the_map_finds_the_one_key_of_thousands_that_switched():
    history, keys = History(), [f"k{n}" for n in range(2048)]
    for turn in range(12):
        ids = [int(key == "k1500" and turn >= 6) for key in keys]
        feed(history, keys, ids, 2048 * turn)
    history.record(alerts=[alert("switch", 20_000, 1, keys=["k1500"])])
    chart = lanes_of(history).membership(cluster_cards.homes(snapshot_of(history)))
    assert len(chart.y.ticks) == MAX_ROWS
    ((start, end, top, bottom),) = chart.blocks[1].edges
    assert dict(chart.y.ticks)[(top + bottom) / 2] == "k1500"
    assert start == pytest.approx(6 * 2048 + 1500, abs=128) and end == 12 * 2048


def test_colours_differ_and_meet_wcag_contrast():
    assert palette.contrast("#767676", "#ffffff") == pytest.approx(4.54, abs=0.01)
    fills = [palette.colour(cluster) for cluster in range(32)]
    assert len(set(fills)) == 32
    assert all(palette.contrast(fill, palette.text_on(fill)) >= 4.5 for fill in fills)
    assert all(palette.contrast(palette.stroke(c), "#ffffff") >= 3 for c in range(32))


def test_a_statistic_is_left_out_while_its_cluster_learns_what_is_usual():
    history = History()
    for at, shift in enumerate([0, 0, 2, 0, 12, 0, 0, 3]):
        reading = replace(status(0, shift), ljung_box_shift=0.0)
        alerts = [alert("drift", at)] if shift > 10 else []
        feed(history, ["a"], [0], at, alerts=alerts, status=[reading])
    drawn = lanes_of(history).statistics()[0].lines[-1].y
    np.testing.assert_allclose(drawn, [np.nan, np.nan, 0.2, 0, 1.2, np.nan, np.nan, 0.3])
