"""The engine: steps in, results out. It joins the clusterer to the pager, in the stream's order."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.pager import Pager
from karma_stream.alerts.policy import Policy
from karma_stream.alerts.rules import Rules
from karma_stream.detect.detector import Tuning
from karma_stream.detect.window_detector import WindowDetector
from karma_stream.errors import Rejection
from karma_stream.online.clusterer import Clean, Clusterer, Prepared, Scored, Screened
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.online.monitors import threshold_names
from karma_stream.online.records import Outcome, StateChange
from karma_stream.online.saving import snapshot
from karma_stream.online.state_view import StateView
from karma_stream.pipeline import maintenance
from karma_stream.pipeline.cluster_facts import ClusterFacts, MetricIndex
from karma_stream.pipeline.step import Placed, Results, Step
from karma_stream.pipeline.window_measures import measured
from karma_stream.times import is_epoch, seconds_or_nan
from karma_stream.windows.collection import Windows
from karma_stream.windows.moments import moments
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Channels, Key

_FIRST = np.zeros(1, np.int64)


class ScreenedStep(NamedTuple):
    """A step whose unusable windows are known."""

    usable: Screened
    rejections: list[Rejection]
    detections: Sequence[Placed]
    measures: Samples | None  # of whole windows that are to be watched
    times: list[Any] | None
    intervals: list[Any]  # those of the windows that are news
    partition: int


class Engine:
    """Clusters windows, watches those that came whole, and raises the alerts of every kind.

    A detection is judged by the clusters as they were after the last whole mini-batch before it,
    so results do not depend on how the stream is cut into steps.
    """

    def __init__(self, clusterer: Clusterer) -> None:
        self.clusterer, self.pager = clusterer, Pager()
        self.rules = Rules(self.settings.rules, self.settings.timezone)
        self.window_detector = WindowDetector(clusterer.settings.max_keys)
        self.window_detector.tune(self.tuning)
        self._metrics = MetricIndex()
        self._states: StateView | None = None
        # The changes of state that windows before this one made have been given.
        self._changes_from = clusterer.count if clusterer.clustering else 0

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_states": None}

    @property
    def states(self) -> StateView:
        if not (self._states and self._states.is_current(self.clusterer)):
            self._states = StateView(self.clusterer)
        return self._states

    @property
    def settings(self) -> LearnerSettings:
        return self.clusterer.settings

    @property
    def tuning(self) -> Tuning:
        """The settings that a detector takes."""
        return Tuning(self.settings.sensitivity, self.settings.timezone, self.rules)

    @property
    def channels(self) -> Sequence[str]:
        """The channels' names, if windows have several. A window's key is then its source."""
        return maintenance.channels_of(self.clusterer.preprocessing)

    @property
    def has_dates(self) -> bool:
        """Whether the time of the latest window is a date."""
        waiting = self.clusterer.waiting
        return is_epoch(seconds_or_nan(waiting[-1][2]) if waiting else self.clusterer.seconds)

    def adjust(self, **given: Any) -> None:
        """Change any of the `ADJUSTABLE` settings, and keep all that was learned."""
        old = self.settings
        new = LearnerSettings.checked(asdict(old) | given, threshold_names())
        if (new.false_alarm_every, new.thresholds) == (old.false_alarm_every, old.thresholds):
            self.clusterer.adjust(new)
        else:
            self.clusterer = snapshot.with_settings(self.clusterer, new)
        self.rules = Rules(new.rules, new.timezone)
        self.window_detector.tune(self.tuning)

    def keys(self) -> list[Key]:
        """The keys of the windows taken so far, and of their channels if those are watched."""
        clustering, waiting = self.clusterer.clustering, self.clusterer.waiting
        own = [*(clustering.keys.names if clustering else ()), *(key for _, key, _ in waiting)]
        return list(dict.fromkeys([*self.window_detector.index.slots, *own]))

    def standing(self, key: Key, source: Key = None) -> tuple[int, tuple[str, ...]]:
        """A key's cluster or -1, and the ids of the alerts that are open for it."""
        home = self._facts(self.clusterer.count).home(key, source)
        return home, tuple(each.id for each in self.pager.incidents.of(key))

    def state_of(self, key: Key, source: Key) -> int:
        """The present state of a key, or of its source if it is a channel; or -1."""
        own = self.states.of(key)
        return self.states.of(source) if own < 0 and source is not None else own

    def run(self, step: Step, stride: int) -> Iterator[Results]:
        """Take a step, and yield the results after each `stride` windows."""
        for start in range(0, max(step.windows.size, 1), stride):
            part = step.part(start, start + stride)
            yield self.results(part, self.take(part, assign=True))

    def results(self, step: Step, outcome: Outcome) -> Results:
        """What the sinks get of a step that has been taken. This pops the alerts."""
        return Results(
            step.samples,
            step.windows.each(),
            outcome,
            self.pager.pop(),
            self.clusterer.status() if step.windows.size or outcome.assignments else None,
            self.pager.incidents.by_id.copy(),
            self.clusterer.count,
            self.settings.watch,
            self._pop_state_changes(),
        )

    def _pop_state_changes(self) -> list[StateChange]:
        """Those of waiting windows are given now, and not again when they are learned."""
        clusterer, first = self.clusterer, self._changes_from
        if not (clustering := clusterer.clustering) or first == clusterer.count:
            return []
        changes = [*clustering.state_changes, *self.states.changes]
        clustering.state_changes.clear()
        self._changes_from = clusterer.count
        return sorted((each for each in changes if each.index >= first), key=itemgetter(0))

    def take(self, step: Step, assign: bool = False, strict: bool = False) -> Outcome:
        """Learn the usable windows, or with `strict` raise for the first that is not."""
        if not step.windows.size:
            self._page(deque(each._replace(after=self.clusterer.count) for each in step.detections))
            return Outcome([], [])
        whole, start, clusterer = Outcome([], []), 0, self.clusterer
        while start < step.windows.size:
            room = clusterer.capacity - len(clusterer.waiting)
            stop = step.windows.size if clusterer.clustering else start + room
            assignments, rejections = self.learn(self.screen(step.part(start, stop)), assign)
            whole.assignments.extend(assignments)
            if start:
                rejections = [each._replace(position=start + each.position) for each in rejections]
            whole.rejections.extend(rejections)
            if strict:
                refuse_any(rejections)
            start = stop
        return whole

    def screen(self, step: Step) -> ScreenedStep:
        """The first half of `take` once warm-up is over. Nothing changes."""
        clusterer, windows, measures = self.clusterer, step.windows, None
        usable, rejections = clusterer.screen(windows)
        if windows.keys and self.settings.watch and not step.watched:
            preprocessing = clusterer.preprocessing_for(windows.rows)
            measures = measured(windows, rejections, preprocessing, self.settings.timezone)
        if self.rules.has_maintenance:
            screened = maintenance.screen_out(clusterer, windows, rejections, self.rules)
            usable, rejections = screened or (usable, rejections)
        news = clusterer.intervals.news(windows.clocks()) if windows.intervals else []
        return ScreenedStep(
            usable, rejections, step.detections, measures, windows.times, news, step.partition
        )

    def learn(self, step: ScreenedStep, assign: bool) -> Outcome:
        """The second half."""
        clusterer, usable, scored = self.clusterer, step.usable, []
        first, names, due = clusterer.count, clusterer.names, self._due(step)
        clusterer.drift_detected = False
        clusterer.note_intervals(step.intervals)
        while (done := clusterer.count - first) < usable.size:
            self._page(due, clusterer.batch_end(clusterer.count) + clusterer.capacity - 1)
            stop = clusterer.batch_end(due[0].after) - first if due else usable.size
            scored += clusterer.add(usable.part(done, stop), assign)
        self._page(due)
        return _outcome(scored if assign else [], clusterer.names | names, step.rejections)

    def learn_one(self, window: Clean) -> None:
        """`take` for a window that is known to be usable, which is far quicker."""
        series, key, time = window
        due: deque[Placed] = deque()
        if key is not None and self.settings.watch:
            timezone = self.settings.timezone
            if type(series) is Channels:
                preprocessing = self.clusterer.preprocessing_for([series])
                one = measured(Windows([series], [key], [time]), [], preprocessing, timezone)
            else:
                seconds = np.array([seconds_or_nan(time, timezone)])
                one = Samples([key], _FIRST, seconds, moments(series[None]))
            for _, each in self.window_detector.scan(one):
                due.append(Placed(self.clusterer.count + 1, each, time))
        self.clusterer.drift_detected = False
        self.clusterer.wait([window])
        self._page(due)

    def learn_batch(self, batch: Prepared) -> None:
        self.clusterer.drift_detected = False
        self.clusterer.learn_batch(batch)
        self._page(deque())

    def refit(self) -> None:
        self.clusterer.refit()
        self._page(deque())

    def end_warmup(self) -> Outcome:
        """End it now with the windows at hand, unless it is over."""
        return _outcome([] if self.clusterer.clustering else self.clusterer.end_warmup(), {}, [])

    def untracked(self) -> tuple[int, Callable[["Engine"], None]]:
        """The bytes of the windows that the clusterer has held, and how to repeat that."""
        clusterer = self.clusterer
        waiting, drift_detected = clusterer.waiting.copy(), clusterer.drift_detected
        size, clusterer.held_bytes = clusterer.held_bytes, 0

        def repeat_on(other: Engine) -> None:
            other.clusterer.waiting = waiting.copy()
            other.clusterer.drift_detected = drift_detected

        return size, repeat_on

    def _due(self, step: ScreenedStep) -> deque[Placed]:
        """Its detections, each placed among all the usable windows so far."""
        placed = list(step.detections)
        if step.measures:
            found = self.window_detector.scan_partition(step.measures, step.partition)
            channels = len(step.measures.codes) // (step.usable.size + len(step.rejections))
            found = [(at // channels, each) for at, each in found]
            own = [Placed(at + 1, each, step.times and step.times[at]) for at, each in found]
            placed = sorted(own + placed, key=lambda each: each.after)
        first, refused = self.clusterer.count, [each.position for each in step.rejections]
        return deque(
            each._replace(after=first + each.after - bisect_right(refused, each.after - 1))
            for each in placed
        )

    def _page(self, due: deque[Placed], until: float = math.inf) -> None:
        """Pass on the clusters' alerts, then the detections made within `until` windows."""
        alerts, settings = self.clusterer.pop_alerts(), self.settings
        if not (alerts or due):
            return
        mute, timezone = settings.mute or (), settings.timezone
        policy = Policy(
            settings.pages_per_day, mute, settings.sample_rate, timezone, self.rules, self.channels
        )
        for alert in alerts:
            facts = self._facts(alert.index + 1, alert.evidence["live_keys"])
            self.pager.take_alert(alert, seconds_or_nan(alert.time, timezone), facts, policy)
        while due and due[0].after <= until:
            count, detection, time, _ = due.popleft()
            self.pager.take_detection(detection, time, self._facts(count), policy)

    def _facts(self, windows: int, keys: int | None = None) -> ClusterFacts:
        clustering = self.clusterer.clustering
        if keys is None:
            keys = len(clustering.keys.names) if clustering else 0
        return ClusterFacts(
            clustering, self._metrics, windows, keys, self.settings.warmup, self._is_sampled
        )

    def _is_sampled(self, key: Key) -> bool:
        return self.settings.watch and key not in self.window_detector.index.slots


def refuse_any(rejections: Sequence[Rejection]) -> None:
    """Raise for the first window that is unusable. One in maintenance is no fault."""
    for each in rejections:
        if each.reason != maintenance.MAINTENANCE:
            raise each.error()


def _outcome(scored: list[Scored], names: dict[int, str], rejections: list[Rejection]) -> Outcome:
    return Outcome([each for part in scored for each in part.assignments(names)], rejections)
