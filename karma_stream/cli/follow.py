"""`karma-stream run - --follow`: learn from a pipe's lines as they come, until told to stop."""

import math
import signal
import sys
import time as clock
from typing import Any

import numpy as np

from karma_stream.cli import resuming
from karma_stream.cli.compiling import compile_if_new
from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.sinks import Sinks
from karma_stream.cli.stream import Stream
from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.formats.messages.advice import Advice
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.step import Step
from karma_stream.sources.lines import NOW, LiveReader
from karma_stream.sources.pipe import Pipe, require_pipe
from karma_stream.windows.collection import Windows
from karma_stream.windows.samples import Samples

# Saves are as far apart as the run is old, between these limits. So a kill costs at most half of
# the work, and never over ten minutes.
_SOONEST_SAVE, _LATEST_SAVE = 1.0, 600.0
# After a page the model is saved sooner, so that a restart knows of it. It waits this many times as
# long as the last save took, which bounds the share of the time that a large model takes.
_TIMES_SAVING = 20


def follow(model: Model, folder: OutputFolder, hints: Hints, windowing: dict[str, Any]) -> None:
    """Read standard input until it ends, or until SIGTERM or Ctrl-C. Then write the results."""
    require_pipe()
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    follower = _Follower(model, folder, hints, windowing)
    compile_if_new()
    try:
        for data in Pipe(sys.stdin.fileno()).until_stopped(lambda: bool(signals)):
            follower.take(data)
        follower.take(b"", last=True)
    except InputError:
        follower.save()
        raise
    follower.finish()


class _Follower:
    def __init__(
        self, model: Model, folder: OutputFolder, hints: Hints, windowing: dict[str, Any]
    ) -> None:
        self._folder, self._windowing = folder, model.windowing(**windowing)
        named = bool(model.engine.clusterer.names)
        self._sinks = Sinks(folder, "standard input", None, named=named, timezone=hints.timezone)
        self._sinks.note(resuming.sentence(model))
        self._stream = Stream(model, self._sinks)
        self._advice = Advice(self._sinks.note, arrival=NOW)
        self._reader = LiveReader(hints, self._advice)
        self._began: float | None = None  # when the first sample came
        self._unsaved, self._pages_saved, self._has_windows = False, 0, False
        self._next_save = self._soonest_save = -math.inf

    def take(self, data: bytes, last: bool = False) -> None:
        for batch in self._reader.take(data, last):
            self._take(batch)
        paged = self._sinks.summary.paged > self._pages_saved
        if clock.monotonic() >= (self._soonest_save if paged else self._next_save):
            self.save()

    def save(self) -> None:
        if self._began is None or not self._unsaved:
            return
        before = clock.monotonic()
        self._remember()
        self._stream.save_model()
        now, self._unsaved, self._pages_saved = clock.monotonic(), False, self._sinks.summary.paged
        self._soonest_save = now + min(_TIMES_SAVING * (now - before), _LATEST_SAVE)
        if now >= self._next_save:
            self._stream.save_report()
            wait = min(max(now - self._began, _SOONEST_SAVE), _LATEST_SAVE)
            self._next_save = max(clock.monotonic() + wait, self._soonest_save)

    def finish(self) -> None:
        unread = self._reader.account.unused.values()
        if self._began is None:
            unused = "".join(f"; {each.reason}: {each.example}" for each in unread)
            raise InputError(f"standard input: no samples came{unused}")
        self._sinks.set_aside(unread)
        self._remember()
        self._stream.end_warm_up()
        self._stream.finish()

    def _remember(self) -> None:
        resuming.remember(self._stream.model, self._reader.precedents)

    def _take(self, batch: Samples | Windows) -> None:
        stream = self._stream
        if isinstance(batch, Samples) and not stream.intake:
            timed = not np.isnan(batch.times).all()
            self._sinks.note(f"Windows of {self._windowing.window:,} samples.")
            self._intake = stream.open_intake(self._windowing, timed)
            stream.model.metadata.update(self._windowing.metadata())
            self._remember()
        if self._began is None:
            stream.save_model()  # so that the folder is never without one
            self._folder.go_live()
            self._began = clock.monotonic()
        step = Step(batch) if isinstance(batch, Windows) else self._intake.take(batch)
        self._advice.note(step)
        stream.take(step)
        if step.windows.size and not self._has_windows:  # by now most keys have turned up
            self._has_windows = True
            stream.check_rules()
        self._unsaved = True
