"""The watch on a command's samples: its reports in step with the windows, and what it covered."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from karma_stream.alerts import wording
from karma_stream.compiled.threads import map_ahead
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.detect.table_detector import Samples, TableDetector
from karma_stream.pipeline.feed import Item, Reported, with_counts
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.windows.window import Window
from karma_stream.words.text import count


class Watching:
    """Scans samples as far as the windows have come. `timed` is false if their times are counts."""

    def __init__(self, scanner: SampleDetector, samples: Iterable[Samples], timed: bool) -> None:
        self.scanner, self._timed = scanner, timed
        scanner.fleet.stream["late"] = scanner.fleet.stream["refused"] = 0  # count this run's
        keys = scanner.fleet.keys
        self._latest, self._first = keys["time"].max(initial=-np.inf, where=keys["timed"]), np.inf
        self._samples, self._reached = map_ahead(self._scan, samples), -np.inf
        self._reports: deque[Reported] = deque()

    def among(self, windows: Iterable[Window]) -> Iterator[Item]:
        """The windows, each after the samples and the reports up to its time."""
        for window in windows:
            yield from self._until(window.time)
            yield window

    def rest(self) -> Iterator[Item]:
        """The samples and reports after the last window."""
        yield from self._until(np.inf)
        yield from (Reported(report, self._reached) for report in self.scanner.flush())

    def repetition(self) -> list[str]:
        """A warning if the samples go back over time that the model has seen."""
        if not (self._timed and self._first < self._latest):
            return []
        return [
            "The input begins before the model's latest sample. A key that goes back in time is "
            "taken to have had its clock reset, which may page; give a model only later samples."
        ]

    def _until(self, time: float) -> Iterator[Item]:
        while True:
            while self._reports and self._reports[0].time <= time:
                yield self._reports.popleft()
            if self._reached > time or not (scanned := next(self._samples, None)):
                return
            readings, reports, self._reached = scanned
            yield readings
            self._reports += reports

    def _scan(self, readings: Samples) -> tuple[Samples, list[Reported], float]:
        """The samples as they are recorded, the reports on them, and their last time."""
        times = readings.times
        self._first = min(self._first, times[0])
        if not self._timed:
            readings = readings._replace(times=np.full(len(times), np.nan))
        counted, found = with_counts(readings, self.scanner), self.scanner.scan(readings)
        return (
            counted,
            [Reported(report, float(times[at])) for at, report in found],
            float(times[-1]),
        )


def coverage(learner: OnlineKARMA, samples: SampleDetector | None) -> list[str]:
    """Say what was watched and what was not, so that "no alerts" can be trusted."""
    lines = []
    if learner.n_windows <= learner.warmup:
        lines.append(
            f"The clusters were not watched for change: the first {learner.warmup:,} windows are "
            f"their warm-up, and the input made {learner.n_windows:,}."
        )
    if not learner.watch:
        return [*lines, "Single keys were not watched, as the model has that off; add --watch."]
    if samples:
        return lines + _covered(samples, "sample")
    if (windows := learner._window_scanner).roster.slots:
        return lines + _covered(windows, "window")
    return [*lines, "Single keys were not watched, as the windows have no keys."]


def _covered(scanner: TableDetector, unit: str) -> list[str]:
    (stream, keys, _), slots = scanner.fleet, scanner.roster.slots
    readings = keys["readings"].tolist()
    young = [key for key, slot in slots.items() if readings[slot] <= scanner.watched_from]
    sources = {scanner.roster.entry(slot).source for slot in slots.values()}
    some = f"{len(slots) - len(young):,} of " if young else ""
    within = f" in {count(len(sources), 'source')}" if len(sources) < len(slots) else ""
    lines = [f"Watched {some}{count(len(slots), 'key')}{within}, {unit} by {unit}."]
    if young:
        lines.append(
            f"Not watched, with no more than the {scanner.watched_from} {unit}s that it takes to "
            f"learn what is usual: {wording.names(young)}."
        )
    if refused := stream["refused"].item():
        limit = f"{scanner.max_keys:,}"
        lines.append(f"Not watched: {count(refused, unit)} of keys past the limit of {limit}.")
    if late := stream["late"].item():
        lines.append(f"Not watched: {count(late, unit)} at or before a time already seen.")
    if len(slots) > len(young) and not keys["timed"].any():
        lines.append("Without times, a key that falls silent or breaks a daily habit is not seen.")
    return lines
