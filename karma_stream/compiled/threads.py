"""Spread large calls over the cores."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import numba

Item = TypeVar("Item")
Result = TypeVar("Result")

# A slice holds about this many samples. Slices depend on the data alone, never on the number of
# cores, so sums add up in the same order everywhere.
_SLICE_SAMPLES = 250_000


def cores() -> int:
    """The threads that a large call may use: this process's cores, or a limit set for numba."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    available: int = vars(numba.config)["NUMBA_NUM_THREADS"]
    return min(available, int(limit)) if limit.isdigit() and int(limit) else available


def in_slices(work: Callable[[slice], Result], count: int, length: int) -> list[Result]:
    """Run `work` on slices of `count` series of about `length` samples; return results in order."""
    size = max(1, _SLICE_SAMPLES // (16 * max(length, 1))) * 16
    if count <= size:
        return [work(slice(0, count))]
    slices = [slice(start, min(start + size, count)) for start in range(0, count, size)]
    threads = min(cores(), len(slices) // 2)
    if threads < 2:
        return [work(part) for part in slices]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, slices))


def map_ahead(work: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """`map`. Given a second core, each result is made while the one before is in use.

    The items are drawn on the caller's thread, one early, however many cores there are.
    """
    with ThreadPoolExecutor(1) as pool:
        coming: list[Callable[[], Result]] = []
        for item in items:
            coming.append(pool.submit(work, item).result if cores() > 1 else partial(work, item))
            if len(coming) > 1:
                yield coming.pop(0)()
        for last in coming:
            yield last()
