"""The time zone that a column's heading names."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from karma_stream.errors import InputError
from karma_stream.local_clock import from_wall
from karma_stream.times import ZONE_HOURS, parse_time, zone

_OFFSET = re.compile(r"(?:(?<![a-z])(?:utc|gmt) ?|[(\[])([+-])(\d\d?)(?::?(\d\d))?(?!\d)", re.I)
# Windows gives a zone's name, and then the minutes by which it is behind UTC.
_MINUTES_BEHIND = re.compile(r"[^\W\d]\) ?\((-?\d{1,3})\)$")
_SAYS_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?![a-z])", re.IGNORECASE)
_IANA_NAME = re.compile(r"[A-Z][a-z]+(?:/[\w+-]+)+")
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")
# Elsewhere than in brackets only capitals count, as "est" is also short for estimated.
_CAPITALS = re.compile(r"(?<![A-Za-z])[A-Z]{3,4}(?![A-Za-z])")


def zone_in(heading: str, timezone: str) -> str:
    """An IANA name, an abbreviation or an offset; or the user's `timezone` if there is none.

    >>> [zone_in(each, "Asia/Tokyo") for each in ("Date, GMT-5", "time_utc", "Start (CET)", "t")]
    ['-05:00', 'UTC', 'CET', 'Asia/Tokyo']
    """
    if found := _MINUTES_BEHIND.search(heading):
        hours, minutes = divmod(abs(behind := int(found[1])), 60)
        return f"{'-' if behind > 0 else '+'}{hours:02}:{minutes:02}"
    if found := _OFFSET.search(heading):
        return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}"
    bracketed = _BRACKETED.findall(heading)
    if named := next(filter(is_iana, _IANA_NAME.findall(heading) + bracketed), None):
        return timezone if named in _abbreviations(timezone) - {"UTC", "GMT"} else named
    if _SAYS_UTC.search(heading):
        return "UTC"
    words = [text.upper() for text in bracketed] + _CAPITALS.findall(heading)
    short = next((word for word in words if word in ZONE_HOURS), None)
    # People write PST all year round, and the user's zone knows when summer time applies.
    return timezone if short is None or short in _abbreviations(timezone) else short


def _abbreviations(timezone: str) -> set[str | None]:
    return {datetime(2024, month, 1, tzinfo=zone(timezone)).tzname() for month in (1, 7)}


def is_iana(name: str) -> bool:
    try:
        return name != "localtime" and bool(ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


def from_zone(wall: float, name: str) -> float:
    """When a zone's clock showed this. `name` is as `zone_in` gives it."""
    if is_iana(name):
        return from_wall(wall, name)[0]
    try:
        return wall + (parse_time(f"1970-01-01 00:00 {name}") or 0.0)
    except InputError:
        raise InputError(f"{name!r:.40} is not a time zone") from None
