"""Hold input that is already in windows: JSON series, or a series a row."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from karma_stream.formats.hints import SetAside
from karma_stream.formats.input_rows import Input
from karma_stream.pipeline.dropped import LEFT_OVER
from karma_stream.pipeline.windowing import Windowing
from karma_stream.sources.spool import ScratchFile, Spool
from karma_stream.windows.window import Window

# `time` sorts and `shown` is reported. The other fields say where the values and key are shelved.
_ENTRY = np.dtype(
    {
        "names": ["time", "shown", "values", "length", "key", "key_size"],
        "formats": ["f8", "f8", "i8", "i4", "i8", "i4"],
    }
)
_BATCH_SAMPLES = 1 << 19
_BATCH_WINDOWS = 1 << 12


class SeriesStore:
    """Windows in time order. Those of one time, or with none, stay in the order of their file."""

    def __init__(self) -> None:
        self._spool, self._shelf = Spool(), ScratchFile()
        self._lengths: Counter[int] = Counter()
        self._timed = True
        self.set_aside: list[SetAside] = []
        self.done = 0.0

    def close(self) -> None:
        self._spool.close()
        self._shelf.close()

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.repeat(np.array(list(self._lengths), np.int32), list(self._lengths.values()))

    def load(self, scan: Input, group: str | None, rank: int) -> Iterator[int]:
        """Take in an input, yielding the number of values in each batch."""
        self._timed, direction, latest = scan.timed, 0, -np.inf
        for turn, batch in enumerate(scan.series()):
            if not batch.values:
                continue
            keys = [(key or "").encode() for key in batch.keys]
            entries = np.empty(len(keys), _ENTRY)
            entries["length"] = [len(values) for values in batch.values]
            entries["key_size"] = [len(key) for key in keys]
            entries["values"] = [self._shelf.put(values.tobytes()) for values in batch.values]
            entries["key"] = [self._shelf.put(key) for key in keys]
            entries["shown"] = batch.times
            # A window with no time stays just after the one before it.
            times = pd.Series([latest, *batch.times]).ffill().to_numpy()[1:]
            entries["time"], latest = times, times[-1]
            if not direction:
                steps = np.diff(batch.times[~np.isnan(batch.times)])
                direction = -1 if np.sign(steps).sum() < 0 else 1
            self._spool.add(entries[::direction], (rank, turn * direction))
            self._lengths.update(entries["length"].tolist())
            yield int(entries["length"].sum())

    def finish(self) -> None:
        """Nothing depends on having seen every file."""

    def records(self) -> Iterator[Window]:
        return chain.from_iterable(self.whole())

    def whole(self) -> Iterator[list[Window]]:
        return self._fetch(self._spool, self._lengths.total())

    def windows(self, size: int, step: int | None) -> Iterator[list[Window]]:
        """Cut the longer windows. Without times, every first piece comes before any second."""
        step = Windowing.checked(size, step).step
        left_over = total = 0
        with closing(Spool()) as pieces:
            for turn, entries in enumerate(self._entries(self._spool)):
                counts = np.maximum(0, (entries["length"] - size) // step + 1)
                used = np.where(counts > 0, (counts - 1) * step + size, 0)
                left_over += int((entries["length"] - used).sum())
                cut = np.repeat(entries, counts)
                starts = step * (np.arange(len(cut)) - np.repeat(counts.cumsum() - counts, counts))
                cut["values"] += 8 * starts
                cut["length"] = size
                if not self._timed:
                    cut["time"] = cut["shown"] = starts + size
                pieces.add(cut, (0, turn))
                total += len(cut)
            yield from self._fetch(pieces, total)
        if left_over:
            self.set_aside.append(SetAside(LEFT_OVER, "sample", left_over, ""))

    def _entries(self, spool: Spool) -> Iterator[NDArray[Any]]:
        """Yield entries in batches whose values fit in a few megabytes."""
        for fields in spool.slabs():
            slab = np.rec.fromarrays(list(fields.values()), _ENTRY).view(np.ndarray)
            weights = np.maximum(slab["length"], _BATCH_SAMPLES // _BATCH_WINDOWS)
            batches = weights.cumsum(dtype=np.int64) // _BATCH_SAMPLES
            yield from np.split(slab, np.flatnonzero(np.diff(batches)) + 1)

    def _fetch(self, spool: Spool, total: int) -> Iterator[list[Window]]:
        get, seen = self._shelf.get, 0
        for entries in self._entries(spool):
            seen += len(entries)
            self.done = seen / max(1, total)
            yield [
                Window(
                    np.frombuffer(get(values, 8 * length)).copy(),
                    get(key, key_size).decode() or None,
                    None if math.isnan(time) else time,
                )
                for _, time, values, length, key, key_size in entries.tolist()
            ]
