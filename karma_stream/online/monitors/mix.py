"""A change in the clusters' shares of the windows."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from karma_stream.online.core.clustering import IN_RUNS, Clustering
from karma_stream.online.core.keys import NO_KEY
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.renumbering import Renumbering
from karma_stream.online.monitors import dependence
from karma_stream.online.monitors.shares import BASELINE, ENTRY, HISTORY, SPANS, Shares, count, scan
from karma_stream.online.monitors.switch import FEW_KEYS
from karma_stream.storage.section import Section

_BUDGET_SHARE = 0.1  # of the false alerts
# The least share of windows that must have changed cluster for an alert to be worth reading.
LEAST_MOVED = 0.08
# If outliers make up this much of what moved, they may yet prove a drift. The check then waits for
# this many mini-batches.
_IN_THE_POOL, _WAIT = 0.6, 2
# Part of a round of the keys shows only one moment. A span, and the baseline of a fleet that is
# sorted by kind, need this many rounds; with fewer, such a fleet's statistic is marked down to nil.
_ROUNDS, _BASELINE_ROUNDS, _NO_EVIDENCE = 1.5, 2, 1e4
# Keys come in rounds if the history holds this many windows for each.
_RECURRING = 4
_LEAST_MIXING = 1e-3  # keeps the inflation of unbroken runs finite
# A key is steady with this many windows, and this share of them, in one cluster.
_STEADY_WINDOWS, _STEADY_SHARE = 5, 0.9
# After an alert, the next must move this many times as much, up to a limit, so that a gradual
# change is one event. After two in close succession the mix wanders, and more is asked.
_HOLD, _MOST_HOLD, _HOLD_IF_SOON = 2, 0.3, 4
# The hold fades over a number of windows that grows with each alert that comes soon, which is
# within so many times that number. Alerts of a wandering mix thus grow ever rarer.
_LEAST_PATIENCE, _MOST_PATIENCE, _PATIENCE_GROWTH, _SOON = 600, 60_000, 3, 4

_TEST = np.dtype(
    [
        ("statistic", "f8"),  # the largest at the last scan
        ("span", "i8"),
        ("hold", "f8"),  # after an alert, the least move that can raise another
        ("patience", "f8"),  # the windows over which that fades
        ("alerted_at", "i8"),
        ("wait_until", "i8"),
    ]
)


class MixState(NamedTuple):
    shares: Shares
    inflation: np.ndarray  # by span: the variance that dependence adds to a share
    test: np.ndarray  # one record
    threshold: float


@observer(MixState)
def _observe(state: MixState, batch: MiniBatch) -> bool:
    for window in batch.windows:
        if not window["outlier"]:
            count(state.shares, window["reference_row"], window["index"], window["key"])
    test, now = state.test[0], batch.windows[-1]["index"] + 1
    if batch.warming_up or now < test["wait_until"]:
        return False
    test["hold"] *= max(1.0 - len(batch.windows) / test["patience"], 0.0)
    least_moved = max(LEAST_MOVED, test["hold"])
    test["statistic"], test["span"] = scan(state.shares, state.inflation, least_moved)
    return test["statistic"] > state.threshold


class MixMonitor(Monitor):
    """Raises `mix_shift`, if the shares' move is real and nothing else explains it."""

    name = "mix"
    thresholds = ("mix_shift",)

    def __init__(self, clustering: Clustering) -> None:
        self.state = MixState(Shares.empty(0), np.ones(len(SPANS)), np.zeros(1, _TEST), 0.0)
        self.state.test["patience"] = 1.0
        self.shares_changed(clustering)

    def shares_changed(self, clustering: Clustering) -> None:
        settings, df = clustering.settings, max(clustering.count - 1, 1)
        level = chdtri(df, _BUDGET_SHARE / settings.false_alarm_every)
        self.state = self.state._replace(
            shares=Shares.empty(clustering.count), threshold=settings.threshold("mix_shift", level)
        )
        self.state.test["statistic"] = 0.0

    def clusters_renumbered(self, rows: Renumbering, clustering: Clustering) -> None:
        self.shares_changed(clustering)

    def keys_renumbered(self, slots: Renumbering) -> None:
        slots.translate(self.state.shares.entries["key"])

    def upkeep(self, windows: int) -> None:
        dependence.lapse(self.state.inflation, windows)

    def check(self, clustering: Clustering) -> None:
        test, shares = self.state.test[0], self.state.shares
        if test["statistic"] <= self.state.threshold:
            return
        span, entries = int(test["span"]), shares.history()
        statistic = self._discounted(clustering, entries, span)
        test["statistic"] = 0.0
        if statistic <= self.state.threshold:
            return
        recent, (before, after) = entries[-span:], shares.compare(span)
        moved = np.abs(after - before).sum() / 2
        outliers = clustering.now - recent["index"][0] - span
        if outliers > _IN_THE_POOL * moved * span + clustering.outlier_share() * span:
            test["wait_until"] = clustering.now + _WAIT * clustering.settings.batch_size
            return
        if not _switches_explain(entries, clustering.count, span, moved):
            self._announce(clustering, statistic, recent, before, after)
            self._hold_back(clustering.now, moved)
        clustering.restart_shares()

    def _discounted(self, clustering: Clustering, entries: np.ndarray, span: int) -> float:
        """The statistic, marked down for dependence between windows as it is measured now."""
        signals = np.eye(clustering.count)[entries["row"]]
        known, place = self.state.inflation, SPANS.index(span)
        raw, part_round = (
            self.state.test["statistic"][0] * known[place],
            _part_round(entries["key"], span),
        )
        enough = raw / part_round / (dependence.RULED_OUT * self.state.threshold)
        factor = dependence.Shift(signals, entries["key"], span, slice(None)).inflation(enough)
        in_runs = _run_length(clustering, self.state.shares.seen[0], span)
        known[place] = max(factor, in_runs) * part_round
        return float(raw / known[place])

    def _announce(
        self,
        clustering: Clustering,
        statistic: float,
        recent: np.ndarray,
        before: np.ndarray,
        after: np.ndarray,
    ) -> None:
        ids, onset = [str(cluster) for cluster in clustering.stats["id"]], int(recent["index"][0])
        up, down = int((after - before).argmax()), int((after - before).argmin())
        most = int(np.abs(after - before).argmax())
        grown, shrunk = (clustering.called(int(ids[row])) for row in (up, down))
        clustering.raise_alert(
            "mix_shift",
            clustering.id(most),
            f"The mix has changed since about {clustering.when(onset)}: {grown} went "
            f"from {before[up]:.0%} to {after[up]:.0%} of windows, and {shrunk} from "
            f"{before[down]:.0%} to {after[down]:.0%}. Check for sources that started, stopped or "
            "changed mode.",
            trigger="mix_shift",
            statistic=statistic,
            threshold=self.state.threshold,
            shares_before=dict(zip(ids, before.tolist(), strict=True)),
            shares_after=dict(zip(ids, after.tolist(), strict=True)),
            onset=onset,
            windows=len(recent),
            keys=clustering.keys.most_involved(recent["key"][recent["row"] == up]),
        )

    def _hold_back(self, now: int, moved: float) -> None:
        test = self.state.test[0]
        soon = now - test["alerted_at"] < _SOON * test["patience"]
        grown = _PATIENCE_GROWTH * test["patience"] if soon else 0
        test["patience"] = np.clip(grown, _LEAST_PATIENCE, _MOST_PATIENCE)
        test["hold"] = _HOLD_IF_SOON * moved if soon else min(_HOLD * moved, _MOST_HOLD)
        test["alerted_at"] = now

    def save(self, clustering: Clustering) -> dict[str, Any]:
        shares = self.state.shares
        counts = {"seen": int(shares.seen[0]), "baseline": shares.baseline}
        return super().save(clustering) | counts | {"entries": shares.history()}

    def restore(self, section: Section, clustering: Clustering) -> None:
        shares, test = self.state.shares, section.fill("test", self.state.test)[0]
        shares.seen[0] = seen = section.integer("seen", 0, clustering.now)
        entries = section.fill("entries", np.zeros(min(seen, HISTORY), ENTRY))
        section.within("entries.row", entries["row"], 0, clustering.count - 1)
        section.windows("entries", entries, clustering.now, len(clustering.keys.names))
        shares.set_history(entries)
        section.fill("baseline", shares.baseline)
        counted = shares.baseline >= np.bincount(entries["row"], minlength=clustering.count) * (
            seen <= BASELINE
        )
        section.require(counted & (shares.baseline.sum() == min(seen, BASELINE)), "baseline")
        section.require(section.fill("inflation", self.state.inflation) > 0, "inflation")
        section.within("test.patience", test["patience"], 1)
        section.require(
            not test["statistic"] or test["span"] in SPANS[: np.searchsorted(SPANS, seen)],
            "test.span",
        )


