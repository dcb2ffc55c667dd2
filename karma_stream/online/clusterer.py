"""Gather windows, however they arrive, into a warm-up and then into whole mini-batches."""

import math
import sys
from collections.abc import Callable, Mapping
from copy import copy, deepcopy
from dataclasses import replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import Detection
from karma_stream.errors import InvalidWindowError, Rejection
from karma_stream.online import driver
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.family import Family
from karma_stream.online.core.intervals import Intervals
from karma_stream.online.families.arma_family import ArmaFamily
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.online.records import Assignment
from karma_stream.pipeline.alerting import Alerting, Measured
from karma_stream.windows.collection import Windows
from karma_stream.windows.panel import Panel, read_only
from karma_stream.windows.window import Key

# One window that is known to be usable: its own copy of its series, its key and its time.
Clean = tuple[np.ndarray, Key, Any]


class Prepared(NamedTuple):
    """Usable windows, as the compiled loop takes them."""

    panel: Panel
    keys: list[Key] | None
    times: list[Any] | None

    def part(self, start: int, stop: int) -> "Prepared":
        some = slice(start, stop)
        keys, times = self.keys and self.keys[some], self.times and self.times[some]
        return Prepared(self.panel.take(some), keys, times)


class Screened(NamedTuple):
    """A call's usable windows, which can be learned with no further chance of a refusal."""

    windows: Prepared
    head: list[Clean]  # the first few again, which fill up the mini-batch that waits
    tail: list[Clean]  # the last few again, which begin the next
    measured: Measured | None

    @property
    def nbytes(self) -> int:
        return self.windows.panel.values.nbytes

    def detached(self) -> "Screened":
        """With a copy of the samples, which may be the caller's own memory."""
        panel = self.windows.panel
        panel = panel._replace(values=read_only(panel.values.copy()))
        return self._replace(windows=self.windows._replace(panel=panel))


class Scored(NamedTuple):
    """The results for some consecutive windows, kept as arrays until assignments are wanted."""

    first: int
    windows: Prepared
    results: np.ndarray

    def assignments(self, names: Mapping[int, str]) -> list[Assignment]:
        count, (panel, keys, times) = len(self.results), self.windows
        indices = range(self.first, self.first + count)
        labels = (column or repeat(None, count) for column in (keys, times))
        figures = [self.results[name].tolist() for name in ("cluster", "outlier", "score")]
        spreads = self.results["residual_std"].tolist()
        figures += [panel.means.tolist(), spreads]
        return list(map(Assignment, indices, *labels, *figures, map(names.get, figures[0])))


