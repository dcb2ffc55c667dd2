"""The model that a new service starts from, and how options conflict with one that has started."""

from __future__ import annotations

import hashlib
from dataclasses import asdict
from typing import Any

from karma_stream.errors import SettingError
from karma_stream.live.service_options import ServiceOptions
from karma_stream.online.learner_settings import ADJUSTABLE
from karma_stream.pipeline.learner import OnlineKARMA, model_of
from karma_stream.pipeline.model_file import Model
from karma_stream.words.flags import flag, spell_value
from karma_stream.words.text import count

DEFAULT_WINDOW = 200
_TAKE_ALONG = "`karma-stream export` and --model take the model along"


def first_model(options: ServiceOptions) -> Model:
    """A new one, or that of `--model`. This checks the learner's options."""
    if not options.model:
        arguments: dict[str, Any] = {"seed": 0} | options.learner
        return model_of(OnlineKARMA(**arguments))
    model = Model.load(options.model)
    model.engine.adjust(**adjustments(options))
    if found := conflicts(options.learner, asdict(model.engine.settings)):
        raise SettingError(
            f"{options.model} was made with {'; '.join(found)}. Leave those options out, or start "
            "without --model."
        )
    return model


def model_digest(options: ServiceOptions) -> str | None:
    """The SHA-256 of the file of `--model`, if there is one."""
    if not options.model:
        return None
    with options.model.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def adjustments(options: ServiceOptions) -> dict[str, Any]:
    """The given settings that a restart may change."""
    return {name: options.learner[name] for name in ADJUSTABLE if name in options.learner}


def check_fixed(
    options: ServiceOptions, learner: dict[str, Any], others: list[str], what: str, option: str
) -> None:
    """Refuse what cannot change in the stored `learner` settings, and the `others` that conflict.

    `what` names the service's state, and `option` is the one that would give it another.
    """
    fixed = {name: value for name, value in options.learner.items() if name not in ADJUSTABLE}
    of_model = conflicts(fixed, learner)
    unwatched = ["--watch"] * (options.learner.get("watch") is False and learner["watch"])
    if found := [*others, *of_model, *unwatched]:
        way = "a model cannot change its own options" if of_model else _TAKE_ALONG
        raise SettingError(
            f"{what} was started with {'; '.join(found)}. To carry on, give the same values or "
            f"leave them out. To change them, use a new {option}; {way}."
        )


def model_conflicts(given: str | None, stored: str | None) -> list[str]:
    """Compare two results of `model_digest`."""
    return [] if given in (None, stored) else [f"{'another' if stored else 'no'} --model"]


def conflicts(given: dict[str, Any], stored: dict[str, Any]) -> list[str]:
    """A phrase for each given setting that differs from the stored one."""
    return [
        _contrast(name, stored.get(name), value)
        for name, value in given.items()
        if as_stored(value) != as_stored(stored.get(name))
    ]


def changes(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """A phrase for each adjustable setting that differs."""
    names = [name for name in ADJUSTABLE if as_stored(before[name]) != as_stored(after[name])]
    return [_change(name, before[name], after[name]) for name in names]


def as_stored(value: Any) -> Any:
    """In plain types, where a setting that holds nothing is None."""
    if isinstance(value, dict):
        return {name: as_stored(each) for name, each in value.items()} or None
    return (list(value) or None) if isinstance(value, list | tuple) else value


def _change(name: str, old: Any, new: Any) -> str:
    if name == "rules":
        return f"rules change: it now has {count(len(new or ()), 'rule')}"
    return f"{flag(name)} changes from {spell_value(old)} to {spell_value(new)}"


def _contrast(name: str, stored: Any, given: Any) -> str:
    if isinstance(stored, bool):
        return flag(name if stored else f"no_{name}")
    return f"{flag(name)} {spell_value(stored)}, not {spell_value(given)}"
