"""The aspects of a window by which it can be clustered: the values of the setting `by`."""

from collections.abc import Collection
from typing import Any

from karma_stream.errors import SettingError

ASPECTS = DYNAMICS, LEVEL, AMPLITUDE = "dynamics", "level", "amplitude"

By = tuple[str, ...] | str  # some aspects, or "auto"


def check_by(given: Any) -> By:
    """The word "auto", or some aspects in their usual order.

    >>> check_by(["amplitude", "dynamics"]), check_by("level")
    (('dynamics', 'amplitude'), ('level',))
    """
    names = [given] if isinstance(given, str) else given
    if isinstance(given, str) and given == "auto":
        return given
    if not (isinstance(names, Collection) and len(names) and all(n in ASPECTS for n in names)):
        raise SettingError(f'by must be "auto" or some of {", ".join(ASPECTS)}, not {given!r}')
    return tuple(aspect for aspect in ASPECTS if aspect in list(names))


def aspects_for(by: By, channels: int) -> tuple[str, ...]:
    if isinstance(by, str):
        return ASPECTS if channels > 1 else (DYNAMICS,)
    return by


def is_arma(by: By, channels: int = 1) -> bool:
    """Whether the ARMA family serves: it sees the dynamics of one channel."""
    return channels == 1 and aspects_for(by, channels) == (DYNAMICS,)
