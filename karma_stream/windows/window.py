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


class Channels(msgspec.Struct):
    """The series of a window that has a row of `values` for each channel."""

    values: Any
    names: tuple[str, ...] | None = None

    @property
    def nbytes(self) -> int:
        return int(self.values.nbytes)

    @property
    def labels(self) -> tuple[str, ...]:
        """The names, or else numbers from 1."""
        return self.names or numbered(len(self.values))


def numbered(count: int) -> tuple[str, ...]:
    return tuple(f"channel {place + 1}" for place in range(count))
