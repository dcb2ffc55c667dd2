"""All that can be looked up in a running engine."""

import logging
import threading
from collections.abc import Iterable, Mapping
from typing import Self

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.alert_log import AlertLog
from karma_stream.live.directory import KeyDirectory, Listing
from karma_stream.pipeline.engine import Engine
from karma_stream.pipeline.step import Results
from karma_stream.report.excerpts import Excerpt
from karma_stream.report.sink import ReportSink
from karma_stream.windows.window import Key

log = logging.getLogger(__name__)

# The pictures that outlive a restart. Each takes up to 40 kB of a snapshot.
_MOST_EXCERPTS = 40


class LookupState(msgspec.Struct):
    """What a snapshot keeps of the view: the log of alerts and the directory of keys.

    `excerpts` are for the report, by their alerts' ids. `named` is the serial of the last naming
    on Kafka.
    """

    alerts: list[tuple[int, Alert]] = []
    alert_counts: dict[str, int] = {}
    listings: list[Listing] = []
    excerpts: dict[str, Excerpt] = {}
    named: int = 0


class LiveView:
    """A sink. Whoever drives the engine holds `lock`, as do readers of anything but `report`."""

    def __init__(self, engine: Engine, listings: Iterable[Listing] = ()) -> None:
        self.engine, self.lock = engine, threading.Lock()
        self.directory = KeyDirectory(engine.settings.max_keys, listings)
        self.report = ReportSink()

    @classmethod
    def restored(cls, engine: Engine, stored: LookupState) -> Self:
        view = cls(engine, stored.listings)
        view.resume(AlertLog(stored.alerts, stored.alert_counts), stored.excerpts)
        return view

    def stored(self, named: int = 0) -> LookupState:
        listings, pictures = self.directory.listings.values(), self.report.pictures(_MOST_EXCERPTS)
        return LookupState(self.log.entries, dict(self.log.counts), list(listings), pictures, named)

    @property
    def log(self) -> AlertLog:
        return self.report.log

    def keys(self) -> list[Key]:
        return [*self.directory.listings, *self.engine.window_detector.index.slots]

    def resume(self, log: AlertLog, pictures: Mapping[str, Excerpt]) -> None:
        """Begin the report at the engine's present window, with the alerts before that."""
        engine, self.report = self.engine, ReportSink(log=log)
        self.report.begin(engine)
        self.report.show_in(engine.settings.timezone)
        self.report.record(status=engine.clusterer.status())
        earlier = engine.clusterer.count if engine.clusterer.clustering else 0
        keys = {key: (each.source, each.cluster) for key, each in self.directory.listings.items()}
        self.report.resume(earlier, pictures, keys)
        self.report.note_watched(self._past_first_window())

    def _past_first_window(self) -> set[Key]:
        """The keys whose samples have filled a window, which is long enough to be watched.

        On Kafka their detectors are on other copies, and cannot be asked.
        """
        filled = set(self.engine.keys())
        return {
            key
            for key, each in self.directory.listings.items()
            if each.rejected or key in filled or each.source in filled
        }.difference(self.engine.window_detector.index.slots)

    def rename(self, cluster: int, name: str | None) -> None:
        """Give a name that was asked for a while ago."""
        if cluster not in self.engine.clusterer.models:
            log.warning("Cluster %d was merged or retired before it got its name", cluster)
            return
        with self.lock:
            self.engine.clusterer.rename(cluster, name)
        self.report.record(status=self.engine.clusterer.status())
        log.info("Cluster %d is now called %r", cluster, name or str(cluster))

    def write(self, results: Results) -> None:
        self.report.write(results)
        self.directory.note(results.windows, results.outcome)
