"""Each cluster's figures, for tables, reports and metrics."""

import numpy as np

from karma_stream.online.core.clustering import Clustering
from karma_stream.online.monitors.drift import DriftMonitor
from karma_stream.online.records import ClusterStatus
from karma_stream.words.models import descriptions
from karma_stream.words.notebook import ClusterRow, clusters_html
from karma_stream.words.text import count


def cluster_status(clustering: Clustering) -> list[ClusterStatus]:
    drift, total = clustering.monitor(DriftMonitor), clustering.stats["share"].sum() or 1.0
    return [
        ClusterStatus(
            id=clustering.id(row),
            model=clustering.family.describe(clustering.clusters.live[row]),
            windows=int(stats["windows"]),
            outliers=int(stats["outliers"]),
            share=float(stats["share"] / total),
            **drift.status(row),
            name=clustering.names.get(clustering.id(row)),
            interval=clustering.interval(row),
        )
        for row, stats in enumerate(clustering.stats)
    ]


def html_table(title: str, clustering: Clustering | None, windows: int) -> str:
    """The clusters for a notebook."""
    rows = _table_rows(clustering) if clustering else []
    state = count(len(rows), "cluster") if rows else "warming up"
    return clusters_html(f"{title}: {state}, after {count(windows, 'window')}", "Windows", rows)


def _table_rows(clustering: Clustering) -> list[ClusterRow]:
    """Each cluster with the keys that have settled in it."""
    status, names = cluster_status(clustering), clustering.keys.names
    phrases, homes = descriptions(status), clustering.homes(np.arange(len(names)))
    keys = {c.id: [names[slot] for slot in np.flatnonzero(homes == c.id)] for c in status}
    return [ClusterRow(c.id, c.name, phrases[c.id], c.windows, c.share, keys[c.id]) for c in status]
