"""Search the pool of outliers for windows that agree on a model of their own."""

import numpy as np

from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.keys import SETTLED
from karma_stream.online.core.window_store import CAPACITY, Stored
from karma_stream.online.lifecycle.candidate import Candidate, rise_in_rate, rise_statistics
from karma_stream.online.lifecycle.separation import divided_parts

# Outliers stay in the pool for this many windows of the stream, per window that a cluster needs.
# So a kind must make up 0.5% of the stream.
_EXPIRY = 200
# The latest outliers whose own models are tried. A kind with a third of the pool is all but sure
# to be among them.
_SEEDS = 12
# A seed's model is rough, so it is refined if it has one in this many of the backers needed.
_PROMISING = 3
# Rounds of choosing a model's backers and fitting it to them. Few windows change side after two.
_REFINEMENTS = 2
# The share of a window's excess loss that a model must remove for the window to back it.
_LOOSELY, _CLOSELY = 0.2, 0.5
# One model stands for a rise of outliers if this share of them back it.
_MOST_OF_THEM = 0.75
# Scores, on the parent's scale, of the median member under the new model. A tight group is as
# close to its model as a cluster's own windows are; a broad one need only be near the edge.
_TIGHT_SCORE, _BROAD_SCORE = 1.0, 4.0
# A broad group far from every cluster may instead keep this share of its excess loss.
_BROAD_REMAINDER = 0.15
# The share of the latest outliers that a group must hold, if it is new or if it is not. Scattered
# outliers have small groups by chance.
_SHARE_IF_NEW, _SHARE_IF_OLD = 0.3, 0.5
# A group that is not new must score this far beyond the outliers' threshold, or it is the tail
# of a cluster.
_BEYOND_THE_TAIL = 1.0
# A kind this common deserves a cluster even if it was there all along.
_COMMON = 0.02
# While a rise has fewer outliers than this many clusters need, every further one is looked at.
_EARLY_IN_A_RISE = 5
# Fewer windows than this give too rough a model, however many more they stand for.
_FEWEST_MEMBERS = 10
# Among scattered outliers a small group can be tight by chance. One that no gap divides from the
# rest needs this many times the members.
_WITHOUT_A_GAP = 2
# A likelihood-ratio statistic that ten outliers reach if they come at 2.7 times the usual rate.
_HINT_OF_A_RISE = 7.0
# The share of a window's samples that carry its variance: a third for normal noise, and near 0 for
# a few spikes. Below this the fit depends on where the spikes fell, so windows group by chance.
_SPARSE = 0.05


def lifetime(clustering: Clustering) -> int:
    """How long an outlier stays, and so how long the kinds present at the start take to show."""
    return _EXPIRY * clustering.settings.min_cluster_size


def outliers(clustering: Clustering, since: int) -> Stored:
    """The outliers from an index on, with the row of the nearest cluster as their ring."""
    pool = clustering.pool.windows(0, since)
    return pool._replace(rings=clustering.family.nearest(pool.panel(), clustering.clusters.live))


def as_one_kind(clustering: Clustering, some: Stored, onset: int) -> Candidate:
    """One model for some `outliers`, however unlike they are, for an alert to describe."""
    parent = int(np.bincount(some.rings).argmax())
    model = clustering.family.fit(some.panel(), clustering.clusters.live[parent])
    return Candidate(model, some, parent, onset)


def may_be_rising(clustering: Clustering) -> bool:
    """Whether outliers show any sign of having lately become more frequent.

    Real outliers come in small bursts, so a rise must have half of those that a cluster needs.
    """
    indices, now = np.sort(clustering.pool.indices(0, since=0)), clustering.now
    statistics = rise_statistics(indices, _start(clustering, indices), now)
    sizeable = np.arange(len(indices), 0, -1) >= clustering.settings.min_cluster_size // 2
    lately = indices >= now - lifetime(clustering)
    return bool((statistics[sizeable & lately] > _HINT_OF_A_RISE).any())


def _start(clustering: Clustering, indices: np.ndarray) -> int:
    """The index from which the pool holds every outlier."""
    return int(indices[0]) if len(indices) and clustering.pool.added[0] > CAPACITY else 0


