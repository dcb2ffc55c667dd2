"""A collection of series as the kernels take it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inner


class Panel(NamedTuple):
    """Series laid end to end in `values`, which is read-only and may be the caller's own memory.

    Kernels subtract a series' centre and divide by its scale as they read it, so that its units
    never matter.
    """

    values: np.ndarray
    starts: np.ndarray
    lengths: np.ndarray
    centres: np.ndarray
    scales: np.ndarray
    means: np.ndarray  # of the series as given, before any differencing

    @property
    def size(self) -> int:
        """The number of series."""
        return len(self.starts)

    @property
    def typical_length(self) -> int:
        """The mean length."""
        return int(self.lengths.sum()) // max(self.size, 1)

    def take(self, rows: slice | np.ndarray) -> "Panel":
        """Some of the series, by consecutive slice, index or mask. No samples are copied."""
        values, starts, lengths, centres, scales, means = self
        return Panel(values, starts[rows], lengths[rows], centres[rows], scales[rows], means[rows])

    def series(self, row: int) -> np.ndarray:
        """One series, centred but in its own units."""
        start = self.starts[row]
        return self.values[start : start + self.lengths[row]] - self.centres[row]


@inner
def longest_in(panel: Panel) -> int:
    longest = 0
    for length in panel.lengths:
        longest = max(longest, length)
    return longest


def read_only(values: np.ndarray) -> np.ndarray:
    """A flat view that cannot be written. Kernels would compile twice for both kinds."""
    view = np.ascontiguousarray(values, np.float64).reshape(-1)
    view.setflags(write=False)
    return view


def lay_out(series: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The values, starts and lengths of series put end to end."""
    lengths = np.fromiter(map(len, series), np.int64, len(series))
    values = np.concatenate(series) if len(series) else np.empty(0)
    return read_only(values), np.add.accumulate(lengths) - lengths, lengths
