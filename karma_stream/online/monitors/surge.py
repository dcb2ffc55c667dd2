"""A lasting surge of outliers, for whatever reason they get no cluster."""

from typing import NamedTuple

import numpy as np

from karma_stream.alerts import wording
from karma_stream.compiled.jit import shared
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.renumbering import Renumbering
from karma_stream.online.core.window_store import Stored
from karma_stream.online.lifecycle import births, pool
from karma_stream.storage.section import Section

# Outliers are counted in periods of this many windows, which tells a share of 5% from one of 1%.
_PERIOD = 256
# A period is high if outliers make up this share, which steady real data seldom reaches, and this
# many times their usual share.
_LEAST_SHARE, _RISE = 0.05, 2.0
# One short burst can touch two periods. Three also leave time for new kinds to get their clusters.
_LASTING = 3
# A surge is over after this many windows, and this many rounds of the keys, with no high period. So
# it can consist of one part of a fleet that reports in turn.
_CALM_WINDOWS, _CALM_ROUNDS = 4 * _PERIOD, 1.5
# Long, so that a surge is noticed before it comes to seem usual.
_USUAL_MEMORY = 20_000

_RECORD = np.dtype(
    [
        ("usual", "f8"),  # the share of outliers
        ("usual_weight", "f8"),  # the windows behind that
        ("windows", "i8"),  # these two count the present period
        ("outliers", "i8"),
        ("high_periods", "i8"),  # these describe the latest surge
        ("onset", "i8"),
        ("last_high", "i8"),
        ("reported", "f8"),  # its share at its last alert
        ("declined_at", "i8"),  # when an alert last said that a kind gets no cluster; 0 if never
    ]
)


class SurgeState(NamedTuple):
    record: np.ndarray


@shared
def _bar(usual: float) -> float:
    """The share that is high. Above a third, it is half way from the usual share to all."""
    return max(_LEAST_SHARE, min(_RISE * usual, (1.0 + usual) / 2))


@shared
def _end_period(record: np.void, share: float) -> None:
    """Count the present period toward the usual share, and begin the next."""
    record["usual_weight"] = min(record["usual_weight"] + record["windows"], _USUAL_MEMORY)
    rate = min(record["windows"] / record["usual_weight"], 1.0)
    record["usual"] += rate * (share - record["usual"])
    record["windows"] = record["outliers"] = 0


@observer(SurgeState)
def _observe(state: SurgeState, batch: MiniBatch) -> bool:
    record = state.record[0]
    for window in batch.windows:
        record["windows"] += 1
        record["outliers"] = max(record["outliers"] + window["outlier"] - window["between"], 0)
    share = record["outliers"] / record["windows"]
    ordinary = record["windows"] >= _PERIOD and share < _bar(record["usual"])
    if ordinary or batch.warming_up:
        _end_period(record, share)
    return record["windows"] >= _PERIOD


class SurgeMonitor(Monitor):
    """Raises `new_cluster` with `created` false, once for a surge unless it grows much further."""

    name = "surge"

    def __init__(self, clustering: Clustering) -> None:
        self.state = SurgeState(np.zeros(1, _RECORD))
        # For a learner that was saved without this monitor.
        self.state.record["usual"] = clustering.outlier_share()
        self.state.record["usual_weight"] = min(clustering.now, _USUAL_MEMORY)
        if len(clustering.declined):
            self.kind_declined(clustering)

    def kind_declined(self, clustering: Clustering) -> None:
        self.state.record["declined_at"] = clustering.now

    def clusters_renumbered(self, rows: Renumbering, clustering: Clustering) -> None:
        """While clusters are still being born, the outliers may yet be explained."""
        self.state.record["high_periods"] = 0

    def check(self, clustering: Clustering) -> None:
        record = self.state.record[0]
        if record["windows"] < _PERIOD:
            return
        start, share = clustering.now - record["windows"], record["outliers"] / record["windows"]
        calm = max(_CALM_WINDOWS, _CALM_ROUNDS * clustering.keys.count_seen())
        if start - record["last_high"] >= calm:
            record["high_periods"], record["reported"] = 0, 0.0
        record["last_high"] = clustering.now
        if share >= _bar(record["reported"]):
            if not record["high_periods"]:
                record["onset"] = start
            record["high_periods"] += 1
            if record["high_periods"] >= _LASTING and self._report(clustering, share):
                record["high_periods"], record["reported"] = 0, share
        # Until it is reported, a surge must not raise its own bar.
        _end_period(record, share if record["reported"] else record["usual"])

    def _report(self, clustering: Clustering, share: float) -> bool:
        """Raise an alert, unless one for a declined kind has covered it. False if it must wait."""
        record = self.state.record[0]
        if record["declined_at"] > max(record["onset"] - _CALM_WINDOWS, 0):
            return True
        outliers = pool.outliers(clustering, record["onset"])
        if outliers.size:
            self._announce(clustering, outliers, share)
        return bool(outliers.size)

    def _announce(self, clustering: Clustering, outliers: Stored, share: float) -> None:
        record = self.state.record[0]
        onset = int(record["onset"])
        evidence = births.evidence_of(clustering, pool.as_one_kind(clustering, outliers, onset))
        why = births.why_no_room(clustering)
        outcome = (
            f"get no cluster, because {why}" if why else "have not formed a cluster of their own"
        )
        clustering.raise_alert(
            "new_cluster",
            evidence["parent"],
            f"Since about {clustering.when(onset)}, many windows fit no cluster: {share:.0%} of "
            f"the latest, against {record['usual']:.0%} before. They {outcome}. "
            f"{wording.check(evidence['keys'])}",
            trigger="surge",
            statistic=share,
            threshold=_bar(max(record["usual"], record["reported"])),
            **evidence,
            created=False,
        )

    def restore(self, section: Section, clustering: Clustering) -> None:
        super().restore(section, clustering)
        for name in _RECORD.names or ():
            most = 1 if name in ("usual", "reported") else clustering.now
            section.within(f"record.{name}", self.state.record[name], 0, most)
