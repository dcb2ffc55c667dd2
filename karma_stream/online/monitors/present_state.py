"""Each key's present state: the cluster that its windows have lately kept to."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from karma_stream.compiled.jit import shared
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.keys import NO_KEY
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.renumbering import Renumbering, is_among
from karma_stream.online.core.window_store import CAPACITY
from karma_stream.online.records import StateChange
from karma_stream.storage.section import Section

NO_STATE = -1
# A key changes its state after this many windows elsewhere, so one odd window changes nothing.
_HOLD = 2
# A stay that outlasts its hold by fewer windows than this was a flicker, and counts as no visit.
_BRIEF = 5
# Each flicker adds this many windows to the hold on going back to the state before. That fades
# over about 500 windows. Half or twice as much did as well.
_ADDED_HOLD = 2.0
_FADE = 1 - 1 / 500
# A state is known after this many visits, so that a second outage is still news.
_KNOWN = 2
# The states that are remembered for a key. A new one takes the place of the least visited.
_REMEMBERED = 8
# Up to this many outliers between two states hold the change itself, as when windows overlap by
# seven eighths. More may be a state of their own.
_MOST_BETWEEN = 8
# A key that changes its cluster at over this share of about its last 20 windows has no such edges.
_MOST_UNREST = 0.35
_UNREST_RATE = 1 / 20

STATE = np.dtype(
    [
        ("stay", "i8"),  # its windows in the present state; 0 until it has one
        ("present", "i8"),  # these three are ids of clusters
        ("previous", "i8"),
        ("rival", "i8"),  # it has most of the windows that are `away`
        ("away", "i8"),  # the latest windows elsewhere, less those in the present state since
        ("lead", "i8"),  # the rival's among those, less the others'
        ("added_hold", "f8"),
        ("last", "i8"),  # the cluster of its latest window that was no outlier
        ("unrest", "f8"),  # the recent share of such windows that left the cluster of the last
        ("crossed", "i8"),  # whether outliers led to that cluster, which a flicker does not have
        ("odd", "i8"),  # outliers since that window
        ("odd_indices", "i8", _MOST_BETWEEN),
        ("visited", "i8", _REMEMBERED),
        ("visits", "i8", _REMEMBERED),  # that have ended
    ]
)


class PresentStates(NamedTuple):
    keys: np.ndarray  # by slot
    unkeyed: np.ndarray  # one record, for the windows that have no key
    between: np.ndarray  # a ring of the indices of outliers that lay between two states
    added: np.ndarray  # one number: how many the ring has been given
    # Whether the ring is used. Only models of level and amplitude find such outliers alike.
    finds_edges: bool


@shared
def follow(key: np.void, cluster: int, outlier: bool) -> bool:
    """Take a window, and return whether the key has entered its cluster."""
    if outlier:
        key["odd"] += 1
        return False
    if cluster != key["last"]:
        key["crossed"] = _has_crossed(key, cluster)
    key["unrest"] += _UNREST_RATE * ((key["stay"] > 0 and cluster != key["last"]) - key["unrest"])
    key["odd"], key["last"] = 0, cluster
    if key["stay"] == 0:
        key["stay"], key["present"], key["previous"] = 1, cluster, NO_STATE
        return True
    key["stay"] += 1
    key["added_hold"] *= _FADE
    return _weigh(key, cluster)


@shared
def _has_crossed(key: np.void, cluster: int) -> bool:
    """Whether a steady key's latest outliers lie between two clusters, and so hold the change."""
    is_steady = key["stay"] > 0 and key["unrest"] < _MOST_UNREST
    return is_steady and cluster != key["last"] and 0 < key["odd"] <= _MOST_BETWEEN


@shared
def _weigh(key: np.void, cluster: int) -> bool:
    if cluster == key["present"]:
        key["away"], key["lead"] = max(key["away"] - 1, 0), max(key["lead"] - 1, 0)
        return False
    if key["lead"] == 0:
        key["rival"] = cluster
    key["away"] += 1
    key["lead"] += 1 if cluster == key["rival"] else -1
    hold = _HOLD + int(key["added_hold"]) * (cluster == key["previous"])
    if cluster != key["rival"] or key["away"] < hold:
        return False
    if key["stay"] <= hold + _BRIEF and not key["crossed"]:
        key["added_hold"] += _ADDED_HOLD
    else:
        _count_visit(key)
    key["previous"], key["present"] = key["present"], cluster
    key["stay"], key["away"], key["lead"] = 1, 0, 0
    return True


