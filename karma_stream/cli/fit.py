"""`karma-stream fit`."""

from __future__ import annotations

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from karma_stream.cli import options
from karma_stream.cli.terminal import progress
from karma_stream.errors import InputError, SettingError
from karma_stream.words.flags import flag
from karma_stream.words.text import count

if TYPE_CHECKING:
    from karma_stream.cli.sinks import Sinks
    from karma_stream.formats.hints import Hints
    from karma_stream.pipeline.learner import OnlineKARMA
    from karma_stream.windows.window import Window

MAX_VALUES = 100_000_000

_SHARED = ("n_clusters", "order", "loss", "center", "log", "smooth")


class ScaleName(StrEnum):
    SERIES = "series"
    SHARED = "shared"


class InitName(StrEnum):
    PLUS = "k-models++"
    PROTOTYPE = "prototype"
    PARTITION = "partition"


Scale = Annotated[
    ScaleName | None, options.option("Model", "A variance for each series (the default), or one.")
]
Init = Annotated[InitName | None, options.option("Model", "How to start. Default: k-models++.")]
NInit = Annotated[
    int | None, options.option("Model", "Starts to try. Default: 10.", metavar="N", min=1)
]
Scheduler = Annotated[
    str | None,
    options.option(
        "Input", "Fit a folder of Parquet files on this Dask cluster.", metavar="ADDRESS"
    ),
]


def fit(
    *,
    files: options.Files,
    out: options.Out,
    window: options.WindowSize = None,
    step: options.Step = None,
    sample_rate: options.SampleRate = None,
    reading: options.InputOptions,
    scheduler: Scheduler = None,
    modelling: options.ModelOptions,
    scale: Scale = None,
    init: Init = None,
    n_init: NInit = None,
    spawn: options.Spawn = None,
    alerting: options.AlertOptions,
) -> None:
    """Cluster all the series at once. Alert options are saved for a later run --model."""
    learning = options.LearningOptions(spawn=spawn)
    online = options.learner_settings(modelling, learning, alerting, sample_rate=sample_rate)
    batch = {name: online.pop(name) for name in _SHARED if name in online}
    batch |= {name: str(value) for name, value in (("scale", scale), ("init", init)) if value}
    batch |= {"random_state": modelling.seed or 0} | ({"n_init": n_init} if n_init else {})
    options.check_windowing(window, step)

    from karma_stream.formats.hints import Hints

    hints = Hints.pick(vars(reading))
    if scheduler is None:
        _fit_here(files, out, hints, window, step, batch, online)
        return
    if unusable := [flag(name) for name in online if name != "seed"]:
        raise SettingError(f"{unusable[0]} cannot be used with --scheduler")

    from karma_stream.cli.fit_parquet import fit_parquet

    fit_parquet(files, scheduler, out, batch, hints, window, step)


def _fit_here(
    files: list[Path],
    out: Path,
    hints: Hints,
    window: int | None,
    step: int | None,
    batch: dict[str, Any],
    online: dict[str, Any],
) -> None:
    from karma_stream.cli.compiling import compile_if_new
    from karma_stream.cli.output_folder import OutputFolder
    from karma_stream.cli.sinks import Sinks, say_where, title_of
    from karma_stream.cli.window_plan import choose_windowing
    from karma_stream.pipeline.learner import model_of
    from karma_stream.sources.files import Reader

    # A bad setting must not wait for the fit to be found.
    options.new_model(online | {name: batch[name] for name in ("order", "smooth") if name in batch})
    with OutputFolder(out) as folder:
        with progress("Reading") as show:
            reader = Reader(files, hints, show, MAX_VALUES)
        with reader:
            sinks = Sinks(folder, title_of(files), reader.dated, batch=True)
            sinks.note(*reader.descriptions)
            online = {"sample_rate": reader.sample_rate} | online
            windowing = choose_windowing(reader, window, step, {}, prefer_whole=True)
            size, step = windowing.size, windowing.step
            if size and step and reader.lengths.sum() * size / step > MAX_VALUES:
                raise InputError(f"the windows would hold over {MAX_VALUES:,} values; raise --step")
            sinks.note(windowing.sentence)
            windows = [each for part in reader.windows(size, step) for each in part]
            sinks.set_aside(reader.set_aside)
        compile_if_new()
        with progress("Fitting", measured=False):
            learner = _cluster(sinks, windows, batch, online)
        learner.metadata.update(windowing.metadata())
        sinks.save_model(model := model_of(learner))
        sinks.finish(model)
    say_where(folder)


def _cluster(
    sinks: Sinks, windows: list[Window], batch: dict[str, Any], online: dict[str, Any]
) -> OnlineKARMA:
    from karma_stream.batch.estimator import KARMA
    from karma_stream.batch.settings import unusable_windows
    from karma_stream.online.records import Outcome
    from karma_stream.pipeline.learner import OnlineKARMA

    karma = KARMA(**batch)
    refusals = unusable_windows(
        [each.series for each in windows], karma.order, karma.log, karma.smooth
    )
    sinks.record(windows, Outcome([], refusals))
    refused = {each.position for each in refusals}
    usable = [each for at, each in enumerate(windows) if at not in refused]
    if not usable:
        raise sinks.nothing_usable()
    if isinstance(karma.n_clusters, int) and karma.n_clusters > len(usable):
        there = count(len(usable), "usable window")
        raise InputError(
            f"--clusters {karma.n_clusters} is more than the {there}; "
            "ask for fewer, or cut the series with --window"
        )
    karma.fit([each.series for each in usable])
    sinks.note(karma.choice_)
    learner = OnlineKARMA.from_batch(karma, usable, **online)
    sinks.record(usable, learner.assess(usable))
    return learner
