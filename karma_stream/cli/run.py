"""`karma-stream run`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from karma_stream.cli import options
from karma_stream.cli.options import option
from karma_stream.cli.terminal import importing, progress
from karma_stream.errors import SettingError
from karma_stream.words.flags import flag

if TYPE_CHECKING:
    from karma_stream.cli.resuming import Start
    from karma_stream.formats.hints import Hints
    from karma_stream.formats.input_rows import PendingInput

Files = Annotated[
    list[Path] | None, Argument(metavar="FILE", help=options.FILES, show_default=False)
]
Model = Annotated[
    Path | None,
    Option(metavar="FILE", help="Carry on from a model that run or fit saved.", show_default=False),
]
Follow = Annotated[
    bool, option("Input", "Take a pipe's lines as they come, until it ends or Ctrl-C.", "--follow")
]
_DEFAULT_SINCE, _DEFAULT_EVERY = "14d", "1m"


@dataclass(frozen=True)
class HistoryOptions:
    """What to ask Prometheus for, in place of files."""

    prometheus: Annotated[
        str | None, option("Prometheus", "Read history from this server.", metavar="URL")
    ] = None
    query: Annotated[
        list[str] | None, option("Prometheus", "What to read. Repeat for more.", metavar="PROMQL")
    ] = None
    since: Annotated[
        str | None, option("Prometheus", "How far back, or a date. Default: 14d.", metavar="WHEN")
    ] = None
    until: Annotated[str | None, option("Prometheus", "The end. Default: now.", metavar="WHEN")] = (
        None
    )
    every: Annotated[
        str | None, option("Prometheus", "The time between samples. Default: 1m.", metavar="STEP")
    ] = None

    def part(self, hints: Hints) -> PendingInput:
        from karma_stream.sources.prometheus import RangeQuery

        since, every = self.since or _DEFAULT_SINCE, self.every or _DEFAULT_EVERY
        return RangeQuery(
            self.prometheus or "", self.query or (), since, self.until, every, hints
        ).part()


def run(
    *,
    files: Files = None,
    out: options.Out,
    model: Model = None,
    window: options.WindowSize = None,
    step: options.Step = None,
    rates: options.Rates = None,
    sample_rate: options.SampleRate = None,
    reading: options.InputOptions,
    source: options.Source = None,
    follow: Follow = False,
    history: HistoryOptions,
    modelling: options.ModelOptions,
    learning: options.LearningOptions,
    alerting: options.AlertOptions,
) -> None:
    """Watch every series in files, a pipe or Prometheus, cluster them, and alert on change."""
    _check_input(files, follow, history)
    settings = options.learner_settings(modelling, learning, alerting, sample_rate=sample_rate)

    with importing():
        from karma_stream.cli import resuming
        from karma_stream.cli.job import title_of
        from karma_stream.formats.hints import Hints

    hints = Hints.pick(vars(reading) | {"source": source})
    start = resuming.start(model, settings, window, step, rates)
    if reading.recordings is None and start.learner.metadata.get("recordings"):
        hints = Hints.pick(vars(reading) | {"source": source, "recordings": True})
    if follow:
        from karma_stream.cli.follow import follow as follow_pipe

        follow_pipe(start, out, hints, window, step)
    elif files:
        _run(files, title_of(files), start, out, hints, window, step)
    else:
        _run(history.part(hints), ", ".join(history.query or ()), start, out, hints, window, step)


def _check_input(files: list[Path] | None, follow: bool, history: HistoryOptions) -> None:
    asked = [flag(name) for name, value in vars(history).items() if value]
    if asked and not (history.prometheus and history.query):
        raise SettingError(
            f"{asked[0]} needs {'--query' if history.prometheus else '--prometheus'}"
        )
    if asked and (files or follow):
        raise SettingError("--prometheus takes the place of files and pipes; give one or the other")
    if follow and files not in (None, [], [Path("-")]):
        raise SettingError(
            "--follow reads a pipe, as in: tail -n +1 -f FILE | karma-stream run - --follow"
        )
    if not (files or follow or asked):
        raise SettingError("name a FILE to read, or give --prometheus")


def _run(
    inputs: list[Path] | PendingInput,
    title: str,
    start: Start,
    out: Path,
    hints: Hints,
    window: int | None,
    step: int | None,
) -> None:
    from karma_stream.cli.compiling import compile_if_new
    from karma_stream.cli.job import Job, say_where
    from karma_stream.cli.output_folder import OutputFolder
    from karma_stream.cli.watching import Watching
    from karma_stream.cli.windowing import choose_windowing, rates_sentence
    from karma_stream.pipeline.model_file import scanner_sections
    from karma_stream.sources.files import Reader

    learner, scanner = start.learner, start.scanner
    with OutputFolder(out, named=bool(learner.names)) as results:
        with progress("Reading") as show:
            reader = Reader(inputs, hints, show)
        with reader:
            job = Job(results, reader.dated)
            job.carries_on = learner.ready
            job.note(*reader.descriptions, start.sentence)
            if reader.sample_rate and not learner.sample_rate:
                learner._set_alerting(sample_rate=reader.sample_rate)
            windowing = choose_windowing(reader, window, step, learner.metadata)
            job.note(windowing.sentence)
            if windowing.size or not start.sentence:
                learner.metadata.update(windowing.metadata())
            if reader.holds_recordings:
                learner.metadata["recordings"] = True
            if samples := reader.readings():
                learner.metadata["rates"] = start.rates and bool(windowing.size)
                job.watching = Watching(scanner, *samples) if learner.watch else None
            compile_if_new(scans=job.watching is not None)
            windows = reader.windows(windowing.size, windowing.step, start.rates)
            job.expect(windowing.count(reader.lengths))
            job.stream(learner, windows, lambda: reader.done)
            job.note(rates_sentence(reader.counters))
            job.set_aside(reader.set_aside)
        job.check_usable()
        job.finish(learner, title, scanner_sections(scanner) if scanner.roster.slots else ())
    say_where(results)
