"""The source of a key: the host or machine that it belongs to."""

import re
from collections.abc import Callable, Collection, Sequence
from fnmatch import translate
from functools import lru_cache
from itertools import zip_longest

from karma_stream.windows.labelled_keys import KeyLabel, ParsedKey, parse_key
from karma_stream.windows.window import Key

# A tag as Telegraf writes it, or a label as Prometheus does.
_TAG = r'(?:(?<=[{{,])|(?<=, )){}=(?:"([^"]*)"|([^,\s}}]+)),?'
# The fields, tags or labels that name a source, in order of precedence.
SOURCE_FIELDS = ("source", "host", "instance")
# Labels and tags that do, after those. An aggregation or a collector often leaves only one of them.
_POD_LABELS = ("pod", "pod_name", "k8s.pod.name", "k8s_pod_name")
SOURCE_LABELS = (*SOURCE_FIELDS, *_POD_LABELS, "host.name", "host_name", "hostname")
UNNAMED_SOURCE = "machine"
# As Windows names a counter of a host.
_WINDOWS_PATH = re.compile(r"\\\\([^\\]+)\\(.+)")
_POD = re.compile(r'(?<![^{, ])(pod(?:_name)?="?)([^",} ]+)')


@lru_cache(maxsize=1 << 12)
def split_key(key: Key, label: str | None = None) -> tuple[Key, str]:
    """A key's source, and the name of its metric within that. `label` names a tag to try first.

    >>> split_key("eu/web-1/cpu"), split_key("pump-3")
    (('eu/web-1', 'cpu'), ('pump-3', ''))
    >>> split_key("disk,host=web-1,path=/var used"), split_key('up{instance="db:9100"}')
    (('web-1', 'disk,path=/var used'), ('db:9100', 'up'))
    """
    if not isinstance(key, str):
        return key, ""
    parsed = parse_key(key)
    if found := _source_label(parsed, label) if parsed else _source_in_text(key, label):
        return found.value, _without(key, found)
    if path := _WINDOWS_PATH.fullmatch(key):
        return path[1], path[2]
    source = (parsed.name if parsed else key.partition('="')[0]).rpartition("/")[0]
    metric = key[len(source) + 1 :]
    # A slash within brackets is part of a unit, as in "flow (m3/h)".
    in_brackets = re.match(r"[^(\[]*[)\]]", metric)
    return (source, metric) if source and metric and not in_brackets else (key, "")


def sources_by_label(keys: Sequence[Key], given: Sequence[Key], label: str) -> list[Key]:
    """The sources that are `given`, if any, and for the other keys those that a label names."""
    pairs = zip_longest(keys, given)
    return [split_key(key, label)[0] if source is None else source for key, source in pairs]


def labelled_source(key: str, label: str | None = None) -> str | None:
    """The source that one of a key's labels or tags names, if any does."""
    found = (parsed := parse_key(key)) and _source_label(parsed, label)
    return found.value if found else None


def _source_label(parsed: ParsedKey, first: str | None) -> KeyLabel | None:
    found = (parsed.labels.get(name or "") for name in (first, *SOURCE_LABELS))
    return next((each for each in found if each and each.value), None)


def _source_in_text(key: str, first: str | None) -> KeyLabel | None:
    """For a key with tags in a looser spelling, in which a space ends a value."""
    for tag in filter(None, (first, *SOURCE_FIELDS)) if "=" in key else ():
        if found := re.search(_TAG.format(re.escape(tag)), key):
            return KeyLabel(found[1] or found[2] or key, *found.span())
    return None


def _without(key: str, label: KeyLabel) -> str:
    before, after = key[: label.start], key[label.stop :]
    if before.endswith("{") and after.startswith("}"):
        return before[:-1] + after[1:]
    return (before.removesuffix(",") if after[:1] in ("", " ", "}") else before) + after


def matcher(patterns: Sequence[str]) -> Callable[[str], object]:
    """A test of whether one of some patterns covers the whole of a name.

    `*` is any text and `?` one character; brackets are literal.
    """
    return re.compile("|".join(translate(each.replace("[", "[[]")) for each in patterns)).match


def joint_source(key: Key, given: Key = None) -> Key:
    """The source whose windows a key is a channel of. Keys that name none are of one machine."""
    if given is not None:
        return given
    source, metric = split_key(key)
    return source if metric else UNNAMED_SOURCE


def channel_of(key: Key, source: Key) -> str:
    """What a key is called among its source's channels.

    Saved models hold these names, so they keep an earlier spelling of `metric_of`.
    """
    named, metric = split_key(key)
    if key == source:
        return str(key)
    if named == source and key == f"{source}/{metric}":
        return metric
    if named == source or _has_tag(key, source):
        return re.sub(r",(?=[ }]|$)|\{\}", "", metric_of(key, source))
    return _without_text(key, source)


def channel_names(keys: Collection[Key], source: Key) -> tuple[str, ...]:
    """Keys keep their whole names if two would otherwise read the same."""
    names = tuple(channel_of(key, source) for key in keys)
    return names if len(set(names)) == len(names) else tuple(map(repr, keys))


def metric_of(key: Key, source: Key) -> str:
    """What to call a key beside its source; empty if it is its own source."""
    if key == source:
        return ""
    named, metric = split_key(key)
    if named == source:
        return metric
    parsed = parse_key(str(key))
    labels = [_source_in_text(str(key), None), *(parsed.labels.values() if parsed else ())]
    label = next((each for each in labels if each and each.value == source), None)
    return _without(str(key), label) if label else _without_text(key, source)


def _has_tag(key: Key, source: Key) -> bool:
    found = _source_in_text(str(key), None)
    return found is not None and found.value == source


def _without_text(key: Key, source: Key) -> str:
    return str(key).replace(str(source), "", 1).strip(" ./:_-") or str(key)


@lru_cache(maxsize=1 << 12, typed=True)
def role_of(source: Key) -> str:
    """What the name of a source has in common with those of its replicas.

    >>> [role_of(name) for name in ("web-api-12", "checkout-b7d9f-x2k", "eu-1/db3", "10.0.0.7:80")]
    ['web-api', 'checkout', 'eu-1/db', '']
    """
    folder, slash, name = str(source).rpartition("/")
    start = re.split(r"\d", name, maxsplit=1)[0]
    return folder + slash + re.sub(r"[-_. ][^-_. ]*$", "", start)


def peer_group(key: Key, source: Key) -> tuple[str, str]:
    """Keys are peers if they are one metric of sources in one role.

    >>> peer_group("web-1/cpu", "web-1"), peer_group("pump-3", "pump-3")
    (('web', 'cpu'), ('pump', ''))
    """
    metric = metric_of(key, source)
    if not (metric or (isinstance(key, str) and re.search(r"\d", key))):
        return repr(key), ""
    if labelled_source(str(key)) not in (None, source) and labelled_source(metric) is not None:
        metric = split_key(metric)[1]  # with `--source pod`, each pod has an instance of its own
    return role_of(source), _POD.sub(lambda label: label[1] + role_of(label[2]), metric)
