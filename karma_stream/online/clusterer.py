"""Gather windows, however they arrive, into a warm-up and then into whole mini-batches."""

import math
from collections.abc import Mapping
from copy import copy, deepcopy
from dataclasses import replace
from itertools import repeat
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from karma_stream.alerts.alert import Alert
from karma_stream.errors import Rejection, SettingError
from karma_stream.online import driver
from karma_stream.online.cluster_status import cluster_status
from karma_stream.online.core.cluster_names import checked_name
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.family import Family
from karma_stream.online.core.intervals import Intervals
from karma_stream.online.families.choice import chosen
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.online.records import Assignment, ClusterStatus, Outcome, StateChange
from karma_stream.windows.channel_preprocessing import ChannelPreprocessing
from karma_stream.windows.collection import Windows
from karma_stream.windows.open_preprocessing import OpenPreprocessing, Settled
from karma_stream.windows.panel import Panel, read_only
from karma_stream.windows.window import Key

# One window that is known to be usable: its own copy of its series, its key and its time.
Clean = tuple[Any, Key, Any]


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
    head: list[Clean]  # the first few again, which fill up the mini-batch or warm-up that waits
    tail: list[Clean]  # the last few again, which begin the next

    @property
    def size(self) -> int:
        return self.windows.panel.size

    def part(self, start: int, stop: int) -> "Screened":
        """Those between two ends of mini-batches."""
        if not start and stop == self.size:
            return self
        head, tail = [] if start else self.head, self.tail if stop == self.size else []
        return Screened(self.windows.part(start, stop), head, tail)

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

    def state_changes(self) -> list[StateChange]:
        """Of windows that have been learned."""
        keys, clusters = self.windows.keys or [], self.results["cluster"]
        places = self.results["entered"].nonzero()[0].tolist() if keys else []
        return [StateChange(self.first + at, keys[at], int(clusters[at])) for at in places]


