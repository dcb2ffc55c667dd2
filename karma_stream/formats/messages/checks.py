"""Check the parts of a reading: its key, its time and its numbers."""

from __future__ import annotations

import math
import struct
from array import array
from datetime import date
from typing import Any

from karma_stream.errors import InputError
from karma_stream.formats.messages.message import MAX_KEY_BYTES, MAX_WINDOW, UnusableMessageError
from karma_stream.times import EARLIEST_EPOCH, parse_time
from karma_stream.windows.window import Key

_MAX_TIME_LENGTH = 100


def checked_key(key: Any) -> Key:
    if type(key) is int and abs(key) < 2**63:
        return key
    if isinstance(key, dict | list | bytes | bool):
        raise UnusableMessageError("bad key", f"a key is text or a number, not {key!r:.60}")
    text = str(key)
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise UnusableMessageError("bad key", f"{text!a:.60} is not valid Unicode") from None
    if size > MAX_KEY_BYTES:
        raise UnusableMessageError("bad key", f"{size:,} bytes; the limit is {MAX_KEY_BYTES:,}")
    return text


def checked_time(time: Any) -> tuple[int | float | str | None, float | None]:
    if time is None:
        return None, None
    if type(time) in (int, float) and -EARLIEST_EPOCH < time < 1e11:
        return time, float(time)
    if isinstance(time, date):
        time = time.isoformat()
    try:
        if isinstance(time, str) and len(time.encode()) > _MAX_TIME_LENGTH:
            raise InputError(f"{time!r:.60} is not a time")
        seconds = parse_time(time)
    except (InputError, UnicodeEncodeError) as error:
        raise UnusableMessageError("bad time", str(error)) from None
    if seconds is None:
        return None, None
    return (float(time) if isinstance(time, int) and abs(time) >= 2**63 else time), seconds


def _number(value: Any) -> float:
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        raise UnusableMessageError("not numeric", f"{value!a:.60} is not a number") from None


def checked_sample(value: Any) -> float:
    number = value if type(value) is float else _number(value)
    if math.isinf(number):
        raise UnusableMessageError("infinite", "the value is infinite")
    return number


def checked_window(values: Any) -> array[float]:
    if not isinstance(values, list):
        raise UnusableMessageError("not numeric", f"{values!a:.60} is not a list of numbers")
    if len(values) > MAX_WINDOW:
        raise UnusableMessageError(
            "window too long", f"{len(values):,} values; the limit is {MAX_WINDOW:,}"
        )
    try:
        # Several times as fast as letting `array` convert the list.
        return array("d", struct.pack(f"{len(values)}d", *values))
    except (struct.error, OverflowError):
        return array("d", map(_number, values))
