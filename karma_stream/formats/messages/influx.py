"""Influx line protocol and Telegraf's JSON, which share their series keys."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from karma_stream.formats.messages.message import UnusableMessageError

# A metric's name with its tags, its fields, and its timestamp.
Metric = tuple[str, Mapping[str, Any], Any]

# Possessive repeats keep the match linear in the length of any message.
_NAME = r"(?:[^\\,= \n]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\[\s\S])*+"|[^", \r\n]++'
_FIELD = re.compile(rf"({_NAME})=({_VALUE})")
_LINE = re.compile(
    rf"((?:[^\\, \n]|\\.)++(?:,{_NAME}=(?:[^\\, \n]|\\.)++)*+) ++"
    rf"({_NAME}=(?:{_VALUE})(?:,{_NAME}=(?:{_VALUE}))*+)(?: ++(-?\d{{1,20}}))?[ \r]*+(?:\n|\Z)"
)
_BLANK = re.compile(r"(?:\s++|#[^\n]*+)*+")
_PART = re.compile(r"(?:[^\\,]|\\.)++")
_TAG = re.compile(rf"({_NAME})=(.*)")
_ESCAPE = re.compile(r"\\([,= \\])")
_FLAGS = {"t", "true", "f", "false"}


def series_name(name: str, tags: Mapping[str, Any]) -> str:
    """Join a metric's name and its sorted tags.

    >>> series_name("cpu", {"host": "a", "core": 0})
    'cpu,core=0,host=a'
    """
    return ",".join([name, *(f"{tag}={tags[tag]}" for tag in sorted(tags))])


def parse_lines(text: str) -> Iterator[Metric]:
    """Yield each line's metric. Fields that hold text or a flag are left out.

    >>> list(parse_lines('cpu,host=a idle=91.5,n=3i,note="hot" 1700000000'))
    [('cpu,host=a', {'idle': 91.5, 'n': 3.0}, 1700000000)]
    """
    at = _skip_blank(text, 0)
    while at < len(text):
        line = _LINE.match(text, at)
        if line is None:
            raise UnusableMessageError(
                "unreadable message", f"neither JSON nor line protocol: {text[at : at + 80]!r}"
            )
        head, fields, timestamp = line.groups()
        numbers = {
            _unescape(name): _number(name, value)
            for name, value in _FIELD.findall(fields)
            if value[0] != '"' and value.lower() not in _FLAGS
        }
        name = _cached_name(head) if len(head) < 256 else _name(head)
        yield name, numbers, None if timestamp is None else int(timestamp)
        at = _skip_blank(text, line.end())


def is_line(line: str) -> bool:
    return bool(_LINE.match(line))


def parse_telegraf(document: dict[str, Any]) -> list[Metric] | None:
    """The metrics of Telegraf's JSON, one or a batch, or None if the document is not that."""
    metrics = batch if isinstance(batch := document.get("metrics"), list) else [document]
    if not all(isinstance(each, dict) and isinstance(each.get("fields"), dict) for each in metrics):
        return None
    return [
        (series_name(str(m.get("name", "")), m.get("tags") or {}), m["fields"], m.get("timestamp"))
        for m in metrics
    ]


def _skip_blank(text: str, at: int) -> int:
    blank = _BLANK.match(text, at)
    return blank.end() if blank else at


def _name(head: str) -> str:
    name, *tags = _PART.findall(head)
    pairs = (pair for tag in tags for pair in _TAG.findall(tag))
    return series_name(_unescape(name), {_unescape(tag): _unescape(text) for tag, text in pairs})


_cached_name = lru_cache(maxsize=1 << 16)(_name)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text


def _number(name: str, text: str) -> float:
    try:
        return float(text[:-1] if text[-1] in "iu" else text)
    except ValueError:
        raise UnusableMessageError("not numeric", f"field {name!r:.60} is {text!r:.60}") from None
