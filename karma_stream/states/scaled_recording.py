"""A recording in units that suit any channel, with its gaps filled or left out."""

from typing import NamedTuple, Self

import numpy as np

from karma_stream.states.recording_input import LEAST_SAMPLES, GivenRecording

# Enough values for a channel's median and range.
_SAMPLED = 100_000
# A channel's unit is the range between these quantiles, which a few spikes cannot stretch.
_RANGE = 0.05, 0.95
# In units. It keeps the squares of 32-bit floats finite.
_FARTHEST = 1e15
# A straight line across a longer gap would pass for a quiet state.
_LONGEST_BRIDGED = 8
# A slow channel has gaps all the time. One of up to this many times its usual gap is bridged too.
_USUAL_GAPS = 3


class ChannelUnits(NamedTuple):
    """The origin and the unit of each channel."""

    origins: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, recordings: list[GivenRecording]) -> Self:
        channels = zip(*(each.columns for each in recordings), strict=True)
        return cls(*np.array([_origin_and_unit(np.concatenate(each)) for each in channels]).T)


class ScaledRecording(NamedTuple):
    """The rows that lie in a long gap of every channel are left out."""

    samples: np.ndarray  # a row for each channel, with every gap bridged
    missing: np.ndarray  # in the same shape: whether a sample lies in a long gap
    rows: np.ndarray | None  # each sample's place in the recording, unless none is left out

    @classmethod
    def of(cls, recording: GivenRecording, units: ChannelUnits) -> Self:
        samples = np.zeros((len(recording.columns), recording.length), np.float32)
        missing = np.zeros(samples.shape, bool)
        for channel, (values, origin, unit) in enumerate(
            zip(recording.columns, *units, strict=True)
        ):
            samples[channel] = ((values - origin) / unit).clip(-_FARTHEST, _FARTHEST)
            _bridge(samples[channel], missing[channel])
        kept = ~missing.all(axis=0)
        if kept.all():
            return cls(samples, missing, None)
        return cls(samples[:, kept], missing[:, kept], np.flatnonzero(kept))

    @property
    def length(self) -> int:
        return self.samples.shape[1]

    def without(self, channels: list[bool]) -> Self:
        """With the channels that are marked made constant, so that no signature rests on them."""
        if not any(channels):
            return self
        return self._replace(samples=self.samples * ~np.array(channels)[:, None])

    def stretch(self, start: int, stop: int) -> np.ndarray:
        """Some samples. Beyond either end, the recording is mirrored."""
        inside = self.samples[:, max(start, 0) : stop]
        beyond = max(-start, 0), max(stop - self.length, 0)
        return np.pad(inside, ((0, 0), beyond), "reflect") if any(beyond) else inside


def _origin_and_unit(values: np.ndarray) -> tuple[float, float]:
    values = values[~np.isnan(values)]
    if not len(values):
        return 0.0, 1.0
    some = np.random.default_rng(0).choice(values, _SAMPLED) if len(values) > _SAMPLED else values
    low, high = np.quantile(some, _RANGE)
    return float(np.median(some)), float(high - low or np.ptp(values) or 1.0)


def _bridge(values: np.ndarray, missing: np.ndarray) -> None:
    """Fill one channel's gaps with straight lines, and mark the long ones."""
    unknown = np.isnan(values)
    if not unknown.any():
        return
    known = np.flatnonzero(~unknown)
    if len(known) < LEAST_SAMPLES:
        values[:], missing[:] = 0.0, True
        return
    values[unknown] = np.interp(np.flatnonzero(unknown), known, values[known])
    gaps = np.diff(known, prepend=-1, append=len(values)) - 1
    longest = max(_LONGEST_BRIDGED, _USUAL_GAPS * np.median(gaps))
    missing[unknown] = np.repeat(gaps > longest, gaps)
