"""Put more records in time order than memory holds: an external merge sort."""

from __future__ import annotations

import tempfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

IN_MEMORY = 8 << 20
SLAB = 1 << 19
PAGE = 1 << 10

Records = NDArray[Any]
Fields = dict[str, NDArray[Any]]


class _SortedRun(NamedTuple):
    rank: tuple[int, int]
    dtype: np.dtype[Any]
    start: int
    length: int
    page: int  # the records in each
    page_items: int
    fences: NDArray[np.float64]  # the time of each page's first record


class ScratchFile:
    """Bytes in a temporary file that has no name, so that nothing is left however the run ends."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY)  # noqa: SIM115 (see close)
        self._size = 0

    def put(self, data: bytes | memoryview) -> int:
        """Store bytes and return where they start. All puts come before the first `get`."""
        try:
            self._size += self._file.write(data)
        except OSError as error:
            place = f"a temporary file in {tempfile.gettempdir()} (see TMPDIR)"
            raise OSError(error.errno, error.strerror, place) from None
        return self._size - len(data)

    def get(self, start: int, size: int) -> bytes:
        self._file.seek(start)
        return self._file.read(size)

    def close(self) -> None:
        with suppress(OSError):  # what could not be written is not wanted any more
            self._file.close()


def _fields_of(parts: list[Records]) -> Fields:
    names = parts[0].dtype.names or ()
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


class Spool:
    """Takes batches of records that have a `time` field, and gives them all back in time order.

    A record may hold several items of one time. `unpack` lays the items of some batches end to end.
    """

    def __init__(self, unpack: Callable[[list[Records]], Fields] = _fields_of) -> None:
        self._unpack, self._shelf = unpack, ScratchFile()
        self._runs: list[_SortedRun] = []

    def close(self) -> None:
        self._shelf.close()

    def add(self, records: Records, rank: tuple[int, int], items: int = 1) -> None:
        """Store a batch, with `items` in each record.

        Records of equal time come back by rank, then as they stood.
        """
        if len(records):
            if (order := _time_order(records["time"])) is not None:
                records = records.take(order)
            start = self._shelf.put(np.ascontiguousarray(records).view(np.uint8).data)
            page = max(PAGE // items, 1)
            pages = page, page * items, records["time"][::page].copy()
            self._runs.append(_SortedRun(rank, records.dtype, start, len(records), *pages))

    def slabs(self) -> Iterator[Fields]:
        """Yield the items in order, about `SLAB` at a time, as an array for each field."""
        runs = sorted(self._runs, key=lambda run: run.rank)
        if not runs:
            return
        owners = np.repeat(np.arange(len(runs)), [len(run.fences) for run in runs])
        fences = np.concatenate([run.fences for run in runs])
        pages = np.argsort(fences, kind="stable")
        owners, fences = owners[pages], fences[pages]
        slab_of = (np.array([run.page_items for run in runs])[owners].cumsum() - 1) // SLAB
        # Pages are opened in the order of their first records. Whatever sorts before the first
        # record of the next unopened page is final; the rest waits, at most a page for each run.
        opened = np.zeros(len(runs), np.int64)
        waiting: dict[int, list[Records]] = {}
        for first, last in pairwise([0, *(np.flatnonzero(np.diff(slab_of)) + 1), len(pages)]):
            for at, count in zip(*np.unique(owners[first:last], return_counts=True), strict=True):
                waiting.setdefault(at, []).append(self._read(runs[at], int(opened[at]), int(count)))
                opened[at] += count
            limit = (fences[last], owners[last]) if last < len(pages) else (np.inf, 0)
            yield _in_order(self._unpack(list(_release(waiting, *limit))))

    def _read(self, run: _SortedRun, page: int, pages: int) -> Records:
        size, first = run.dtype.itemsize, page * run.page
        count = min(pages * run.page, run.length - first)
        return np.frombuffer(self._shelf.get(run.start + first * size, count * size), run.dtype)


def _release(waiting: dict[int, list[Records]], time: float, owner: int) -> Iterator[Records]:
    """Take out of `waiting` what sorts before a record at `time` in the run `owner`."""
    for at in sorted(waiting):
        for records in waiting.pop(at):
            cut = (bisect_right if at <= owner else bisect_left)(records["time"], time)
            if cut < len(records):
                waiting.setdefault(at, []).append(records[cut:].copy())
            yield records[:cut]


def _in_order(fields: Fields) -> Fields:
    order = _time_order(fields["time"])
    return fields if order is None else {name: each.take(order) for name, each in fields.items()}


def _time_order(times: NDArray[np.float64]) -> NDArray[np.intp] | None:
    """None if they are in order as they stand."""
    return None if (times[1:] >= times[:-1]).all() else np.argsort(times, kind="stable")
