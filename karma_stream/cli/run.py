"""`karma-stream run`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from karma_stream.cli import options
from karma_stream.cli.terminal import counted, mention_compiling, progress
from karma_stream.errors import SettingError

if TYPE_CHECKING:
    from karma_stream.online.learner import OnlineKARMA

Model = Annotated[
    Path | None,
    Option(metavar="FILE", help="Carry on from a model that run or fit saved.", show_default=False),
]


def run(
    *,
    files: options.Files,
    out: options.Out,
    model: Model = None,
    window: options.WindowSize = None,
    step: options.Step = None,
    reading: options.InputOptions,
    source: options.Source = None,
    modelling: options.ModelOptions,
    learning: options.LearningOptions,
    alerting: options.AlertOptions,
) -> None:
    """Watch every series in some files, cluster their windows, and alert on change."""
    settings = options.learner_settings(modelling, learning, alerting)

    from karma_stream.cli.job import Job, say_where, title_of
    from karma_stream.cli.watching import Watching
    from karma_stream.cli.windowing import choose_windowing
    from karma_stream.detect.samples import SampleScanner
    from karma_stream.io.files import Hints, Reader
    from karma_stream.io.results import Results
    from karma_stream.online.settings import BEFORE_WATCH
    from karma_stream.watch.saving import load_parts

    hints = Hints.pick(vars(reading) | {"source": source})
    if model is None:
        options.check_windowing(window, step)
        learner = options.new_learner(settings)
        scanner = SampleScanner(learner.max_keys)
    else:
        learner, scanner = load_parts(model)
        with options.naming_flags():
            learner._set_alerting(**{n: settings.pop(n) for n in BEFORE_WATCH if n in settings})
        _check_agreement(learner, settings | {"window": window, "step": step}, model)
        options.check_windowing(window or learner.metadata.get("window"), step)

    with Results(out) as results:
        with progress("Reading") as show:
            reader = Reader(files, hints, show)
        with reader:
            job = Job(results, reader.dated)
            job.note(*reader.descriptions)
            if model is not None:
                seen = counted(learner.n_windows, "window")
                job.note(f"Carrying on from {model.name}, which has seen {seen}.")
            windowing = choose_windowing(reader, window, step, learner.metadata)
            job.note(windowing.sentence)
            if windowing.size or model is None:
                learner.metadata.update(windowing.metadata())
            if samples := reader.readings():
                job.watching = Watching(scanner, *samples) if learner.watch else None
            mention_compiling()
            job.stream(learner, reader.windows(windowing.size, windowing.step), lambda: reader.done)
            job.set_aside(reader.set_aside)
        job.finish(learner, title_of(files), scanner)
    say_where(results)


def _check_agreement(learner: OnlineKARMA, given: dict[str, Any], path: Path) -> None:
    """Refuse options that differ from those the model was made with."""
    saved = learner._get_params() | {n: learner.metadata.get(n) for n in ("window", "step")}
    chosen: dict[str, list[Any]] = {
        "order": [model.order for model in learner.models.values()],
        "n_clusters": [len(learner.models)],
        "seed": [learner.seed or 0],
    }
    for name, value in given.items():
        stored = saved[name]
        stored = tuple(stored) if isinstance(stored, list) else stored
        free = name in ("window", "step") and stored is None
        if value is None or free or value == stored or value in chosen.get(name, []):
            continue
        if stored == "auto" and learner.models:
            stored = chosen[name][0]
        raise SettingError(
            f"{options.spell(name, value)} conflicts with {path}, which was made with "
            f"{options.spell(name, stored)}. Leave the option out to carry on from the model, "
            "or leave out --model to start afresh"
        )
