"""Bring the alerts on clusters and the reports on keys to the pager, in the order of the stream."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.finding import Detection
from karma_stream.alerts.pager import Pager, Policy
from karma_stream.detect.table_detector import Samples, encode
from karma_stream.detect.window_detector import WindowDetector
from karma_stream.errors import Rejection
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.pipeline.peers import Metrics, Peers
from karma_stream.windows.collection import Windows, seconds_or_nan
from karma_stream.windows.moments import moments
from karma_stream.windows.preprocessing import Preprocessing
from karma_stream.windows.window import Key

_FIRST = np.zeros(1, np.int64)


class Measured(NamedTuple):
    """The keyed windows of a call, for the scanner."""

    readings: Samples
    times: list[Any]
    usable: np.ndarray  # for each, the call's usable windows up to and including it

    @classmethod
    def of(
        cls, windows: Windows, rejections: list[Rejection], preprocessing: Preprocessing
    ) -> "Measured | None":
        """A constant window is of no use to the clusters, but shows that its key has stuck."""
        if not windows.keys:
            return None
        values, usable = moments(windows.rows), np.ones(len(windows.rows), np.int64)
        for position, reason, _ in rejections:
            usable[position] = 0
            values[position, 1] = values[position, 1] if reason == "constant" else np.nan
        for position in np.flatnonzero(np.isnan(values[:, 0]) & (usable > 0)).tolist():  # gaps
            values[position] = moments([preprocessing.clean(windows.rows[position])])[0]
        keys, codes = encode(windows.keys)
        if None in keys:
            values[codes == keys.index(None)] = np.nan
        times, seconds = windows.times or [None] * len(codes), np.full(len(codes), np.nan)
        if windows.times:
            seconds[:] = [seconds_or_nan(time) for time in times]
        return cls(Samples(keys, codes, seconds, values), times, usable.cumsum())

    @classmethod
    def of_one(cls, series: np.ndarray, key: Key, time: Any) -> "Measured":
        """The same for one clean window, which is far quicker."""
        seconds = np.array([seconds_or_nan(time)])
        return cls(Samples([key], _FIRST, seconds, moments(series[None])), [time], _FIRST + 1)


class Alerting:
    """A report on a whole window waits here while the windows before it are learned."""

    def __init__(self, settings: LearnerSettings) -> None:
        self.pager, self.scanner = Pager(), WindowDetector(settings.max_keys)
        # Whether the windows that now come were cut from samples that are watched one by one.
        self.from_samples = False
        self._metrics = Metrics()
        self._held: deque[tuple[int, Detection, Any]] = deque()

    def expect(self, from_samples: bool, partition: int) -> None:
        """Say where the next windows come from."""
        self.from_samples, self.scanner.fleet.stream["partition"] = from_samples, partition

    @property
    def next_report(self) -> int | None:
        """The number of usable windows that there had been when the next report was made."""
        return self._held[0][0] if self._held else None

    def scan(self, measured: Measured, count: int) -> None:
        """Take the windows that follow `count` usable ones."""
        for at, report in self.scanner.scan(measured.readings):
            self._held.append((count + int(measured.usable[at]), report, measured.times[at]))

    def hold(self, report: Detection, time: Any, count: int) -> None:
        """Take a report from elsewhere, made after `count` usable windows."""
        self._held.append((count, report, time))

    def peers(self, settings: LearnerSettings, clustering: Clustering | None, count: int) -> Peers:
        keys = len(clustering.keys.names) if clustering else 0
        return Peers(clustering, self._metrics, count, keys, settings.warmup)

    def release(
        self, settings: LearnerSettings, clustering: Clustering | None, until: float
    ) -> None:
        """Pass on the clusters' alerts, then the reports made by the time of `until` windows."""
        alerts = clustering.alerts.pop() if clustering else []
        if not (alerts or self._held):
            return
        policy = Policy(settings.pages_per_day, settings.mute or (), settings.sample_rate)
        for alert in alerts:
            keys = alert.evidence["live_keys"]
            peers = Peers(clustering, self._metrics, alert.index + 1, keys, settings.warmup)
            self.pager.take_alert(alert, seconds_or_nan(alert.time), peers, policy)
        while self._held and self._held[0][0] <= until:
            count, report, time = self._held.popleft()
            self.pager.take_report(report, time, self.peers(settings, clustering, count), policy)
