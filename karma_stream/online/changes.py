"""Tell a cluster that has moved from a new one beside it.

Both fill the pool and both stir the monitors. The difference is whether windows of the old kind
keep coming: if they do, something has been added; if they have stopped, the cluster has moved.
"""

from typing import Any

import numpy as np

from karma_stream.online import births, drift
from karma_stream.online.births import Candidate
from karma_stream.online.keys import NO_KEY
from karma_stream.online.separation import separation
from karma_stream.online.state import State
from karma_stream.online.store import Held

# The old kind has stopped when under this share of the windows expected of it came, and enough
# were expected for that to be no accident.
_STOPPED, _ENOUGH = 0.3, 8
# Beyond this excess loss a sample, the old model is worth keeping in case its behaviour returns.
_FARTHEST_DRIFT = 0.35
_CLEAR_DISTANCE = 12.0


def look_at_pool(state: State) -> None:
    """Act on the outliers if enough of them agree."""
    least, pool = state.settings.min_cluster_size, births.pooled(state)
    wait = least - pool.size
    if wait <= 0:
        candidate = births.largest_group(state, pool)
        wait = least - candidate.members.size
        if wait <= 0:
            wait = max(least // 2, 1)
            if births.convincing(state, candidate, pool):
                evidence = {"statistic": candidate.members.size, "threshold": least}
                _drift_or_birth(state, candidate, {"trigger": "outliers", **evidence})
                wait = 1
    state.progress["look_at_outliers"] = state.progress["outliers"] + wait


def look_at_monitor(state: State, row: int) -> None:
    """Act on a cluster whose monitor is over its threshold, or wait for more windows."""
    signal = drift.confirmed(state, row)
    if signal is None:
        return
    onset, evidence = drift.onset_of(state, row, signal), drift.monitor_evidence(state, row, signal)
    pool = births.pooled(state, onset)
    odd = pool.take(pool.rings == row)
    windows = state.books.store.held(row, onset).plus(odd)
    if windows.size < 3:  # the live models gave these windows to a neighbour
        windows = state.books.store.held(None, onset)
        windows = windows.take(np.isin(windows.indices, state.books.monitors.marks["index"][row]))
    if not windows.size:
        state.books.monitors.restart(row)
        return
    rival = _rival(state, row, windows, odd, onset) if odd.size > 1 else None
    if rival is None:
        drift.move(state, row, windows, onset, evidence)
    elif rival.members.size < state.settings.min_cluster_size or not _drift_or_birth(
        state, rival, evidence
    ):
        state.books.monitors.readings[row] = 0  # until its next window


def _rival(state: State, row: int, windows: Held, odd: Held, onset: int) -> Candidate | None:
    """A second model for some of the cluster's latest windows, if one stands well apart."""
    panel, old = windows.panel(), state.books.clusters.reference[row]
    model = state.fit(odd.panel(), old)
    for _ in range(3):
        preference = state.log_losses(panel, [old, model]) @ [1, -1]
        if (preference > 0).sum() < 2:
            return None
        model = state.fit(panel.take(preference > 0), model)
    preference = state.log_losses(panel, [old, model]) @ [1, -1]
    members = windows.take(preference > 0)
    if np.median(preference[preference > 0]) < _CLEAR_DISTANCE:
        return None
    sides = separation(preference, panel.lengths)
    if sides.smaller >= 5 and sides.gap < 3.3:
        return None
    return Candidate(model, members, row, onset)


def _drift_or_birth(state: State, candidate: Candidate, evidence: dict[str, Any]) -> bool:
    """Move the cluster that a group has replaced, or spawn one. False if it is too soon to tell."""
    panel, onset = candidate.members.panel(), candidate.onset
    losses = state.log_losses(panel, [candidate.model, *state.books.clusters.reference])
    distances = np.median((losses[:, 1:] - losses[:, :1]) / panel.lengths[:, None], axis=0)
    for row in np.argsort(distances).tolist():
        if distances[row] > _FARTHEST_DRIFT or not _may_be_its_keys(state, row, candidate.members):
            continue
        came, expected, like_new = _old_kind(state, row, candidate)
        if came >= _STOPPED * expected:
            continue
        if expected >= _ENOUGH:
            like_new = like_new.take(~np.isin(like_new.indices, candidate.members.indices))
            drift.move(state, row, candidate.members.plus(like_new), onset, evidence)
            return True
        if row == candidate.parent and candidate.members.size < 2 * state.settings.min_cluster_size:
            return False
    births.spawn(state, candidate, evidence)
    if not state.settings.spawn or len(state.declined):
        state.books.monitors.restart(candidate.parent)
    return True


def _old_kind(state: State, row: int, candidate: Candidate) -> tuple[int, float, Held]:
    """Since the onset: how many windows of a cluster's old kind came, and how many were expected.

    Also returns the windows that it was given but that prefer the candidate.
    """
    held, onset = state.books.store.held(row), candidate.onset
    earlier, later = held.indices[held.indices < onset], held.take(held.indices >= onset)
    rate = len(earlier) / (onset - earlier[0]) if len(earlier) > 4 else state.tallies["share"][row]
    models = [state.books.clusters.reference[row], candidate.model]
    old = state.log_losses(later.panel(), models).argmin(axis=1) == 0
    return int(old.sum()), rate * (state.now - onset), later.take(~old)


def _may_be_its_keys(state: State, row: int, members: Held) -> bool:
    """False if the windows come from settled keys that this cluster never had, or from new ones."""
    slots = members.tags["key"]
    theirs = state.books.store.held(row).tags["key"]
    if (slots == NO_KEY).any() or len(np.unique(theirs)) > len(theirs) / 2:
        return True  # no keys, or too few windows a key to judge by
    return bool(np.isin(slots, theirs).mean() >= 0.5)