@shared
def _count_visit(key: np.void) -> None:
    visited, visits, place = key["visited"], key["visits"], 0
    for at in range(_REMEMBERED):
        if visited[at] == key["present"] and visits[at]:
            visits[at] += 1
            return
        place = at if visits[at] < visits[place] else place
    visited[place], visits[place] = key["present"], 1


@observer(PresentStates)
def _observe(state: PresentStates, batch: MiniBatch) -> bool:
    for window in batch.windows:
        if window["key"] == NO_KEY:
            follow(state.unkeyed[0], window["cluster"], window["outlier"])
            continue
        key = state.keys[window["key"]]
        if window["outlier"]:
            key["odd_indices"][key["odd"] % _MOST_BETWEEN] = window["index"]
        elif state.finds_edges and _has_crossed(key, window["cluster"]):
            window["between"] = key["odd"]
            for at in range(key["odd"]):
                state.between[state.added[0] % CAPACITY] = key["odd_indices"][at]
                state.added[0] += 1
        window["entered"] = follow(key, window["cluster"], window["outlier"])
    return False


class StateMonitor(Monitor):
    """Raises no alert. It comes first, so that the others know which outliers were no news."""

    name = "states"

    def __init__(self, clustering: Clustering) -> None:
        """The keys of a model from before there were states begin where they have settled."""
        homes = clustering.homes(np.arange(len(clustering.keys.table)))
        keys = np.zeros(len(homes), STATE)
        keys["stay"], keys["present"] = (homes >= 0) * (_HOLD + _BRIEF), homes.clip(0)
        keys["previous"], keys["last"] = -(homes >= 0).astype(int), keys["present"]
        self.state = PresentStates(
            keys,
            np.zeros(1, STATE),
            np.zeros(CAPACITY, np.int64),
            np.zeros(1, np.int64),
            clustering.family.widens,
        )

    def check(self, clustering: Clustering) -> None:
        """Windows that hold a change of state are alike, and would otherwise found a cluster."""
        between, added = self.state.between, self.state.added
        if added[0]:
            clustering.pool.forget(between[: added[0]])
            between[:], added[0] = 0, 0

    def known(self, slot: int | None, clustering: Clustering, visits: int = _KNOWN) -> set[int]:
        """The states that were given, and those that a key has been in and left so many times."""
        if slot is None:
            return clustering.given_states
        key = self.state.keys[slot]
        return clustering.given_states | set(key["visited"][key["visits"] >= visits].tolist())

    def keys_renumbered(self, slots: Renumbering) -> None:
        self.state = self.state._replace(
            keys=slots.carry(self.state.keys, np.zeros(slots.total, STATE))
        )

    def clusters_merged(self, kept: int, gone: int, clustering: Clustering) -> None:
        keys, names = self.state.keys, clustering.keys.names
        moved = np.flatnonzero((keys["present"] == gone) & (keys["stay"] > 0)).tolist()
        clustering.state_changes += [StateChange(clustering.now, names[at], kept) for at in moved]
        for records, name in product(
            self.state[:2], ("present", "previous", "rival", "last", "visited")
        ):
            records[name][records[name] == gone] = kept
        clustering.given_states = {kept if at == gone else at for at in clustering.given_states}

    def save(self, clustering: Clustering) -> dict[str, Any]:
        keys = self.state.keys[: len(clustering.keys.names)]
        given = np.array(sorted(clustering.given_states), np.int64)
        return super().save(clustering) | {"keys": keys, "given": given}

    def restore(self, section: Section, clustering: Clustering) -> None:
        given = section.fill("given", np.zeros(section.length("given"), np.int64))
        section.require(len(set(given.tolist())) == len(given), "given")
        clustering.given_states = set(given.tolist())
        super().restore(section, clustering)
        section.within("added", self.state.added, 0)
        for name in ("stay", "away", "lead", "added_hold", "odd", "visits"):
            section.within(f"keys.{name}", np.concatenate(self.state[:2])[name], 0, 2**53)


def present_ids(records: np.ndarray, clustering: Clustering) -> np.ndarray:
    """The state of each of some keys, or `NO_STATE` if it has none or that has been retired."""
    known = (records["stay"] > 0) & is_among(records["present"], clustering.stats["id"])
    return np.where(known, records["present"], NO_STATE)
