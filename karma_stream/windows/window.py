"""A window with its key and time."""

from typing import Any

import msgspec

Key = str | int | None


class Window(msgspec.Struct):
    """One stretch of one series. NaN or None marks a missing value.

    `interval` is the seconds from one sample to the next, where that is known.
    """

    series: Any
    key: Key = None
    time: Any = None
    interval: float | None = None
