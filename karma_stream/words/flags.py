"""The learner's settings as they are written on the command line."""

from collections.abc import Mapping
from typing import Any


def flag(setting: str) -> str:
    """Return the option that sets one of the learner's arguments."""
    return "--clusters" if setting == "n_clusters" else "--" + setting.replace("_", "-")


def spell_value(value: Any) -> str:
    """Write an option's value."""
    if isinstance(value, Mapping):
        return ",".join(f"{name}={spell_value(number)}" for name, number in value.items())
    if isinstance(value, tuple | list):
        return ",".join(map(str, value))
    return "none" if value is None else f"{value:.15g}" if isinstance(value, float) else str(value)
