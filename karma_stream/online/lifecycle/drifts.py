"""Announce that a cluster has drifted, and give it its new model."""

from typing import Any

import numpy as np

from karma_stream.alerts import wording
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.minibatch import LAGS
from karma_stream.online.core.window_store import Stored
from karma_stream.words import models, units

# A cluster's usual excess loss then counts for this few windows, so that it is soon relearned.
_USUAL_WEIGHT_KEPT = 20
# In standard errors. The largest of 20 lags reaches this by chance once in 100 times.
_CLEAR_LAG = 3.5


def move(
    clustering: Clustering, row: int, windows: Stored, onset: int, evidence: dict[str, Any]
) -> None:
    """Announce that a cluster now behaves as `windows` do, and fit it to them."""
    panel = windows.panel()
    after = clustering.family.fit(panel, clustering.clusters.reference[row])
    _announce(clustering, row, windows, after, onset, evidence)
    for monitor in clustering.monitors:
        monitor.cluster_drifted(row, onset, evidence, clustering)
    with clustering.changing_references(onset):
        clustering.set_model(row, after, panel)
        clustering.store.replace(row, windows)
        clustering.pool.forget(windows.indices)
    stats = clustering.stats[row]
    stats["last_seen"] = clustering.now
    if not stats["taught"]:
        stats["usual_weight"] = min(stats["usual_weight"], _USUAL_WEIGHT_KEPT)
    clustering.restart_shares()


def _announce(
    clustering: Clustering,
    row: int,
    windows: Stored,
    after: np.ndarray,
    onset: int,
    evidence: dict[str, Any],
) -> None:
    family, before = clustering.family, clustering.clusters.reference[row]
    if evidence["trigger"] == "ljung_box":
        what, gains = _new_pattern(clustering, row, windows, onset)
    else:
        what = models.change(
            family.describe(before), family.describe(after), clustering.interval(row, windows)
        )
        gains = family.preference(windows.panel(), before, after)
    keys = clustering.keys.most_involved(windows.tags["key"], gains)
    clustering.raise_alert(
        "drift",
        clustering.id(row),
        f"{wording.sentence(clustering.called(clustering.id(row)))} has changed since about "
        f"{clustering.when(onset)}: it shows {what}. {wording.check(keys)}",
        **evidence,
        before=before,
        after=after,
        onset=onset,
        windows=windows.size,
        keys=keys,
    )


def _new_pattern(
    clustering: Clustering, row: int, windows: Stored, onset: int
) -> tuple[str, np.ndarray]:
    """Name the lag at which the residuals changed most, and say how much each window shows it."""
    model, stored = clustering.clusters.reference[row], clustering.store.windows(row)
    earlier, later = (
        clustering.family.autocorrelations(some.panel(), model, LAGS)
        for some in (stored.take(stored.indices < onset), windows)
    )
    usual = earlier.mean(axis=0) if len(earlier) else np.zeros(LAGS)
    change = later.mean(axis=0) - usual
    lag = int(np.abs(change).argmax())
    if abs(change[lag]) < _CLEAR_LAG * later[:, lag].std() / np.sqrt(len(later)):
        return "a change in patterns that its model leaves out", np.square(later).sum(axis=1)
    strength = "stronger" if abs(later[:, lag].mean()) > abs(usual[lag]) else "weaker"
    shown = (later[:, lag] - usual[lag]) * np.sign(change[lag])
    return (
        f"a {strength} echo after {units.length(lag + 1, clustering.interval(row, windows))}",
        shown,
    )