class Clusterer:
    """The windows that wait, and the clustering that gets them once warm-up is over."""

    def __init__(self, settings: LearnerSettings) -> None:
        self.settings, single = settings, settings.preprocessing(settings.order)
        self.preprocessing: Settled | OpenPreprocessing = OpenPreprocessing(single, settings.by)
        self.clustering: Clustering | None = None
        self.waiting: list[Clean] = []
        self.capacity = settings.warmup  # the windows that are gathered before they are learned
        self.choice = ""
        self.drift_detected = False
        self.held_bytes = 0  # of the windows given to `hold` since `untracked` was last called
        self.intervals = Intervals(settings.max_keys)

    def __deepcopy__(self, memo: Any) -> "Clusterer":
        """Waiting windows cannot change, and a call for each of them would be slow."""
        twin = copy(self)
        twin.clustering, twin.waiting = deepcopy(self.clustering, memo), self.waiting.copy()
        twin.intervals = deepcopy(self.intervals, memo)
        return twin

    @property
    def count(self) -> int:
        """The usable windows given so far."""
        return len(self.waiting) + (self.clustering.now if self.clustering else 0)

    @property
    def models(self) -> dict[int, Any]:
        """Each cluster's model, by id."""
        if (clustering := self.clustering) is None:
            return {}
        models = map(clustering.family.describe, clustering.clusters.live)
        return dict(zip(clustering.stats["id"].tolist(), models, strict=True))

    @property
    def names(self) -> dict[int, str]:
        return dict(sorted(self.clustering.names.items())) if self.clustering else {}

    @property
    def seconds(self) -> float:
        """The time of the latest window that the clusters have learned, or NaN."""
        return self.clustering.seconds if self.clustering else math.nan

    def status(self) -> list[ClusterStatus]:
        return cluster_status(self.clustering) if self.clustering else []

    def checked_naming(self, cluster: Any, name: Any) -> tuple[int, str | None]:
        """The arguments for `rename`, or the error that says what is wrong with them."""
        name, ids = checked_name(name), list(self.models)
        if not isinstance(cluster, Integral) or cluster not in ids:
            known = f"the ids are {', '.join(map(str, ids))}" if ids else "warm-up is not over"
            raise SettingError(f"there is no cluster {cluster!r:.100}: {known}")
        return int(cluster), name

    def rename(self, cluster: int, name: str | None) -> None:
        naming = self.checked_naming(cluster, name)
        self.ready_clustering().rename(*naming)

    def adjust(self, settings: LearnerSettings) -> None:
        """Take other values of settings from which no threshold is worked out."""
        self.settings = settings
        if self.clustering:
            self.clustering.settings = settings

    def note_intervals(self, news: list[Any]) -> None:
        """Take what `intervals.news` gave."""
        if news:
            self.intervals.note(news, self.seconds)

    def pop_alerts(self) -> list[Alert]:
        """The monitors' alerts since the last call, which have no severity yet."""
        return self.clustering.alerts.pop() if self.clustering else []

    def batch_end(self, count: int) -> int:
        """The last count of windows, up to this one, at which the clusters change."""
        learned = self.count - len(self.waiting)
        return count - (count - learned) % self.capacity

    def screen(self, windows: Windows) -> tuple[Screened, list[Rejection]]:
        """Prepare a call's windows, and say which cannot be used. Nothing changes.

        During warm-up they must fit in it, as the order that it chooses decides what is usable.
        """
        preprocessing = self.preprocessing_for(windows.rows)
        panel, rejections = preprocessing.screen(windows.rows)
        refused, size = [rejection.position for rejection in rejections], self.capacity
        usable = np.delete(np.arange(windows.size), refused) if refused else range(panel.size)
        first = min(-len(self.waiting) % size, panel.size) if self.clustering else panel.size
        last = panel.size - (panel.size - first) % size
        head, tail = (
            [(preprocessing.clean(windows.rows[at]), *windows.key_and_time(at)) for at in some]
            for some in (usable[:first], usable[last:])
        )
        return Screened(Prepared(panel, *windows.labels_without(refused)), head, tail), rejections

    def preprocessing_for(self, rows: Any) -> Settled:
        """How windows are prepared: as the first usable one was, which may be among these."""
        if not isinstance(self.preprocessing, OpenPreprocessing):
            return self.preprocessing
        if isinstance(found := self.preprocessing.for_collection(rows), ChannelPreprocessing):
            self.settings.check_for_channels()
        return found

    def add(self, screened: Screened, assign: bool) -> list[Scored]:
        """Take what `screen` gave. With `assign`, return every result that is known."""
        windows, head, tail = screened
        if self.clustering is None:
            return self.wait(head)
        last = screened.size - len(tail)
        scored = self._assess(windows.part(0, len(head))) if assign and head else []
        self.wait(head)
        if last > len(head):
            scored.append(self._learn(windows.part(len(head), last)))
        scored += self._assess(windows.part(last, screened.size)) if assign and tail else []
        self.waiting += tail
        return scored

    def wait(self, windows: list[Clean]) -> list[Scored]:
        """Add to the warm-up or mini-batch, and return its results if that completes it."""
        if windows and not self.waiting:
            self.preprocessing = self.preprocessing_for([windows[0][0]])
        self.waiting += windows
        if len(self.waiting) < self.capacity:
            return []
        return [self.learn_batch(self.batch_with([]))] if self.clustering else self.end_warmup()

    def hold(self, window: Clean) -> bool:
        """Let one window wait, unless it is the first, or ends the warm-up or a mini-batch.

        Most windows that come singly end here, so this is done with no provision for a rollback.
        """
        if len(self.waiting) + 1 >= self.capacity or not (self.clustering or self.waiting):
            return False
        self.drift_detected = False
        self.held_bytes += window[0].nbytes
        self.waiting.append(window)
        return True

    def batch_with(self, windows: list[Clean]) -> Prepared:
        """The mini-batch that these windows complete. Nothing changes."""
        rows, keys, times, _ = _collected(self.waiting + windows)
        return Prepared(self.preprocessing.panel_of_clean(rows), keys, times)

    def learn_batch(self, batch: Prepared) -> Scored:
        """Take what `batch_with` gave, whether or not its windows were held."""
        self.waiting = []
        return self._learn(batch)

    def ready_clustering(self) -> Clustering:
        assert self.clustering is not None
        return self.clustering

    def _assess(self, windows: Prepared) -> list[Scored]:
        """Results for windows that will wait: the models do not move before their batch is full."""
        return [Scored(self.count, windows, driver.assess(self.ready_clustering(), windows.panel))]

    def _learn(self, windows: Prepared) -> Scored:
        clustering = self.ready_clustering()
        first, changes = clustering.now, clustering.alerts.changes
        results = driver.learn(clustering, *windows)
        self.drift_detected |= clustering.alerts.changes > changes
        return self._noted(Scored(first, windows, results))

    def _noted(self, scored: Scored) -> Scored:
        self.ready_clustering().state_changes += scored.state_changes()
        return scored

    def assess(self, windows: Windows) -> Outcome:
        """What learning would say of each window were it the next. Nothing changes."""
        panel, rejections = self.preprocessing.screen(windows.rows)
        if (clustering := self.clustering) is None:
            return Outcome([], rejections)
        keys, times = windows.labels_without([rejection.position for rejection in rejections])
        scored = Scored(0, Prepared(panel, keys, times), driver.assess(clustering, panel))
        return Outcome(scored.assignments(clustering.names), rejections)

    def refit(self) -> None:
        """Refit, merge and split; or end warm-up."""
        self.drift_detected = False
        if (clustering := self.clustering) is None:
            self.end_warmup()
            return
        changes = clustering.alerts.changes
        driver.refit(clustering)
        self.drift_detected = clustering.alerts.changes > changes

    def end_warmup(self) -> list[Scored]:
        """Fit the windows that wait, if there are any."""
        if not self.waiting:
            return []
        windows, self.waiting = _collected(self.waiting), []
        family, choice = chosen(self.settings, self.preprocessing_for(windows.rows), windows.rows)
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
        return self._noted(Scored(0, Prepared(panel, windows.keys, windows.times), results))

    def attach(self, clustering: Clustering) -> None:
        """Send all further windows to this clustering."""
        self.clustering, self.preprocessing = clustering, clustering.family.preprocessing
        self.capacity, clustering.intervals = self.settings.batch_size, self.intervals


def _collected(windows: list[Clean]) -> Windows:
    rows, keys = [each[0] for each in windows], [each[1] for each in windows]
    return Windows.of_plain(rows, keys, [each[2] for each in windows])
