import io
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import pytest

from karma_stream.errors import SettingError
from karma_stream.report import History, plot
from tests.report.streams import HOSTILE, SERIES, hostile

NAMES = ["clusters", "timeline", "membership", "alerts", "worst"]


def texts(figure):
    """The text that a figure really draws. A formula would come out in pieces, without its $."""
    drawing = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawing, format="svg")
    return [each.text for each in ElementTree.fromstring(drawing.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("clusters", {"A typical window", "samples per cycle"}),
        ("timeline", {"Share of windows", "Cluster 1", "threshold", "A2"}),
        ("membership", set(HOSTILE[2:])),
        ("alerts", {"before", "after", HOSTILE[0]}),
        ("worst", set(HOSTILE[:6])),
    ],
)
def test_plots_draw_and_keys_stay_text(name, expected):
    assert expected <= set(texts(plot(hostile(), name)))


def test_a_plot_holds_the_recorded_values():
    assert (plot(hostile(), "worst").axes[0].lines[0].get_ydata() == SERIES).all()


@pytest.mark.parametrize("name", NAMES)
def test_an_empty_history_gives_a_figure_that_says_so(name):
    assert texts(plot(History(), name)) == ["Nothing to show"]


def test_a_wrong_name_lists_the_right_ones():
    with pytest.raises(SettingError, match=", ".join(NAMES)):
        plot(History(), "spectra")


def test_the_page_needs_no_matplotlib_and_plots_no_pyplot():
    code = """
import sys
from karma_stream.report import History, plot, render
render(History())
assert "matplotlib" not in sys.modules
plot(History(), "worst")
assert "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
