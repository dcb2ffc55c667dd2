"""Durations as Prometheus writes them, and the options that take one."""

import re
from contextlib import suppress

from karma_stream.errors import InputError, SettingError
from karma_stream.local_clock import from_wall
from karma_stream.times import lacks_zone, parse_time

_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000}
_DURATION = re.compile(r"(\d{1,9}(?:\.\d+)?)(ms|[smhdwy])")
DEFAULT_EVERY = "1m"
# A sample has the time at which its scrape began, and may be stored this many seconds later. That
# allows for a scrape's default timeout, and for a usual remote write.
_DEFAULT_DELAY = 30.0


def parse_duration(text: str) -> float | None:
    """Its seconds, or None if the text is no duration.

    >>> parse_duration("1h30m"), parse_duration("soon")
    (5400.0, None)
    """
    if not text or _DURATION.sub("", text):
        return None
    return sum(float(number) * _SECONDS[unit] for number, unit in _DURATION.findall(text))


def parse_step(every: str) -> int:
    """`--every` in milliseconds, as Prometheus counts."""
    if not (step := round(1000 * (parse_duration(every) or 0))):
        raise SettingError(f"--every must be a duration such as 30s or 5m, not {every!r}")
    return step


def parse_delay(delay: str | None) -> float:
    """`--delay` in seconds."""
    if (seconds := _DEFAULT_DELAY if delay is None else parse_duration(delay)) is None:
        raise SettingError(f"--delay must be a duration such as 30s, not {delay!r}")
    return seconds


def parse_moment(option: str, text: str, now: float, timezone: str) -> float:
    """A duration before `now`, or a date."""
    if (ago := parse_duration(text)) is not None:
        return max(now - ago, 0.0)
    with suppress(InputError):
        if (moment := parse_time(text)) and moment > _SECONDS["y"]:
            return from_wall(moment, timezone)[0] if lacks_zone(text) else moment
    raise SettingError(f"{option} must be a duration such as 14d, or a date, not {text!r}")


def ticks_between(start: float, end: float, step: int) -> range:
    """The whole multiples of the step from one time in seconds to another, in milliseconds.

    >>> list(ticks_between(59, 180, 60_000))
    [60000, 120000, 180000]
    """
    return range(-(-round(1000 * start) // step) * step, round(1000 * end) + 1, step)
