"""The sections that hold what alerts are worded with: clusters' names and keys' intervals."""

from collections.abc import Iterator
from typing import Any

from karma_stream.online.clusterer import Clusterer
from karma_stream.online.core.cluster_names import checked_name
from karma_stream.online.core.intervals import Change, Intervals
from karma_stream.storage.section import Section
from karma_stream.windows.window import Key

INTERVALS, _NAMES = "intervals", "names"
VERSIONS = {INTERVALS: 1, _NAMES: 1}


def save(clusterer: Clusterer) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each section's content. One that would be empty is left out."""
    if clusterer.intervals:
        yield INTERVALS, {"keys": clusterer.intervals.rows(clusterer.seconds)}
    if clusterer.clustering and clusterer.clustering.names:
        yield _NAMES, {"clusters": sorted(clusterer.clustering.names.items())}


def restore_intervals(sections: dict[str, Section], clusterer: Clusterer) -> None:
    if section := sections.get(INTERVALS):
        rows = section.typed("keys", list[tuple[Key, tuple[Change, ...]]])
        section.require([len(changes) > 0 for _, changes in rows], "keys")
        section.require([0 < step < 1e300 for _, changes in rows for _, step in changes], "keys")
        clusterer.intervals = Intervals(clusterer.settings.max_keys, dict(rows))


def restore_names(sections: dict[str, Section], clusterer: Clusterer) -> None:
    if (section := sections.get(_NAMES)) and (clustering := clusterer.clustering):
        names = dict(section.typed("clusters", list[tuple[int, str]]))
        section.require(names.keys() <= set(clustering.stats["id"].tolist()), "clusters")
        section.require([bool(checked_name(name)) for name in names.values()], "clusters")
        clustering.names = names
