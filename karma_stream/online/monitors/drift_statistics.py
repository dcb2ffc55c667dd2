"""Each cluster's rolling statistics, compared with that cluster's own baseline.

A window gives two signals under the frozen reference model: its score, the gradient of its log
loss, which sees coefficients move; and its Ljung-Box statistic, which sees structure that the
model lacks. Their means over the last 6 to 512 windows are set against their means before that.
"""

from typing import NamedTuple

import numpy as np

from karma_stream.compiled.jit import inlined, inner, shared
from karma_stream.compiled.lanes import LANES, fma, fms, load, splat, store
from karma_stream.compiled.linear import cholesky, whiten
from karma_stream.online.core.renumbering import each_oldest_first, oldest_first
from karma_stream.storage.section import Section

SCORE, LJUNG_BOX = 0, 1
# Each is about 1.4 times the last, so one is near the length of any change.
SPANS = (6, 8, 11, 16, 22, 32, 45, 64, 90, 128, 180, 256, 360, 512)
# The longest span, and as much again from which to measure dependence between windows.
HISTORY = 1024
# The baseline stops growing here, so that it cannot follow a slow ramp.
BASELINE = 512
# The span of the textbook rolling test.
ROLLING = 50
# Twice the longest span, so that a shift does not hide itself by widening the spread.
_SPREAD_MEMORY = 1000
# A covariance needs some windows, and some more for each coefficient.
_LEAST_BASELINE, _BASELINE_A_COEFFICIENT = 24, 3
# A short baseline has not shown how far its cluster wanders. At this length it counts for half.
_UNSEEN_WANDER = 30.0
# Signals are clipped at these standard deviations: of the score's squared length, and of the
# Ljung-Box deviate. Normal ones seldom reach them.
_SCORE_CLIP, _DEVIATE_CLIP = 5.0, 3.5
# Noise gives each signal a variance of about 1, or far less along a root that phi and theta share.
# Windows without noise hardly vary, and rounding error would then be many standard deviations.
_LEAST_SCORE_VARIANCE, _LEAST_DEVIATE_VARIANCE = 1e-8, 0.25
# Added to the deviate's clip and variance, and as a share to the score's variances.
_REACH_MARGIN, _VARIANCE_MARGIN, _RIDGE = 0.1, 1e-4, 1e-9
# The squared cosine of 60 degrees: a shift within that of the last one goes the same way.
_SAME_WAY = 0.25

# A window, with the running totals up to and including it.
MARK = np.dtype(
    [
        ("index", "i8"),
        ("key", "i8"),
        ("length", "i8"),
        ("deviate_total", "f8"),  # a deviate is a Ljung-Box statistic on the normal scale
        ("ljung_box_total", "f8"),
        ("df_total", "f8"),
    ]
)
MOMENTS = np.dtype([("baseline", "f8"), ("mean", "f8"), ("variance", "f8")])
READING = np.dtype([("statistic", "f8"), ("effect", "f8"), ("span", "i8")])


