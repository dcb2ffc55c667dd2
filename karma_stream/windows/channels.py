"""Read one window as channels, whichever type holds them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from karma_stream.errors import InvalidWindowError
from karma_stream.windows.fields import parts
from karma_stream.windows.inputs import OTHER_CHANNELS, as_series
from karma_stream.windows.values import floats, holds_channels, not_numeric
from karma_stream.windows.window import Channels

# A cluster's model takes room as the square of this, and a window takes time as its cube.
MOST_CHANNELS = 100
TOO_MANY_CHANNELS = "too many channels"
# The reasons for setting a window aside that lie in its set of channels, and not in its values.
OF_CHANNELS = (OTHER_CHANNELS, TOO_MANY_CHANNELS)


def as_channels(x: Any, expected: int = 0) -> Channels:
    """One window, of one channel or more. Time is an array's longer axis, unless that axis has
    the `expected` number of channels and the other does not.
    """
    series = parts(x)[0]
    if type(series) is Channels:
        return series
    if isinstance(series, Mapping) and holds_channels(series):
        return _of_mapping(series)
    if isinstance(series, Mapping) or (values := floats(series)).ndim != 2 or 1 in values.shape:
        return Channels(as_series(series)[None])
    return Channels(channels_first(values, expected))


def several_channels(x: Any) -> Channels | None:
    """The window, if it can be read and has more than one channel."""
    if type(x) is np.ndarray and x.ndim == 1:
        return None
    try:
        window = as_channels(x)
    except InvalidWindowError:
        return None
    return window if len(window.values) > 1 else None


def channels_first(values: np.ndarray, expected: int) -> np.ndarray:
    """One window or a collection, with time along the last axis."""
    before, last = values.shape[-2:]
    turned = last == expected != before if expected in (before, last) else last < before
    return values.swapaxes(-1, -2) if turned else values


def quoted_names(names: Sequence[str], most: int) -> str:
    """The first few of some channels' names, for a message."""
    shown = ", ".join(f"{name!r:.60}" for name in names[:most])
    return shown + f" and {len(names) - most} more" * (len(names) > most)


def _of_mapping(series: Mapping[Any, Any]) -> Channels:
    names = tuple(map(str, series))
    rows = [_channel(name, cells) for name, cells in zip(names, series.values(), strict=True)]
    if len(set(names)) < len(names):
        raise not_numeric("two channels have names that read the same")
    for name, row in zip(names, rows, strict=True):
        if len(row) != len(rows[0]):
            raise InvalidWindowError(
                f"channel {names[0]!r:.60} has {len(rows[0])} values and {name!r:.60} has "
                f"{len(row)}. Give each a value, or NaN, for every time",
                "channels of unequal length",
            )
    return Channels(np.array(rows), names)


def _channel(name: str, cells: Any) -> np.ndarray:
    try:
        return as_series(cells)
    except InvalidWindowError as error:
        raise InvalidWindowError(f"channel {name!r:.60}: {error}", error.reason) from None
