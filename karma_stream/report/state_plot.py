"""What `plot` draws for a `Segmenter`."""

from __future__ import annotations

import textwrap
from typing import Any

from sklearn.utils.validation import check_is_fitted

from karma_stream.report.chart import Chart
from karma_stream.report.state_charts import (
    MAX_CHANNELS,
    MAX_RECORDINGS,
    interval_between,
    recording_chart,
)
from karma_stream.report.state_figures import StateFigures, state_figures
from karma_stream.states.recording_input import GivenRecording, read_recordings
from karma_stream.states.segmenter import Segmenter
from karma_stream.words.text import count, percent

# The characters that fit across a figure.
_LINE_LENGTH = 135


def charts_and_legend(
    segmenter: Segmenter, X: Any
) -> tuple[list[Chart], list[tuple[int, str]], str]:
    """A chart for each recording, a text for each state, and a title on what is left out."""
    check_is_fitted(segmenter)
    models = segmenter.models_
    found = segmenter.labels_ if X is None else segmenter.predict(X)
    labels = found if isinstance(found, list) else [found]
    recordings = _blank(segmenter) if X is None else read_recordings(X, models[0].channels)
    charts = [
        recording_chart(recording, recording.times, own, models)
        for recording, own in zip(recordings[:MAX_RECORDINGS], labels, strict=False)
    ]
    interval = interval_between([each.times for each in recordings])
    legend = [(each.id, _text(each)) for each in state_figures(labels, models, interval)]
    return charts, legend, _left_out(recordings)


def _blank(segmenter: Segmenter) -> list[GivenRecording]:
    """The recordings of the fit, of which only the names are kept."""
    names = segmenter.segments_.get("recording", [None])
    return [GivenRecording(name, [], None, None) for name in dict.fromkeys(names)]


def _text(state: StateFigures) -> str:
    visits = f"{percent(state.share)}, {count(state.visits, 'visit')}"
    usual = f" of about {state.usual_length}" if state.visits else ""
    return textwrap.fill(f"State {state.id} ({visits}{usual}) {state.description}", _LINE_LENGTH)


def _left_out(recordings: list[GivenRecording]) -> str:
    totals = (
        (MAX_RECORDINGS, len(recordings), "recording"),
        (MAX_CHANNELS, len(recordings[0].columns), "channel"),
    )
    return ", ".join(
        f"{most} of {count(total, noun)}" for most, total, noun in totals if total > most
    )