class Clusterer:
    """The windows that wait, and the clustering that gets them once warm-up is over."""

    def __init__(self, settings: LearnerSettings) -> None:
        self.settings, self.preprocessing = settings, settings.preprocessing(settings.order)
        self.clustering: Clustering | None = None
        self.waiting: list[Clean] = []
        self.capacity = settings.warmup  # the windows that are gathered before they are learned
        self.choice = ""
        self.drift_detected = False
        self.held_bytes = 0  # of the windows given to `hold` that the journal has not counted
        self.alerting = Alerting(settings)
        self.intervals = Intervals(settings.max_keys)

    def __deepcopy__(self, memo: Any) -> "Clusterer":
        """Waiting windows cannot change, and a call for each of them would be slow."""
        twin = copy(self)
        twin.clustering, twin.waiting = deepcopy(self.clustering, memo), self.waiting.copy()
        twin.alerting = deepcopy(self.alerting, memo)
        twin.intervals = deepcopy(self.intervals, memo)
        return twin

    @property
    def count(self) -> int:
        """The usable windows given so far."""
        return len(self.waiting) + (self.clustering.now if self.clustering else 0)

    @property
    def seconds(self) -> float:
        """The time of the latest window that the clusters have learned, or NaN."""
        return self.clustering.seconds if self.clustering else math.nan

    def adjust(self, settings: LearnerSettings) -> None:
        """Take other values of settings from which no threshold is worked out."""
        self.settings = settings
        if self.clustering:
            self.clustering.settings = settings

    @property
    def watches_windows(self) -> bool:
        """Whether keyed windows are judged by their level and amplitude."""
        return self.settings.watch and not self.alerting.from_samples

    def _measure(self, windows: Windows, rejections: list[Rejection]) -> Measured | None:
        return (
            Measured.of(windows, rejections, self.preprocessing) if self.watches_windows else None
        )

    def _scan(self, measured: Measured | None) -> None:
        if measured:
            self.alerting.scan(measured, self.count)

    def _release(self, until: float = math.inf) -> None:
        self.alerting.release(self.settings, self.clustering, until)

    def take_report(self, report: Detection, time: Any) -> None:
        """Take a report on samples, which was made after every window so far."""
        self.alerting.hold(report, time, self.count)
        self._release()

    def flush_reports(self) -> None:
        for report in self.alerting.scanner.flush():
            self.take_report(report, report.time)

    def clean(self, windows: Windows, position: int) -> Clean:
        """One window of a collection, or the error that says why it cannot be used."""
        return self.preprocessing.clean(windows.rows[position]), *windows.key_and_time(position)

    def screen(self, windows: Windows) -> tuple[Screened, list[Rejection]]:
        """Prepare a call's windows, and say which cannot be used. Nothing changes."""
        panel, rejections = self.preprocessing.screen(windows.rows)
        measured = self._measure(windows, rejections)
        refused, size = [rejection.position for rejection in rejections], self.settings.batch_size
        usable = np.delete(np.arange(len(windows.rows)), refused) if refused else range(panel.size)
        first = min(-len(self.waiting) % size, panel.size)
        last = panel.size - (panel.size - first) % size
        head = [self.clean(windows, position) for position in usable[:first]]
        tail = [self.clean(windows, position) for position in usable[last:]]
        prepared = Prepared(panel, *windows.labels_without(refused))
        return Screened(prepared, head, tail, measured), rejections

    def hold(self, window: Clean) -> bool:
        """Let one window wait, unless it is to be scanned, or ends the warm-up or a mini-batch.

        Most windows that come singly end here, so this does not go through the journal.
        """
        if len(self.waiting) + 1 >= self.capacity or (
            window[1] is not None and self.watches_windows
        ):
            return False
        self.drift_detected = False
        self.held_bytes += window[0].nbytes
        self.waiting.append(window)
        return True

    def catch_up(self) -> Callable[["Clusterer"], None]:
        """A function that repeats on another batcher what `hold` has done to this one."""
        waiting, drift_detected = self.waiting.copy(), self.drift_detected

        def repeat_on(other: Clusterer) -> None:
            other.waiting, other.drift_detected = waiting.copy(), drift_detected

        return repeat_on

    def add(self, window: Clean) -> list[Scored]:
        """Take one window. Return the results of the warm-up or mini-batch that it completes."""
        if window[1] is not None and self.watches_windows:
            self._scan(Measured.of_one(*window))
        scored = self._add(window)
        self._release()
        return scored

    def _add(self, window: Clean) -> list[Scored]:
        self.waiting.append(window)
        if len(self.waiting) < self.capacity:
            return []
        if self.clustering is None:
            return self.end_warmup()
        batch, self.waiting = self._prepared(self.waiting), []
        return [self._learn(batch)]

    def batch_ended_by(self, window: Clean) -> Prepared | None:
        """The mini-batch, if that is all that a window which was not held leads to."""
        if self.clustering is None or (window[1] is not None and self.watches_windows):
            return None
        return self._prepared([*self.waiting, window])

    def add_batch(self, batch: Prepared) -> None:
        """Take what `batch_ended_by` gave, whether or not its windows were held."""
        self.waiting = []
        self._learn(batch)
        self._release()

    def _prepared(self, windows: list[Clean]) -> Prepared:
        rows, keys, times = _collected(windows)
        return Prepared(self.preprocessing.panel_of_clean(rows), keys, times)

    def add_screened(self, screened: Screened, report: bool) -> list[Scored]:
        """Take what `screen` gave, once warm-up is over. With `report`, return every result."""
        windows, head, tail, measured = screened
        self._scan(measured)
        end, last = windows.panel.size, windows.panel.size - len(tail)
        scored = self._assess(windows.part(0, len(head))) if report and head else []
        if head:
            self.waiting += head[:-1]
            self._add(head[-1])
        if last > len(head):
            scored.append(self._learn(windows.part(len(head), last)))
        scored += self._assess(windows.part(last, end)) if report and tail else []
        self.waiting += tail
        self._release()
        return scored

    def add_in_warmup(self, windows: Windows, strict: bool) -> tuple[list[Scored], list[Rejection]]:
        """Take the usable windows, or with `strict` raise for the first that is not.

        They go in singly until warm-up ends, since the order that it chooses decides which of the
        rest are usable.
        """
        taken, scored, rejections = 0, [], []
        while self.clustering is None and taken < len(windows.rows):
            try:
                window = self.clean(windows, taken)
            except InvalidWindowError as error:
                rejections.append(Rejection(taken, error.reason, str(error)))
                alone = [rejections[-1]._replace(position=0)]
                self._scan(self._measure(windows.part(taken, taken + 1), alone))
                self._release()
            else:
                scored = self.add(window)
            taken += 1
        rest, refused = self.screen(windows.part(taken))
        rejections += [each._replace(position=each.position + taken) for each in refused]
        if strict and rejections:
            raise rejections[0].error()
        return scored + self.add_screened(rest, report=not strict), rejections

    def ready(self) -> Clustering:
        """The clustering, once warm-up is over."""
        assert self.clustering is not None
        return self.clustering

    def _assess(self, windows: Prepared) -> list[Scored]:
        """Results for windows that will wait: the models do not move before their batch is full."""
        return [Scored(self.count, windows, driver.assess(self.ready(), windows.panel))]

    def _learn(self, windows: Prepared) -> Scored:
        clustering = self.ready()
        first, changes = clustering.now, clustering.alerts.changes
        parts, done, total = [], 0, windows.panel.size
        while done < total:
            stop = min(self._windows_before_a_report() + done, total)
            part = windows if stop - done == total else windows.part(done, stop)
            parts.append(driver.learn(clustering, *part))
            done = stop
        self.drift_detected |= clustering.alerts.changes > changes
        return Scored(first, windows, parts[0] if len(parts) == 1 else np.concatenate(parts))

    def _windows_before_a_report(self) -> int:
        """Release the reports on the next mini-batch, and return how far learning may then go.

        A report is judged by the clusters as they were after the last whole mini-batch, however
        the stream was chunked.
        """
        now, size = self.ready().now, self.settings.batch_size
        self._release(now + size - 1)
        due = self.alerting.next_report
        return sys.maxsize if due is None else (due - now) // size * size

    def refit(self) -> None:
        """Refit, merge and split; or end warm-up."""
        if (clustering := self.clustering) is None:
            self.end_warmup()
            return
        changes = clustering.alerts.changes
        driver.refit(clustering)
        self._release()
        self.drift_detected |= clustering.alerts.changes > changes

    def pop_alerts(self) -> list[Alert]:
        return self.alerting.pager.pop()

    def end_warmup(self) -> list[Scored]:
        """Fit the windows that wait, if there are any."""
        if not self.waiting:
            return []
        windows, self.waiting = _collected(self.waiting), []
        family, choice = ArmaFamily.chosen(self.settings, windows.rows)
        self.choice = choice.reason
        return [self.begin(family, choice.models, windows, choice.labels)]

    def begin(
        self,
        family: Family,
        models: np.ndarray,
        windows: Windows,
        labels: np.ndarray | None = None,
    ) -> Scored:
        """Become ready, from some models and their windows."""
        clustering = Clustering(self.settings, family)
        # These windows were accepted under looser terms, and each is owed an assignment.
        panel = replace(family.preprocessing, shortest=family.presample + 2).panel(windows.rows)
        labels = family.nearest(panel, models) if labels is None else labels
        results = driver.start(clustering, models, labels, panel, windows.keys, windows.times)
        self.attach(clustering)
        return Scored(0, Prepared(panel, windows.keys, windows.times), results)

    def attach(self, clustering: Clustering) -> None:
        """Send all further windows to this clustering."""
        self.clustering, self.preprocessing = clustering, clustering.family.preprocessing
        self.capacity, clustering.intervals = self.settings.batch_size, self.intervals


def _collected(windows: list[Clean]) -> Windows:
    rows, keys = [each[0] for each in windows], [each[1] for each in windows]
    return Windows.of_plain(rows, keys, [each[2] for each in windows])