class Signals(NamedTuple):
    """A row for each cluster. In the rings, place 0 holds the zeros before the first window."""

    seen: np.ndarray  # windows since the baseline began
    marks: np.ndarray  # a ring
    score_totals: np.ndarray  # a ring of running totals
    score_baseline: np.ndarray  # the total over the first BASELINE windows
    score_mean: np.ndarray
    score_covariance: np.ndarray  # lower triangle
    score_factor: np.ndarray  # its Cholesky factor
    deviate: np.ndarray  # the same figures for the deviate
    inflation: np.ndarray  # by signal and span: the variance that dependence adds to a mean
    heading: np.ndarray  # the score's shift at the last alert, or zeros for "any direction"
    readings: np.ndarray  # by signal: the largest departure at the last scan

    @classmethod
    def empty(cls, rows: int, size: int) -> "Signals":
        return cls(
            seen=np.zeros(rows, np.int64),
            marks=np.zeros((rows, HISTORY), MARK),
            score_totals=np.zeros((rows, HISTORY, size)),
            score_baseline=np.zeros((rows, size)),
            score_mean=np.zeros((rows, size)),
            score_covariance=np.zeros((rows, size, size)),
            score_factor=np.zeros((rows, size, size)),
            deviate=np.zeros(rows, MOMENTS),
            inflation=np.ones((rows, 2, len(SPANS))),
            heading=np.zeros((rows, size)),
            readings=np.zeros((rows, 2), READING),
        )

    def restart(self, row: int) -> None:
        """Learn a new baseline. The inflation and the heading still hold."""
        self.marks[row, 0] = self.score_totals[row, 0] = 0
        for field in (self.seen, self.score_mean, self.score_covariance, self.score_factor):
            field[row] = 0
        self.deviate[row] = self.readings[row] = 0

    def raise_inflation(self, row: int, floors: np.ndarray) -> None:
        """Raise a cluster's factors to some floors, and lower its readings to match."""
        known, readings = self.inflation[row], self.readings[row]
        raised, read = (
            np.maximum(known, floors),
            ((SCORE, LJUNG_BOX), np.searchsorted(SPANS, readings["span"])),
        )
        readings["statistic"] *= known[read] / raised[read]
        known[:] = raised

    def windows(self, row: int) -> np.ndarray:
        """The marks of the windows still in the ring, oldest first."""
        return self.marks[row, oldest_first(self.seen[row] + 1, HISTORY)[1:]]

    def history(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The windows still in the ring, oldest first: their scores then deviates, and marks."""
        places = oldest_first(self.seen[row] + 1, HISTORY)
        marks, scores = (ring[row].take(places, axis=0) for ring in (self.marks, self.score_totals))
        totals = np.column_stack([scores, marks["deviate_total"]])
        return totals[1:] - totals[:-1], marks[1:]

    def grouped_ljung_box(self, row: int, span: int = ROLLING) -> tuple[float, int]:
        """The statistic and degrees of freedom of the last `span` windows."""
        seen = self.seen[row]
        now, then = self.marks[row, seen % HISTORY], self.marks[row, max(seen - span, 0) % HISTORY]
        statistic = now["ljung_box_total"] - then["ljung_box_total"]
        return float(statistic), round(now["df_total"] - then["df_total"])

    def save(self) -> dict[str, np.ndarray]:
        """Every array; of the rings, a copy of the places in use."""
        used = each_oldest_first(self.seen + 1, HISTORY)
        return self._asdict() | {"marks": self.marks[used], "score_totals": self.score_totals[used]}

    def restore(self, section: Section, now: int, keys: int) -> None:
        """The reverse of `save`, in a stream of `now` windows that has so many live keys."""
        section.within("seen", section.fill("seen", self.seen), 0, now)
        filled = {name: section.fill(name, array) for name, array in self.save().items()}
        used = each_oldest_first(self.seen + 1, HISTORY)
        self.marks[used], self.score_totals[used] = filled["marks"], filled["score_totals"]
        for row in range(len(self.seen)):
            marks = self.windows(row)
            section.windows("marks", marks, now, keys)
            section.within("marks.length", marks["length"], 1)
        spans, read = self.readings["span"], self.readings["statistic"] != 0
        section.require(~read | ((spans > 0) & (spans <= self.seen[:, None])), "readings.span")
        factored = self.seen >= _least_baseline(self.heading.shape[1])
        section.require(self.score_factor[factored].diagonal(axis1=1, axis2=2) > 0, "score_factor")
        section.variances("score_covariance", self.score_covariance)
        section.within("deviate.variance", self.deviate["variance"], 0)
        section.require(self.inflation > 0, "inflation")


# Where each signal is in the rows that `history` gives.
COLUMNS = {SCORE: slice(0, -1), LJUNG_BOX: slice(-1, None)}


@inlined
def _deviate(statistic: float, df: float) -> float:
    """A chi-squared value on the normal scale, after Wilson and Hilferty."""
    variance = 2.0 / (9.0 * df)
    return (np.cbrt(statistic / df) - 1.0 + variance) / np.sqrt(variance)


@shared
def _least_baseline(size: int) -> int:
    return _LEAST_BASELINE + _BASELINE_A_COEFFICIENT * size


@inlined
def add(s: Signals, row: int, window: np.void, score: np.ndarray, work: np.ndarray) -> None:
    """Add one window. Its signals are first clipped, so that no single window decides a test."""
    clip = s.seen[row] >= _least_baseline(len(score))
    s.seen[row] += 1
    before, mark = s.marks[row, (s.seen[row] - 1) % HISTORY], s.marks[row, s.seen[row] % HISTORY]
    mark["index"], mark["key"], mark["length"] = window["index"], window["key"], window["length"]
    mark["ljung_box_total"] = before["ljung_box_total"] + window["ljung_box"]
    mark["df_total"] = before["df_total"] + window["ljung_box_df"]
    rate, moments = 1.0 / min(s.seen[row], _SPREAD_MEMORY), s.deviate[row]
    deviate = _deviate(window["ljung_box"], window["ljung_box_df"])
    mark["deviate_total"] = before["deviate_total"] + _add_deviate(moments, deviate, clip, rate)
    if s.seen[row] == BASELINE:
        moments["baseline"] = mark["deviate_total"]
    _add_score(s, row, score, clip, rate, work)


@inlined
def _add_deviate(moments: np.void, deviate: float, clip: bool, rate: float) -> float:
    """Update the mean and variance, and return the deviate as it was counted."""
    if clip:
        reach = _DEVIATE_CLIP * np.sqrt(moments["variance"]) + _REACH_MARGIN
        deviate = min(max(deviate, moments["mean"] - reach), moments["mean"] + reach)
    gap = deviate - moments["mean"]
    moments["mean"] += rate * gap
    moments["variance"] = (1.0 - rate) * (moments["variance"] + rate * gap * gap)
    return deviate


@inlined
def _add_score(
    s: Signals, row: int, score: np.ndarray, clip: bool, rate: float, work: np.ndarray
) -> None:
    size, seen = len(score), s.seen[row]
    mean, covariance = s.score_mean[row], s.score_covariance[row]
    shrink = 1.0
    if clip:
        for i in range(size):
            work[i] = score[i] - mean[i]
        limit = size + _SCORE_CLIP * np.sqrt(2.0 * size)
        shrink = np.sqrt(limit / max(whiten(s.score_factor[row], work), limit))
    before, totals = s.score_totals[row, (seen - 1) % HISTORY], s.score_totals[row, seen % HISTORY]
    for i in range(size):
        counted = mean[i] + (score[i] - mean[i]) * shrink if clip else score[i]
        totals[i], work[i] = before[i] + counted, counted - mean[i]
        mean[i] += rate * work[i]
        for j in range(i + 1):
            covariance[i, j] = (1.0 - rate) * (covariance[i, j] + rate * work[i] * work[j])
        if seen == BASELINE:
            s.score_baseline[row, i] = totals[i]
    if seen == _least_baseline(size):
        cholesky(covariance, _RIDGE, _LEAST_SCORE_VARIANCE, s.score_factor[row])


@inlined
def scan(
    s: Signals, row: int, least_effect: float, hold: float, heading: np.ndarray, lanes: np.ndarray
) -> None:
    """Set the readings to each signal's largest two-sample statistic over the spans.

    The spread includes the span under test, which keeps the tails lighter than chi-squared
    however short the baseline. An effect is a shift in standard deviations of one window. One
    under `least_effect` does not count, nor one under `hold` that follows the heading.
    The last two arguments are scratch.
    """
    size, seen, readings = s.heading.shape[1], s.seen[row], s.readings[row]
    readings[SCORE]["statistic"] = readings[LJUNG_BOX]["statistic"] = 0.0
    cholesky(s.score_covariance[row], _RIDGE, _LEAST_SCORE_VARIANCE, s.score_factor[row])
    for i in range(size):
        heading[i] = s.heading[row, i]
    heading_square, spans = whiten(s.score_factor[row], heading), _score_shifts(s, row, lanes)
    _whiten_shifts(s.score_factor[row], heading, lanes)
    for at in range(spans):
        span, square, along = SPANS[at], lanes[size, at], lanes[size + 1, at]
        base = min(seen - span, BASELINE)
        if square >= least_effect * least_effect:
            held = along * abs(along) >= _SAME_WAY * square * heading_square
            # A short span must clear the hold by more than its own noise.
            least = hold * (1.0 + 1.0 / np.sqrt(span)) if held else 0.0
            if square >= least * least:
                _read(readings[SCORE], square, span, base, s.inflation[row, SCORE, at])
        square, least = _deviate_shift(s, row, span, base), max(least_effect, hold / 2)
        if square >= least * least:
            _read(readings[LJUNG_BOX], square, span, base, s.inflation[row, LJUNG_BOX, at])


def scan_rows(size: int) -> np.ndarray:
    """Room for `scan`, with a lane for each span: a row for each coefficient, and two more."""
    return np.zeros((size + 2, LANES))


@inlined
def _score_shifts(s: Signals, row: int, lanes: np.ndarray) -> int:
    """Set the shift of the score's mean for each span that can be tested, and return how many."""
    size, seen = s.heading.shape[1], s.seen[row]
    now = s.score_totals[row, seen % HISTORY]
    for i in range(size):  # a lane that is not used would otherwise be whitened again and again
        store(lanes, i, splat(0.0))
    for at in range(len(SPANS)):
        base = min(seen - SPANS[at], BASELINE)
        if base < max(_least_baseline(size), SPANS[at] // 2):
            return at
        then, per_span, per_base = (
            s.score_totals[row, (seen - SPANS[at]) % HISTORY],
            1 / SPANS[at],
            1 / base,
        )
        before = s.score_baseline[row] if base == BASELINE else then
        for i in range(size):
            lanes[i, at] = (now[i] - then[i]) * per_span - before[i] * per_base
    return len(SPANS)


@inlined
def _whiten_shifts(lower: np.ndarray, heading: np.ndarray, lanes: np.ndarray) -> None:
    """Set the last two rows to each whitened shift's square and its product with a heading."""
    square = along = splat(0.0)
    for i in range(len(lower)):
        rest = load(lanes, i)
        for j in range(i):
            rest = fms(lower[i, j], load(lanes, j), rest)
        rest = rest * (1 / lower[i, i])
        store(lanes, i, rest)
        square, along = fma(rest, rest, square), fma(rest, heading[i], along)
    store(lanes, len(lower), square)
    store(lanes, len(lower) + 1, along)


@inlined
def _deviate_shift(s: Signals, row: int, span: int, base: int) -> float:
    """The squared shift of the deviate's mean, in its standard deviations."""
    now = s.marks[row, s.seen[row] % HISTORY]["deviate_total"]
    then = s.marks[row, (s.seen[row] - span) % HISTORY]["deviate_total"]
    before = s.deviate[row]["baseline"] if base == BASELINE else then
    variance = max(s.deviate[row]["variance"] + _VARIANCE_MARGIN, _LEAST_DEVIATE_VARIANCE)
    return ((now - then) / span - before / base) ** 2 / variance


@inlined
def _read(reading: np.void, square: float, span: int, base: int, inflation: float) -> None:
    """Keep a span's statistic, from its squared effect, if it is the largest so far."""
    weight = span * base / (span + base) / (1.0 + _UNSEEN_WANDER / base) / inflation
    if square * weight > reading["statistic"]:
        reading["statistic"], reading["span"] = square * weight, span
        reading["effect"] = np.sqrt(square)


@inner
def scan_textbook(s: Signals, row: int) -> None:
    """Read the rolling grouped Ljung-Box statistic against chi-squared itself."""
    seen, reading = s.seen[row], s.readings[row, LJUNG_BOX]
    if seen >= ROLLING:
        now, then = s.marks[row, seen % HISTORY], s.marks[row, (seen - ROLLING) % HISTORY]
        statistic = now["ljung_box_total"] - then["ljung_box_total"]
        reading["statistic"] = (
            max(_deviate(statistic, now["df_total"] - then["df_total"]), 0.0) ** 2
        )
        reading["span"] = ROLLING
