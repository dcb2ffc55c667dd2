"""Gather all of the input in memory, as a frame of channels for each recording."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from karma_stream.errors import InputError
from karma_stream.formats.hints import SetAside
from karma_stream.pipeline import dropped
from karma_stream.pipeline.grouping import by_code
from karma_stream.pipeline.resampling import on_ticks
from karma_stream.sources.files import Reader
from karma_stream.sources.sample_store import SPARSE
from karma_stream.times import Floats, format_time
from karma_stream.windows.key_names import channel_names, joint_source
from karma_stream.windows.window import Channels, Key, Window


class _KeySamples(NamedTuple):
    """One key's samples in time order. A null is NaN."""

    times: Floats
    values: Floats

    def only(self, kept: np.ndarray) -> _KeySamples:
        return self if kept.all() else _KeySamples(self.times[kept], self.values[kept])


def read_frames(reader: Reader) -> tuple[dict[str, pd.DataFrame], list[SetAside]]:
    """The recordings by name, and what was set aside. The reader must be `joint`.

    A frame's index has its dates, or its times if those are plain numbers, or else is a range.
    """
    if reader.holds_windows:
        windows = [window for batch in reader.windows() for window in batch]
        names = _window_names(windows, reader.dated)
        return dict(zip(names, map(_window_frame, windows), strict=True)), reader.set_aside
    sources, repeats = _gather(reader)
    if not sources:
        raise InputError("every value in the input is infinite")
    if reader.holds_lone_series and len(sources) == 1:
        sources = _parted(sources, reader.dated)
    frames = {str(name): _source_frame(name, sources.pop(name), reader) for name in list(sources)}
    return frames, reader.set_aside + repeats


def _gather(reader: Reader) -> tuple[dict[Key, dict[Key, _KeySamples]], list[SetAside]]:
    """Each source's keys that have any value, and the samples that repeat a time."""
    sources: dict[Key, dict[Key, _KeySamples]] = defaultdict(dict)
    repeats = []
    for (source, key), (times, values) in _columns(reader).items():
        stamps = np.frombuffer(times) if reader.timed else np.arange(len(values), dtype=float)
        first = np.diff(stamps, prepend=-np.inf) > 0
        if not first.all():
            repeats.append(SetAside(dropped.REPEATED, "sample", int((~first).sum()), str(key)))
        samples = _KeySamples(stamps, np.frombuffer(values)).only(first)
        if np.isfinite(samples.values).any():
            sources[source][key] = samples
    return sources, repeats


def _columns(reader: Reader) -> dict[tuple[Key, Key], tuple[array[float], array[float]]]:
    """Times and values by source and key. An `array` grows in place, which spares a copy."""
    columns: dict[tuple[Key, Key], tuple[array[float], array[float]]] = {}
    for samples in reader.samples(overlap=1.0):
        for group in by_code(samples.codes, samples.times, samples.values):
            key = samples.keys[group.code]
            source = joint_source(key, samples.sources[group.code] if samples.sources else None)
            times, values = columns.setdefault((source, key), (array("d"), array("d")))
            values.frombytes(group.values.tobytes())
            if reader.timed:
                times.frombytes(group.times.tobytes())
    return columns


def _parted(
    sources: dict[Key, dict[Key, _KeySamples]], dated: bool
) -> dict[Key, dict[Key, _KeySamples]]:
    """Files of one series each are recordings, unless their dates show that they ran together."""
    (keys,) = sources.values()
    latest_start = max(each.times[0] for each in keys.values())
    earliest_end = min(each.times[-1] for each in keys.values())
    if dated and latest_start < earliest_end:
        return sources
    return {key: {key: samples} for key, samples in keys.items()}


def _source_frame(source: Key, keys: dict[Key, _KeySamples], reader: Reader) -> pd.DataFrame:
    """Channels are named and aligned as in joint windows, so that `run` can carry on."""
    names = list(channel_names(keys, source))
    ticks = _ticks(list(keys.values()), reader.timed)
    table = np.empty((len(ticks), len(keys)))
    for column, key in zip(table.T, list(keys), strict=True):
        column[:] = _aligned(keys.pop(key), ticks)
    index = _index(ticks, reader.dated) if reader.timed else None
    return pd.DataFrame(table, index, names, copy=False)


def _ticks(keys: list[_KeySamples], timed: bool) -> Floats:
    """The times of the key with the most values. Its nulls count, so that positions are rows."""
    clock = max(keys, key=lambda each: np.isfinite(each.values).sum())
    known = np.isfinite(clock.values)
    return clock.times[known] if timed and known.mean() < SPARSE else clock.times


def _aligned(samples: _KeySamples, ticks: Floats) -> Floats:
    known = np.isfinite(samples.values)
    if known.mean() >= SPARSE and np.array_equal(samples.times, ticks):
        return np.where(known, samples.values, np.nan)
    if len(ticks) < 2:
        return samples.values[known][:1]
    return on_ticks(ticks, *samples.only(known))


def _index(ticks: Floats, dated: bool) -> pd.Index:
    if not dated:
        return pd.Index(ticks)
    microseconds = np.rint(ticks * 1e6).astype(np.int64)
    return pd.DatetimeIndex(microseconds.view("datetime64[us]"), tz="UTC")


def _window_names(windows: list[Window], dated: bool) -> list[str]:
    """A source's name, with the window's time or number if the source has several."""
    counts = Counter(window.key for window in windows)
    names = [
        f"{each.key} {format_time(each.time, dated)}".rstrip()
        if counts[each.key] > 1
        else str(each.key)
        for each in windows
    ]
    if len(set(names)) == len(names):
        return names
    return [f"{name} #{number}" for number, name in enumerate(names, 1)]


def _window_frame(window: Window) -> pd.DataFrame:
    if isinstance(window.series, Channels):
        return pd.DataFrame(window.series.values.T, columns=window.series.labels, copy=False)
    return pd.DataFrame({"value": window.series}, copy=False)
