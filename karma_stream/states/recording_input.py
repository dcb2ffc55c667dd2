"""Read what `Segmenter` is given as recordings with the same channels, or say what is wrong."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.windows.channel_preprocessing import LARGEST_VALUE
from karma_stream.windows.channels import MOST_CHANNELS, quoted_names
from karma_stream.windows.values import floats
from karma_stream.windows.window import numbered

# The shortest window that a live learner takes.
LEAST_SAMPLES = 16
_NAMES_SHOWN = 6


class GivenRecording(NamedTuple):
    """An array of floats for each channel, which may be the caller's own memory."""

    name: Any
    columns: list[np.ndarray]
    channels: tuple[str, ...] | None  # None if they have no names
    times: pd.DatetimeIndex | None

    @property
    def length(self) -> int:
        return len(self.columns[0])

    @property
    def labels(self) -> tuple[str, ...]:
        return self.channels or numbered(len(self.columns))


def read_recordings(X: Any, channels: tuple[str, ...] | None = None) -> list[GivenRecording]:
    """Each with these channels in this order, or else with those of the first."""
    named = dict(X) if isinstance(X, Mapping) else dict(enumerate(X)) if is_several(X) else {}
    found: list[GivenRecording] = []
    for name, given in (named if is_several(X) else {None: X}).items():
        try:
            recording = _read(name, given)
            channels = channels or recording.labels
            found.append(_arranged(recording, channels))
        except InputError as error:
            raise InputError(
                f"recording {name!r:.100}: " * (name is not None) + str(error)
            ) from None
    return found


def is_several(X: Any) -> bool:
    """Whether it is a collection of recordings, and not the rows or the columns of one."""
    if isinstance(X, Mapping):
        return any(hasattr(each, "columns") or _axes(each) == 2 for each in X.values())
    if not isinstance(X, list | tuple):
        return _axes(X) == 3
    if not X or not hasattr(X[0], "__len__") or isinstance(X[0], str | Mapping):
        return False
    return _axes(X[0]) == 2 or len(X[0]) > max(len(X), LEAST_SAMPLES - 1)


def _axes(given: Any) -> int:
    if isinstance(given, list | tuple):
        return 1 + (_axes(given[0]) if given else 0)
    return len(getattr(given, "shape", ()))


def _read(name: Any, given: Any) -> GivenRecording:
    cells, times = _columns(given)
    if not cells:
        raise InputError("there is no channel of numbers")
    if len(cells) > MOST_CHANNELS:
        raise InputError(
            f"there are {len(cells):,} channels, and the limit is {MOST_CHANNELS}. "
            "Time must run down the rows"
        )
    labels = [label for label, _ in cells]
    channels = None if all(isinstance(each, int) for each in labels) else tuple(map(str, labels))
    if channels and len(set(channels)) < len(channels):
        raise InputError("two channels have the same name")
    recording = GivenRecording(name, [_numbers(*each) for each in cells], channels, times)
    _check_samples(recording)
    return recording


def _columns(given: Any) -> tuple[list[tuple[Any, Any]], pd.DatetimeIndex | None]:
    """Each channel's label and cells. Times are in a frame's index or its first column of dates."""
    index = getattr(given, "index", None)
    times = index if isinstance(index, pd.DatetimeIndex) else None
    if isinstance(given, pd.Series):
        return [(0 if given.name is None else given.name, given)], times
    if isinstance(given, Mapping | pd.DataFrame):
        cells = list(given.items())
    elif hasattr(given, "columns"):
        cells = [(label, given[label]) for label in given.columns]
    else:
        return list(enumerate(_table(given).T)), None
    dated = [str(getattr(each, "dtype", "")).lower().startswith("date") for _, each in cells]
    if times is None and any(dated):
        times = pd.DatetimeIndex(cells[dated.index(True)][1])
    return [each for each, is_date in zip(cells, dated, strict=True) if not is_date], times


def _table(given: Any) -> np.ndarray:
    try:
        values = floats(given) if np.ma.isMaskedArray(given) else np.asarray(given)
    except ValueError:
        raise InputError("the rows are not all of the same length") from None
    if values.ndim not in (1, 2):
        raise InputError(
            f"a recording is (samples,), (samples, channels) or a frame, not {given!r:.60}"
        )
    return values[:, None] if values.ndim == 1 else values


def _numbers(label: Any, cells: Any) -> np.ndarray:
    place = f"column {label!r:.60}"
    try:
        values = floats(cells)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if values.ndim != 1:
        raise InputError(f"{place} is not a flat sequence of numbers")
    for at in np.flatnonzero(np.abs(values) > LARGEST_VALUE)[:1].tolist():
        fault = "infinite" if np.isinf(values[at]) else "too large"
        raise InputError(f"{place}: value {at} is {fault}. Use NaN for a missing value")
    return values


def _check_samples(recording: GivenRecording) -> None:
    if any(len(each) != recording.length for each in recording.columns):
        raise InputError("the channels differ in length. Give each a value, or NaN, for every time")
    known = max(np.count_nonzero(~np.isnan(each)) for each in recording.columns)
    if recording.length and not known:
        raise InputError("every value is missing")
    if known < LEAST_SAMPLES:
        turned = ". Time must run down the rows" * (len(recording.columns) >= LEAST_SAMPLES)
        raise InputError(f"too short: it has {known} samples and needs {LEAST_SAMPLES}{turned}")
    if (times := recording.times) is not None and times[-1] < times[0]:
        raise InputError("the times run backwards. Sort the rows, oldest first")


def _arranged(recording: GivenRecording, channels: tuple[str, ...]) -> GivenRecording:
    """Channels are matched by name if both have names, and otherwise by position."""
    own, count = recording.channels, len(channels)
    if len(recording.columns) == count and (not own or count == 1 or channels == numbered(count)):
        return recording
    if not own or set(own) != set(channels):
        given, wanted = (quoted_names(each, _NAMES_SHOWN) for each in (recording.labels, channels))
        raise InputError(f"its channels are {given}, not {wanted}")
    columns = [recording.columns[own.index(name)] for name in channels]
    return recording._replace(columns=columns, channels=channels)
