"""`karma-stream run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from karma_stream.cli import options
from karma_stream.cli.options import option
from karma_stream.cli.prometheus_options import DEFAULT_SINCE, PrometheusOptions
from karma_stream.cli.terminal import importing
from karma_stream.errors import SettingError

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
Until = Annotated[str | None, option("Prometheus", "The end. Default: now.", metavar="WHEN")]
TrustedCertificates = Annotated[
    Path | None, option("Prometheus", "Trust these certificates too.", metavar="FILE")
]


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
    history: PrometheusOptions,
    until: Until = None,
    tls_ca: TrustedCertificates = None,
    incidents: Incidents = None,
    modelling: options.ModelOptions,
    learning: options.LearningOptions,
    alerting: options.AlertOptions,
) -> None:
    """Watch every series in files, a pipe or Prometheus, cluster them, and alert on change."""
    _check_input(files, follow, history.check(until=until, tls_ca=tls_ca))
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
            title, asked = ", ".join(history.query or ()), _history(history, until, tls_ca, hints)
            run_files(asked, title, start, folder, hints, windowing, incidents)
    say_where(folder)


def _history(
    history: PrometheusOptions, until: str | None, tls_ca: Path | None, hints: Hints
) -> PendingInput:
    from karma_stream.sources.durations import DEFAULT_EVERY
    from karma_stream.sources.prometheus import RangeQuery
    from karma_stream.tls import trusting

    since, every = history.since or DEFAULT_SINCE, history.every or DEFAULT_EVERY
    access = history.access(trusting(tls_ca))
    return RangeQuery(access, history.query or (), since, until, every, hints).part()


def _check_input(files: list[Path] | None, follow: bool, asks_prometheus: bool) -> None:
    if asks_prometheus and follow:
        raise SettingError(
            "to follow Prometheus, use: karma-stream serve --prometheus URL --query Q --state DIR"
        )
    if asks_prometheus and files:
        raise SettingError("--prometheus takes the place of files and pipes; give one or the other")
    if follow and files not in (None, [], [Path("-")]):
        raise SettingError(
            "--follow reads a pipe, as in: tail -n +1 -f FILE | karma-stream run - --follow"
        )
    if not (files or follow or asks_prometheus):
        raise SettingError("name a FILE to read, or give --prometheus")
