"""The source of a key: the host or machine that it belongs to."""

import re
from collections.abc import Callable, Sequence
from fnmatch import translate
from functools import lru_cache

from karma_stream.windows.window import Key

# A tag as Telegraf writes it, or a label as Prometheus does.
_TAG = r'(?:(?<=[{{,])|(?<=, )){}=(?:"([^"]*)"|([^,\s}}]+)),?'
# The fields, tags or labels that name a source, in order of precedence.
SOURCE_FIELDS = ("source", "host", "instance")
UNNAMED_SOURCE = "machine"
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
    for tag in filter(None, (label, *SOURCE_FIELDS)) if "=" in key else ():
        if found := re.search(_TAG.format(re.escape(tag)), key):
            rest = key[: found.start()] + key[found.end() :]
            return found[1] or found[2] or key, re.sub(r",(?=[ }]|$)|\{\}", "", rest)
    source, _, metric = key.rpartition("/")
    # A slash within brackets is part of a unit, as in "flow (m3/h)".
    in_brackets = re.match(r"[^(\[]*[)\]]", metric)
    return (source, metric) if source and metric and not in_brackets else (key, "")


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
    """What a key is called among its source's channels."""
    return metric_of(key, source) or str(key)


def metric_of(key: Key, source: Key) -> str:
    """What to call a key beside its source; empty if it is its own source."""
    if key == source:
        return ""
    named, metric = split_key(key)
    if named == source:
        return metric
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
    return role_of(source), _POD.sub(lambda label: label[1] + role_of(label[2]), metric)
