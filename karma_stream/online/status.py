"""Each cluster's figures, for tables, reports and metrics."""

from karma_stream.online.core.clustering import Clustering
from karma_stream.online.monitors.drift import DriftMonitor
from karma_stream.online.records import ClusterStatus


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
        )
        for row, stats in enumerate(clustering.stats)
    ]
