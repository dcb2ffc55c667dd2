"""Keys that leave the cluster in which they had settled, and settle in another."""

import math
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts import wording
from karma_stream.compiled.jit import inlined
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.keys import FADE, NO_KEY, SETTLED
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.renumbering import Renumbering
from karma_stream.online.monitors.present_state import StateMonitor
from karma_stream.storage.section import Section

_BUDGET_SHARE = 0.1  # of the false alerts
_LEAD = 3  # a rival must lead by a third of the strayed windows, so have two thirds of them
_STAYS = 0.95  # how often a key that has moved is assigned to its new cluster
# A key that is away for more than this share of its windows has no home to leave.
_MOST_AWAY = 0.3
# Even for a key that is nearly always away, a stray adds this to the log odds, and a return is
# taken to have this chance. Otherwise it could never be rehomed.
_LEAST_EVIDENCE, _LEAST_RETURN = 0.1, 0.1
# Until the stream shows otherwise, one stray in four goes on. The counts cover the last 1,000.
_CONTINUED_AT_FIRST, _ENDED_AT_FIRST, _STRAYS_FADE = 1.0, 3.0, 0.999
# Keys on the same move that are this far toward the threshold are named in the same alert. Where
# more than a few keys move, less is asked of each, as they are evidence for one another.
_ALONG, _ALONG_WITH_MANY = 0.7, 0.25
# This few keys can be read in an alert, so a shift that they account for is theirs to report.
FEW_KEYS = 10
_MOST_NAMED = 1000  # bounds the size of an alert

STRAYING = np.dtype(
    [
        ("last_home", "i8"),  # the index of its last window at home before it strayed
        ("away", "f8"),  # its clear windows assigned elsewhere; they fade
        ("strayed", "i8"),  # windows assigned elsewhere since it strayed
        ("streak", "i8"),  # of those, the latest in a row
        ("rival", "i8"),  # the id of the cluster that has most of them
        ("lead", "i8"),  # its windows less the others'
        ("onset", "i8"),
        ("evidence", "f8"),  # log odds that it has moved
        ("settled", "i8"),  # whether it was settled when it strayed
    ]
)
# Over all keys: strays that went on for another window, and strays that did not.
_STREAM = np.dtype([("continued", "f8"), ("ended", "f8"), ("due", "i8")])


class SwitchState(NamedTuple):
    keys: np.ndarray  # by slot
    stream: np.ndarray  # one record
    threshold: float


@inlined
def _stray(key: np.void, stream: np.void, window: np.void, habit: float) -> None:
    if key["evidence"] <= 0:
        key["strayed"], key["lead"], key["onset"] = 0, 0, window["index"]
        windows = window["home_windows"]
        key["settled"] = windows > SETTLED and key["away"] <= _MOST_AWAY * windows
    continues = stream["continued"] / (stream["continued"] + stream["ended"])
    chance = max(habit, continues) if key["streak"] else habit
    key["evidence"] += max(np.log(_STAYS / chance), _LEAST_EVIDENCE)
    key["strayed"] += 1
    key["streak"] += 1
    if key["lead"] == 0:
        key["rival"] = window["cluster"]
    key["lead"] += 1 if window["cluster"] == key["rival"] else -1


@inlined
def _come_home(key: np.void, stream: np.void, window: np.void, habit: float) -> None:
    if key["evidence"] > 0:
        against = np.log((1 - _STAYS) / max(1 - habit, _LEAST_RETURN))
        key["evidence"] = max(key["evidence"] + against, 0.0)
        if key["streak"]:
            stream["continued"] = _STRAYS_FADE * stream["continued"] + key["streak"] - 1
            stream["ended"] = _STRAYS_FADE * stream["ended"] + 1
        key["streak"] = 0
    if key["evidence"] <= 0:
        key["last_home"] = window["index"]


@observer(SwitchState)
def _observe(state: SwitchState, batch: MiniBatch) -> bool:
    """Update each key's log odds of having settled somewhere else.

    The odds set "it has moved" against the key's own habit of straying and against how long
    strays last in this stream, so a borderline key needs a much longer run than a steady one.
    """
    stream = state.stream[0]
    for window in batch.windows:
        if window["key"] == NO_KEY or not window["clear"]:
            continue
        key, away = state.keys[window["key"]], window["cluster"] != window["home"]
        habit = (key["away"] + 0.5) / (window["home_windows"] + 1.0)  # with Jeffreys' prior
        if away:
            _stray(key, stream, window, habit)
        else:
            _come_home(key, stream, window, habit)
        key["away"] = key["away"] * FADE + away
        stream["due"] |= key["evidence"] > state.threshold and _LEAD * key["lead"] >= key["strayed"]
    return stream["due"] != 0


