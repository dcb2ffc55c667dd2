"""The pictures of a segmenter's states."""

import re

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from karma_stream import Segmenter
from karma_stream.report import plot
from karma_stream.report.palette import colour
from karma_stream.report.state_charts import recording_chart
from karma_stream.report.state_figures import state_figures
from karma_stream.states.recording_input import read_recordings
from tests.report.streams import HOSTILE, states_page, visits
from tests.report.test_plots import texts


@pytest.fixture(scope="module")
def fitted():
    frame = visits(np.random.default_rng(0), (0, 900), (1, 600), (0, 1500))
    return Segmenter().fit(frame), frame


def test_figures_count_no_change_from_one_recording_to_the_next(fitted):
    labels = [np.repeat([0, 1, 0, 1], [10, 60, 20, 40]), np.repeat([0, 1], [90, 180])]
    first, second = state_figures(labels, fitted[0].models_, interval=60)
    assert first[2:] == (0.3, 3, "20 minutes", {1: 3})
    assert second[2:] == (0.7, 3, "60 minutes", {0: 1})


def test_a_long_recording_keeps_its_spike_and_its_briefest_state(fitted):
    values, labels = np.zeros((2_000_000, 3)), np.zeros(2_000_000, int)
    values[1_234_567, 0], values[500_000:600_000, 0], labels[1_234_560:1_234_600] = 9, np.nan, 1
    chart = recording_chart(read_recordings(values)[0], None, labels, fitted[0].models_)
    line = chart.lines[0]
    assert len(line.x) == 2000 and np.isnan(line.y).sum() == 100
    assert line.x[np.nanargmax(line.y)] == 1_235_000
    assert [text for _, text in chart.y.ticks[1::2]] == ["0.0 to 9.0", "always 0", "always 0"]
    (brief,) = [each.edges for each in chart.blocks if each.label == "state 1"]
    assert [band[:2] for band in brief] == [(1_234_000, 1_236_000)]


def test_the_page_says_what_it_leaves_out_and_keeps_the_telling_channel(rng):
    def wide():
        noise = pd.DataFrame(rng.standard_normal((400, 13))).add_prefix("noise ")
        return noise.join(visits(rng, (0, 200), (1, 200))["power"])

    page = states_page({f"run {n}": wide() for n in range(13)}, n_states=2)
    assert "2 states and 13 changes in 5,200 samples of 14 channels, from 13 recordings" in page
    assert "the first 12 of 13 recordings" in page and "12 of 14 channels are drawn" in page
    assert page.count("<svg") == page.count("<bdi>power</bdi>") == 12
    assert page.count('class="line"') == 12 * 12


def test_the_page_has_bands_where_the_states_are(fitted):
    page = states_page({"pump": fitted[1]})
    (band,) = re.findall(f'fill="{colour(1)}" d="(.*?)"', page)
    assert re.fullmatch(r"M300 \d+H500V0H300z", band)
    card = re.sub("<.*?>", " ", page.split('id="state-0"')[1].split("</article>")[0])
    assert "Share 80% Visits 2 Usual length 1,200 samples Followed by 1 (1 time)" in " ".join(
        card.split()
    )


def bands(axes, state):
    (shapes,) = [each for each in axes.collections if each.get_label() == f"state {state}"]
    return [tuple(path.get_extents().intervalx) for path in shapes.get_paths()]


def test_plot_draws_a_fit_with_or_without_its_recording(fitted):
    for figure, lines in ((plot(*fitted), 3), (plot(fitted[0]), 0)):
        (axes,) = figure.axes
        assert len(axes.lines) == lines
        assert bands(axes, 0) == [(0, 900), (1500, 3000)] and bands(axes, 1) == [(900, 1500)]
        assert "State 1 (20%, 1 visit of about 600 samples) shows power" in " ".join(texts(figure))


def test_plot_draws_the_states_of_other_recordings(fitted, rng):
    other = visits(rng, (1, 400), (0, 600))[["y", "x", "power"]]
    other.index = pd.date_range("2026-01-05", periods=1000, freq="min", tz="Europe/Oslo")
    figure = plot(fitted[0], {HOSTILE[2]: other, HOSTILE[3]: other[400:]})
    assert bands(figure.axes[0], 1) == [(0, 400)] and bands(figure.axes[1], 0) == [(0, 600)]
    assert np.mean(figure.axes[0].lines[0].get_ydata()[:400]) > -0.2  # power, at its top
    drawn = texts(figure)
    assert {*HOSTILE[2:4], "2026-01-04 23:00:00 to 2026-01-05 15:39:00 UTC"} <= set(drawn)
    assert "2 visits of about 10 hours" in " ".join(drawn)


def test_plot_needs_a_fit():
    with pytest.raises(NotFittedError):
        plot(Segmenter())
