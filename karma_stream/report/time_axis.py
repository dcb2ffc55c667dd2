"""Name moments in a stream: by their times where windows have them, else by window number."""

from __future__ import annotations

import math
import re
from datetime import datetime
from typing import Any

import numpy as np

from karma_stream.local_clock import from_wall, to_wall
from karma_stream.report.chart import Axis
from karma_stream.report.record import Record
from karma_stream.times import DAY, EARLIEST_EPOCH, format_time, in_zone, seconds_or_nan
from karma_stream.words.text import clip

MAX_TICKS = 5
_FEWEST_SECONDS = 2  # a shorter stretch has no ticks at whole seconds
_HOUR = 3600
_FULL_DATE = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \S+")
_TIME_STEPS = (
    *(1, 2, 5, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(DAY * days for days in (1, 2, 4, 7, 14, 28)),
)


class TimeAxis:
    """The timeline runs by window count, so a pause in the input takes no room on it."""

    def __init__(self, record: Record) -> None:
        self._record, self.timezone = record, record.timezone
        self._positions = np.r_[0 : record.windows : record.timeline.width, record.windows]
        times = [*record.timeline.times[: len(self._positions) - 1], record.last_time]
        self._times = np.array([seconds_or_nan(time) for time in times])
        self._known = np.r_[self._times[np.isfinite(self._times)], record.sampled]
        self.dated = bool((np.abs(self._known) >= EARLIEST_EPOCH).any())

    def time(self, time: Any) -> str:
        """Return a time in full, or "" if there is none."""
        number = seconds_or_nan(time)
        if math.isnan(number):
            return clip(time, 40) if isinstance(time, str) else ""
        return _in_full(number, self.dated, self.timezone)

    def moment(self, time: Any, index: int) -> str:
        """Return when a window came."""
        text = self.time(time)
        if not text:
            return f"window {index:,}"
        if _FULL_DATE.fullmatch(text):
            return text.replace(":00 ", " ")
        return text if isinstance(time, str) else f"time {text}"

    def period(self) -> str:
        """Return the stretch of time that was recorded, or ""."""
        known = self._known
        if not len(known) or known.min() == known.max():
            return ""
        return period(float(known.min()), float(known.max()), self.dated, self.timezone)

    def extent(self, timed: bool) -> list[float]:
        """Return the first and last of the recorded times, or else of the windows' indexes."""
        if timed:
            return [self._known.min(), self._known.max()] if len(self._known) else []
        return [self._record.offset, self._record.offset + self._record.windows]

    def axis(self) -> Axis:
        """Return the axis that all timeline charts share."""
        windows, times = max(self._record.windows, 1), self._times
        # A live stream's keys run a little out of step; input sorted by key jumps far back.
        setback = (np.maximum.accumulate(times) - times).max()
        if not setback < 0.1 * (times[-1] - times[0]):
            offset = self._record.offset
            indexes = _round_numbers(offset, offset + windows, least=1)
            return Axis(0, windows, [(i - offset, f"{i:,.0f}") for i in indexes], "window")
        label = f"time ({self.timezone})" if self.dated else "time"
        ticks = time_ticks(self._positions, np.maximum.accumulate(times), self.dated, self.timezone)
        return Axis(0, windows, ticks, label)


def time_ticks(
    positions: np.ndarray, times: np.ndarray, dated: bool, timezone: str
) -> list[tuple[float, str]]:
    """Return ticks for an axis of positions from 0, given the times at some of those."""
    length = times[-1] - times[0]
    steady = np.abs((times - times[0]) / length - positions / positions[-1]).max() < 0.1
    if steady and len(at := _round_times(times[0], times[-1], dated, timezone)):
        return list(zip(np.interp(at, times, positions), _short(at, dated, timezone), strict=True))
    columns = np.unique(np.linspace(0, len(times) - 1, MAX_TICKS).round().astype(int))
    # Many keys' windows may end at one time, which then gets one tick.
    columns = columns[np.sort(np.unique(times[columns], return_index=True)[1])]
    return list(zip(positions[columns], _short(times[columns], dated, timezone), strict=True))


def period(first: float, last: float, dated: bool, timezone: str) -> str:
    """Return a stretch of time in words."""
    start, end = _in_full(first, dated, timezone), _in_full(last, dated, timezone)
    if not dated:
        return f"time {start} to {end}"
    return f"{start.removesuffix(end[19:])} to {end.removeprefix(start[:11])}"


def span_axis(low: float, high: float, unit: str, timezone: str = "UTC") -> Axis:
    """Return an axis that runs evenly in "time", or in counts of another unit."""
    if unit != "time":
        return Axis(low, high, [(at, f"{at:,.0f}") for at in _round_numbers(low, high, 1)], unit)
    dated = max(abs(low), abs(high)) >= EARLIEST_EPOCH
    if dated and high - low <= _FEWEST_SECONDS:
        whole = math.floor(low)
        ticks = [(whole + at, f"{at:.6g}") for at in _round_numbers(low - whole, high - whole)]
        return Axis(low, high, ticks, f"seconds after {_in_full(whole, True, timezone)}")
    at = _round_times(low, high, dated, timezone)
    at = at if len(at) > 1 else np.linspace(low, high, 3)
    texts = [_in_full(time, dated, timezone) for time in at.tolist()]
    if not all(map(_FULL_DATE.fullmatch, texts)):
        return Axis(low, high, list(zip(at.tolist(), texts, strict=True)), "time")
    # The dates go under the axis, which leaves the ticks short enough for a phone.
    gap, moments = at[1] - at[0], [datetime.fromisoformat(text[:19]) for text in texts]
    labels = [_tick(moment, gap) for moment in moments]
    days = " to ".join(dict.fromkeys(_in_full(time, True, timezone)[:10] for time in (low, high)))
    return Axis(low, high, list(zip(at.tolist(), labels, strict=True)), f"{days}, {timezone}")


def _tick(moment: datetime, gap: float) -> str:
    if gap > _TIME_STEPS[-1] * MAX_TICKS:
        return f"{moment:%b %Y}"
    if gap >= DAY or (gap >= 60 and not (moment.hour or moment.minute)):
        return f"{moment.day} {moment:%b}"
    return f"{moment:%H:%M}" if gap >= 60 else f"{moment:%H:%M:%S}"


def _round_times(low: float, high: float, dated: bool, timezone: str) -> np.ndarray:
    """There are none for a stretch of dates that is too short or too long to have any."""
    if not dated:
        return _round_numbers(low, high)
    step = next((step for step in _TIME_STEPS if (high - low) / step <= MAX_TICKS), None)
    if step is None or high - low <= _FEWEST_SECONDS:
        return np.zeros(0)
    offset = to_wall(low, timezone) - low
    walls = np.arange(math.ceil((low + offset) / step), (high + offset) // step + 1) * step
    if step <= _HOUR:
        return walls - offset
    # Longer steps keep to the local clock when summer time begins or ends.
    times = np.array([from_wall(wall, timezone)[0] for wall in walls.tolist()])
    return times[times <= high]


def _in_full(number: float, dated: bool, timezone: str) -> str:
    if not dated and abs(number) < EARLIEST_EPOCH:
        return format_time(float(f"{number:.12g}"))
    day, _, clock = format_time(math.floor(number), True, timezone).partition("T")
    return f"{day} {clock[:8]} {in_zone(number, timezone).tzname()}" if clock else day


def _short(times: np.ndarray, dated: bool, timezone: str) -> list[str]:
    """Return tick labels without the parts that are too fine or that all of them share."""
    texts = [_in_full(time, dated, timezone) for time in times.tolist()]
    if not all(map(_FULL_DATE.fullmatch, texts)):
        return texts
    gap = np.diff(times).min(initial=np.inf)
    hour = "{0:%H:%M}" if gap >= 60 else "{0:%H:%M:%S}"
    if texts[0][:10] == texts[-1][:10]:
        form = hour
    elif gap < DAY:
        form = "{0.day} {0:%b} " + hour
    else:
        form = "{0.day} {0:%b}" if texts[0][:4] == texts[-1][:4] else "{0.day} {0:%b %Y}"
    return [form.format(datetime.fromisoformat(text[:19])) for text in texts]


def _round_numbers(low: float, high: float, least: float = 0) -> np.ndarray:
    unit = 10 ** math.floor(math.log10((high - low) / MAX_TICKS))
    step = max(least, next(n * unit for n in (1, 2, 5, 10) if (high - low) / n / unit <= MAX_TICKS))
    return np.arange(math.ceil(low / step), high // step + 1) * step