def _knows(clustering: Clustering, slot: int, home: int, rival: int) -> bool:
    """One visit makes an older cluster known, as going back to that is a recovery."""
    states = clustering.monitor(StateMonitor)
    return rival in (
        states.known(slot, clustering, 1) if rival < home else states.known(slot, clustering)
    )


class SwitchMonitor(Monitor):
    """Raises `switch`, once for all the keys that move between the same two clusters."""

    name = "switch"
    thresholds = ("switch",)

    def __init__(self, clustering: Clustering) -> None:
        settings = clustering.settings
        self.state = SwitchState(
            np.zeros(len(clustering.keys.table), STRAYING),
            np.array([(_CONTINUED_AT_FIRST, _ENDED_AT_FIRST, 0)], _STREAM),
            settings.threshold("switch", -math.log(_BUDGET_SHARE / settings.false_alarm_every)),
        )

    def check(self, clustering: Clustering) -> None:
        keys, stream, threshold = self.state
        if not stream["due"][0]:
            return
        stream["due"] = 0
        homes = clustering.keys.table["home"]
        odds = keys["evidence"] * (_LEAD * keys["lead"] >= keys["strayed"])
        over = odds > threshold
        moves = zip(homes[over].tolist(), keys["rival"][over].tolist(), strict=True)
        for home, rival in sorted(set(moves)):
            same_move = (homes == home) & (keys["rival"] == rival)
            slots = np.flatnonzero(same_move & (odds > _ALONG * threshold))
            if len(slots) > FEW_KEYS:
                slots = np.flatnonzero(same_move & (odds > _ALONG_WITH_MANY * threshold))
            odds[slots] = 0
            self._announce(clustering, slots, home, rival)
            clustering.keys.rehome(slots, rival, keys["lead"][slots])
            keys["last_home"][slots] = clustering.now
            self._forget_strays(slots)

    def _forget_strays(self, slots: np.ndarray) -> None:
        for name in ("away", "evidence", "streak"):
            self.state.keys[name][slots] = 0

    def _unexplained(self, slots: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Leave out keys that had not settled, or that left just as one of the clusters changed.

        Those are part of the alert for that change.
        """
        keys = self.state.keys[slots]
        explained = keys["settled"] == 0
        for changed in changes:
            explained |= (keys["last_home"] < changed) & (changed <= keys["onset"])
        return slots[~explained]

    def _announce(self, clustering: Clustering, slots: np.ndarray, home: int, rival: int) -> None:
        ids = clustering.stats["id"].tolist()
        if home not in ids or rival not in ids:
            return
        old, new = ids.index(home), ids.index(rival)
        slots = self._unexplained(slots, clustering.stats["changed"][[old, new]])
        keys = self.state.keys[slots]
        if not (keys["evidence"] > self.state.threshold).any():
            return
        names = [clustering.keys.names[slot] for slot in slots[:_MOST_NAMED]]
        onset = int(keys["onset"].min())
        returning = all(_knows(clustering, slot, home, rival) for slot in slots.tolist())
        verb, pronoun = ("behaves", "it") if len(slots) == 1 else ("behave", "they")
        clustering.raise_alert(
            "switch",
            rival,
            f"{wording.names(names, len(slots))} now {verb} like {clustering.called(rival)}; "
            f"until about {clustering.when(onset)} {pronoun} behaved like "
            f"{clustering.called(home)}.",
            trigger="switch",
            statistic=keys["evidence"].max(),
            threshold=self.state.threshold,
            before=clustering.clusters.live[old],
            after=clustering.clusters.live[new],
            onset=onset,
            windows=keys["strayed"].sum(),
            keys=names,
            from_cluster=home,
            to_cluster=rival,
            **({"returning": True} if returning else {}),
        )

    def keys_renumbered(self, slots: Renumbering) -> None:
        keys = slots.carry(self.state.keys, np.zeros(slots.total, STRAYING))
        self.state = self.state._replace(keys=keys)

    def clusters_merged(self, kept: int, gone: int, clustering: Clustering) -> None:
        affected = (clustering.keys.table["home"] == kept) | (self.state.keys["rival"] == gone)
        self._forget_strays(np.flatnonzero(affected))

    def save(self, clustering: Clustering) -> dict[str, Any]:
        return {"keys": self.state.keys[: len(clustering.keys.names)], "stream": self.state.stream}

    def restore(self, section: Section, clustering: Clustering) -> None:
        super().restore(section, clustering)
        keys, stream, _ = self.state
        section.within("keys.onset", keys["onset"], 0, clustering.now)
        section.within("keys.away", keys["away"], 0)
        section.within("keys.streak", keys["streak"], 0)
        section.require((stream["continued"] >= 0) & (stream["ended"] > 0), "stream")
