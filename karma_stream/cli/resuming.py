"""What a run starts from: a new learner, or a saved one whose settings the options must suit."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from karma_stream.cli import options
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.errors import SettingError
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.pipeline.feed import takes_rates
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.pipeline.model_file import load_parts
from karma_stream.storage.section import Section


class Start(NamedTuple):
    """`buffers` is the model's section of unfinished windows, if it has one."""

    learner: OnlineKARMA
    scanner: SampleDetector
    buffers: dict[str, Section]
    rates: bool
    sentence: str


def start(
    model: Path | None,
    settings: dict[str, Any],
    window: int | None,
    step: int | None,
    rates: bool | None,
) -> Start:
    """`settings` holds the learner's arguments that were given."""
    if model is None:
        options.check_windowing(window, step)
        learner = options.new_learner(settings)
        rates = takes_rates(learner) if rates is None else rates
        return Start(learner, SampleDetector(learner.max_keys), {}, rates, "")
    learner, scanner, buffers = load_parts(model)
    with options.naming_flags():
        learner._set_alerting(**{n: settings.pop(n) for n in ADJUSTABLE if n in settings})
    _check_agreement(learner, settings | {"window": window, "step": step, "rates": rates}, model)
    options.check_windowing(window or learner.metadata.get("window"), step)
    seen = f"{learner.n_windows:,} window{'s' * (learner.n_windows != 1)}"
    sentence = f"Carrying on from {model.name}, which has seen {seen}."
    return Start(learner, scanner, buffers, takes_rates(learner), sentence)


def _check_agreement(learner: OnlineKARMA, given: dict[str, Any], path: Path) -> None:
    """Refuse options that differ from those the model was made with."""
    saved = learner._get_params() | {n: learner.metadata.get(n) for n in ("window", "step")}
    saved["rates"] = takes_rates(learner)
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
