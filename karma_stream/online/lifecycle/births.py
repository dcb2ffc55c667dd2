"""Announce a new kind of behaviour, and give it a cluster."""

from typing import Any

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.lifecycle.candidate import Candidate
from karma_stream.words.models import compared

# Every candidate is compared with each of these, so only the latest are kept.
_MOST_DECLINED = 64


def spawn(clustering: Clustering, candidate: Candidate, evidence: dict[str, Any]) -> None:
    """Announce a new kind of behaviour, and give it a cluster if there is room for one."""
    members, parent = candidate.members, clustering.called(clustering.id(candidate.parent))
    what = difference(clustering, candidate)
    evidence = evidence | evidence_of(clustering, candidate)
    clustering.pool.forget(members.indices)
    if not has_room(clustering):
        _decline(clustering, candidate, what, evidence)
        clustering.restart_baseline(candidate.parent)  # its nearer windows must not pass for drift
        return
    with clustering.changing_references(candidate.onset):
        row = clustering.add_cluster(candidate.model, members.panel())
        clustering.store.forget(members.indices)
        clustering.store.replace(row, members)
    if evidence["trigger"] == "split":
        opening = wording.sentence(f"{parent} held two kinds of behaviour. One")
    else:
        opening = (
            f"A new kind of behaviour appeared at about {clustering.when(candidate.onset)}. It"
        )
    message = (
        f"{opening} is now cluster {clustering.id(row)}, and shows {what}. "
        f"{wording.check(evidence['keys'])}"
    )
    clustering.raise_alert("new_cluster", clustering.id(row), message, **evidence, created=True)


def evidence_of(clustering: Clustering, candidate: Candidate) -> dict[str, Any]:
    """What every `new_cluster` alert says of its windows."""
    return {
        "before": clustering.clusters.live[candidate.parent].copy(),
        "after": candidate.model,
        "onset": candidate.onset,
        "keys": clustering.keys.most_involved(candidate.members.tags["key"]),
        "windows": candidate.members.size,
        "parent": clustering.id(candidate.parent),
    }


def difference(clustering: Clustering, candidate: Candidate) -> str:
    models = clustering.clusters.live[candidate.parent], candidate.model
    before, after = map(clustering.family.describe, models)
    called = clustering.called(clustering.id(candidate.parent))
    return compared(before, after, called, clustering.interval(candidate.parent, candidate.members))


def has_room(clustering: Clustering) -> bool:
    return not why_no_room(clustering)


def why_no_room(clustering: Clustering) -> str:
    """Why no cluster can be added, or nothing if one can."""
    settings = clustering.settings
    if not settings.spawn:
        return "spawning is off"
    full = clustering.count >= settings.max_clusters
    return f"max_clusters={settings.max_clusters} is reached" if full else ""


def declined_before(clustering: Clustering, candidate: Candidate) -> bool:
    """Whether this kind has already been refused a cluster."""
    if not len(clustering.declined):
        return False
    models = [clustering.clusters.live[candidate.parent], candidate.model, *clustering.declined]
    losses = clustering.family.losses(candidate.members.panel(), models)
    old, new, *known = np.median(losses, axis=0)
    return bool(min(known) < (old + new) / 2)


def _decline(
    clustering: Clustering, candidate: Candidate, what: str, evidence: dict[str, Any]
) -> None:
    """At the limit, alert once until there is room again. With spawning off, once for each kind."""
    said = clustering.settings.spawn and len(clustering.declined)
    clustering.declined = np.vstack([clustering.declined, candidate.model])[-_MOST_DECLINED:]
    if said:
        return
    parent = evidence["parent"]
    message = (
        f"A new kind of behaviour appeared at about {clustering.when(candidate.onset)}, with "
        f"{what}. It gets no cluster, because "
        f"{why_no_room(clustering)}. {wording.check(evidence['keys'])}"
    )
    clustering.raise_alert("new_cluster", parent, message, **evidence, created=False)
    for monitor in clustering.monitors:
        monitor.kind_declined(clustering)
