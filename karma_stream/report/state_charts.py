"""Draw a recording over bands of its states, in a size that does not grow with its length."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from karma_stream.report.chart import CANVAS, Axis, Blocks, Chart, Line, Tag
from karma_stream.report.curves import in_lane
from karma_stream.report.palette import INK, colour, tint
from karma_stream.report.state_figures import runs_of
from karma_stream.report.time_axis import period, span_axis, time_ticks
from karma_stream.times import Floats, stamp_seconds
from karma_stream.words.channel_phrases import differences, places_of
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import key_name, span

if TYPE_CHECKING:
    from karma_stream.states.recording_input import GivenRecording
    from karma_stream.var.var_model import VAR

# A channel of a recording takes up to 20 kB, so together these keep a page under 3 MB.
MAX_CHANNELS = 12
MAX_RECORDINGS = 12
# The height of the strip of full colour above the channels, in lanes. It has room for a tag.
_STRIP = 0.45
# From this share of the axis, a band has room for its state's number on a phone.
_TAG_WIDTH = 0.03
# A channel's name stands this far above the middle of its lane, and its range as far below.
_LABEL_OFFSET = 0.16
# Longer names would take the room of the picture.
_NAME_LENGTH = 28
# So many of the first steps are enough to show the usual one.
_STEPS_MEASURED = 10_000


def recording_chart(
    recording: GivenRecording,
    times: pd.Index | None,
    labels: np.ndarray,
    models: list[VAR],
    timezone: str = "UTC",
) -> Chart:
    """The recording has the models' channels, or none for the bands alone."""
    edges = np.linspace(0, len(labels), min(len(labels), CANVAS) + 1).astype(int)
    places = _telling_channels(models) if recording.columns else []
    names = tell_apart([recording.labels[place] for place in places], _NAME_LENGTH)
    lines, ticks = [], []
    for lane, place in enumerate(places):
        x, y = _outline(recording.columns[place], edges)
        lines.append(Line(x, in_lane(y, lane), INK))
        ticks.append((-lane - 0.5 + _LABEL_OFFSET, names[lane]))
        ticks.append((-lane - 0.5 - _LABEL_OFFSET, _range(y)))
    blocks, tags = _bands(_column_states(labels, edges), edges, len(places))
    x_axis, y_axis = _axis(times, edges, timezone), Axis(-len(places), _STRIP, ticks)
    title = "" if recording.name is None else key_name(recording.name)
    return Chart(title, x_axis, y_axis, lines, blocks, tags=tags)


def interval_between(indexes: Sequence[pd.Index | None]) -> float | None:
    """The usual seconds from one sample to the next, if the recordings have dates."""
    dated = [index for index in indexes if isinstance(index, pd.DatetimeIndex)]
    if len(dated) < len(indexes):
        return None
    steps = np.concatenate([np.diff(seconds(index[:_STEPS_MEASURED])) for index in dated])
    return float(np.median(steps)) if (steps > 0).any() else None


def seconds(index: pd.Index) -> Floats:
    """Dates as seconds since 1970, and plain numbers as they are."""
    if isinstance(index, pd.DatetimeIndex):
        return stamp_seconds(index.to_numpy("datetime64[us]"))
    return index.to_numpy(float)


def _telling_channels(models: list[VAR]) -> list[int]:
    """The places of the channels to draw. Those in which states differ are the last left out."""
    found = [each for other in models[1:] for each in differences(models[0], other)]
    ranked = [*places_of(sorted(found, reverse=True)), *range(len(models[0].channels))]
    return sorted(list(dict.fromkeys(ranked))[:MAX_CHANNELS])


def _outline(values: Floats, edges: np.ndarray) -> tuple[Floats, Floats]:
    """The lowest and the highest value of each column, so that a spike survives."""
    middles = (edges[:-1] + edges[1:]) / 2
    if len(values) == len(middles):
        return middles, values
    extremes = [each.reduceat(values, edges[:-1]) for each in (np.fmin, np.fmax)]
    return middles.repeat(2), np.column_stack(extremes).ravel()


def _range(values: Floats) -> str:
    if np.isnan(values).all():
        return "no values"
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    return span(low, high) if low < high else f"always {low:g}"


def _column_states(labels: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The state in the middle of each column. A state too brief for that gets one column."""
    states = labels[(edges[:-1] + edges[1:]) // 2]
    starts = {state: start for state, start, _ in runs_of(labels)}
    for state in starts.keys() - set(states.tolist()):
        states[np.searchsorted(edges, starts[state], "right") - 1] = state
    return states


def _bands(states: np.ndarray, edges: np.ndarray, lanes: int) -> tuple[list[Blocks], list[Tag]]:
    """A strip of full colour at the top, and a pale band behind the channels."""
    runs = [(state, edges[start], edges[end]) for state, start, end in runs_of(states)]
    blocks = []
    for state in np.unique(states).tolist():
        own = [(left, right) for each, left, right in runs if each == state]
        blocks.append(Blocks([(*ends, 0, _STRIP) for ends in own], colour(state), f"state {state}"))
        blocks.append(Blocks([(*ends, -lanes, 0) for ends in own], tint(state)))
    wide = [run for run in runs if run[2] - run[1] >= _TAG_WIDTH * edges[-1]]
    return blocks, [Tag((left + right) / 2, _STRIP / 2, state) for state, left, right in wide]


def _axis(index: pd.Index | None, edges: np.ndarray, timezone: str) -> Axis:
    """It runs by samples, so a pause takes no room. Its ticks are times if there are any."""
    dated, length = isinstance(index, pd.DatetimeIndex), int(edges[-1])
    if index is not None and not isinstance(index, pd.RangeIndex):
        positions = np.minimum(edges, length - 1)
        times = seconds(index[positions])
        if times[0] < times[-1] and (np.diff(times) >= 0).all():
            label = period(float(times[0]), float(times[-1]), dated, timezone)
            return Axis(0, length, time_ticks(positions, times, dated, timezone), label)
    return span_axis(0, length, "sample")
