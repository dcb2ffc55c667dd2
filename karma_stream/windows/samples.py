"""Samples of any keys, as columns. Every source gives these, and the intake takes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from karma_stream.windows.window import Key

# The intake gives a sample without a time this plus its position among its key's. That keeps its
# order and spacing, and cannot be taken for a real time, which is always above the second figure.
COUNTED, LEAST_TIME = -(2.0**52), -1e15
# The time of a sample that was set aside as late or repeated. It shows only that its key is alive.
PASSED_OVER = -math.inf
# A key is idle once every other possible key could have sent this many samples without it.
IDLE_ROUNDS = 10


class Samples(NamedTuple):
    """Values in the order of their arrival. A time, in seconds, or a value may be NaN, for none.

    A key that comes from several sources is in `keys` once for each.
    """

    keys: Sequence[Key]
    codes: np.ndarray  # for each value, its key's place in `keys`
    times: np.ndarray
    values: np.ndarray
    sources: Sequence[Key] | None = None  # by key; None where the key's name is to tell
    given_times: Callable[[list[int]], list[Any]] | None = None  # at some positions, as they came
    in_rows: bool = False  # they are whole rows of a table: one time, and each key in turn
    # 1 for a key that its format declares to be a counter, and -1 for one declared not to be.
    counters: Mapping[Any, int] = {}
    # The source may lack keys up to this time, so no key's absence until then is a silence.
    partial_until: float | None = None

    def only(self, kept: Any) -> "Samples":
        """Some of them, by a mask or a slice, with only the keys that those have."""
        present = np.bincount(codes := self.codes[kept]) > 0
        places = np.flatnonzero(present).tolist()
        keys = [self.keys[at] for at in places]
        sources = self.sources and [self.sources[at] for at in places]
        codes = (present.cumsum() - 1).take(codes)
        some = Samples(keys, codes, self.times[kept], self.values[kept], sources)
        return some._replace(counters=self.counters, partial_until=self.partial_until)


# One sample: its key, its time in seconds, its value, its source or None, and its time as it came.
# The garbage collector soon stops following a plain tuple, of which a watcher keeps thousands.
One = tuple[Key, float, float, Key, Any]


def as_columns(sample: One) -> Samples:
    key, time, value, source, given = sample
    columns = np.zeros(1, np.int64), np.array([time]), np.array([value])
    sources = None if source is None else [source]
    return Samples([key], *columns, sources, lambda places: [given] * len(places))


def encode(keys: Sequence[Any]) -> tuple[list[Any], np.ndarray]:
    """The distinct keys in order of first appearance, and each one's place among those."""
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    return list(places), np.fromiter(map(places.__getitem__, keys), np.int64, len(keys))


def has_nan(column: np.ndarray) -> bool:
    return math.isnan(column.min(initial=0.0))


def time_or_position(times: np.ndarray) -> np.ndarray:
    """Times from the intake as people read them."""
    return np.where(times < LEAST_TIME, times - COUNTED, times)
