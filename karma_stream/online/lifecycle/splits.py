"""Split a cluster that a clear gap divides."""

import numpy as np

from karma_stream.online.core.allowance import SPLIT
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.window_store import CAPACITY, Stored
from karma_stream.online.lifecycle import births, pool
from karma_stream.online.lifecycle.candidate import Candidate, rise_in_rate
from karma_stream.online.lifecycle.separation import CLEAR_GAP, divided_parts
from karma_stream.windows.panel import Panel

# Chance gives an excess loss of 1 a coefficient. A cluster within this of that holds one kind.
_MORE_THAN_CHANCE = 0.3
# A cluster is searched once it has this many times the windows that a cluster needs, but no fewer
# than a gap can be measured from, and no more than half of what is stored.
_SEARCHED_AT, _FEWEST_SEARCHED = 4, 40
# Of three kinds in a line, no two halves look apart.
_COUNTS_TRIED = (2, 3)
# After the start, a part needs this many times the windows that a cluster needs, or a third of
# those stored. Smaller ones would split off one after another on real data.
_SIZEABLE = 3
# A part is current if the last third of the stored stretch holds half the windows of a cluster.
_CURRENT = 3
# A part with this share of the cluster is worth an alert even if it was there all along.
_COMMON = 0.2
# A cluster that held one kind waits as long again as its age, but no more than this many windows.
# It waits twice its age if more windows could not have helped, and half if it passed the screen.
_LONGEST_WAIT = 8192
# The screen asks for this share of a clear gap, as its models are rough.
_SCREEN_LENIENCY = 0.9
# Kinds that the family has counted have passed its own test of a gap. They need only this share of
# a clear one, which is still too much for a merge to undo the split.
_COUNTED_LENIENCY = 0.6
# Among fewer windows, a long tail too often passes for a kind.
_FEWEST_COUNTED = 100
# The count of kinds takes time as the square of this. Any further ones leave at a later review.
_MOST_KINDS = 8


def split(clustering: Clustering, row: int, asked: bool) -> None:
    """Give a cluster of its own to a part that a clear gap divides from the rest.

    Unless the user has `asked`, this waits until the cluster is due and there is an allowance.
    """
    stats, now = clustering.stats[row], clustering.now
    by_chance = stats["usual_mean"] ** 3 < clustering.family.freedom + _MORE_THAN_CHANCE
    is_fixed = stats["taught"] or stats["id"] in clustering.given_states
    if is_fixed or (by_chance and not clustering.family.widens):
        return
    if now < stats["split_due"] and not asked:
        return
    stored, least = clustering.store.windows(row), clustering.settings.min_cluster_size
    fewest = _FEWEST_COUNTED if clustering.family.widens else _FEWEST_SEARCHED
    if stored.size < np.clip(_SEARCHED_AT * least, fewest, CAPACITY // 2):
        return
    panel, age = stored.panel(), now - stats["changed"]
    if not (asked or _passes_screen(clustering, row, panel)):
        stats["split_due"] = now + min(age * (2 if stored.size == CAPACITY else 1), _LONGEST_WAIT)
    elif asked or clustering.allowance.take(SPLIT, now):
        stats["split_due"] = now + min(age, _LONGEST_WAIT) // 2
        search = _search_for_kinds if clustering.family.widens else _search
        search(clustering, row, stored, panel)


def _passes_screen(clustering: Clustering, row: int, panel: Panel) -> bool:
    """Whether a rough clustering comes near enough to a clear gap."""
    tables = clustering.family.sketch(panel, clustering.clusters.live[row], _COUNTS_TRIED)
    for losses in tables or ():
        parts, _ = divided_parts(losses, losses.argmin(axis=1), panel.lengths, _SCREEN_LENIENCY)
        sizes = np.bincount(parts) / _SCREEN_LENIENCY
        if _all_sizeable(clustering, sizes) and sizes.sum() - sizes.max() >= _least_part(
            clustering
        ):
            return True
    return tables is None


def _all_sizeable(clustering: Clustering, sizes: np.ndarray) -> bool:
    return len(sizes) > 1 and sizes.min() >= clustering.settings.min_cluster_size


def _least_part(clustering: Clustering) -> int:
    least, young = clustering.settings.min_cluster_size, clustering.now < pool.lifetime(clustering)
    return least if young else min(_SIZEABLE * least, CAPACITY // _SIZEABLE)


def _search(clustering: Clustering, row: int, stored: Stored, panel: Panel) -> None:
    family = clustering.family
    for k in _COUNTS_TRIED:
        models, labels = family.cluster(panel, k)
        parts, gap = divided_parts(family.losses(panel, models), labels, panel.lengths)
        sizes = np.bincount(parts)
        if not _all_sizeable(clustering, sizes):
            continue
        # The part that the reference suits worst is the one to leave.
        excess = family.excess(panel, clustering.clusters.reference[row])
        leaving = parts == np.argmax([np.median(excess[parts == i]) for i in range(len(sizes))])
        real = not family.differ_only_in_centre(panel, leaving, models)
        if real and _worth_an_alert(clustering, stored, leaving):
            _divide(clustering, row, stored.take(~leaving), stored.take(leaving), gap)
        return


def _search_for_kinds(clustering: Clustering, row: int, stored: Stored, panel: Panel) -> None:
    """A model that widens may hold many kinds, which then all leave but the commonest."""
    family = clustering.family
    models = family.find_kinds(panel, _MOST_KINDS)
    labels = family.nearest(panel, models)
    losses = family.held_out_losses(panel, models, labels)
    parts, gap = divided_parts(losses, labels, panel.lengths, _COUNTED_LENIENCY)
    sizes, staying = np.bincount(parts), np.full(stored.size, True)
    for part in np.argsort(-sizes, kind="stable")[1:].tolist():
        leaving = parts == part
        sizeable = sizes[part] >= clustering.settings.min_cluster_size
        if sizeable and _worth_an_alert(clustering, stored, leaving):
            staying &= ~leaving
            _divide(clustering, row, stored.take(staying), stored.take(leaving), gap)
        if len(clustering.declined):
            return


def _worth_an_alert(clustering: Clustering, stored: Stored, leaving: np.ndarray) -> bool:
    """Once the first kinds are sorted out, a part must be sizeable, current, and common or new."""
    now, least = clustering.now, clustering.settings.min_cluster_size
    if now < pool.lifetime(clustering):
        return True
    smaller = leaving if 2 * leaving.sum() < len(leaving) else ~leaving
    lately = stored.indices >= now - (now - stored.indices[0]) // _CURRENT
    if smaller.sum() < _least_part(clustering) or (smaller & lately).sum() < least / 2:
        return False
    budget = clustering.settings.false_alarm_every
    common = smaller.mean() >= _COMMON
    return common or rise_in_rate(np.flatnonzero(smaller), 0, stored.size, budget)[0]


def _divide(clustering: Clustering, row: int, staying: Stored, leaving: Stored, gap: float) -> None:
    family, live = clustering.family, clustering.clusters.live[row].copy()
    if births.has_room(clustering):
        panel = staying.panel()
        with clustering.changing_references(clustering.now):
            clustering.set_model(row, family.fit(panel, live), panel)
            clustering.learn_usual(row, panel)
    candidate = Candidate.of(family.fit(leaving.panel(), live), leaving, row)
    births.spawn(
        clustering, candidate, {"trigger": "split", "statistic": gap, "threshold": CLEAR_GAP}
    )
