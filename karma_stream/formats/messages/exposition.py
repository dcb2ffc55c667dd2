"""Lines of Prometheus's text format and of OpenMetrics."""

from __future__ import annotations

import re

from karma_stream.formats.messages.message import Point
from karma_stream.formats.messages.series_keys import labelled
from karma_stream.windows.labelled_keys import QUOTED, unescaped

# A name with unusual characters is quoted. A metric's quoted name is in the braces, with no value.
_LABEL = re.compile(rf'(?:([\w.]++)|"({QUOTED})")(?:\s*+(=)\s*+"({QUOTED})")?')
_NUMBER = r"[-+.\d][-+.\deE]*+"
_LINE = re.compile(
    rf"(?P<name>[A-Za-z_:][\w:]*+)?(?:\s*+\{{\s*+(?P<labels>(?:{_LABEL.pattern}\s*+,?\s*+)*+)\}})?"
    rf"(?:\s++|(?<=\}}))(?P<value>(?i:[-+]?inf(?:inity)?|nan)|{_NUMBER})"
    rf"(?:\s++(?P<time>{_NUMBER}))?(?:\s++#.*)?"
)


def parse_line(line: str) -> Point | None:
    """A sample, or None if the line is not one.

    >>> parse_line('load{job="n",host="a"} 1.5 1700000000')
    ('load{host="a",job="n"}', '1700000000', '1.5')
    >>> parse_line('{"system.load", "host.name"="a"} 1.5 1.7e+09')
    ('system.load{host.name="a"}', '1.7e+09', '1.5')
    """
    if not (found := _LINE.fullmatch(line.strip())):
        return None
    labels = {}
    for plain, quoted, has_value, value in _LABEL.findall(found["labels"] or ""):
        if has_value:
            labels[plain or unescaped(quoted)] = unescaped(value)
        elif quoted:
            labels["__name__"] = unescaped(quoted)
        else:
            return None
    if not (found["name"] or labels.get("__name__")):
        return None
    return labelled(found["name"] or "", labels), found["time"], found["value"]
