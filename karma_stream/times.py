"""Dates as people spell them, and epoch numbers in any unit, as seconds since 1970.

A date with no zone is taken as UTC, so that no result depends on the machine; `local_clock` moves
it to the user's zone. A number too small to be a date (a year, a row number, seconds elapsed) stays
as it is.
"""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import cache
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from karma_stream.errors import InputError, SettingError

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]

DAY = 86_400
STEPS_A_DAY = 1440  # where times are not dates, a day is no more than this many steps of a key
EARLIEST_EPOCH = 1e8  # March 1973; a smaller number is not taken for a date
_LATEST_EPOCH = 1e10  # 2286; a larger number is more likely a count
# Times of exactly these types can be saved as they are.
PLAIN_TIMES: set[type] = {str, int, float, type(None)}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LAST_DATE = 253_402_300_799.0

# Each unit covers 1973 to 5138, so a number's size tells its unit.
_UNITS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))

_CLOCK = re.compile(r"(\d{1,6}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([AP]M))?", re.IGNORECASE)
_SLASHED = re.compile(r"\d\d?[/-]\d\d?[/-](\d\d|\d{4})(?!\d)|\d\d? \d\d? \d{4} +\d\d?:")
_END_OF_DAY = re.compile(r"(?<=\d[T ])24(?=:00(?::00(?:\.0+)?)?(?![\d:.]))")
_QUARTER = re.compile(r"(\d{4})[ -]?Q([1-4])|Q([1-4])[ -]?(\d{4})", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d(-\d\d|$)|\d{8}T\d")
MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d{{4}}[-/.]\d\d?[-/.]\d|\d{{4}}[-/]\d\d?$|\d{{8}}[T _]\d"
    r"|\d\d?[-/.]\d\d?[-/.]\d\d|\d\d?/\d{4}$|\d{4}[年M]\d"
    rf"|\d\d?(?:st|nd|rd|th|\.)?[-/ ]?{MONTH_NAME}[-/ ,]*\d\d|\d{{4}}[-/ ]{MONTH_NAME}"
    rf"|{MONTH_NAME}[-/ ]+\d\d?\w*[-/ ,]+\d\d|{MONTH_NAME}[-/ ]+\d\d"
    r"|(?:\d\d? \d\d? \d{4}|\d{4} \d\d? \d\d?) +\d\d?:\d\d)",
    re.IGNORECASE,
)


@cache
def zone(name: str) -> tzinfo:
    """The time zone of an IANA name, or a `SettingError` for the user."""
    if name == "UTC":
        return UTC
    if name != "localtime":  # some systems have this name for their own zone
        with suppress(KeyError, ValueError, OSError):
            return ZoneInfo(name)
    ending = "/" + name.strip().lower().replace(" ", "_")
    alike = sorted(each for each in available_timezones() if f"/{each.lower()}".endswith(ending))
    example = next((each for each in alike if each != name), "Europe/Berlin")
    raise SettingError(f"timezone must be an IANA name such as {example!r}, not {name!r:.60}")


def epoch_seconds(numbers: Floats) -> Floats:
    """Bring epoch milliseconds, microseconds and nanoseconds to seconds; leave the rest.

    >>> epoch_seconds(np.array([1999.0, 1.7e9, 1.7e12, 1.7e18])).tolist()
    [1999.0, 1700000000.0, 1700000000.0, 1700000000.0]
    """
    size = np.abs(numbers)
    return numbers / np.select([size >= least for least, _ in _UNITS], [u for _, u in _UNITS], 1.0)


def parse_time(value: Any, day_first: bool | None = None) -> float | None:
    """Read one time: a number, a date or text. None and empty text give None.

    A date that reads two ways, such as 01/02/2024, is refused unless `day_first` settles it.

    >>> parse_time("14 Nov 2023 22:13:20"), parse_time(1_700_000_000_000)
    (1700000000.0, 1700000000.0)
    """
    if value is None or (type(value) is float and abs(value) < _UNITS[-1][0]):
        return value
    if isinstance(value, date):
        return _timestamp(value)
    if isinstance(value, str):
        return _parse_text(value.strip(), day_first) if value.strip() else None
    if isinstance(value, bool) or not isinstance(value, (int, float, np.integer, np.floating)):
        raise InputError(f"{value!r:.60} is not a time")
    if not -1e20 < value < 1e20:
        raise InputError(f"{value!r:.60} is not a time")
    number = float(value)
    return next((number / unit for least, unit in _UNITS if abs(number) >= least), number)


