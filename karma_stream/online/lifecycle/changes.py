"""Tell a cluster that has moved from a new one beside it.

Both bring outliers and both shift a cluster's statistics. The difference is whether windows of the
old kind keep coming: if they do, a kind has been added; if not, the cluster has moved.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from karma_stream.online.core.clustering import IN_RUNS, Clustering
from karma_stream.online.core.keys import NO_KEY
from karma_stream.online.core.renumbering import is_among
from karma_stream.online.core.window_store import Stored
from karma_stream.online.lifecycle import births, drifts, pool, taught
from karma_stream.online.lifecycle.candidate import Candidate
from karma_stream.online.lifecycle.separation import separation

# The old kind has stopped, or goes on undiminished, by the share that came of the windows
# expected of it. Enough must have been expected for their absence to be no accident.
_STOPPED, _GOING_ON, _ENOUGH = 0.3, 0.7, 9
# Where other new kinds take more than this share of the stream, they alone can make an old kind's
# rate fall as if it had stopped.
_CROWDED = 0.5
# Beyond this excess loss a sample, the old model is worth keeping in case its behaviour returns.
_FARTHEST_DRIFT = 0.5
# What a second model must save its windows, and the gap at which they are plainly apart.
_CLEAR_DISTANCE, _CLEAR_GAP = 10.0, 4.0
# A shift is searched for a second kind if more than one of its windows in this many is an outlier.
_MANY_OUTLIERS = 20
# Rounds of choosing the windows that prefer a second model, and fitting it to them.
_REFINEMENTS = 3
# A shift that is still unclear after this many of the cluster's windows is called drift.
_LONGEST_WAIT = 64
# A candidate with this many times the members that a cluster needs is decided without more delay.
_MATURE = 3
# The parent is given about this many of the candidate's own windows, which pass for its old kind.
_MISTAKEN_FOR_OLD = 2.5
# A cluster can have become the candidate only if it used to send this share as many windows.
_BUSY_ENOUGH = 0.15
# A cluster's rate is taken from its stored windows if it has more than this, else from its share.
_FEWEST_FOR_A_RATE = 4
# One in this many of a candidate's members may be chance ones from before the change.
_CHANCE_MEMBERS = 5
# A key with two clear windows, which fade to just under 2, is known to recur.
_RECURS = 1.5
# This many windows hold a change of state, if they overlap by up to three quarters.
_ENTRY = 3


class _OldKind(NamedTuple):
    """A cluster's windows since a candidate began."""

    came: int  # those that still prefer the cluster's reference
    expected: float  # how many of those its earlier rate would have brought
    like_new: Stored  # those that prefer the candidate


