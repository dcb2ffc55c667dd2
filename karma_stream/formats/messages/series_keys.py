"""The key of a series that has a name and labels, spelled as Prometheus spells it."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from karma_stream.formats.messages.message import MAX_KEY_BYTES
from karma_stream.windows.key_names import SOURCE_FIELDS

# In order of precedence, the fields that name a series and those that hold its labels.
_NAMES = ("name", "metric", "target", "label", "metricname", "metricid", "key", "id")
_LABELS: tuple[str, ...] = (
    "labels",
    "metric",
    "tags",
    "tag_set",
    "dimensions",
    "metadatavalues",
    "resource",
)
_LABELS += ("group_tags", "dimensionmap")
_DIGEST_LETTERS = 12


def labelled(name: str, labels: Mapping[str, Any]) -> str:
    """Join a name and its sorted labels. A key that would be too long is cut, and stays distinct.

    >>> labelled("", {"job": "node", "__name__": "up", "instance": "db:9100"})
    'up{instance="db:9100",job="node"}'
    """
    return _labelled(name, tuple(labels), tuple(map(str, labels.values())))


@lru_cache(maxsize=1 << 16)
def _labelled(name: str, fields: tuple[str, ...], texts: tuple[str, ...]) -> str:
    labels = dict(zip(fields, texts, strict=True))
    name = labels.get("__name__", name)
    names = sorted(labels.keys() - {"__name__"})
    key = _spelled(name, names, labels)
    if len(key.encode(errors="replace")) <= MAX_KEY_BYTES:
        return key
    digest = hashlib.sha256(key.encode(errors="replace")).hexdigest()[:_DIGEST_LETTERS]
    names.sort(key=lambda label: label not in SOURCE_FIELDS)
    start = _spelled(name, names, labels).encode(errors="replace")[: MAX_KEY_BYTES // 2]
    return f"{start.decode(errors='ignore')}...{digest}}}"


def identity(record: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name and the labels that a JSON object gives itself. Either may be empty.

    >>> identity({"metric": "cpu", "tag_set": ["host:a"], "unit": "%"})
    ('cpu', {'host': 'a'})
    """
    fields = {field.lower(): value for field, value in record.items()}
    # The number under "id" is that of a request more often than that of a series.
    names = (
        _text(fields[n]) for n in _NAMES if n in fields and (n, type(fields[n])) != ("id", int)
    )
    labels: dict[str, Any] = {}
    for field in filter(fields.__contains__, _LABELS):
        labels |= _pairs(fields[field])
    labels |= {
        name: fields[name] for name in SOURCE_FIELDS if name in fields and _text(fields[name])
    }
    return next(filter(None, names), ""), labels


def _spelled(name: str, names: list[str], labels: Mapping[str, Any]) -> str:
    texts = (str(labels[label]).replace("\\", "\\\\").replace('"', '\\"') for label in names)
    inside = ",".join(f'{label}="{text}"' for label, text in zip(names, texts, strict=True))
    return f"{name}{{{inside}}}" if inside else name


def _text(value: Any) -> str:
    if isinstance(value, dict):  # Azure wraps a name with its translation, and Google with labels
        value = value.get("value", value.get("type"))
    return str(value) if type(value) in (str, int) else ""


def _pairs(labels: Any) -> dict[str, Any]:
    """Labels come as an object, as a list of "name:value", or as a list of names with values."""
    if isinstance(labels, dict):
        own = {name: value for name, value in labels.items() if type(value) in (str, int, float)}
        return own | _pairs(labels["labels"]) if "labels" in labels else own
    pairs = {}
    for each in labels if isinstance(labels, list) else ():
        if isinstance(each, str) and ":" in each:
            pairs[each.partition(":")[0]] = each.partition(":")[2]
        elif isinstance(each, dict):
            fields = {field.lower(): _text(value) for field, value in each.items()}
            if (name := fields.get("name") or fields.get("key")) and "value" in fields:
                pairs[name] = fields["value"]
    return pairs
