"""Check windows and prepare them for models of channels, level and amplitude.

A prepared window is one run of numbers: each channel's level, each channel's log amplitude, and
then each channel's samples with mean 0 and variance 1. Levels and amplitudes are measured from a
fixed origin and in a fixed unit for each channel, so channels in any units can share a model.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from karma_stream.compiled.jit import inner, kernel, shared, summing
from karma_stream.compiled.threads import in_slices
from karma_stream.errors import InvalidWindowError, Rejection
from karma_stream.windows.aspects import LEVEL
from karma_stream.windows.channel_imputation import fill_channels
from karma_stream.windows.channels import (
    MOST_CHANNELS,
    TOO_MANY_CHANNELS,
    as_channels,
    channels_first,
    quoted_names,
)
from karma_stream.windows.inputs import OTHER_CHANNELS, as_rows
from karma_stream.windows.moments import minus
from karma_stream.windows.panel import Panel, lay_out, read_only
from karma_stream.windows.preprocessing import MOST_MISSING, all_usable, check_gaps, check_length
from karma_stream.windows.window import Channels, numbered

# Stands for the level of a missing channel, and the amplitude of a constant one. NaN is not saved.
_ABSENT = 1e30
# Levels and amplitudes are cut off at this many units, so that their squares can be added up.
_FARTHEST = 1e15
# Variation below this share of the level is rounding error.
_ROUNDING = 1e-13
# The squares of larger values overflow.
LARGEST_VALUE = 1e150
# The unit of a channel that has only ever been constant, as a share of its level or else of 1.
_UNIT_OF_CONSTANT = 0.01
_NAMES_SHOWN = 4


@shared
def is_present(feature: float) -> bool:
    return feature < _ABSENT / 2


@dataclass(frozen=True)
class ChannelPreprocessing:
    """In order: rolling mean, logarithm, `d` differences; `shortest` samples must remain.

    Windows are matched to `channels` by name if both have names, and otherwise by position.
    """

    channels: tuple[str, ...]
    by: tuple[str, ...]
    d: int = 0
    log: bool = False
    smooth: int = 1
    shortest: int = 3
    origins: tuple[float, ...] = ()
    units: tuple[float, ...] = ()

    def scaled_for(self, windows: Any) -> Self:
        """With the median level and amplitude of these clean windows as origins and units."""
        count, panel = len(self.channels), self.panel_of_clean(windows)
        levels, amplitudes = np.empty((2, count, panel.size))
        for at, window in enumerate(windows):
            level, values = self._transformed(as_channels(window, count).values)
            levels[:, at], amplitudes[:, at] = level, values.std(axis=-1)
        varies = panel.values[panel.starts + count + np.arange(count)[:, None]] < _ABSENT / 2
        origins = [_median(each[~np.isnan(each)], 0.0) for each in levels]
        units = [
            _median(each[known], _UNIT_OF_CONSTANT * (np.nanmax(np.abs([*level, 0])) or 1.0))
            for each, known, level in zip(amplitudes, varies, levels, strict=True)
        ]
        return replace(self, origins=tuple(origins), units=tuple(units))

    def panel(self, collection: Any) -> Panel:
        """Prepare a collection, or raise for its first unusable window."""
        return all_usable(*self.screen(collection))

    def panel_of_clean(self, windows: Any) -> Panel:
        """Prepare windows that have been through `clean`."""
        return self._prepared([self.arranged(window) for window in windows])[0]

    def panel_of_whole(self, windows: Any) -> Panel:
        """Prepare arrays of floats by channel and time. Each channel is whole or all missing."""
        return self._prepared(windows)[0]

    def screen(self, collection: Any) -> tuple[Panel, list[Rejection]]:
        """Prepare the usable windows of a collection, and say why the others are not."""
        rows = as_rows(collection)
        arrays = self._as_arrays(rows)
        panel, doubtful = self._prepared(arrays)
        if not doubtful.any():
            return panel, []
        usable, rejections = [], []
        for row, values in enumerate(arrays):
            try:
                usable.append(self.clean(rows[row]).values if doubtful[row] else values)
            except InvalidWindowError as error:
                rejections.append(Rejection(row, error.reason, str(error)))
        return self._prepared(usable)[0], rejections

    def clean(self, window: Any) -> Channels:
        """A copy of one window, ends trimmed and gaps filled; or the reason it cannot be used."""
        values = np.array(self.arranged(window), order="C")
        if self._prepared([values])[1][0]:
            self._check_values(values)
            values = self._without_gaps(values)
            if self._prepared([values])[1][0]:
                raise InvalidWindowError("the values are constant", "constant")
        return Channels(values, self.channels)

    def _as_arrays(self, rows: np.ndarray | list[Any]) -> Any:
        """An unreadable window stands in as an empty one, so that `clean` meets it and says why."""
        count = len(self.channels)
        if isinstance(rows, np.ndarray):
            whole = rows[:, None] if rows.ndim == 2 else channels_first(rows, count)
            if whole.shape[1] == count <= MOST_CHANNELS:
                return whole
        arrays = []
        for row in rows:
            try:
                arrays.append(self.arranged(row))
            except InvalidWindowError:
                arrays.append(np.empty((count, 0)))
        return arrays

    def arranged(self, window: Any) -> np.ndarray:
        """Its values, with the channels in the model's order."""
        given, own = as_channels(window, len(self.channels)), self.channels
        if len(given.values) > MOST_CHANNELS:
            raise InvalidWindowError(
                f"it has {len(given.values):,} channels, and the limit is {MOST_CHANNELS}",
                TOO_MANY_CHANNELS,
            )
        if given.names == own:
            return given.values
        by_place = given.names is None or len(own) == 1 or own == numbered(len(own))
        if by_place and len(given.values) == len(own):
            return given.values
        if by_place or set(given.labels) != set(own):
            raise InvalidWindowError(_mismatch(given, own, by_place), OTHER_CHANNELS)
        return given.values[[given.labels.index(name) for name in own]]

    def _check_values(self, values: np.ndarray) -> None:
        faults = {"is infinite": np.isinf(values), "is too large": np.abs(values) > LARGEST_VALUE}
        faults["has no logarithm"] = (values <= 0) & self.log
        for fault, places in faults.items():
            for channel, at in np.argwhere(places)[:1].tolist():
                whose = f" of {self.channels[channel]!r:.60}" * (len(values) > 1)
                reason = "not positive" if "logarithm" in fault else "infinite"
                raise InvalidWindowError(f"value {at}{whose} {fault}", reason)

    def _without_gaps(self, values: np.ndarray) -> np.ndarray:
        """A channel with too many gaps is left out, as one that has no values is."""
        known = np.flatnonzero(~np.isnan(values).all(axis=0))
        check_length(len(known), self.shortest + self.d + self.smooth - 1)
        values = values[:, known[0] : known[-1] + 1].copy()
        gaps = np.isnan(values).sum(axis=1)
        check_gaps(gaps.min(), values.shape[1])
        values[gaps > MOST_MISSING * values.shape[1]] = np.nan
        return np.exp(fill_channels(np.log(values))) if self.log else fill_channels(values)

    def _transformed(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The levels of one window or of several, and the samples that are modelled."""
        with np.errstate(all="ignore"):
            if self.log:
                values = np.where(values <= 0, np.inf, values)
            if self.smooth > 1:
                count = max(values.shape[-1] - self.smooth + 1, 0)
                values = np.mean([values[..., i : i + count] for i in range(self.smooth)], axis=0)
            values = np.log(values) if self.log else values
            return values.sum(axis=-1) / values.shape[-1], np.diff(values, self.d)

    def _prepared(self, windows: Any) -> tuple[Panel, np.ndarray]:
        """Prepare arrays as if all were sound; flag those that need `clean`."""
        count, levels = len(self.channels), np.empty((0, len(self.channels)))
        if len(windows) and (self.d or self.log or self.smooth > 1):
            each, windows = zip(*map(self._transformed, windows), strict=True)
            levels = np.array(each)
        given = _laid_out(windows)
        lengths = given[2] + 2 * count
        starts, out = lengths.cumsum() - lengths, np.empty(lengths.sum())
        frame = np.array([self.origins or [0.0] * count, self.units or [1.0] * count], float)
        found = np.empty((len(starts), 4))

        def work(part: slice) -> None:
            where = given[1][part], given[2][part], starts[part]
            _prepare(given[0], *where, levels[part], frame, out, found[part])

        in_slices(work, len(starts), len(out) // max(len(starts), 1))
        means, scales, present, varying = found.T.copy()
        usable = (present if LEVEL in self.by else varying) > 0
        panel = Panel(read_only(out), starts, lengths, np.zeros(len(starts)), scales, means)
        return panel, ~usable | (given[2] < count * self.shortest)


def _laid_out(windows: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if not isinstance(windows, np.ndarray):
        return lay_out([each.ravel() for each in windows])
    size = windows.shape[1] * windows.shape[2]
    return read_only(windows), np.arange(len(windows)) * size, np.full(len(windows), size)


def _median(values: np.ndarray, otherwise: float) -> float:
    return float(np.median(values) if len(values) else otherwise)


def _mismatch(given: Channels, own: tuple[str, ...], by_place: bool) -> str:
    if by_place:
        count = len(given.values)
        return f"it has {count} channel{'s' * (count != 1)}, and the model has {len(own)}"
    extra = [name for name in given.labels if name not in own]
    lacking = [name for name in own if name not in given.labels]
    faults = [
        f"{verb} {quoted_names(names, _NAMES_SHOWN)}"
        for verb, names in (("has", extra), ("lacks", lacking))
        if names
    ]
    return (
        f"its channels are not the model's: it {' and '.join(faults)}. "
        "Give each set of channels a model of its own"
    )


@kernel
def _prepare(
    values: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    places: np.ndarray,
    levels: np.ndarray,
    frame: np.ndarray,
    out: np.ndarray,
    found: np.ndarray,
) -> None:
    """`frame` has the origins and the units. `levels` may have no rows, for the values' own means.

    A row of `found` gets the first channel's level and amplitude, and the counts of the channels
    that are present and that vary. Both counts are 0 if any channel has a gap.
    """
    count = frame.shape[1]
    for row in range(len(starts)):
        length, window = sizes[row] // count, out[places[row] :]
        present = varying = 0
        sound = length > 0
        for channel in range(count - 1, -1, -1):
            given = values[starts[row] + channel * length :][:length]
            level, amplitude = _standardise(given, window[2 * count + channel * length :])
            level = levels[row, channel] if len(levels) else level
            window[channel] = window[count + channel] = _ABSENT
            if abs(level) < LARGEST_VALUE and amplitude < LARGEST_VALUE:
                distance = (level - frame[0, channel]) / frame[1, channel]
                window[channel] = min(max(distance, -_FARTHEST), _FARTHEST)
                present += 1
                if amplitude > _ROUNDING * abs(level):
                    size = min(max(amplitude / frame[1, channel], 1 / _FARTHEST), _FARTHEST)
                    window[count + channel] = np.log(size)
                    varying += 1
                else:
                    _zero(window[2 * count + channel * length :][:length])
            else:
                sound &= _is_missing(given)
                _zero(window[2 * count + channel * length :][:length])
            found[row, 0], found[row, 1] = level, amplitude
        found[row, 2], found[row, 3] = present * sound, varying * sound


@summing
def _standardise(values: np.ndarray, out: np.ndarray) -> tuple[float, float]:
    """Write the values with mean 0 and variance 1. Return their mean and standard deviation."""
    if not len(values):
        return np.nan, np.nan
    first, total, squares = values[0], 0.0, 0.0
    for t in range(len(values)):
        offset = minus(values[t], first)
        total += offset
        squares += offset * offset
    mean = total / len(values)
    spread = np.sqrt(abs(squares / len(values) - mean * mean))
    shrink = 1 / spread
    for t in range(len(values)):
        out[t] = minus(minus(values[t], first), mean) * shrink
    return first + mean, spread


@inner
def _zero(values: np.ndarray) -> None:
    for t in range(len(values)):
        values[t] = 0.0


@inner
def _is_missing(values: np.ndarray) -> bool:
    missing = True
    for value in values:
        missing &= np.isnan(value)
    return missing
