"""Put more records in time order than memory holds: an external merge sort."""

from __future__ import annotations

import tempfile
import threading
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

IN_MEMORY = 8 << 20
SLAB = 1 << 19
PAGE = 1 << 10

Records = NDArray[Any]


class _Run(NamedTuple):
    rank: tuple[int, int]
    start: int
    length: int
    fences: NDArray[np.float64]  # the time of each page's first record


class Shelf:
    """Bytes in a temporary file that has no name, so that nothing is left however the run ends."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115 (see close)
        self._size, self._lock = 0, threading.Lock()

    def put(self, data: bytes | memoryview) -> int:
        """Store bytes and return where they start. All puts come before the first `get`."""
        self._size += self._file.write(data)
        return self._size - len(data)

    def get(self, start: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def close(self) -> None:
        self._file.close()


class Spool:
    """Takes batches of records that have a `time` field, and gives them all back in time order."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self.dtype = dtype
        self._shelf = Shelf()
        self._runs: list[_Run] = []

    def close(self) -> None:
        self._shelf.close()

    def add(self, records: Records, rank: tuple[int, int]) -> None:
        """Store a batch. Records of equal time come back by rank, then as they stood."""
        if len(records):
            if (order := _time_order(records["time"])) is not None:
                records = records.take(order)
            start = self._shelf.put(np.ascontiguousarray(records).view(np.uint8).data)
            self._runs.append(_Run(rank, start, len(records), records["time"][::PAGE].copy()))

    def slabs(self) -> Iterator[dict[str, NDArray[Any]]]:
        """Yield the records in order, about `SLAB` at a time, as an array for each field."""
        runs = sorted(self._runs, key=lambda run: run.rank)
        if not runs:
            return
        owners = np.repeat(np.arange(len(runs)), [len(run.fences) for run in runs])
        fences = np.concatenate([run.fences for run in runs])
        pages = np.argsort(fences, kind="stable")
        # Pages are opened in the order of their first records. Whatever sorts before the first
        # record of the next unopened page is final; the rest waits, at most a page for each run.
        opened = np.zeros(len(runs), np.int64)
        waiting: dict[int, list[Records]] = {}
        for first in range(0, len(pages), SLAB // PAGE):
            last = first + SLAB // PAGE
            for at, count in zip(
                *np.unique(owners[pages[first:last]], return_counts=True), strict=True
            ):
                waiting.setdefault(at, []).append(self._read(runs[at], int(opened[at]), int(count)))
                opened[at] += count
            following = pages[last] if last < len(pages) else None
            limit = (np.inf, 0) if following is None else (fences[following], owners[following])
            yield _fields_in_order(list(_release(waiting, *limit)))

    def _read(self, run: _Run, page: int, pages: int) -> Records:
        size = self.dtype.itemsize
        count = min(pages * PAGE, run.length - page * PAGE)
        data = self._shelf.get(run.start + page * PAGE * size, count * size)
        return np.frombuffer(data, self.dtype)


def _release(waiting: dict[int, list[Records]], time: float, owner: int) -> Iterator[Records]:
    """Take out of `waiting` what sorts before a record at `time` in the run `owner`."""
    for at in sorted(waiting):
        for records in waiting.pop(at):
            cut = (bisect_right if at <= owner else bisect_left)(records["time"], time)
            if cut < len(records):
                waiting.setdefault(at, []).append(records[cut:].copy())
            yield records[:cut]


def _fields_in_order(parts: list[Records]) -> dict[str, NDArray[Any]]:
    names = parts[0].dtype.names or ()
    fields = {name: np.concatenate([part[name] for part in parts]) for name in names}
    order = _time_order(fields["time"])
    return fields if order is None else {name: fields[name].take(order) for name in names}


def _time_order(times: NDArray[np.float64]) -> NDArray[np.intp] | None:
    """None if they are in order as they stand."""
    return None if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
