"""`karma-stream run - --follow`: learn from a pipe's lines as they come, until told to stop."""

from __future__ import annotations

import math
import signal
import sys
import time as clock
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from karma_stream.cli.compiling import compile_if_new
from karma_stream.cli.job import Job, say_where
from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.resuming import Start
from karma_stream.cli.terminal import say
from karma_stream.cli.watching import Watching
from karma_stream.detect.table_detector import Samples
from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints, SetAside
from karma_stream.formats.messages.advice import Advice
from karma_stream.pipeline import model_file
from karma_stream.pipeline.feed import AUTO_WINDOW, Item, Reported, in_order, with_counts
from karma_stream.pipeline.windower import Windower
from karma_stream.sources.lines import NOW, LiveReader
from karma_stream.sources.pipe import Pipe
from karma_stream.storage.section import Section

# In seconds: how soon a signal is noticed, how long the pipe is still read after one, and the most
# work that a power cut can cost.
_POLL, _DRAIN, _SAVE_EVERY = 0.1, 1.0, 600.0


def follow(start: Start, out: Path, hints: Hints, window: int | None, step: int | None) -> None:
    """Read standard input until it ends, or until SIGTERM or Ctrl-C. Then write the results."""
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("standard input: nothing is piped in")
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    with OutputFolder(out, named=bool(start.learner.names)) as results:
        follower = _Follower(start, results, hints, window, step)
        compile_if_new()
        try:
            for data in _until_stopped(Pipe(sys.stdin.fileno()), signals):
                follower.take(data)
            follower.take(b"", last=True)
        except InputError:
            follower.save()
            raise
        follower.finish()
    say_where(results)


def _until_stopped(pipe: Pipe, signals: list[int]) -> Iterator[bytes]:
    while not (pipe.ended or signals):
        yield pipe.lines(_POLL)
    waited = 0.0
    while not pipe.ended and waited < _DRAIN and (data := pipe.lines(_POLL)):
        yield data
        waited += _POLL


class _Follower:
    def __init__(
        self,
        start: Start,
        results: OutputFolder,
        hints: Hints,
        window: int | None,
        step: int | None,
    ) -> None:
        self._learner, self._scanner, self._results = start.learner, start.scanner, results
        saved = self._learner.metadata
        size, step = window or saved.get("window") or AUTO_WINDOW, step or saved.get("step")
        self._windower = Windower(size, step, max_keys=self._learner.max_keys, rates=start.rates)
        model_file.restore_buffers(start.buffers, self._windower)
        self._job = Job(results, dated=None)
        self._job.carries_on = start.learner.ready
        self._job.note(start.sentence)
        self._advice = Advice(self._job.note, arrival=NOW)
        self._windower._on_counter = self._advice.counter
        self._windower._on_set_aside = lambda key, reason, _: self._advice.dropped(key, reason)
        self._reader = LiveReader(hints, self._advice)
        self._cuts = self._started = False
        self._told: set[str] = set()
        self._saved_at = clock.monotonic()

    def take(self, data: bytes, last: bool = False) -> None:
        for batch in self._reader.take(data, last):
            items = self._cut(batch) if isinstance(batch, Samples) else batch
            if not self._started and (len(batch.codes) if isinstance(batch, Samples) else batch):
                self._results.go_live()
                self._started = True
            self._job.take(self._learner, items)
        for each in self._reader.account.unused.values():
            if each.reason not in self._told:
                self._told.add(each.reason)
                say(f"Setting aside {each.unit}s: {each.reason} (first: {each.example})")
        if clock.monotonic() - self._saved_at > _SAVE_EVERY:
            self.save()

    def save(self) -> None:
        if self._started:
            self._job.save(self._learner, "standard input", self._sections())
        self._saved_at = clock.monotonic()

    def finish(self) -> None:
        dropped = [SetAside(why, "sample", n, "") for why, n in self._windower.set_aside.items()]
        unread = self._reader.account.unused.values()
        self._job.set_aside([*unread, *dropped])
        if not self._started:
            unused = "".join(f"; {each.reason}: {each.example}" for each in unread)
            raise InputError(f"standard input: no samples came{unused}")
        waiting = self._scanner.flush() if self._job.watching else ()
        self._job.take(self._learner, [Reported(report, report.time) for report in waiting])
        self._job.end(self._learner)
        self._job.finish(self._learner, "standard input", self._sections())

    def _cut(self, readings: Samples) -> list[Item]:
        learner, windower = self._learner, self._windower
        if not self._cuts:
            self._cuts = True
            self._job.note(f"Windows of {windower.size:,} samples.")
            learner.metadata.update(window=windower.size, step=windower.step, rates=windower.rates)
            self._job.watching = Watching(self._scanner, (), True) if learner.watch else None
        seen = [with_counts(readings, self._scanner)] if learner.watch else []
        reports = self._scanner.scan(readings) if learner.watch else []

        def times_at(places: np.ndarray) -> list[float | None]:
            return [None if math.isnan(time) else time for time in readings.times[places].tolist()]

        return [*seen, *in_order(reports, *windower._extend_all(*readings[:4]), times_at)]

    def _sections(self) -> Iterator[Section]:
        yield from model_file.scanner_sections(self._scanner)
        yield model_file.buffers_section(self._windower)
