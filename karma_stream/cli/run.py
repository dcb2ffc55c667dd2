"""`karma-stream run`."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from karma_stream.cli import options
from karma_stream.cli.options import option
from karma_stream.cli.terminal import importing
from karma_stream.errors import SettingError
from karma_stream.words.flags import flag

if TYPE_CHECKING:
    from karma_stream.formats.hints import Hints
    from karma_stream.formats.input_rows import PendingInput

Files = Annotated[
    list[Path] | None, Argument(metavar="FILE", help=options.FILES, show_default=False)
]
ModelPath = Annotated[
    Path | None,
    Option(metavar="FILE", help="Carry on from a model that run or fit saved.", show_default=False),
]
Follow = Annotated[
    bool, option("Input", "Take a pipe's lines as they come, until it ends or Ctrl-C.", "--follow")
]
Incidents = Annotated[
    Path | None,
    option("Alerts", "Score the pages against these known incidents.", metavar="FILE"),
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
    model: ModelPath = None,
    window: options.WindowSize = None,
    step: options.Step = None,
    joint: options.Joint = None,
    rates: options.Rates = None,
    sample_rate: options.SampleRate = None,
    reading: options.InputOptions,
    source: options.Source = None,
    follow: Follow = False,
    history: HistoryOptions,
    incidents: Incidents = None,
    modelling: options.ModelOptions,
    learning: options.LearningOptions,
    alerting: options.AlertOptions,
) -> None:
    """Watch every series in files, a pipe or Prometheus, cluster them, and alert on change."""
    _check_input(files, follow, history)
    if incidents and follow:
        raise SettingError("--incidents needs a history that ends; leave out --follow")
    if incidents and not incidents.exists():
        raise SettingError(f"--incidents {incidents}: no such file")
    settings = options.learner_settings(modelling, learning, alerting, sample_rate=sample_rate)

    with importing():
        from karma_stream.cli import resuming
        from karma_stream.cli.output_folder import OutputFolder
        from karma_stream.cli.run_files import run_files
        from karma_stream.cli.sinks import say_where, title_of
        from karma_stream.formats.hints import Hints

    hints = Hints.pick(vars(reading) | {"source": source})
    windowing = {"window": window, "step": step, "rates": rates, "joint": joint}
    with OutputFolder(out) as folder:  # first, as the model may be in it
        start = resuming.start(model, settings, windowing)
        hints = resuming.with_remembered(hints, start)
        if follow:
            from karma_stream.cli.follow import follow as follow_pipe

            follow_pipe(start, folder, hints, windowing)
        elif files:
            run_files(files, title_of(files), start, folder, hints, windowing, incidents)
        else:
            title = ", ".join(history.query or ())
            run_files(history.part(hints), title, start, folder, hints, windowing, incidents)
    say_where(folder)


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
