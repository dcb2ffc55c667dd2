"""The work of `karma-stream segment`: read the recordings, find their states and write them."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from karma_stream.cli import resuming
from karma_stream.cli.compiling import compile_if_new
from karma_stream.cli.fit_input import MAX_VALUES
from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.segment_files import segments_csv
from karma_stream.cli.sinks import title_of
from karma_stream.cli.summary import Summary, show_table
from karma_stream.cli.terminal import progress, say
from karma_stream.errors import InputError, SettingError
from karma_stream.formats.hints import Hints, SetAside
from karma_stream.pipeline.learner import OnlineKARMA, model_of
from karma_stream.report.state_charts import interval_between
from karma_stream.report.state_figures import StateFigures, state_figures
from karma_stream.report.state_page import render_states
from karma_stream.sources.durations import parse_duration
from karma_stream.sources.files import Reader
from karma_stream.sources.source_frames import read_frames
from karma_stream.states.segmenter import Segmenter, fit_showing
from karma_stream.storage.result_files import MODEL, REPORT, SEGMENTS
from karma_stream.words.text import count, percent


class MinLength(NamedTuple):
    """`--min-duration`. With neither field, the segmenter chooses."""

    samples: int | None = None
    seconds: float | None = None

    @classmethod
    def parse(cls, text: str | None) -> MinLength:
        if text is None or (text := text.strip()).lower() == "auto":
            return cls()
        if text.isdecimal() and int(text):
            return cls(samples=int(text))
        if seconds := parse_duration(text):
            return cls(seconds=seconds)
        raise SettingError(
            f"--min-duration must be a number of samples, or a time such as 90s, 5m or 2h, "
            f"not {text!r}"
        )

    def in_samples(self, interval: float | None) -> int | str:
        if self.seconds is None:
            return self.samples or "auto"
        if interval is None:
            raise SettingError(
                "--min-duration is a time, but the input has no dates; "
                "give a number of samples, or --sample-rate"
            )
        return max(round(self.seconds / interval), 1)


def segment_files(
    files: list[Path],
    hints: Hints,
    folder: OutputFolder,
    n_states: int | None,
    shortest: MinLength,
    settings: dict[str, Any],
) -> None:
    """`settings` are for the learner that is saved."""
    with progress("Reading") as show, Reader(files, hints, show, MAX_VALUES, joint=True) as reader:
        frames, unused = read_frames(reader)
    notes = [*dict.fromkeys(reader.descriptions), *_set_aside(unused)]
    for note in notes:
        say(note)
    settings = {"sample_rate": reader.sample_rate} | settings
    interval = _interval(frames, settings["sample_rate"])
    segmenter = Segmenter(n_states or "auto", shortest.in_samples(interval))
    _fit(segmenter, frames, title := title_of(files))

    model = model_of(OnlineKARMA.from_batch(segmenter, **settings))
    resuming.remember(model, reader.precedents, reader.holds_recordings)
    folder.write(MODEL, model.to_bytes())
    timed = reader.timed and not reader.holds_windows
    folder.write(SEGMENTS, segments_csv(segmenter.segments_, frames, timed))
    labels = segmenter.labels_ if isinstance(segmenter.labels_, list) else [segmenter.labels_]
    states = state_figures(labels, segmenter.models_, interval)
    notes += filter(None, [segmenter.choice_])
    page = render_states(frames, labels, segmenter.models_, states, title, notes, hints.timezone)
    folder.write(REPORT, page.encode())
    if segmenter.choice_:
        say(segmenter.choice_)
    _show(states, len(frames))


def _interval(frames: dict[str, pd.DataFrame], sample_rate: float | None) -> float | None:
    if sample_rate:
        return 1 / sample_rate
    return interval_between([frame.index for frame in frames.values()])


def _fit(segmenter: Segmenter, frames: dict[str, pd.DataFrame], title: str) -> None:
    """Errors name the input by its `title`, and settings by their options."""
    compile_if_new()
    try:
        with progress("Finding states") as show:
            fit_showing(segmenter, frames if len(frames) > 1 else next(iter(frames.values())), show)
    except InputError as error:
        raise InputError(f"{title}: {error}") from None
    except SettingError as error:
        raise SettingError(str(error).replace("min_duration=", "--min-duration ")) from None


def _set_aside(unused: list[SetAside]) -> list[str]:
    summary = Summary(dated=None)
    for each in unused:
        summary.count(each.reason, each.unit, each.count, each.example)
    return [f"Set aside {phrase}" for phrase in summary.set_aside()]


def _show(states: list[StateFigures], recordings: int) -> None:
    rows = [("State", "Share", "Visits", "Usual length", "Behaviour")]
    for each in states:
        numbers = str(each.id), percent(each.share), f"{each.visits:,}", each.usual_length
        rows.append((*numbers, each.description))
    show_table(rows, numeric=4)
    changes = count(sum(each.visits for each in states) - recordings, "change")
    say(f"{count(len(states), 'state')} and {changes} in {count(recordings, 'recording')}.")
