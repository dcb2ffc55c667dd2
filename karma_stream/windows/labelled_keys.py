"""Take apart a key that is spelled as Prometheus or Telegraf spells a series."""

import re
from typing import NamedTuple

# The text between quotation marks, in which a backslash escapes the next character.
QUOTED = r'(?:[^"\\]|\\.)*+'
_LABEL = re.compile(rf'([^=,"{{}} ][^=,"{{}}]*+)="({QUOTED})",?', re.DOTALL)
# The name may be a query, with braces of its own.
_PROMETHEUS = re.compile(rf"(.*?)\{{((?:{_LABEL.pattern} ?)++)\}}", re.DOTALL)
# Keys hold tags without their escapes. A value ends at the next tag, or at the last space.
_TAG = re.compile(r"([^,= ][^,=]*+)=((?:[^,]++|,(?![^,=]++=))*+),?")
_TELEGRAF = re.compile(r"([^,={]++),([^,= ][^,=]*+=.*) ([^ ]++)", re.DOTALL)
# A longer key is not read for labels. That bounds the search, and Kafka takes no such key.
LONGEST_KEY = 2000


class KeyLabel(NamedTuple):
    """A label's value, and where the label stands in its key, with the comma after it."""

    value: str
    start: int
    stop: int


class ParsedKey(NamedTuple):
    """`field` is Telegraf's, and otherwise empty."""

    name: str
    labels: dict[str, KeyLabel]
    field: str = ""


def parse_key(key: str) -> ParsedKey | None:
    """None if the key has neither labels nor tags.

    >>> parse_key('a / b{path="/x,y"}')
    ParsedKey(name='a / b', labels={'path': KeyLabel(value='/x,y', start=6, stop=17)}, field='')
    >>> parse_key("flow,host=pump 1 litres").labels["host"].value
    'pump 1'
    """
    if "=" not in key or len(key) > LONGEST_KEY:
        return None
    if found := _PROMETHEUS.fullmatch(key):
        labels = _LABEL.finditer(key, *found.span(2))
        return ParsedKey(found[1], {x[1]: KeyLabel(unescaped(x[2]), *x.span()) for x in labels})
    if (found := _TELEGRAF.fullmatch(key)) and ", " not in key:
        tags = _TAG.finditer(key, *found.span(2))
        return ParsedKey(found[1], {x[1]: KeyLabel(x[2], *x.span()) for x in tags}, found[3])
    return None


def unescaped(text: str) -> str:
    """Quoted text without the backslashes before its quotation marks and backslashes."""
    return re.sub(r'\\(["\\])', r"\1", text) if "\\" in text else text
