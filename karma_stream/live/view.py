"""All that can be looked up in a running engine."""

import threading
from collections.abc import Iterable, Mapping

from karma_stream.alerts.alert_log import AlertLog
from karma_stream.live.directory import KeyDirectory, Listing
from karma_stream.pipeline.engine import Engine
from karma_stream.pipeline.step import Results
from karma_stream.report.excerpts import Excerpt
from karma_stream.report.sink import ReportSink
from karma_stream.windows.window import Key


class LiveView:
    """A sink. Whoever drives the engine holds `lock`, as do readers of anything but `report`."""

    def __init__(self, engine: Engine, listings: Iterable[Listing] = ()) -> None:
        self.engine, self.lock = engine, threading.Lock()
        self.directory = KeyDirectory(engine.settings.max_keys, listings)
        self.report = ReportSink()

    @property
    def log(self) -> AlertLog:
        return self.report.log

    def keys(self) -> list[Key]:
        return [*self.directory.listings, *self.engine.window_detector.index.slots]

    def resume(self, log: AlertLog, pictures: Mapping[str, Excerpt]) -> None:
        """Begin the report at the engine's present window, with the alerts before that."""
        engine, self.report = self.engine, ReportSink(log=log)
        if not engine.pager.waiting:  # those are yet to be logged
            log.follow(engine.pager.incidents.by_id, engine.clusterer.count)
        self.report.show_in(engine.settings.timezone)
        self.report.record(status=engine.clusterer.status())
        self.report.begin_states(*engine.states.of_all())
        earlier = engine.clusterer.count if engine.clusterer.clustering else 0
        keys = {key: (each.source, each.cluster) for key, each in self.directory.listings.items()}
        self.report.resume(earlier, pictures, keys, engine.settings.watch)

    def write(self, results: Results) -> None:
        self.report.write(results)
        self.directory.note(results.windows, results.outcome)