def explain_shift(
    clustering: Clustering, row: int, members: Stored, onset: int, evidence: dict[str, Any]
) -> bool:
    """Act on a cluster whose latest `members` have shifted. False if it is too soon to tell."""
    odd = pool.outliers(clustering, onset)
    odd = odd.take(odd.rings == row)
    windows = members.plus(odd)
    many = odd.size > max(1, windows.size // _MANY_OUTLIERS)
    rival = _rival(clustering, row, windows, odd) if many else None
    if (
        rival
        and _decidable(clustering, rival, windows)
        and drift_or_birth(clustering, rival, evidence)
    ):
        return True
    if rival and windows.size < _LONGEST_WAIT:
        return False
    if not windows.size:
        clustering.restart_baseline(row)
    elif clustering.stats["taught"][row] and not taught.is_within(clustering, row, windows):
        model = clustering.family.fit(windows.panel(), clustering.clusters.live[row])
        births.spawn(clustering, Candidate.of(model, windows, row), evidence)
    else:
        drifts.move(clustering, row, windows, onset, evidence)
    return True


def _rival(clustering: Clustering, row: int, windows: Stored, odd: Stored) -> Candidate | None:
    """A second model for some of the cluster's latest windows, if one serves them much better."""
    family, panel, old = clustering.family, windows.panel(), clustering.clusters.reference[row]
    model = family.fit(odd.panel(), old)
    for _ in range(_REFINEMENTS):
        model = family.fit(panel.take(family.preference(panel, old, model) > 0), model)
    preference = family.preference(panel, old, model)
    if (preference > 0).sum() < 2 or np.median(preference[preference > 0]) < _CLEAR_DISTANCE:
        return None
    return Candidate.of(model, windows.take(preference > 0), row)


def _decidable(clustering: Clustering, rival: Candidate, windows: Stored) -> bool:
    """Whether a rival has the members, and it is clear whether the old kind goes on."""
    if rival.members.size < clustering.settings.min_cluster_size:
        return False
    came, expected, _ = _old_kind(clustering, rival.parent, rival)
    panel, old = windows.panel(), clustering.clusters.reference[rival.parent]
    gap = separation(clustering.family.preference(panel, old, rival.model), panel.lengths).gap
    return gap > _CLEAR_GAP or not _STOPPED * expected <= came < _GOING_ON * expected


def drift_or_birth(clustering: Clustering, candidate: Candidate, evidence: dict[str, Any]) -> bool:
    """Move the cluster that a group has replaced, or spawn one. False if it is too soon to tell."""
    members = candidate.members
    if births.declined_before(clustering, candidate) or _off_centre(clustering, candidate):
        clustering.pool.forget(members.indices)
        if evidence["trigger"] != "outliers":
            clustering.restart_baseline(candidate.parent)
        return True
    young = members.size < _MATURE * clustering.settings.min_cluster_size
    for row in _may_have_moved(clustering, candidate):
        came, expected, like_new = _old_kind(clustering, row, candidate)
        crowding = _share_of_other_new_kinds(clustering, row, candidate)
        if crowding > _CROWDED and came > _STOPPED * expected * (1 - crowding):
            continue
        if came + young < _STOPPED * expected and expected >= (_ENOUGH if young else _ENOUGH / 2):
            drifts.move(clustering, row, members.plus(like_new), candidate.onset, evidence)
            return True
        quiet = came < _STOPPED * expected + _MISTAKEN_FOR_OLD * (row == candidate.parent)
        if quiet and young and expected >= _BUSY_ENOUGH * members.size:
            return False
    # The members so far are those furthest from the parent; its nearer ones belong here too.
    members = members.plus(_old_kind(clustering, candidate.parent, candidate).like_new)
    members = _without_entry(clustering, members)
    model = clustering.family.fit(members.panel(), candidate.model)
    births.spawn(clustering, candidate._replace(model=model, members=members), evidence)
    return True


def _without_entry(clustering: Clustering, members: Stored) -> Stored:
    """Drop the first windows of one source's new state, which hold its change from the last.

    They would widen a model of level and amplitude until it said nothing of either.
    """
    slots = set(members.tags["key"].tolist())
    if not clustering.family.widens or len(slots) > 1 or NO_KEY in slots:
        return members
    entry = np.sort(members.indices)[: min(_ENTRY, members.size // 3)]
    clustering.pool.forget(entry)
    return members.take(~is_among(members.indices, entry))


def _off_centre(clustering: Clustering, candidate: Candidate) -> bool:
    """Whether a candidate's windows are of its parent's kind, and differ only in their centring."""
    windows = candidate.members.plus(clustering.store.windows(candidate.parent))
    new = is_among(windows.indices, candidate.members.indices)
    models = np.array([clustering.clusters.live[candidate.parent], candidate.model])
    return not new.all() and clustering.family.differ_only_in_centre(windows.panel(), new, models)


def _may_have_moved(clustering: Clustering, candidate: Candidate) -> Iterator[int]:
    """The rows of the clusters that could have become the candidate, nearest first."""
    panel = candidate.members.panel()
    own = clustering.family.losses(panel, [candidate.model])
    others = clustering.family.losses(panel, clustering.clusters.reference)
    samples = clustering.family.samples(panel.lengths)
    distances = np.median((others - own) / samples[:, None], axis=0)
    for row in np.argsort(distances).tolist():
        near = distances[row] <= _FARTHEST_DRIFT and not clustering.stats["taught"][row]
        if near and _may_be_its_sources(clustering, row, candidate.members):
            yield row


def _old_kind(clustering: Clustering, row: int, candidate: Candidate) -> _OldKind:
    stored, onset, members = clustering.store.windows(row), candidate.onset, candidate.members
    earlier, later = stored.indices[stored.indices < onset], stored.take(stored.indices >= onset)
    rate = clustering.stats["share"][row]
    if len(earlier) > _FEWEST_FOR_A_RATE:
        rate = len(earlier) / (onset - earlier[0])
    reference = clustering.clusters.reference[row]
    old = clustering.family.preference(later.panel(), reference, candidate.model) <= 0
    since = members.indices[members.size // _CHANCE_MEMBERS]
    elapsed, new = clustering.now - since, members.plus(later.take(~old)).indices >= since
    # An added kind lowers the rates of all the others, which must not pass for one stopping.
    expected = rate * max(elapsed - new.sum(), elapsed / 2)
    return _OldKind(int((old & (later.indices >= since)).sum()), expected, later.take(~old))


def _share_of_other_new_kinds(clustering: Clustering, row: int, candidate: Candidate) -> float:
    """Of the windows since a candidate began: other outliers, and those of younger clusters."""
    oldest = clustering.store.indices(row, since=0).min(initial=clustering.now)
    younger = (np.arange(clustering.count) > row) & (clustering.stats["changed"] > oldest)
    onset = candidate.onset
    others = np.r_[clustering.pool.indices(0, onset), clustering.store.indices(younger, onset)]
    return len(np.setdiff1d(others, candidate.members.indices)) / (clustering.now - onset)


def _may_be_its_sources(clustering: Clustering, row: int, members: Stored) -> bool:
    """False if the windows are of other sources, whose turn has merely come.

    False too if one source has the cluster to itself. It does one thing at a time, so its old kind
    stops whenever it enters a new state, and may well come back.
    """
    slots = members.tags["key"]
    if (slots == NO_KEY).any():
        return clustering.run_correlation() < IN_RUNS
    theirs = clustering.store.windows(row).tags["key"]
    if len(set(slots.tolist()) | set(theirs.tolist()) - {NO_KEY}) == 1:
        return False
    keys = clustering.keys.table[slots]
    known = keys[keys["windows"] > _RECURS]
    if 2 * len(known) >= len(keys):
        return bool(2 * (known["home"] == clustering.id(row)).sum() >= len(known))
    # New keys are other sources, unless keys seldom recur and the kinds arrive well mixed.
    seldom = len(np.unique(theirs)) > len(theirs) / 2
    return seldom and clustering.count > 1 and clustering.run_correlation() < IN_RUNS
