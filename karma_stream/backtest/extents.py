"""Which keys a history has, and over which times."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from karma_stream.pipeline.step import Step
from karma_stream.times import seconds_or_nan
from karma_stream.windows.key_names import split_key
from karma_stream.windows.moments import moments
from karma_stream.windows.samples import Samples, encode, time_or_position
from karma_stream.windows.window import Key


class Extent(NamedTuple):
    """The times of the first and the last of some values, and the usual time between two."""

    first: float
    last: float
    step: float

    def share(self, time: float) -> float:
        """How far through it a time is."""
        return (time - self.first) / (self.last - self.first or 1.0)


class Extents:
    def __init__(self) -> None:
        self.sources: dict[Key, Key] = {}  # by key
        self._spans: dict[Key, tuple[float, float, int]] = {}  # first, last, and the values

    def note(self, step: Step) -> None:
        if (samples := points_of(step)) is None:
            return
        keys, codes, times = samples[:3]
        firsts, lasts = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
        np.minimum.at(firsts, codes, times)
        np.maximum.at(lasts, codes, times)
        columns = firsts.tolist(), lasts.tolist(), np.bincount(codes).tolist()
        named = samples.sources or [None] * len(keys)
        for key, source, first, last, count in zip(keys, named, *columns, strict=True):
            self.sources.setdefault(key, split_key(key)[0] if source is None else source)
            was = self._spans.get(key, (first, last, 0))
            self._spans[key] = min(first, was[0]), max(last, was[1]), count + was[2]

    def of(self, keys: Iterable[Key]) -> Extent:
        """That of some known keys together."""
        firsts, lasts, counts = np.array([self._spans[key] for key in keys]).T
        steps = (lasts - firsts) / np.maximum(counts - 1, 1)
        return Extent(float(firsts.min()), float(lasts.max()), float(np.median(steps)))

    def by_source(self) -> dict[Key, Extent]:
        keys: dict[Key, list[Key]] = {}
        for key, source in self.sources.items():
            keys.setdefault(source, []).append(key)
        return {source: self.of(own) for source, own in keys.items()}


def points_of(step: Step) -> Samples | None:
    """A step's values that have times or positions.

    Each value of a whole window is a row: its mean and its standard deviation.
    """
    if (samples := step.samples) is not None:
        samples = samples._replace(times=time_or_position(samples.times))
        usable = np.isfinite(samples.times + samples.values)
    elif step.windows.keys and step.windows.times and not step.watched:
        times = np.array(list(map(seconds_or_nan, step.windows.times)))
        samples = Samples(*encode(step.windows.keys), times, moments(step.windows.rows))
        usable = np.isfinite(times)
    else:
        return None
    return samples.only(usable) if usable.any() else None
