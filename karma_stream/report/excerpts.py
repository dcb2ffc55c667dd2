"""The values around an alert: of its keys, and of a few peers.

The service stores excerpts in its snapshots, so their fields are part of its versioned state.
"""

from __future__ import annotations

import math

import msgspec
import numpy as np
from msgspec.structs import replace

from karma_stream.alerts.alert import Alert
from karma_stream.compiled.jit import kernel
from karma_stream.report import bands
from karma_stream.report.traces import Traces
from karma_stream.times import seconds_or_nan
from karma_stream.windows.window import Key

# What an excerpt's values are. The last two are of whole windows.
VALUE, RATE, MEAN, SPREAD = "value", "rate", "mean", "spread"

# An alert on the hour's usual level shows this many seconds before it, for the day before.
_DAY_BEFORE = 1.25 * 86_400
# An excerpt goes on for at most this many times its length at the alert, so that its start stays
# legible, and past the alert's end by this share of its length by then.
_LONGEST_AFTER, _TAIL = 4.0, 0.2
_MOST_POINTS = 400
WAVE_POINTS = 100
MOST_PEERS = 3


class Strand(msgspec.Struct, array_like=True, frozen=True):
    """One key's points, as float64 pairs of time and value, and its usual band if that is known."""

    key: Key
    peer: bool
    band: bands.Band
    data: bytes

    @property
    def points(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f8").reshape(-1, 2)


class Excerpt(msgspec.Struct, frozen=True):
    """Its times are seconds, or counts of `unit`. It grows until its keys are past `until`.

    `waves` holds some raw values of the first key from before the onset, and from the alert.
    """

    measure: str
    unit: str
    start: float
    onset: float
    raised: float
    until: float
    step: float
    strands: tuple[Strand, ...]
    waves: tuple[bytes, ...] = ()
    ended: float | None = None
    growing: bool = True

    @property
    def whole(self) -> bool:
        """Whether its points are whole windows."""
        return self.measure in (MEAN, SPREAD)


def cut(
    alert: Alert, keys: list[Key], peers: list[Key], traces: Traces, whole: bool, lead: int = 0
) -> Excerpt | None:
    """Begin an excerpt, if the first key has points. `whole` says that they are whole windows.

    It takes the first few `peers` that have points then. The change may have begun `lead`
    points before the alert's onset.
    """
    measure = _measure(alert, whole)
    own = _measured(traces, keys[0], measure)
    if len(times := own[:, 0]) < 2:
        return None
    unit, onset, raised = _moments(alert, times, whole)
    step = float(np.median(np.diff(times)))
    onset -= lead * step
    earlier, calm = own[times < onset], (times[0], -math.inf)
    if len(earlier):
        calm = bands.calm_stretch(earlier, _usual_value(alert, measure))
    habit = bands.daily(earlier[earlier[:, 0] <= calm[1]])
    reach = _DAY_BEFORE if "usual_range" in alert.evidence else 2 * (raised - onset)
    start = float(max(min(calm[0], onset - reach), times[0]))
    until = raised + _LONGEST_AFTER * max(raised - start, bands.STRETCH * step)
    strands: list[Strand] = []
    for key in [*keys, *peers]:
        if sum(strand.peer for strand in strands) == MOST_PEERS:
            break
        points = _between(_measured(traces, key, measure) if strands else own, start, until)
        if len(points) > 1 or not strands:
            usual = bands.flat(_between(points, *calm)[:, 1])
            if habit:  # beside which a flat band would call the others' every dawn unusual
                usual = () if strands else habit
            strands.append(Strand(key, key not in keys, usual, points.astype("<f8").tobytes()))
    return Excerpt(measure, unit, start, onset, raised, until, step, tuple(strands))


def grown(excerpt: Excerpt, traces: Traces) -> Excerpt:
    """With the points that have come since. It is thinned once it is complete, or too long."""
    series = [_measured(traces, strand.key, excerpt.measure) for strand in excerpt.strands]
    growing = not any(len(each) and each[-1, 0] > excerpt.until for each in series)
    strands = []
    for strand, fresh in zip(excerpt.strands, series, strict=True):
        held = strand.points
        newer = fresh[fresh[:, 0].searchsorted(held[-1, 0], "right") :] if len(held) else fresh
        points = _between(np.concatenate([held, newer]), excerpt.start, excerpt.until)
        if not growing or len(points) > 4 * _MOST_POINTS:
            points = thinned(points, _MOST_POINTS)
        strands.append(replace(strand, data=points.astype("<f8").tobytes()))
    return replace(excerpt, strands=tuple(strands), growing=growing)


def ending(excerpt: Excerpt, resolved: Alert) -> Excerpt:
    """With the time at which its alert was over. It is cut to its new length as it next grows."""
    counted = resolved.evidence.get("count", math.nan)
    ended = {"time": seconds_or_nan(resolved.time), "sample": counted, "window": resolved.index}[
        excerpt.unit
    ]
    if not ended >= excerpt.raised:
        return excerpt
    until = min(excerpt.until, ended + _TAIL * (ended - excerpt.start))
    return replace(excerpt, ended=float(ended), until=until, growing=True)


def compact(excerpt: Excerpt) -> Excerpt:
    """As it is stored."""
    strands = (replace(s, data=thinned(s.points, _MOST_POINTS).tobytes()) for s in excerpt.strands)
    return replace(excerpt, strands=tuple(strands))


def thinned(points: np.ndarray, most: int) -> np.ndarray:
    """Keep the lowest and the highest of each stretch of time, so that a spike survives."""
    if len(points) <= most:
        return points
    kept = np.zeros(len(points), bool)
    _mark_extremes(np.array(points, float, order="C"), most // 2 - 1.5, kept)
    return points.compress(kept, axis=0)


@kernel
def _mark_extremes(points: np.ndarray, stretches: float, kept: np.ndarray) -> None:
    """Mark the first lowest and the last highest point of each stretch, and both ends."""
    last = len(points) - 1
    start, span = points[0, 0], points[last, 0] - points[0, 0]
    current = low = high = 0
    for at in range(len(points)):
        stretch = int((points[at, 0] - start) / span * stretches)
        if stretch != current:
            kept[low] = kept[high] = True
            current, low, high = stretch, at, at
        low = at if points[at, 1] < points[low, 1] else low
        high = at if points[at, 1] >= points[high, 1] else high
    kept[low] = kept[high] = kept[0] = kept[last] = True


def waves(excerpt: Excerpt) -> tuple[bytes, ...]:
    """From a new excerpt of samples: its first values, and the last up to the alert."""
    times, values = excerpt.strands[0].points.T
    before = values[times < excerpt.onset][:WAVE_POINTS]
    after = values[(excerpt.onset <= times) & (times <= excerpt.raised)][-WAVE_POINTS:]
    length = min(len(before), len(after))
    return (
        (before[:length].tobytes(), after[-length:].tobytes())
        if length >= bands.LEAST_POINTS
        else ()
    )


def _measure(alert: Alert, whole: bool) -> str:
    if whole:
        return MEAN if alert.kind in ("level", "silence") else SPREAD
    return RATE if alert.evidence.get("rate") else VALUE


def _measured(traces: Traces, key: Key, measure: str) -> np.ndarray:
    points = traces.series(key)
    points = points[:, ::2] if measure == SPREAD else points[:, :2]
    return rates_of(points) if measure == RATE else points


def rates_of(points: np.ndarray) -> np.ndarray:
    """A counter's points as rates. One that falls was reset, and has no rate there."""
    rates = np.diff(points[:, 1]) / np.diff(points[:, 0])
    return np.column_stack([points[1:, 0], rates])[rates >= 0]


def _moments(alert: Alert, times: np.ndarray, whole: bool) -> tuple[str, float, float]:
    """The unit of the times, the onset, and when the alert was raised."""
    evidence, raised = alert.evidence, seconds_or_nan(alert.time)
    if "onset_count" in evidence and not whole:
        return "sample", float(evidence["onset_count"]), float(evidence["count"])
    if math.isnan(raised) and not whole:
        return "sample", float(times[-1]), float(times[-1])
    unit, onset = "time", seconds_or_nan(evidence.get("onset_time"))
    if math.isnan(raised):
        unit, raised, onset = "window", alert.index, evidence.get("onset", math.nan)
    if math.isnan(onset):
        ago = int(evidence.get("count", 0) - evidence.get("onset_count", 0))
        onset = times[max(int(times.searchsorted(raised, "right")) - 1 - ago, 0)]
    return unit, float(min(onset, raised)), float(raised)


def _usual_value(alert: Alert, measure: str) -> float | None:
    """The value from which an alert says that its key has moved, if it is one of these."""
    comparable = alert.kind == ("amplitude" if measure == SPREAD else "level")
    for_hour = "usual_range" in alert.evidence
    return alert.evidence.get("value_before") if comparable and not for_hour else None


def _between(points: np.ndarray, start: float, until: float) -> np.ndarray:
    """`points` are in time order."""
    return points[points[:, 0].searchsorted(start) : points[:, 0].searchsorted(until, "right")]
