"""Tell a cluster that has moved from a new one beside it.

Both fill the pool and both stir the monitors. The difference is whether windows of the old kind
keep coming: if they do, something has been added; if they have stopped, the cluster has moved.
"""

from typing import Any

import numpy as np

from karma_stream.online import births, drift, pool
from karma_stream.online.keys import NO_KEY
from karma_stream.online.pool import Candidate
from karma_stream.online.separation import separation
from karma_stream.online.state import IN_RUNS, State
from karma_stream.online.store import Held

# The old kind has stopped, or goes on undiminished, by the share that came of the windows
# expected of it. Enough must have been expected for their absence to be no accident.
_STOPPED, _GOING_ON, _ENOUGH = 0.3, 0.7, 9
# Beyond this excess loss a sample, the old model is worth keeping in case its behaviour returns.
_FARTHEST_DRIFT = 0.5
# What a second model must save its windows, and the gap at which they are plainly apart.
_CLEAR_DISTANCE, _CLEAR_GAP = 10.0, 4.0
# A case still open after this many of the cluster's windows is called drift.
_PATIENCE = 64


def look_at_pool(state: State) -> None:
    """Act on the outliers if enough of them agree."""
    least, tags = state.settings.min_cluster_size, state.books.pool.tags
    fresh = ((tags["length"] > 0) & (tags["index"] >= state.now - pool.lifetime(state))).sum()
    worth_it = fresh >= least or state.keys.table["odd"].max() >= least
    candidate, wait = pool.Pool(state).search() if worth_it and fresh else (None, least - fresh)
    if candidate:
        evidence = {"trigger": "outliers", "statistic": candidate.members.size, "threshold": least}
        _drift_or_birth(state, candidate, evidence)
    state.progress["look_at_outliers"] = state.progress["outliers"] + wait


def look_at_monitor(state: State, row: int) -> None:
    """Act on a cluster whose monitor is over its threshold, or wait for more windows."""
    signal = drift.confirmed(state, row)
    if signal is None:
        return
    onset, evidence = drift.onset_of(state, row, signal), drift.monitor_evidence(state, row, signal)
    odd = pool.outliers(state, onset)
    odd = odd.take(odd.rings == row)
    windows = drift.watched(state, row, onset).plus(odd)
    rival = _rival(state, row, windows, odd) if odd.size > max(1, windows.size // 20) else None
    if rival and _ripe(state, rival, windows) and _drift_or_birth(state, rival, evidence):
        return
    if rival and windows.size < _PATIENCE:
        state.books.monitors.readings[row] = 0  # until its next window
    elif windows.size:
        drift.move(state, row, windows, onset, evidence)
    else:
        state.books.monitors.restart(row)


def _rival(state: State, row: int, windows: Held, odd: Held) -> Candidate | None:
    """A second model for some of the cluster's latest windows, if one serves them much better."""
    panel, old = windows.panel(), state.books.clusters.reference[row]
    model = state.fit(odd.panel(), old)
    for _ in range(3):
        model = state.fit(panel.take(state.preference(panel, old, model) > 0), model)
    preference = state.preference(panel, old, model)
    if (preference > 0).sum() < 2 or np.median(preference[preference > 0]) < _CLEAR_DISTANCE:
        return None
    members = windows.take(preference > 0)
    return Candidate(model, members, row, int(members.indices[0]))


def _ripe(state: State, rival: Candidate, windows: Held) -> bool:
    """Whether a rival has the members, and the old kind has made its fate plain."""
    if rival.members.size < state.settings.min_cluster_size:
        return False
    came, expected, _ = _old_kind(state, rival.parent, rival)
    panel, old = windows.panel(), state.books.clusters.reference[rival.parent]
    apart = separation(state.preference(panel, old, rival.model), panel.lengths).gap > _CLEAR_GAP
    return apart or not _STOPPED * expected <= came < _GOING_ON * expected


def _drift_or_birth(state: State, candidate: Candidate, evidence: dict[str, Any]) -> bool:
    """Move the cluster that a group has replaced, or spawn one. False if it is too soon to tell."""
    panel, members = candidate.members.panel(), candidate.members
    if births.declined_before(state, candidate):
        state.books.pool.forget(members.indices)
        if evidence["trigger"] != "outliers":
            state.books.monitors.restart(candidate.parent)
        return True
    losses = state.log_losses(panel, [candidate.model, *state.books.clusters.reference])
    distances = np.median((losses[:, 1:] - losses[:, :1]) / panel.lengths[:, None], axis=0)
    for row in np.argsort(distances).tolist():
        if distances[row] > _FARTHEST_DRIFT or not _may_be_its_sources(state, row, members):
            continue
        came, expected, like_new = _old_kind(state, row, candidate)
        young = members.size < 3 * state.settings.min_cluster_size
        if came + young < _STOPPED * expected and expected >= (_ENOUGH if young else _ENOUGH / 2):
            drift.move(state, row, members.plus(like_new), candidate.onset, evidence)
            return True
        # Wait on a cluster that has gone quiet, if it was busy enough to have become this group.
        # The parent catches a few of the group's own windows, so more is asked of it.
        quiet = came < _STOPPED * expected + 2.5 * (row == candidate.parent)
        if quiet and young and expected >= 0.15 * members.size:
            return False
    # The members so far are those furthest from the parent; its nearer ones belong here too.
    members = members.plus(_old_kind(state, candidate.parent, candidate)[2])
    model = state.fit(members.panel(), candidate.model)
    births.spawn(state, candidate._replace(model=model, members=members), evidence)
    return True


def _old_kind(state: State, row: int, candidate: Candidate) -> tuple[int, float, Held]:
    """How many windows of a cluster's old kind came lately, and how many were expected.

    Also returns the windows that it was given since the onset but that prefer the candidate.
    """
    held, onset = state.books.store.held(row), candidate.onset
    earlier, later = held.indices[held.indices < onset], held.take(held.indices >= onset)
    rate = len(earlier) / (onset - earlier[0]) if len(earlier) > 4 else state.tallies["share"][row]
    reference = state.books.clusters.reference[row]
    old = state.preference(later.panel(), reference, candidate.model) <= 0
    # The first few members may be chance ones from before the change.
    since = candidate.members.indices[candidate.members.size // 5]
    elapsed, new = state.now - since, candidate.members.plus(later.take(~old)).indices >= since
    # A kind that is added thins all the others, which must not pass for one of them stopping.
    expected = rate * max(elapsed - new.sum(), elapsed / 2)
    return int((old & (later.indices >= since)).sum()), expected, later.take(~old)


def _may_be_its_sources(state: State, row: int, members: Held) -> bool:
    """False if the windows are of other sources, whose turn has merely come."""
    slots = members.tags["key"]
    if (slots == NO_KEY).any():
        return state.run_correlation() < IN_RUNS
    keys = state.keys.table[slots]
    known = keys[keys["windows"] > 1.5]
    if 2 * len(known) >= len(keys):
        return bool((known["home"] == state.id(row)).mean() >= 0.5)
    # New keys are other sources, unless keys seldom recur and the kinds arrive well mixed.
    theirs = state.books.store.held(row).tags["key"]
    seldom = len(np.unique(theirs)) > len(theirs) / 2
    return seldom and len(state.tallies) > 1 and state.run_correlation() < IN_RUNS
