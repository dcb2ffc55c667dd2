"""The report of `segment`: one self-contained page."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from html import escape
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from karma_stream.report.page import template
from karma_stream.report.state_charts import MAX_RECORDINGS, recording_chart
from karma_stream.report.state_figures import StateFigures
from karma_stream.states.recording_input import read_recordings
from karma_stream.words.text import clip

if TYPE_CHECKING:
    import pandas as pd

    from karma_stream.var.var_model import VAR

# Where states.html shows a state's name. Users' text is escaped, so it cannot pass for this.
_NAME_PLACE = re.compile(r'(<bdi class="state-name" data-state="(\d+)">)[^<]*')


def render_states(
    frames: Mapping[str, pd.DataFrame],
    labels: Sequence[np.ndarray],
    models: list[VAR],
    states: list[StateFigures],
    title: str,
    notes: list[str],
    timezone: str = "UTC",
) -> str:
    """`labels` has an array for each frame. `title` and `notes` are as in `render`."""
    shown = read_recordings(dict(islice(frames.items(), MAX_RECORDINGS)), models[0].channels)
    charts = [
        recording_chart(recording, frames[recording.name].index, own, models, timezone)
        for recording, own in zip(shown, labels, strict=False)
    ]
    return template("states.html").render(
        title=clip(title, 120),
        notes=notes,
        states=states,
        charts=charts,
        recordings=len(frames),
        channels=len(models[0].channels),
        samples=sum(map(len, labels)),
    )


def with_names(page: str, names: Mapping[int, str]) -> str | None:
    """The page with these names for its states, or None if `render_states` did not make it."""
    named, places = _NAME_PLACE.subn(lambda at: at[1] + escape(names.get(int(at[2]), "")), page)
    return named if places else None
