"""Lines of Prometheus's text format and of OpenMetrics."""

from __future__ import annotations

import re

from karma_stream.formats.messages.message import Point
from karma_stream.formats.messages.series_keys import labelled

_LABEL = re.compile(r'([\w.]+)="((?:[^"\\]|\\.)*+)"')
_LINE = re.compile(
    rf"(?P<name>[A-Za-z_:][\w:]*+)(?:\{{(?P<labels>(?:{_LABEL.pattern},? ?)*+)\}})?"
    r" +(?P<value>[-+.\d][-+.\deE]*|NaN|[-+]?Inf)(?: +(?P<time>[\d.]+))?(?: # .*)?"
)


def parse_line(line: str) -> Point | None:
    """A sample, or None if the line is not one.

    >>> parse_line('load{job="n",host="a"} 1.5 1700000000')
    ('load{host="a",job="n"}', '1700000000', '1.5')
    """
    if not (found := _LINE.fullmatch(line.strip())):
        return None
    pairs = _LABEL.findall(found["labels"] or "")
    labels = {name: re.sub(r'\\(["\\])', r"\1", text) for name, text in pairs}
    return labelled(found["name"], labels), found["time"], found["value"]