def _run_length(clustering: Clustering, seen: int, span: int) -> float:
    """The inflation that follows from windows arriving kind by kind, as in a sorted fleet.

    This rests on the whole stream, since the monitor's own history may lie within one run.
    """
    alike = clustering.run_correlation()
    if alike < IN_RUNS:
        return 1.0
    keys = clustering.keys.count_seen()
    if span < _ROUNDS * keys or seen - span < _BASELINE_ROUNDS * keys:
        return _NO_EVIDENCE
    return float((1 + alike) / max(1 - alike, _LEAST_MIXING))


def _part_round(slots: np.ndarray, span: int) -> float:
    """The factor by which a span counts for less because it holds too few rounds of the keys."""
    keys = len(np.unique(slots))
    return max(_ROUNDS * keys / span, 1.0) if _RECURRING * keys < len(slots) else 1.0


def _switches_explain(entries: np.ndarray, clusters: int, span: int, moved: float) -> bool:
    """Whether a few keys that left a steady home account for half of the shift or more."""
    slots, keys = np.unique(entries["key"], return_inverse=True)
    counts = np.zeros((len(slots), clusters))
    np.add.at(counts, (keys[:-span], entries["row"][:-span]), 1)
    needed = np.maximum(_STEADY_WINDOWS, _STEADY_SHARE * counts.sum(axis=1))
    steady = (counts.max(axis=1) >= needed) & (slots != NO_KEY)
    recent, homes = keys[-span:], counts.argmax(axis=1)
    strays = recent[steady[recent] & (entries["row"][-span:] != homes[recent])]
    return bool(np.sort(np.bincount(strays))[-FEW_KEYS:].sum() >= moved * span / 2)