def is_epoch(time: Any) -> bool:
    """Whether a time is a number that is plainly a date, in seconds."""
    return isinstance(time, (int, float)) and EARLIEST_EPOCH < time < _LATEST_EPOCH


def plain_time(time: Any) -> Any:
    if type(time) in PLAIN_TIMES:
        return time
    if isinstance(time, np.generic):
        time = (time.astype("datetime64[us]") if isinstance(time, np.datetime64) else time).item()
    if isinstance(time, date):
        return None if time != time else time  # pandas' NaT is a date that equals nothing
    return time if type(time) in PLAIN_TIMES else str(time)


def seconds_or_nan(time: Any, timezone: str = "UTC") -> float:
    """A window's or an alert's time as a number, or NaN if it cannot be read.

    A date without a zone is taken to be in `timezone`, and text is read only as ISO 8601.
    """
    if (time := plain_time(time)) is None:
        return np.nan
    if isinstance(time, int | float):
        return float(time) if abs(time) < 2**63 else np.nan
    try:
        moment = time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
    except ValueError:
        return np.nan
    return _timestamp(moment, zone(timezone))


def _timestamp(moment: date, otherwise: tzinfo = UTC) -> float:
    if not isinstance(moment, datetime):
        moment = datetime(moment.year, moment.month, moment.day)
    return (moment if moment.tzinfo else moment.replace(tzinfo=otherwise)).timestamp()


def format_time(time: Any, dated: bool | None = None, timezone: str = "UTC") -> str:
    """Write a date in ISO 8601 and a plain number as it is. Without `dated`, size decides.

    >>> format_time(1.7e9), format_time(1999.0), format_time(None)
    ('2023-11-14T22:13:20Z', '1999', '')
    """
    if not isinstance(time, int | float):
        return "" if time is None else str(time)
    if dated is None:
        dated = abs(time) >= EARLIEST_EPOCH
    if not dated or not -6e10 < time <= _LAST_DATE:
        return f"{time:.15g}"
    return in_zone(time, timezone).isoformat().replace("+00:00", "Z")


def in_zone(seconds: float, timezone: str) -> datetime:
    """Seconds since 1970 as a date in a zone."""
    moment = _EPOCH + timedelta(seconds=seconds)
    try:
        return moment.astimezone(zone(timezone))
    except OverflowError:  # the last hours of the year 9999
        return moment


def looks_like_time(text: str) -> bool:
    """Say whether text is spelled like a date, a quarter or a time of day."""
    return bool(_DATE.match(text) or _CLOCK.fullmatch(text) or _QUARTER.fullmatch(text))


def reads_two_ways(text: str) -> bool:
    """Say whether a date starts with day and month in an order that its spelling leaves open."""
    return bool(_SLASHED.match(text))


def parse_dates(texts: Sequence[str] | NDArray[Any], day_first: bool = False) -> Floats:
    """Read many dates at once; NaN marks what is not one. `day_first` settles 01/02/2024."""
    import pandas as pd

    column = pd.Series(texts, dtype=object)
    seconds = np.full(len(column), np.nan)
    if len(column) and (spelling := _spelling(column.iloc[0], day_first)):
        seconds = seconds_of(pd.to_datetime(column, format=spelling, utc=True, errors="coerce"))
    for position in np.flatnonzero(np.isnan(seconds)):
        seconds[position] = _parse_spelled(column.iloc[position], day_first)
    return seconds


def _spelling(text: str, day_first: bool) -> str | None:
    """Find a pattern for pandas' fast path. Dates that do not fit it are read one by one."""
    from pandas.tseries.api import guess_datetime_format

    if _ISO.match(text):
        return "ISO8601"
    if not _DATE.match(text):
        return None
    day_first = _day_comes_first(text, day_first)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        spelling = guess_datetime_format(text, dayfirst=day_first)
    if spelling and "%d" in spelling and "%m" in spelling:
        # The guess quietly swaps day and month when the first date leaves it no choice.
        return spelling if (spelling.index("%d") < spelling.index("%m")) == day_first else None
    return spelling


def _day_comes_first(text: str, day_first: bool) -> bool:
    return day_first if reads_two_ways(text) else bool(re.match(r"\d\d?\.\d", text))


def seconds_of(dates: pd.Series) -> Floats:
    return stamp_seconds(dates.dt.tz_localize(None).to_numpy())


