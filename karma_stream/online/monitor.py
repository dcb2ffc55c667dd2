"""Each cluster's rolling statistics, compared with that cluster's own baseline.

A window gives two signals under the frozen reference model: its score, the gradient of its log
CSS, which sees coefficients move; and its Ljung-Box statistic, which sees structure that the
model lacks. Their means over the last 6 to 512 windows are set against their means before that.
"""

from typing import NamedTuple

import numpy as np

from karma_stream.jit import inlined, inner
from karma_stream.online.linear import cholesky, whiten

SCORE, LJUNG_BOX = 0, 1
SPANS = (6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180, 256, 360, 512)
HISTORY = 1024
# The baseline stops growing here, so that it cannot follow a slow ramp.
BASELINE = 512
# The span of the textbook rolling test.
ROLLING = 50
_SPREAD_MEMORY = 1000
# A short baseline has not shown how far its cluster wanders. At this length it counts for half.
_UNSEEN_WANDER = 30.0

MARK = np.dtype([("index", "i8"), ("key", "i8"), ("length", "i8")])
READING = np.dtype([("statistic", "f8"), ("effect", "f8"), ("span", "i8")])


class Monitors(NamedTuple):
    """A row for each cluster. A window's signals are its score, then its Ljung-Box deviate."""

    seen: np.ndarray  # windows since the monitor started
    sums: np.ndarray  # a ring of running totals: the signals, then Q and its degrees of freedom
    marks: np.ndarray  # a ring saying which window each total ends with
    baseline: np.ndarray  # the signals' total over the first BASELINE windows
    mean: np.ndarray
    covariance: np.ndarray  # lower triangle
    factor: np.ndarray  # of the score's covariance
    inflation: np.ndarray  # by signal and span: the variance that dependence adds to a mean
    heading: np.ndarray  # the score's shift at the last alert, or zeros for "any direction"
    readings: np.ndarray  # by signal: the largest departure at the last scan

    @classmethod
    def empty(cls, rows: int, size: int) -> "Monitors":
        return cls(
            np.zeros(rows, np.int64),
            np.zeros((rows, HISTORY, size + 3)),
            np.zeros((rows, HISTORY), MARK),
            np.zeros((rows, size + 1)),
            np.zeros((rows, size + 1)),
            np.zeros((rows, size + 1, size + 1)),
            np.zeros((rows, size, size)),
            np.ones((rows, 2, len(SPANS))),
            np.zeros((rows, size)),
            np.zeros((rows, 2), READING),
        )

    def restart(self, row: int) -> None:
        """Learn a new baseline. What is known about dependence between windows still holds."""
        for field in (self.seen, self.sums, self.mean, self.covariance, self.factor, self.readings):
            field[row] = 0

    def history(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The signals and marks of the windows still in the ring, oldest first."""
        places = np.arange(max(self.seen[row] - HISTORY + 1, 0), self.seen[row] + 1) % HISTORY
        return np.diff(self.sums[row, places, :-2], axis=0), self.marks[row, places[1:]]

    def grouped_ljung_box(self, row: int, span: int = ROLLING) -> tuple[float, int]:
        """The statistic and degrees of freedom of the last `span` windows."""
        seen, sums = self.seen[row], self.sums[row, :, -2:]
        statistic, df = sums[seen % HISTORY] - sums[max(seen - span, 0) % HISTORY]
        return float(statistic), round(df)


@inlined
def deviate(statistic: float, df: float) -> float:
    """A chi-squared value on the normal scale, after Wilson and Hilferty."""
    variance = 2.0 / (9.0 * df)
    return (np.cbrt(statistic / df) - 1.0 + variance) / np.sqrt(variance)


@inlined
def _least_baseline(size: int) -> int:
    return 24 + 3 * size


@inlined
def observe(
    m: Monitors, row: int, signals: np.ndarray, index: int, key: int, work: np.ndarray
) -> None:
    """Add one window. Its signals are first drawn in, so that no single window decides a test."""
    size, mean, covariance = len(signals) - 3, m.mean[row], m.covariance[row]
    if m.seen[row] >= _least_baseline(size):
        for i in range(size):
            work[i] = signals[i] - mean[i]
        limit = size + 5.0 * np.sqrt(2.0 * size)
        shrink = np.sqrt(limit / max(whiten(m.factor[row], work), limit))
        for i in range(size):
            signals[i] = mean[i] + (signals[i] - mean[i]) * shrink
        reach = 3.5 * np.sqrt(covariance[size, size]) + 0.1
        signals[size] = min(max(signals[size], mean[size] - reach), mean[size] + reach)

    before = m.sums[row, m.seen[row] % HISTORY]
    m.seen[row] += 1
    place = m.seen[row] % HISTORY
    for i in range(size + 3):
        m.sums[row, place, i] = before[i] + signals[i]
    m.marks[row, place]["index"], m.marks[row, place]["key"] = index, key

    rate = 1.0 / min(m.seen[row], _SPREAD_MEMORY)
    for i in range(size + 1):
        work[i] = signals[i] - mean[i]
        mean[i] += rate * work[i]
        for j in range(i + 1):
            covariance[i, j] = (1.0 - rate) * (covariance[i, j] + rate * work[i] * work[j])
        if m.seen[row] == BASELINE:
            m.baseline[row, i] = m.sums[row, place, i]
    if m.seen[row] == _least_baseline(size):
        cholesky(covariance, 1e-9, m.factor[row])


@inner
def scan(m: Monitors, row: int, least_effect: float, hold: float, work: np.ndarray) -> None:
    """Set the readings to each signal's largest two-sample statistic over the spans.

    The spread includes the span under test, which keeps the tails lighter than chi-squared
    however short the baseline. An effect is a shift in standard deviations of one window. One
    under `least_effect` does not count, nor one under `hold` that follows the heading.
    """
    size, seen, readings = m.factor.shape[1], m.seen[row], m.readings[row]
    shift, heading = work[: size + 1], work[size + 1 :]
    readings[SCORE]["statistic"] = readings[LJUNG_BOX]["statistic"] = 0.0
    cholesky(m.covariance[row], 1e-9, m.factor[row])
    for i in range(size):
        heading[i] = m.heading[row, i]
    heading_square = whiten(m.factor[row], heading)
    for s in range(len(SPANS)):
        span = SPANS[s]
        base = min(seen - span, BASELINE)
        if base < max(_least_baseline(size), span // 2):
            break
        now, then = m.sums[row, seen % HISTORY], m.sums[row, (seen - span) % HISTORY]
        for i in range(size + 1):
            before = m.baseline[row, i] if base == BASELINE else then[i]
            shift[i] = (now[i] - then[i]) / span - before / base
        score, along = whiten(m.factor[row], shift), 0.0
        for i in range(size):
            along += shift[i] * heading[i]
        held = along * abs(along) >= 0.25 * score * heading_square
        weight = span * base / (span + base) / (1.0 + _UNSEEN_WANDER / base)
        # A short span must clear the hold by more than its own noise.
        least = max(least_effect, hold * (1.0 + 1.0 / np.sqrt(span)) if held else 0.0)
        _read(readings[SCORE], score, weight / m.inflation[row, SCORE, s], span, least)
        square = shift[size] ** 2 / (m.covariance[row, size, size] + 1e-4)
        least = max(least_effect, hold / 2)
        _read(readings[LJUNG_BOX], square, weight / m.inflation[row, LJUNG_BOX, s], span, least)


@inlined
def _read(reading: np.void, square: float, weight: float, span: int, least_effect: float) -> None:
    if square * weight > reading["statistic"] and square >= least_effect * least_effect:
        reading["statistic"], reading["span"] = square * weight, span
        reading["effect"] = np.sqrt(square)


@inner
def scan_textbook(m: Monitors, row: int) -> None:
    """Read the rolling grouped Ljung-Box statistic against chi-squared itself."""
    seen, reading = m.seen[row], m.readings[row, LJUNG_BOX]
    if seen >= ROLLING:
        now, then = m.sums[row, seen % HISTORY], m.sums[row, (seen - ROLLING) % HISTORY]
        reading["statistic"] = max(deviate(now[-2] - then[-2], now[-1] - then[-1]), 0.0) ** 2
        reading["span"] = ROLLING
