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

# Leaves room for names of several kinds, and for kinds that were not taught.
_CLUSTERS_A_NAME = 3

_SHARED = ("n_clusters", "order", "loss", "center", "log", "smooth", "by")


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


Teach = Annotated[
    str | None,
    options.option(
        "Model", "Make named clusters, with names from this column or 'folders'.", metavar="COLUMN"
    ),
]


def fit(
    *,
    files: options.Files,
    out: options.Out,
    window: options.WindowSize = None,
    step: options.Step = None,
    joint: options.Joint = None,
    sample_rate: options.SampleRate = None,
    reading: options.InputOptions,
    source: options.Source = None,
    scheduler: Scheduler = None,
    modelling: options.ModelOptions,
    teach: Teach = None,
    scale: Scale = None,
    init: Init = None,
    n_init: NInit = None,
    spawn: options.Spawn = None,
    alerting: options.AlertOptions,
) -> None:
    """Cluster all the series at once. Alert options are saved for a later run --model."""
    learning = options.LearningOptions(spawn=spawn)
    online = options.learner_settings(modelling, learning, alerting, sample_rate=sample_rate)
    if teach is not None:
        unused = {"clusters": modelling.clusters, "scale": scale, "init": init, "n_init": n_init}
        _refuse(unused | {"scheduler": scheduler}, "--teach")
    batch = {name: online.pop(name) for name in _SHARED if name in online}
    batch |= {name: str(value) for name, value in (("scale", scale), ("init", init)) if value}
    batch |= {"random_state": modelling.seed or 0} | ({"n_init": n_init} if n_init else {})
    options.check_windowing(window, step)

    from karma_stream.formats.hints import Hints

    hints = Hints.pick(vars(reading) | {"source": source, "timezone": alerting.timezone})
    cutting = window, step, bool(joint)
    if scheduler is None:
        with options.naming_flags():
            _fit_here(files, out, hints, cutting, batch, online, teach)
        return
    options.check_timezone(online.pop("timezone", None))
    _refuse(online | {"seed": None, "joint": joint, "by": modelling.by}, "--scheduler")

    from karma_stream.cli.fit_parquet import fit_parquet

    fit_parquet(files, scheduler, out, batch, hints, window, step)


def _refuse(given: dict[str, Any], other: str) -> None:
    if unusable := [flag(name) for name, value in given.items() if value is not None]:
        raise SettingError(f"{unusable[0]} cannot be used with {other}")


def _fit_here(
    files: list[Path],
    out: Path,
    hints: Hints,
    cutting: tuple[int | None, int | None, bool],
    batch: dict[str, Any],
    online: dict[str, Any],
    teach: str | None,
) -> None:
    """`cutting` is the window, the step and `joint`."""
    from karma_stream.cli.compiling import compile_if_new
    from karma_stream.cli.fit_input import read_windows, taught_name
    from karma_stream.cli.output_folder import OutputFolder
    from karma_stream.cli.sinks import Sinks, say_where, title_of
    from karma_stream.pipeline.learner import model_of

    # A bad setting must not wait for the fit to be found.
    shared = {name: batch[name] for name in _SHARED if name in batch and name != "n_clusters"}
    options.new_model(online | shared).windowing(joint=cutting[-1])
    with OutputFolder(out) as folder:
        given = read_windows(files, hints, *cutting, teach)
        named = teach is not None
        sinks = Sinks(
            folder, title_of(files), given.dated, batch=True, named=named, timezone=hints.timezone
        )
        sinks.note(*given.sentences)
        sinks.set_aside(given.set_aside)
        online = {"sample_rate": given.sample_rate} | online
        compile_if_new()
        with progress("Fitting", measured=False):
            windows = _usable(sinks, given.windows, batch)
            if teach is None:
                learner = _cluster(windows, batch, online)
            else:
                learner = _taught(windows, list(map(taught_name, windows)), shared | online)
            sinks.note(learner.choice)
            sinks.record(windows, learner.assess(windows))
        learner.metadata.update(given.metadata)
        sinks.save_model(model := model_of(learner))
        sinks.finish(model)
    say_where(folder)


def _usable(sinks: Sinks, windows: list[Window], batch: dict[str, Any]) -> list[Window]:
    """The windows that can be fitted. The sinks are told of the others."""
    from karma_stream.batch.settings import unusable_windows
    from karma_stream.online.records import Outcome

    how = {name: batch[name] for name in ("order", "log", "smooth", "by") if name in batch}
    refusals = unusable_windows([each.series for each in windows], **how)
    sinks.record(windows, Outcome([], refusals))
    refused = {each.position for each in refusals}
    if len(refused) == len(windows):
        raise sinks.nothing_usable()
    return [each for at, each in enumerate(windows) if at not in refused]


def _cluster(windows: list[Window], batch: dict[str, Any], online: dict[str, Any]) -> OnlineKARMA:
    from karma_stream.batch.estimator import KARMA
    from karma_stream.pipeline.learner import OnlineKARMA

    karma = KARMA(**batch)
    if isinstance(karma.n_clusters, int) and karma.n_clusters > len(windows):
        there = count(len(windows), "usable window")
        raise InputError(
            f"--clusters {karma.n_clusters} is more than the {there}; "
            "ask for fewer, or cut the series with --window"
        )
    karma.fit([each.series for each in windows])
    return OnlineKARMA.from_batch(karma, windows, **online)


def _taught(windows: list[Window], names: list[str], settings: dict[str, Any]) -> OnlineKARMA:
    from karma_stream.pipeline.learner import OnlineKARMA

    room = max(OnlineKARMA().max_clusters, _CLUSTERS_A_NAME * len(set(names)))
    learner = OnlineKARMA(**settings, max_clusters=room)
    learner.teach(windows, names)
    return learner
