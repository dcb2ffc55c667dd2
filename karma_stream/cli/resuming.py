"""What a run starts from: a new model, or a saved one whose settings the options must suit."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from karma_stream.cli import options
from karma_stream.errors import SettingError
from karma_stream.formats.hints import Hints
from karma_stream.formats.precedents import Precedents
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.pipeline.model_file import Model
from karma_stream.windows.aspects import DYNAMICS
from karma_stream.words.text import count


def start(path: Path | None, settings: dict[str, Any], windowing: dict[str, Any]) -> Model:
    """`settings` holds the learner's arguments that were given, and `windowing` the other flags."""
    if path is None:
        options.check_windowing(windowing["window"], windowing["step"])
        return _joined(options.new_model(settings), windowing["joint"])
    model = Model.load(path)
    with options.naming_flags():
        model.engine.adjust(**{n: settings.pop(n) for n in ADJUSTABLE if n in settings})
    _check_agreement(_joined(model, windowing["joint"]), settings | windowing | {"joint": None})
    options.check_windowing(windowing["window"] or model.metadata.get("window"), windowing["step"])
    return model


def _joined(model: Model, joint: bool | None) -> Model:
    if joint:
        with options.naming_flags():
            model.metadata["joint"] = model.windowing(joint=True).joint
    return model


def with_remembered(hints: Hints, model: Model) -> Hints:
    """The input options, with what the model knows of how its earlier input was read."""
    precedents = Precedents.of(model.metadata)
    precedents.keeps_selectors |= not model.samples
    hints = replace(hints, precedents=precedents, timezone=model.engine.settings.timezone)
    recorded = hints.recordings is None and model.metadata.get("recordings")
    return replace(hints, recordings=True) if recorded else hints


def remember(model: Model, precedents: Precedents, recordings: bool = False) -> None:
    both = Precedents.of(model.metadata)
    both.add(precedents)
    both.store_in(model.metadata)
    if recordings:
        model.metadata["recordings"] = True


def sentence(model: Model) -> str:
    seen = count(model.engine.clusterer.count, "window")
    return f"Carrying on from {model.path.name}, which has seen {seen}." if model.path else ""


def _check_agreement(model: Model, given: dict[str, Any]) -> None:
    """Refuse options that differ from those the model was made with."""
    saved = asdict(model.engine.settings) | {n: model.metadata.get(n) for n in ("window", "step")}
    saved["rates"], models = model.takes_rates(), model.engine.clusterer.models
    chosen: dict[str, list[Any]] = {
        "order": [each.order for each in models.values()],
        "n_clusters": [len(models)],
        "seed": [saved["seed"] or 0],
        "by": [getattr(each, "by", (DYNAMICS,)) for each in models.values()],
    }
    for name, value in given.items():
        stored = saved.get(name)
        free = name in ("window", "step") and stored is None
        if value is None or free or value == stored or value in chosen.get(name, []):
            continue
        if stored == "auto" and models:
            stored = chosen[name][0]
        raise SettingError(
            f"{options.spell(name, value)} conflicts with {model.path}, which was made with "
            f"{options.spell(name, stored)}. Leave the option out to carry on from the model, "
            "or leave out --model to start afresh"
        )
