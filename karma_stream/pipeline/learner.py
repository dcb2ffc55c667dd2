"""The online learner, as River sees it."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from inspect import signature
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from river import base

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import Detection
from karma_stream.alerts.incidents import Incident
from karma_stream.arma.model import ARMA
from karma_stream.detect.table_detector import TableDetector
from karma_stream.errors import Rejection, SettingError
from karma_stream.online import driver
from karma_stream.online.cluster_status import cluster_status, table_rows
from karma_stream.online.clusterer import Clusterer, Prepared, Scored
from karma_stream.online.core.cluster_names import checked_name
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.intervals import Clocked
from karma_stream.online.from_batch import batch_settings, begin_from_batch
from karma_stream.online.learner_settings import BEFORE_UNITS, BEFORE_WATCH, LearnerSettings
from karma_stream.online.monitors import threshold_names
from karma_stream.online.records import Assignment, ClusterStatus, Outcome
from karma_stream.online.saving import snapshot
from karma_stream.pipeline.rollback import ROOM, WORTH_KEEPING, Rollback
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.collection import Windows, plain_key, plain_time
from karma_stream.windows.fields import parts
from karma_stream.windows.inputs import read
from karma_stream.windows.panel import Panel
from karma_stream.windows.window import Key, Window
from karma_stream.words.notebook import clusters_html
from karma_stream.words.text import count

if TYPE_CHECKING:
    from karma_stream.batch.estimator import KARMA

Result = TypeVar("Result")

# About what one key's part of a report takes in memory, and a change of its interval.
_FINDING_BYTES, _INTERVAL_BYTES = 400, 200


class OnlineKARMA(base.Clusterer):
    """Cluster windows of time series by their ARMA dynamics, and alert when those change.

    A window is `{"series": [...], "key": ..., "time": ...}` with key and time optional, a bare
    sequence, or `{position: value}`. One that is constant, too short, infinite or not numeric
    raises `InvalidWindowError`. A call that raises, even for Ctrl-C, learns nothing.

    Parameters
    ----------
    n_clusters
        How many clusters to start with, or "auto". The count then follows the stream.
    order
        (p, d, q) for every cluster, or "auto" to choose it from the warm-up.
    warmup
        The windows gathered for the first fit.
    batch_size
        The windows between updates of the models and checks for change.
    refit_every
        The windows between full refits from the store of recent ones, or None for never.
    false_alarm_every
        The windows of an unchanging stream per false alert, over all clusters and kinds.
    min_cluster_size
        The odd windows that must agree before they get a cluster.
    max_clusters
        The most clusters at one time.
    seed
        Seeds the starts of fits. None is the same as 0, so a run can always be repeated.
    loss
        "css" for least squares, or "lad" for least absolute deviations.
    center
        Whether to subtract each window's mean, after differencing.
    log
        Whether to model logarithms.
    smooth
        The width of a rolling mean taken first.
    calibration
        "empirical" sets each statistic against its cluster's own baseline. "chi2" uses the
        textbook thresholds, which real data nearly always exceeds.
    thresholds
        Levels to use in place of the computed ones, for any of "score", "ljung_box",
        "mix_shift", "switch" and "outlier".
    spawn
        False keeps the set of clusters fixed: none is born, split, merged or retired.
    memory
        The windows of a cluster over which its model forgets.
    retire_after
        The windows that a cluster may go without one of its own, or None to keep it for good.
    max_keys
        The most keys that are followed; the idlest go first.
    watch
        Whether to alert on each key's level and amplitude, and when it sticks or falls silent.
    pages_per_day
        The most alerts a day that are not "info", or None for no limit.
    mute
        Kinds of alert that are never raised.
    sample_rate
        The samples a second within a window, so that rhythms are told in hertz or clock time.
        Windows that were cut from dated samples need none.

    Attributes
    ----------
    drift_detected
        Whether the last learning call raised a `drift`, `new_cluster` or `mix_shift` alert.
    metadata
        JSON values of your own, saved with the model.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> def window(theta):
    ...     noise = rng.standard_normal(201)
    ...     return {"series": noise[1:] + theta * noise[:-1]}
    >>> model = OnlineKARMA(n_clusters=1, order=(0, 0, 1))
    >>> for _ in range(400):
    ...     model.learn_one(window(0.6))
    >>> for i in range(100):
    ...     model.learn_one(window(-0.6 if i % 2 else 0.6))
    >>> [(alert.kind, alert.cluster) for alert in model.pop_alerts()]
    [('new_cluster', 1)]
    >>> model.predict_one(window(0.6)), model.predict_one(window(-0.6))
    (0, 1)

    """

    def __init__(
        self,
        n_clusters: int | str = "auto",
        order: tuple[int, int, int] | str = "auto",
        warmup: int = 200,
        batch_size: int = 16,
        refit_every: int | None = 10_000,
        false_alarm_every: float = 10_000,
        min_cluster_size: int = 10,
        max_clusters: int = 32,
        seed: int | None = None,
        loss: str = "css",
        center: bool = True,
        log: bool = False,
        smooth: int = 1,
        calibration: str = "empirical",
        thresholds: Mapping[str, float] | None = None,
        spawn: bool = True,
        memory: int = 500,
        retire_after: int | None = 3000,
        max_keys: int = 100_000,
        watch: bool = True,
        pages_per_day: float | None = 10,
        mute: Sequence[str] | None = None,
        sample_rate: float | None = None,
    ) -> None:
        self.n_clusters = n_clusters
        self.order = order
        self.warmup = warmup
        self.batch_size = batch_size
        self.refit_every = refit_every
        self.false_alarm_every = false_alarm_every
        self.min_cluster_size = min_cluster_size
        self.max_clusters = max_clusters
        self.seed = seed
        self.loss = loss
        self.center = center
        self.log = log
        self.smooth = smooth
        self.calibration = calibration
        self.thresholds = thresholds
        self.spawn = spawn
        self.memory = memory
        self.retire_after = retire_after
        self.max_keys = max_keys
        self.watch = watch
        self.pages_per_day = pages_per_day
        self.mute = mute
        self.sample_rate = sample_rate
        self.metadata: dict[str, Any] = {}
        self._journal = Rollback(Clusterer(LearnerSettings.checked(vars(self), threshold_names())))

    @classmethod
    def _made_with(cls, params: dict[str, Any]) -> Self:
        """A new learner with these settings, also where a subclass takes only some of them."""
        try:
            return cls(**params)
        except TypeError:
            settings = [field.name for field in fields(LearnerSettings)]
            withheld = set(settings) - set(signature(cls).parameters)
            model = cls(**{name: params[name] for name in params.keys() - withheld})
        vars(model).update({name: params[name] for name in params.keys() & withheld})
        model._journal = Rollback(
            Clusterer(LearnerSettings.checked(vars(model), threshold_names()))
        )
        return model

    @classmethod
    def from_batch(cls, karma: KARMA, windows: Any, **params: Any) -> Self:
        """A ready learner with a fitted `KARMA`'s models and ids, and `windows` as its baseline."""
        defaults = {name: each.default for name, each in signature(OnlineKARMA).parameters.items()}
        model = cls._made_with(batch_settings(karma, params, defaults))
        collection = model._collect(windows)
        model._change(lambda batcher: begin_from_batch(batcher, karma, collection))
        return model

    @property
    def _clustering(self) -> Clustering | None:
        return self._journal.state.clustering

    @property
    def _window_scanner(self) -> TableDetector:
        return self._journal.state.alerting.scanner

    @property
    def _incidents(self) -> Mapping[str, Incident]:
        """The alerts that are open, by id."""
        return self._journal.state.alerting.pager.incidents.by_id

    @property
    def ready(self) -> bool:
        """Whether warm-up is over."""
        return self._clustering is not None

    @property
    def n_windows(self) -> int:
        """The usable windows given so far."""
        return self._journal.state.count

    @property
    def choice(self) -> str:
        """A sentence on what was chosen for "auto", and why; empty if nothing was."""
        return self._journal.state.choice

    @property
    def models(self) -> dict[int, ARMA]:
        """Each cluster's model, by id. Ids are never renumbered or reused."""
        if (clustering := self._clustering) is None:
            return {}
        models = map(clustering.family.describe, clustering.clusters.live)
        return dict(zip(clustering.stats["id"].tolist(), models, strict=True))

    @property
    def names(self) -> dict[int, str]:
        """The names that clusters have been given, by id."""
        return dict(sorted(self._clustering.names.items())) if self._clustering else {}

    def name_cluster(self, cluster: int, name: str | None) -> None:
        """Give a cluster a name, or with None take it away. A named cluster is never retired."""
        name, ids = checked_name(name), list(self.models)
        if not isinstance(cluster, Integral) or cluster not in ids:
            known = f"the ids are {', '.join(map(str, ids))}" if ids else "warm-up is not over"
            raise SettingError(f"there is no cluster {cluster!r:.100}: {known}")
        self._change(lambda batcher: batcher.ready().rename(int(cluster), name), size=0)

    def _repr_html_(self) -> str:
        return self._table(type(self).__name__)

    def _table(self, title: str) -> str:
        """The clusters as HTML."""
        rows = table_rows(self._clustering) if self._clustering else []
        state = count(len(rows), "cluster") if rows else "warming up"
        caption = f"{title}: {state}, after {count(self.n_windows, 'window')}"
        return clusters_html(caption, "Windows", rows)

    @property
    def drift_detected(self) -> bool:
        return self._journal.state.drift_detected

    def status(self) -> list[ClusterStatus]:
        """Each cluster's size and statistics, as of the last mini-batch."""
        return cluster_status(clustering) if (clustering := self._clustering) else []

    def pop_alerts(self) -> list[Alert]:
        """The alerts raised since the last call, oldest first; at most the latest 10,000."""
        waiting = self._journal.state.alerting.pager.waiting
        return self._change(Clusterer.pop_alerts, size=0) if waiting else []

    def learn_one(self, x: Any) -> None:
        """Learn one window."""
        series, key, time = parts(x)
        batcher = self._journal.state
        if key is not None or time is not None:
            key, time = plain_key(key), plain_time(time)
        window = batcher.preprocessing.clean(series), key, time
        if type(x) is Window and x.interval:
            self._note_intervals([(x.key, x.time, x.interval)])
        if batcher.hold(window):
            return
        if batch := batcher.batch_ended_by(window):
            self._learn(window[0].nbytes, Clusterer.add_batch, batch, whole=True)
        else:
            self._learn(window[0].nbytes, Clusterer.add, window)

    def learn_many(
        self, X: Any, keys: Iterable[Any] | None = None, times: Iterable[Any] | None = None
    ) -> None:
        """Learn a collection: a 2-D array, a frame in any layout, or a list of windows."""
        self._learn_all(self._collect(X, keys, times), strict=True, report=False)

    def process(self, windows: Any) -> Outcome:
        """Learn the usable windows of a collection, and return an assignment or rejection for each.

        Assignments of warm-up windows are held back, and all come from the call that ends warm-up.
        """
        names = self.names
        scored, rejections = self._learn_all(self._collect(windows), strict=False, report=True)
        return Outcome(_assignments(scored, self.names | names), rejections)

    def flush(self) -> list[Assignment]:
        """End warm-up now with the windows at hand, and return their assignments."""
        return [] if self.ready else _assignments(self._change(Clusterer.end_warmup), {})

    def refit(self) -> None:
        """Refit every model from the stored windows, then merge and split; or end warm-up now."""
        self._learn(ROOM, Clusterer.refit)

    def _collect(self, windows: Any, keys: Any = None, times: Any = None) -> Windows:
        collection = Windows.of(windows, keys, times)
        if type(windows) is list and windows and type(windows[0]) is Window and keys is None:
            self._note_intervals((w.key, w.time, w.interval) for w in windows if type(w) is Window)
        return collection

    def _note_intervals(self, windows: Iterable[Clocked]) -> None:
        if news := self._journal.state.intervals.news(windows):
            size = _INTERVAL_BYTES * len(news)
            self._change(lambda batcher: batcher.intervals.note(news, batcher.seconds), size)

    def _learn_all(
        self, windows: Windows, strict: bool, report: bool
    ) -> tuple[list[Scored], list[Rejection]]:
        """With `strict`, refuse all if one is unusable. With `report`, return every result."""
        if not self.ready:
            return self._learn(ROOM, Clusterer.add_in_warmup, windows, strict)
        screened, rejections = self._journal.state.screen(windows)
        if strict and rejections:
            raise rejections[0].error()
        size = screened.nbytes if screened.nbytes < WORTH_KEEPING else ROOM
        if size < ROOM and isinstance(windows.rows, np.ndarray):
            screened = screened.detached()
        return self._learn(size, Clusterer.add_screened, screened, report), rejections

    def _learn(
        self, size: int, method: Callable[..., Result], *arguments: Any, whole: bool = False
    ) -> Result:
        """Make one learning call, whose arguments hold `size` bytes."""

        def change(batcher: Clusterer) -> Result:
            batcher.drift_detected = False
            return method(batcher, *arguments)

        return self._change(change, size, whole)

    def _change(
        self, change: Callable[[Clusterer], Result], size: int = ROOM, whole: bool = False
    ) -> Result:
        batcher = self._journal.state
        size, batcher.held_bytes = size + batcher.held_bytes, 0
        return self._journal.apply(change, size, batcher.catch_up(), whole)

    def _set_alerting(self, **given: Any) -> None:
        """Change any of the `ADJUSTABLE` settings, and keep all that was learned."""
        old = self._journal.state.settings
        new = LearnerSettings.checked(asdict(old) | given, threshold_names())
        if (new.false_alarm_every, new.thresholds) == (old.false_alarm_every, old.thresholds):
            self._change(lambda batcher: batcher.adjust(new), size=0)
        else:
            self._journal = Rollback(snapshot.with_settings(self._journal.state, new))
        vars(self).update(given)

    @contextmanager
    def _fed_from(self, samples: bool, partition: int = 0) -> Iterator[None]:
        """Say where the windows that are learned within this come from.

        Those cut from watched `samples` need no watch of their own. Keys are judged silent only
        by others of their `partition`, since one partition may be read ahead of another.
        """
        self._change(lambda batcher: batcher.alerting.expect(samples, partition), size=0)
        try:
            yield
        finally:
            self._change(lambda batcher: batcher.alerting.expect(False, 0), size=0)

    def _learn_usable(
        self, rows: Any, keys: list[Key], times: list[Any], intervals: list[float | None]
    ) -> None:
        """`process` for a windower's windows as columns, with nothing returned."""
        self._note_intervals(zip(keys, times, intervals, strict=True))
        self._learn_all(Windows.of_plain(rows, keys, times), strict=False, report=False)

    def _flush_reports(self) -> None:
        """At the end of the input, raise the alerts that were waiting for another window."""
        self._change(Clusterer.flush_reports)

    def _standing(self, key: Key) -> tuple[int, tuple[str, ...]]:
        """A key's cluster or -1, and the ids of the alerts that are open for it."""
        batcher = self._journal.state
        peers = batcher.alerting.peers(batcher.settings, batcher.clustering, batcher.count)
        return peers.home(key), tuple(each.id for each in batcher.alerting.pager.incidents.of(key))

    def _take_report(self, report: Detection, time: Any) -> None:
        """Take what a scanner of samples has found. `time` is that of the sample, as given."""
        size = _FINDING_BYTES * (len(report.findings) + len(report.ended))
        self._change(lambda batcher: batcher.take_report(report, time), size)

    def predict_one(self, x: Any) -> int:
        """The id of the cluster that fits a window best, or -1 until `ready`."""
        return int(self._predict(self._one(x))[0])

    def predict_many(self, X: Any) -> Any:
        """`predict_one` for a collection: an array, or a Series for a pandas frame."""
        rows, _, _, index = read(X)
        labels = self._predict(self._journal.state.preprocessing.panel(rows))
        pandas = sys.modules.get("pandas")
        return (
            pandas.Series(labels, index) if pandas and isinstance(X, pandas.DataFrame) else labels
        )

    def score_one(self, x: Any) -> float:
        """How oddly a window fits its cluster, in standard deviations; 0 until `ready`."""
        panel, clustering = self._one(x), self._clustering
        return float(driver.assess(clustering, panel)["score"][0]) if clustering else 0.0

    def assess(self, windows: Any) -> Outcome:
        """Like `process`, but learns nothing and counts from 0. No assignments until `ready`."""
        collection, clustering = Windows.of(windows), self._clustering
        panel, rejections = self._journal.state.preprocessing.screen(collection.rows)
        if clustering is None:
            return Outcome([], rejections)
        keys, times = collection.labels_without([rejection.position for rejection in rejections])
        scored = Scored(0, Prepared(panel, keys, times), driver.assess(clustering, panel))
        return Outcome(scored.assignments(clustering.names), rejections)

    def _one(self, x: Any) -> Panel:
        preprocessing = self._journal.state.preprocessing
        return preprocessing.panel_of_clean([preprocessing.clean(parts(x)[0])])

    def _predict(self, panel: Panel) -> np.ndarray:
        if (clustering := self._clustering) is None:
            return np.full(panel.size, -1)
        return clustering.nearest_ids(panel, clustering.clusters.live)

    def to_bytes(self) -> bytes:
        """The whole learner, as `save` writes it."""
        return snapshot.to_bytes(self._journal.state, self.metadata)

    def _save(self, path: Path, more: Iterable[Section]) -> None:
        container.write_atomically(
            path, snapshot.to_bytes(self._journal.state, self.metadata, more)
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The learner that `to_bytes` gave. Raises `ModelFileError`; never runs stored code."""
        return cls._from_sections(container.unpack(bytes(data)))

    @classmethod
    def _from_sections(cls, sections: dict[str, Section]) -> Self:
        batcher, metadata = snapshot.from_sections(sections)
        model = cls._made_with(asdict(batcher.settings))
        model._journal, model.metadata = Rollback(batcher), metadata
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole learner to a file, atomically."""
        self._save(Path(path), ())

    @classmethod
    def load(cls, path: str | os.PathLike[str], watch: bool | None = None) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one.

        `watch` replaces the saved setting. A model from before that existed has it off.
        """
        model = container.load(Path(path), cls._from_sections)
        if watch is not None:
            model._set_alerting(watch=watch)
        return model

    def __getstate__(self) -> Any:
        """Pickles and copies hold the versioned format, so they outlive a release too."""
        state = super().__getstate__()  # a copy, paired with a subclass's slots if it has any
        attributes = state[0] if isinstance(state, tuple) else state
        attributes["_journal"] = snapshot.to_bytes(self._journal.state, attributes.pop("metadata"))
        return state

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        batcher, self.metadata = snapshot.from_sections(container.unpack(vars(self)["_journal"]))
        for name in BEFORE_WATCH | BEFORE_UNITS:
            vars(self).setdefault(name, getattr(batcher.settings, name))
        self._journal = Rollback(batcher)


def _assignments(scored: list[Scored], names: dict[int, str]) -> list[Assignment]:
    return [assignment for part in scored for assignment in part.assignments(names)]