def stamp_seconds(stamps: NDArray[np.datetime64]) -> Floats:
    """NumPy's dates as seconds, to the microsecond. NaT gives NaN."""
    stamps = stamps.astype("datetime64[us]")
    return np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64) / 1e6)


def _parse_text(text: str, day_first: bool | None) -> float | None:
    try:
        number = float(text)
    except ValueError:
        pass
    else:
        return parse_time(number)
    readings = {
        seconds
        for choice in ((True, False) if day_first is None and reads_two_ways(text) else [day_first])
        if not math.isnan(seconds := _parse_spelled(text, bool(choice)))
    }
    if not readings:
        raise InputError(f"{text!r:.60} is not a time")
    if len(readings) > 1:
        raise InputError(f"{text!r:.60} may be day first or month first; write it as YYYY-MM-DD")
    return readings.pop()


def _parse_spelled(text: str, day_first: bool) -> float:
    """Read one date, quarter or time of day, or return NaN."""
    try:
        moment = datetime.fromisoformat(text) if _ISO.match(text) else None
    except ValueError:
        moment = None
    if moment is None:
        if _END_OF_DAY.search(text):
            return _parse_spelled(_END_OF_DAY.sub("00", text), day_first) + DAY
        text = unicodedata.normalize("NFKC", text).strip()
        if clock := _CLOCK.fullmatch(text):
            return _clock_seconds(*clock.groups())
        if quarter := _QUARTER.fullmatch(text):
            text = f"{quarter[1] or quarter[4]}-{3 * int(quarter[2] or quarter[3]) - 2:02}-01"
        moment = _parse_loosely(text, day_first) if len(text) < 80 and _DATE.match(text) else None
    return math.nan if moment is None else _timestamp(moment)


def _clock_seconds(hours: str, minutes: str, seconds: str | None, half: str | None) -> float:
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    return 3600.0 * hour + 60 * int(minutes) + float((seconds or "0").replace(",", "."))


# Offsets in hours. Other abbreviations are refused, since many name two zones.
ZONE_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7}
ZONE_HOURS |= {"MDT": -6, "PST": -8, "PDT": -7, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}


_NAMES_ZONE = re.compile(
    rf"(?::|\d[T_ ])\d\d[\d.,]*\s*(?:[AP]M\s*)?(?:Z|[+-]\d)|(?<![a-z])(?:{'|'.join(ZONE_HOURS)})\b",
    re.IGNORECASE,
)


def names_zone(text: str) -> bool:
    """Whether a date, a time of day or a heading has an offset or a zone's abbreviation."""
    return bool(_NAMES_ZONE.search(text))


def lacks_zone(time: Any) -> bool:
    """Whether a time is a date, or its text, that does not say which zone it is in.

    >>> [lacks_zone(time) for time in ("2026-01-05 08:00", "2026-01-05 08:00+01", "08:00", 1.7e9)]
    [True, False, False, False]
    """
    if isinstance(time, date):
        return getattr(time, "tzinfo", None) is None
    if not isinstance(time, str):
        return False
    text = time.strip()
    return bool(_DATE.match(text) or _QUARTER.fullmatch(text)) and not names_zone(text)


def _offset(name: str | None, offset: int | None) -> int | None:
    if offset is not None or name is None:
        return offset
    if name not in ZONE_HOURS:
        raise ValueError(f"unknown zone {name}")
    return 3600 * ZONE_HOURS[name]


def _parse_loosely(text: str, day_first: bool) -> datetime | None:
    from dateutil import parser

    text = re.sub(r"(?<=\d)[年月M](?=\d)", "-", text).replace("日", " ").replace("_", " ")
    text = re.sub(r"(?<=/\d{4}):", " ", text)  # as in a web server's log
    text = re.sub(r"(?:UTC|GMT)(?=[+-]\d)", "", text)  # dateutil would turn the sign round
    if month := re.fullmatch(rf"({MONTH_NAME})[-/ ](\d\d)", text, re.IGNORECASE):
        text = f"1 {month[1]} {month[2]}"  # a spreadsheet's Jan-24
    day_first = _day_comes_first(text, day_first)
    try:
        moment = parser.parse(text, default=_EPOCH, dayfirst=day_first, tzinfos=_offset)
        moment.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    if reads_two_ways(text) and int(re.split("[/ -]", text)[0 if day_first else 1]) != moment.day:
        return None
    return moment
