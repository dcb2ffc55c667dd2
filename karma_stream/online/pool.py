"""Search the pool of outliers for windows that agree on a model of their own."""

from typing import NamedTuple

import numpy as np

from karma_stream.arma import passes
from karma_stream.arma.fit import fit_groups
from karma_stream.online.state import State
from karma_stream.online.store import CAPACITY, Held

# Outliers stay in the pool for this many windows of the stream, per window that a cluster needs.
_EXPIRY = 200
_SEEDS = 12
# The share of a window's excess loss that a model must remove for the window to back it.
_LOOSELY, _CLOSELY = 0.2, 0.5
# A kind this common deserves a cluster even if it was there all along.
_COMMON = 0.02


class Candidate(NamedTuple):
    """A model, the windows that clearly prefer it, and the row of the cluster nearest to them."""

    model: np.ndarray
    members: Held
    parent: int
    onset: int


def lifetime(state: State) -> int:
    """How long an outlier stays, and so how long the kinds present at the start take to show."""
    return _EXPIRY * state.settings.min_cluster_size


def outliers(state: State, since: int) -> Held:
    """The outliers from an index on, with the row of the nearest cluster as their ring."""
    pool = state.books.pool.held(0, since)
    return pool._replace(rings=passes.nearest(pool.panel(), state.books.clusters.live, state.p))


def surge(indices: np.ndarray, start: int, now: int, budget: float) -> tuple[bool, int]:
    """Whether events at `indices` have grown more frequent, and the first of the rise."""
    if not len(indices):
        return False, now
    before, total = np.arange(len(indices)), now - start
    after, share = len(indices) - before, (now - indices) / total
    statistics = 2 * after * np.log(after / len(indices) / share)
    statistics += 2 * before * np.log((before + 1e-9) / len(indices) / (1 - share + 1e-9))
    statistics[after / len(indices) <= share] = 0
    first = statistics.argmax()
    return bool(statistics[first] > 2 * np.log(max(budget, 10_000))), int(indices[first])


class Pool:
    """The outliers as they stand now. Expired ones serve only to say whether a kind is new."""

    def __init__(self, state: State) -> None:
        held, live = state.books.pool.held(0), state.books.clusters.live
        self.state, self.panel = state, held.panel()
        losses = state.log_losses(self.panel, live)
        self.held, self.losses = held._replace(rings=losses.argmin(axis=1)), losses.min(axis=1)
        self.excess = passes.excess_losses(self.panel, self.held.rings, live, state.p)
        self.fresh = self.held.indices >= state.now - lifetime(state)
        self.start = int(self.held.indices[0]) if state.books.pool.added[0] > CAPACITY else 0

    def search(self) -> tuple[Candidate | None, int]:
        """A convincing new kind, if any; and the outliers to wait for before looking again."""
        least = self.state.settings.min_cluster_size
        if lone := self._lone_key():
            return lone, 1
        period = self.start, self.state.now, self.state.settings.false_alarm_every
        surging, onset = surge(self.held.indices, *period)
        recent = self.fresh & (self.held.indices >= onset)
        if surging and recent.sum() >= least and (broad := self._broad(recent)):
            return broad, 1
        model, backers = self._largest_close_group()
        new, onset = surge(self.held.indices[backers], *period)
        members = backers & self.fresh & (self.held.indices >= (onset if new else 0))
        size = int(members.sum())
        if size >= least and self._stands_apart(model, members, new):
            return self._candidate(model, members), 1
        if surging and recent.sum() < 5 * least:
            return None, max(least - int(recent.sum()), 1)
        return None, least - size if size < least else least // 2

    def _lone_key(self) -> Candidate | None:
        """A settled key that now gives only outliers. In a large fleet they expire as they come."""
        table, least = self.state.keys.table, self.state.settings.min_cluster_size
        for slot in np.flatnonzero((table["odd"] >= least) & (table["windows"] > 4)).tolist():
            its = self.held.tags["key"] == slot
            its &= its.cumsum() > its.sum() - table["odd"][slot]
            table["odd"][slot] = 0
            if its.sum() >= least and (candidate := self._broad(its)):
                return candidate
        return None

    def _backers(self, models: np.ndarray, share: float) -> np.ndarray:
        to_beat = self.losses - share * self.excess
        return self.state.log_losses(self.panel, models) < to_beat[:, None]

    def _refined(self, model: np.ndarray, among: np.ndarray, share: float) -> np.ndarray:
        for _ in range(2):
            members = self._backers(model[None], share)[:, 0] & among
            model = self.state.fit(self.panel.take(members), model)
        return model

    def _broad(self, recent: np.ndarray) -> Candidate | None:
        """One model for a surge of outliers as a whole. A real fault is often loose like this."""
        state, parent = self.state, self._parent(recent)
        model = state.fit(self.panel.take(recent), state.books.clusters.live[parent])
        model = self._refined(model, recent, _LOOSELY)
        members = self._backers(model[None], _LOOSELY)[:, 0] & recent
        if members.sum() < max(0.75 * recent.sum(), state.settings.min_cluster_size):
            return None
        # Unrelated outliers can share a model too, but stay as odd under it as they were.
        left = np.median(state.excess(self.panel.take(members), model))
        if left > max(state.excess_at(parent, 4.0), 0.15 * np.median(self.excess[members])):
            return None
        return self._candidate(model, members)

    def _largest_close_group(self) -> tuple[np.ndarray, np.ndarray]:
        """Try the latest outliers' own models, and keep the one with most backers."""
        state, seeds = self.state, self.panel.take(slice(-_SEEDS, None))
        start, each = state.books.clusters.live[self.held.rings[-_SEEDS:]], np.arange(seeds.size)
        own = fit_groups(seeds, each, seeds.size, state.p, state.q, start=start, steps=4)
        backers = self._backers(own, _CLOSELY)[self.fresh].sum(axis=0)
        model = own[backers.argmax()]
        if 3 * backers.max() > state.settings.min_cluster_size:
            model = self._refined(model, self.fresh, _CLOSELY)
        return model, self._backers(model[None], _CLOSELY)[:, 0]

    def _stands_apart(self, model: np.ndarray, members: np.ndarray, new: bool) -> bool:
        """Whether a group is a kind of its own, not scattered outliers or a cluster's edge."""
        state, parent = self.state, self._parent(members)
        if np.median(state.excess(self.panel.take(members), model)) > state.excess_at(parent, 1.0):
            return False
        least, indices = state.settings.min_cluster_size, self.held.indices
        latest = indices[members][-least]
        if least < (0.3 if new else 0.5) * (indices >= latest).sum():
            return False
        far = np.median(self.excess[members]) > state.excess_at(
            parent, state.threshold("outlier") + 1
        )
        common = members.sum() > _COMMON * min(state.now, lifetime(state))
        return bool(new or (far and (common or state.now < lifetime(state))))

    def _parent(self, members: np.ndarray) -> int:
        return int(np.bincount(self.held.rings[members]).argmax())

    def _candidate(self, model: np.ndarray, members: np.ndarray) -> Candidate:
        held = self.held.take(members)
        return Candidate(model, held, self._parent(members), int(held.indices[0]))
