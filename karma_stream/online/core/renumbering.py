"""Arrays with a row for each cluster or key, and rings that keep the latest rows."""

from typing import Any, NamedTuple, TypeVar

import numpy as np

Rows = TypeVar("Rows")


class Renumbering(NamedTuple):
    """Rows have gone or been added. Those `kept` come first, in order, among `total`."""

    kept: np.ndarray
    total: int

    def carry(self, old: Rows, fresh: Rows) -> Rows:
        """Copy the kept rows into `fresh`, which is an array or a named tuple of arrays."""
        source: Any = old
        if isinstance(fresh, np.ndarray):
            fresh[: len(self.kept)] = source[self.kept]
        elif isinstance(fresh, tuple):
            for before, after in zip(source, fresh, strict=True):
                self.carry(before, after)
        return fresh

    def translate(self, numbers: np.ndarray) -> None:
        """Rewrite old row numbers in place. One whose row has gone becomes -1, and -1 stays."""
        places = self.kept.searchsorted(numbers)
        numbers[...] = np.where(np.append(self.kept, -1)[places] == numbers, places, -1)


def is_among(numbers: np.ndarray, others: np.ndarray) -> np.ndarray:
    """`np.isin`, which takes five times as long on a few whole numbers."""
    if not others.size:
        return np.zeros(numbers.shape, bool)
    ordered = np.sort(others, axis=None)
    return ordered.take(ordered.searchsorted(numbers), mode="clip") == numbers


def oldest_first(added: int, capacity: int) -> np.ndarray:
    """The places in use in a ring that has been given `added` items."""
    return np.arange(max(added - capacity, 0), added) % capacity


def each_oldest_first(added: np.ndarray, capacity: int) -> tuple[np.ndarray, np.ndarray]:
    """An index to the places in use in several rings, one ring after another."""
    places = [oldest_first(count, capacity) for count in added.tolist()]
    return np.repeat(np.arange(len(added)), list(map(len, places))), np.concatenate(places)