class Pool:
    """The outliers as they stand now. Expired ones serve only to say whether a kind is new."""

    def __init__(self, clustering: Clustering) -> None:
        stored, live = clustering.pool.windows(0), clustering.clusters.live
        self.clustering, self.family, self.panel = clustering, clustering.family, stored.panel()
        self.least = clustering.settings.min_cluster_size
        losses = self.family.losses(self.panel, live)
        self.stored, self.losses = stored._replace(rings=losses.argmin(axis=1)), losses.min(axis=1)
        self.excess = self.family.excess(self.panel, live, self.stored.rings)
        self.fresh = stored.indices >= clustering.now - lifetime(clustering)
        self.start = _start(clustering, stored.indices)

    def search(self) -> tuple[Candidate | None, int]:
        """A convincing new kind, if any; and the outliers to wait for before looking again."""
        least, indices = self.least, self.stored.indices
        if lone := self._lone_key():
            return lone, 1
        rising, onset = self._rise(np.full(len(indices), True))
        recent = self.fresh & (indices >= onset)
        if rising and recent.sum() >= least and (broad := self._broad(recent)):
            return broad, 1
        model, backers = self._largest_close_group()
        new, members = self._current(backers)
        size = int(members.sum())
        if size >= least and self._stands_apart(model, members, new):
            return self._candidate(model, members), 1
        if rising and recent.sum() < _EARLY_IN_A_RISE * least:
            return None, max(least - int(recent.sum()), 1)
        return None, least - size if size < least else least // 2

    def search_for_several(self, represented: int) -> list[tuple[Candidate, int]]:
        """Cluster all the outliers, since among several new kinds none has a large share of them.

        The pool is a sample of `represented` outliers, if those are more than it holds. Each kind
        comes with the number that it stands for, counting no further back than outliers stay.
        """
        span = self.clustering.now - self.stored.indices[self.fresh][0]
        weight = max(min(represented / CAPACITY, lifetime(self.clustering) / span), 1.0)
        fewest = max(self.least / weight, min(self.least, _FEWEST_MEMBERS))
        models = self.family.find_kinds(self.panel.take(self.fresh), int(CAPACITY / fewest))
        losses = self.family.losses(self.panel, models)
        labels, backers, found = losses.argmin(axis=1), self._backers(models, _LOOSELY), []
        held_out = self.family.held_out_losses(self.panel, models, labels)
        parts = divided_parts(held_out, labels, self.panel.lengths)[0]
        for label, model in enumerate(models):
            new, members = self._current((labels == label) & backers[:, label])
            if members.sum() < fewest or not self._is_news(members, new, weight):
                continue
            alone = (labels[parts == parts[members][0]] == label).all()
            sizeable = members.sum() >= _WITHOUT_A_GAP * fewest
            apart = alone and self._is_near(model, members, self._parent(members))
            if apart or (sizeable and self._is_tight(model, members)):
                found.append((self._candidate(model, members), int(members.sum() * weight)))
        return sorted(found, key=lambda each: each[0].onset)

    def count_unexplained(self) -> int:
        """The fresh outliers, but for those of kinds that were refused a cluster."""
        counted, declined = self.fresh, self.clustering.declined
        if len(declined):
            counted = counted & ~self._backers(declined, _CLOSELY).any(axis=1)
        return int(counted.sum())

    def _rise(self, among: np.ndarray) -> tuple[bool, int]:
        budget = self.clustering.settings.false_alarm_every
        return rise_in_rate(self.stored.indices[among], self.start, self.clustering.now, budget)

    def _current(self, group: np.ndarray) -> tuple[bool, np.ndarray]:
        """Whether a group has become more frequent, and its fresh members since then."""
        new, onset = self._rise(group)
        return new, group & self.fresh & (self.stored.indices >= (onset if new else 0))

    def _lone_key(self) -> Candidate | None:
        """A settled key that now gives only outliers. In a large fleet they expire as they come."""
        table = self.clustering.keys.table
        odd = (table["outlier_run"] >= self.least) & (table["windows"] > SETTLED)
        for slot in np.flatnonzero(odd).tolist():
            its = self.stored.tags["key"] == slot
            its &= its.cumsum() > its.sum() - table["outlier_run"][slot]
            table["outlier_run"][slot] = 0
            if its.sum() >= self.least and (candidate := self._broad(its)):
                return candidate
        return None

    def _backers(self, models: np.ndarray, share: float) -> np.ndarray:
        to_beat = self.losses - share * self.excess
        return self.family.losses(self.panel, models) < to_beat[:, None]

    def _refined(self, model: np.ndarray, among: np.ndarray, share: float) -> np.ndarray:
        for _ in range(_REFINEMENTS):
            members = self._backers(model[None], share)[:, 0] & among
            model = self.family.fit(self.panel.take(members), model)
        return model

    def _broad(self, recent: np.ndarray) -> Candidate | None:
        """One model for some outliers as a whole. The windows of a real fault often vary widely."""
        parent = self._parent(recent)
        model = self.family.fit(self.panel.take(recent), self.clustering.clusters.live[parent])
        model = self._refined(model, recent, _LOOSELY)
        members = self._backers(model[None], _LOOSELY)[:, 0] & recent
        if members.sum() < max(_MOST_OF_THEM * recent.sum(), self.least):
            return None
        return self._candidate(model, members) if self._is_near(model, members, parent) else None

    def _largest_close_group(self) -> tuple[np.ndarray, np.ndarray]:
        """Try the latest outliers' own models, and keep the one with most backers."""
        starts = self.clustering.clusters.live[self.stored.rings[-_SEEDS:]]
        own = self.family.fit_each(self.panel.take(slice(-_SEEDS, None)), starts)
        backers = self._backers(own, _CLOSELY)[self.fresh].sum(axis=0)
        model = own[backers.argmax()]
        if _PROMISING * backers.max() > self.least:
            model = self._refined(model, self.fresh, _CLOSELY)
        return model, self._backers(model[None], _CLOSELY)[:, 0]

    def _stands_apart(self, model: np.ndarray, members: np.ndarray, new: bool) -> bool:
        """Whether a group is a kind of its own, not scattered outliers or a cluster's edge."""
        indices = self.stored.indices
        latest = (indices >= indices[members][-self.least]).sum()
        large = self.least >= (_SHARE_IF_NEW if new else _SHARE_IF_OLD) * latest
        return large and self._is_tight(model, members) and self._is_news(members, new)

    def _is_tight(self, model: np.ndarray, members: np.ndarray) -> bool:
        usual = self.clustering.excess_at(self._parent(members), _TIGHT_SCORE)
        return self._excess_left(model, members) <= usual

    def _is_near(self, model: np.ndarray, members: np.ndarray, parent: int) -> bool:
        """Unrelated outliers can share a model too, but stay as odd under it as they were."""
        edge = self.clustering.excess_at(parent, _BROAD_SCORE)
        remainder = _BROAD_REMAINDER * float(np.median(self.excess[members]))
        return self._excess_left(model, members) <= max(edge, remainder)

    def _is_news(self, members: np.ndarray, new: bool, weight: float = 1.0) -> bool:
        """Whether a group is new; or else beyond a cluster's tail, and common or found early."""
        clustering = self.clustering
        edge = clustering.parameters.outlier_threshold + _BEYOND_THE_TAIL
        tail = clustering.excess_at(self._parent(members), edge)
        far = np.median(self.excess[members]) > tail
        common = weight * members.sum() > _COMMON * min(clustering.now, lifetime(clustering))
        notable = far and (common or clustering.now < lifetime(clustering))
        return bool(new or (notable and not self._are_few_events(members)))

    def _are_few_events(self, members: np.ndarray) -> bool:
        """Whether a few samples hold most of each window's variance, as with rare events."""
        if self.family.widens:
            return False
        squares = np.square(self.stored.samples[members], dtype=float)
        squares *= np.arange(squares.shape[1]) < self.panel.lengths[members, None]
        effective = np.square(squares.sum(axis=1)) / np.square(squares).sum(axis=1)
        return bool(np.median(effective / self.panel.lengths[members]) < _SPARSE)

    def _excess_left(self, model: np.ndarray, members: np.ndarray) -> float:
        return float(np.median(self.family.excess(self.panel.take(members), model)))

    def _parent(self, members: np.ndarray) -> int:
        return int(np.bincount(self.stored.rings[members]).argmax())

    def _candidate(self, model: np.ndarray, members: np.ndarray) -> Candidate:
        return Candidate.of(model, self.stored.take(members), self._parent(members))
