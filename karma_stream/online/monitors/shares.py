"""The clusters' shares of recent windows, compared with their shares before by a G-test."""

from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, inner
from karma_stream.online.core.renumbering import oldest_first

# Each is at most half as long again as the last, so one is near the length of any change.
SPANS = (32, 48, 64, 96, 128, 192, 256, 384, 512, 768)
# Enough before the longest span to measure dependence between windows.
HISTORY = 2048
# The baseline stops growing here, so that it cannot follow a slow change.
BASELINE = 2000
# Fewer windows give a share to no better than 4%.
_LEAST_BASELINE = 150

ENTRY = np.dtype([("row", "i8"), ("index", "i8"), ("key", "i8")])


class Shares(NamedTuple):
    """Counts of the windows that were not outliers, by cluster row."""

    seen: np.ndarray  # one value
    entries: np.ndarray  # a ring of the latest windows
    recent: np.ndarray  # by span and cluster
    baseline: np.ndarray  # the first BASELINE windows

    @classmethod
    def empty(cls, clusters: int) -> "Shares":
        return cls(
            np.zeros(1, np.int64),
            np.zeros(HISTORY, ENTRY),
            np.zeros((len(SPANS), clusters), np.int64),
            np.zeros(clusters, np.int64),
        )

    def history(self) -> np.ndarray:
        """The entries still in the ring, oldest first."""
        return self.entries[oldest_first(self.seen[0], HISTORY)]

    def set_history(self, entries: np.ndarray) -> None:
        """The reverse of `history`, once `seen` is set."""
        self.entries[oldest_first(self.seen[0], HISTORY)] = entries
        for counts, span in zip(self.recent, SPANS, strict=True):
            counts[:] = np.bincount(entries["row"][-span:], minlength=len(counts))

    def compare(self, span: int) -> tuple[np.ndarray, np.ndarray]:
        """The shares before the last `span` windows, and in them."""
        now = self.recent[SPANS.index(span)]
        before = self.baseline - now if self.seen[0] <= BASELINE else self.baseline
        return before / before.sum(), now / span


@inlined
def count(shares: Shares, row: int, index: int, key: int) -> None:
    seen = shares.seen[0]
    for s in range(len(SPANS)):
        shares.recent[s, row] += 1
        if seen >= SPANS[s]:
            shares.recent[s, shares.entries[(seen - SPANS[s]) % HISTORY]["row"]] -= 1
    entry = shares.entries[seen % HISTORY]
    entry["row"], entry["index"], entry["key"] = row, index, key
    if seen < BASELINE:
        shares.baseline[row] += 1
    shares.seen[0] += 1


@inner
def scan(shares: Shares, inflation: np.ndarray, least_moved: float) -> tuple[float, int]:
    """The largest G statistic, and its span, where at least `least_moved` of windows moved."""
    seen, best, best_span = shares.seen[0], 0.0, 0
    for s in range(len(SPANS)):
        span = SPANS[s]
        growing = seen <= BASELINE
        base = seen - span if growing else BASELINE
        if base < max(_LEAST_BASELINE, span // 2):
            break
        moved = 0.0
        for row in range(len(shares.baseline)):
            now = shares.recent[s, row]
            moved += abs(now / span - (shares.baseline[row] - now * growing) / base) / 2
        if moved < least_moved:
            continue
        statistic = 0.0
        for row in range(len(shares.baseline)):
            now = shares.recent[s, row]
            before = shares.baseline[row] - now * growing
            pooled = (now + before) / (span + base)
            statistic += 2 * now * np.log(now / span / pooled) if now else 0.0
            statistic += 2 * before * np.log(before / base / pooled) if before else 0.0
        if statistic / inflation[s] > best:
            best, best_span = statistic / inflation[s], span
    return best, best_span
