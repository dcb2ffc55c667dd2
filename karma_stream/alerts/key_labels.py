"""The labels by which people route and silence an alert: its metric, and its keys' own."""

import re
from collections.abc import Iterable
from typing import Any

from karma_stream.windows.key_names import metric_of, split_key
from karma_stream.windows.labelled_keys import LONGEST_KEY, parse_key
from karma_stream.windows.window import Key

_MOST_JOINED = 5


def with_labels(evidence: dict[str, Any]) -> dict[str, Any]:
    """An alert's evidence, with `labels` if its keys have any."""
    labels = _labels(evidence)
    return evidence | {"labels": labels} if labels else evidence


def _labels(evidence: dict[str, Any]) -> dict[str, str]:
    """An alert on several keys has each of their metrics, and the labels on which all agree.

    So silencing one metric or one job does not hide an event that goes beyond it.
    """
    sources = set(evidence.get("sources") or ())
    parsed = [_of_key(key, sources) for key in evidence.get("keys") or () if key is not None]
    if not parsed:
        return {}
    shared = set.intersection(*(set(labels.items()) for _, labels in parsed))
    labels = {name: text for name, text in sorted(shared) if text}
    if own := labels.pop("metric", None):
        labels["exported_metric"] = own
    metrics = joined(metric for metric, _ in parsed if metric)
    return labels | ({"metric": metrics} if metrics else {})


def joined(names: Iterable[str]) -> str:
    """Several names as the value of one label."""
    distinct = list(dict.fromkeys(names))
    return ",".join(distinct[:_MOST_JOINED] + ["…"] * (len(distinct) > _MOST_JOINED))


def _of_key(key: Key, sources: set[Key]) -> tuple[str, dict[str, str]]:
    """A key's metric and labels.

    >>> _of_key('up{job="node",k8s.pod="a"}', set()), _of_key("eu/web-1/cpu", set())
    (('up', {'job': 'node', 'k8s_pod': 'a'}), ('cpu', {}))
    >>> _of_key("disk,host=a,path=/var used", set())
    ('disk_used', {'host': 'a', 'path': '/var'})
    """
    if len(str(key)) > LONGEST_KEY:
        return "", {}
    if parsed := parse_key(str(key)):
        metric = f"{parsed.name}_{parsed.field}" if parsed.field else parsed.name
        return metric, {_name(name): label.value for name, label in parsed.labels.items()}
    source = split_key(key)[0]
    if sources and source not in sources:  # it was named apart from the key
        source = max(sources, key=lambda each: (str(each) in str(key), len(str(each)), str(each)))
    return metric_of(key, source), {}


def _name(label: str) -> str:
    """Alertmanager takes only these characters, and keeps a leading `__` for itself."""
    name = re.sub("^__+", "_", re.sub(r"[^A-Za-z0-9_]", "_", label.strip()))
    return name if name and not name[0].isdigit() else f"_{name}"
