"""The report's charts as matplotlib figures."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, cast, overload

from karma_stream.alerts import wording
from karma_stream.errors import SettingError
from karma_stream.report import alert_cards, cluster_cards
from karma_stream.report.chart import Chart
from karma_stream.report.history import History, snapshot_of
from karma_stream.report.misfits import misfits
from karma_stream.report.palette import ALERT, INK, colour, text_on
from karma_stream.report.record import Record
from karma_stream.report.stream_charts import StreamCharts
from karma_stream.report.time_axis import TimeAxis
from karma_stream.words.text import clip

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from karma_stream.states.segmenter import Segmenter

WIDTH = 10.0  # inches
MAX_ALERTS = 12
# Inches for a recording's title and axis, for a channel with its two labels, and for a text line.
_AXES_HEIGHT = 0.8
_LANE_HEIGHT = 0.6
_LEGEND_LINE = 0.2
_TITLE_LENGTH = 240  # characters; more would leave no room for the chart
# In points. A usual line would hide the bands behind a long recording.
_DENSE_LINE = 0.5
# Keys such as $x$ are text, not formulas.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_TEXT: dict[str, Any] = _LITERAL | {"fontsize": 9}


@overload
def plot(
    history: History, name: Literal["clusters", "timeline", "membership", "alerts", "worst"]
) -> Figure: ...


@overload
def plot(segmenter: Segmenter, X: Any = None, /) -> Figure: ...


def plot(history: History | Segmenter, name: Any = None) -> Figure:
    """Return one of the report's plots as a figure that pyplot does not know about.

    `plot(segmenter, X)` draws recordings over bands of the states that a fitted `Segmenter`
    predicts for them, and `plot(segmenter)` the bands of its fit alone.

    `plot(history, name)` draws one of these:

    - "clusters": each cluster's spectrum and typical window
    - "timeline": shares, and each cluster's statistics against their threshold
    - "membership": the key-by-time map
    - "alerts": before and after, for up to twelve alerts
    - "worst": the worst-fitting windows

    Where there is nothing to show yet, the figure says so and has no axes.
    """
    if hasattr(history, "fit_predict"):
        return _states(cast("Segmenter", history), name)
    if name not in _PLOTS:
        raise SettingError(f"there is no plot named {name!r}; choose from {', '.join(_PLOTS)}")
    return _PLOTS[name](snapshot_of(history))


def _clusters(record: Record) -> Figure:
    charts: list[Chart | None] = []
    for card in cluster_cards.cards(record, cluster_cards.homes(record)):
        title = f"{wording.sentence(wording.cluster(card.id, card.name))} {card.description}"
        charts += [card.spectrum and replace(card.spectrum, title=title), card.typical]
    return _grid(charts, 2)


def _timeline(record: Record) -> Figure:
    if not record.windows:
        return _figure(0)
    lanes = StreamCharts(record, TimeAxis(record).axis())
    charts = [lanes.shares(), *lanes.statistics().values()]
    heights = [2.6] + [1.1] * (len(charts) - 1)
    figure = _figure(sum(heights))
    column = figure.subplots(len(charts), squeeze=False, sharex=True, height_ratios=heights)[:, 0]
    for at, (axes, chart) in enumerate(zip(column, charts, strict=True)):
        _draw(axes, chart, legend="beside" if at < 2 else None)
        axes.label_outer()
    return figure


def _membership(record: Record) -> Figure:
    if not record.windows:
        return _figure(0)
    chart = StreamCharts(record, TimeAxis(record).axis()).membership(cluster_cards.homes(record))
    figure = _figure(max(2.6, 1 + 0.17 * chart.y.low))
    _draw(figure.subplots(), chart, legend="beside")
    return figure


def _alerts(record: Record) -> Figure:
    clock = TimeAxis(record)
    events = sorted(record.events.shown()[:MAX_ALERTS], key=lambda event: event.number)
    told = [alert_cards.change(event, record, clock) for event in events]
    charts = [(c, c.chart or (c.picture and c.picture.main)) for c in told]
    return _grid(
        [replace(it, title=f"{c.label} {c.headline}\n{c.when}") for c, it in charts if it], 2
    )


def _worst(record: Record) -> Figure:
    found = misfits(record, TimeAxis(record))
    places = [f"{m.when}, in {record.called(m.assignment.cluster)}" for m in found]
    titled = zip(found, places, strict=True)
    return _grid([replace(m.chart, title=f"{m.chart.title}\n{place}") for m, place in titled], 2)


def _states(segmenter: Segmenter, X: Any) -> Figure:
    from karma_stream.report.state_plot import charts_and_legend  # which loads scikit-learn

    charts, legend, title = charts_and_legend(segmenter, X)
    heights = [_AXES_HEIGHT + _LANE_HEIGHT * (chart.y.high - chart.y.low) for chart in charts]
    figure = _figure(sum(heights) + _LEGEND_LINE * sum(1 + text.count("\n") for _, text in legend))
    column = figure.subplots(len(charts), squeeze=False, height_ratios=heights)[:, 0]
    for axes, chart in zip(column, charts, strict=True):
        _draw(axes, chart, legend=None)
        axes.tick_params(left=False)
        for line in axes.lines:
            line.set_linewidth(_DENSE_LINE)
    figure.suptitle(title, **_TEXT)
    _legend_below(figure, legend)
    return figure


def _legend_below(figure: Figure, entries: list[tuple[int, str]]) -> None:
    from matplotlib.patches import Patch

    handles = [Patch(color=colour(state), label=text) for state, text in entries]
    legend = figure.legend(handles=handles, loc="outside lower left", frameon=False)
    for text in legend.get_texts():
        text.set(**_TEXT)


_PLOTS = {
    "clusters": _clusters,
    "timeline": _timeline,
    "membership": _membership,
    "alerts": _alerts,
    "worst": _worst,
}


def _figure(height: float) -> Figure:
    """Return a blank figure, or for no height one that says there is nothing to show."""
    from matplotlib.figure import Figure

    figure = Figure((WIDTH, height or 1), layout="constrained")
    if not height:
        figure.text(0.5, 0.5, "Nothing to show", ha="center", va="center")
    return figure


def _grid(charts: Sequence[Chart | None], columns: int) -> Figure:
    rows = -(-len(charts) // columns)
    figure = _figure(2.1 * rows)
    grid = figure.add_gridspec(max(rows, 1), columns)
    for at, chart in enumerate(charts):
        if chart:
            _draw(figure.add_subplot(grid[at]), chart, legend="inside")
    return figure


def _draw(axes: Axes, chart: Chart, legend: Literal["inside", "beside"] | None) -> None:
    _draw_data(axes, chart)
    title = "\n".join(
        textwrap.fill(clip(line, _TITLE_LENGTH), 64) for line in chart.title.splitlines()
    )
    axes.set_title(title, loc="left", fontweight="bold", **_TEXT)
    for drawn, axis in ((axes.xaxis, chart.x), (axes.yaxis, chart.y)):
        if axis.ticks is not None:
            drawn.set_ticks([at for at, _ in axis.ticks], [text for _, text in axis.ticks], **_TEXT)
            drawn.set_label_text(axis.label, **_TEXT)
    axes.set(xlim=chart.x[:2], ylim=chart.y[:2])
    axes.spines[["top", "right"]].set_visible(False)
    labels = axes.get_legend_handles_labels()[1]
    if legend == "inside" and labels:
        axes.legend(fontsize=8, frameon=False)
    elif legend == "beside" and labels:
        columns = 1 + len(labels) // 12
        beside = axes.legend(frameon=False, loc=(1.01, 0), ncols=columns, fontsize=8)
        for text in beside.get_texts():  # they may hold clusters' names
            text.set(**_LITERAL)


def _draw_data(axes: Axes, chart: Chart) -> None:
    from matplotlib.collections import PolyCollection

    for blocks in chart.blocks:
        corners = [[(x0, y0), (x1, y0), (x1, y1), (x0, y1)] for x0, x1, y0, y1 in blocks.edges]
        shapes = PolyCollection(corners, facecolors=blocks.colour, linewidths=0, antialiaseds=False)
        shapes.set_label(blocks.label)
        axes.add_collection(shapes)
    for line in chart.lines:
        dashes = "--" if line.dashed else "-"
        axes.plot(line.x, line.y, dashes, color=line.colour, linewidth=1.2, label=line.label)
        if line.filled:
            axes.fill_between(line.x, chart.y.low, line.y, color=line.colour, alpha=0.15, lw=0)
    for x, y, cluster in chart.tags:
        axes.text(x, y, str(cluster), ha="center", va="center", c=text_on(colour(cluster)), size=7)
    box = {"boxstyle": "round,pad=0.2", "color": ALERT}
    for mark in chart.marks:
        axes.axvline(mark.x, color=INK, linewidth=0.8)
        text = axes.text(mark.x, 0.97, mark.label, ha="center", va="top", c="w", bbox=box, size=7)
        text.set_transform(axes.get_xaxis_transform())
