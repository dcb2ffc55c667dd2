"""`OnlineKARMA`: the engine as a River clusterer, whose every call is all or nothing."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from river import base

from karma_stream.alerts.alert import Alert
from karma_stream.errors import SettingError
from karma_stream.online import driver, teaching
from karma_stream.online.cluster_status import html_table
from karma_stream.online.clusterer import Clusterer
from karma_stream.online.from_batch import (
    batch_settings,
    begin_from_batch,
    begin_from_states,
    is_segmenter,
)
from karma_stream.online.learner_settings import (
    ADDED_SETTINGS,
    LearnerSettings,
)
from karma_stream.online.monitors import threshold_names
from karma_stream.online.records import Assignment, ClusterStatus, Outcome
from karma_stream.pipeline.engine import Engine, refuse_any
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.rollback import NOT_KEPT, WORTH_KEEPING, Rollback
from karma_stream.pipeline.step import Step
from karma_stream.times import plain_time
from karma_stream.windows.ambiguity import warn_of_doubt
from karma_stream.windows.collection import Windows, plain_key
from karma_stream.windows.fields import parts
from karma_stream.windows.inputs import read
from karma_stream.windows.panel import Panel
from karma_stream.windows.window import Window

if TYPE_CHECKING:
    from karma_stream.batch.estimator import KARMA
    from karma_stream.states.segmenter import Segmenter

Learner = TypeVar("Learner", bound="OnlineKARMA")

# The entry of a pickle that holds the model file's bytes.
_PICKLED = "_journal"


class OnlineKARMA(base.Clusterer, base.Transformer):
    """Cluster windows of time series by how they behave, and alert when that changes.

    A window is `{"series": [...], "key": ..., "time": ...}` with key and time optional, a bare
    sequence, or `{position: value}`. A series of several channels is a 2-D array, a frame, or a
    mapping from each channel's name to its values. One that is constant, too short, infinite or not
    numeric raises `InvalidWindowError`. A call that raises, even for Ctrl-C, learns nothing.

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
    by
        What tells clusters apart: any of "dynamics", "level" and "amplitude". "auto" is dynamics
        for one channel, and all three for several.
    sensitivity
        How readily single keys page: a higher one pages more.
    timezone
        The IANA name of the zone of daily and weekly habits, of messages, and of dates without one.
    rules
        What matters for which keys: a list of dicts, such as `{"keys": "*/ms", "direction": "up"}`.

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
        by: Sequence[str] | str = "auto",
        sensitivity: float = 1.0,
        timezone: str = "UTC",
        rules: Sequence[Mapping[str, Any]] | None = None,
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
        self.by = by
        self.sensitivity = sensitivity
        self.timezone = timezone
        self.rules = rules
        self.metadata: dict[str, Any] = {}
        self._rollback = _guarded(_new_engine(vars(self)))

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
        model._rollback = _guarded(_new_engine(vars(model)))
        return model

    @classmethod
    def from_batch(cls, karma: KARMA | Segmenter, windows: Any = None, **params: Any) -> Self:
        """A ready learner with a fitted `KARMA`'s models and ids, and `windows` as its baseline.

        A fitted `Segmenter` has windows of its own, and its states become the clusters.
        """
        defaults = {name: each.default for name, each in signature(OnlineKARMA).parameters.items()}
        model = cls._made_with(batch_settings(karma, params, defaults))
        if is_segmenter(karma):
            if windows is not None:
                raise SettingError("a Segmenter has windows of its own, so give it alone")
            begin = partial(begin_from_states, segmenter=karma)
            model.metadata |= rollback_of(model).apply(NOT_KEPT, lambda e: begin(e.clusterer))
            return model
        given = Windows.of([] if windows is None else windows)
        rollback_of(model).apply(NOT_KEPT, lambda e: begin_from_batch(e.clusterer, karma, given))
        return model

    def _unit_test_skips(self) -> set[str]:
        """The checks of River's that give the learner rows of a table, which are not windows."""
        from river.checks import yield_checks

        on_tables = {each.__name__ for each in yield_checks(self) if hasattr(each, "keywords")}
        # Those are partial calls with a data set. The one below writes its own row instead.
        return on_tables | {"check_learn_one_constant"}

    @property
    def _clusterer(self) -> Clusterer:
        return self._rollback.state.clusterer

    @property
    def ready(self) -> bool:
        """Whether warm-up is over."""
        return self._clusterer.clustering is not None

    @property
    def n_windows(self) -> int:
        """The usable windows given so far."""
        return self._clusterer.count

    @property
    def choice(self) -> str:
        """A sentence on what was chosen for "auto", and why; empty if nothing was."""
        return self._clusterer.choice

    @property
    def models(self) -> dict[int, Any]:
        """Each cluster's model, by id. Ids are never renumbered or reused."""
        return self._clusterer.models

    @property
    def names(self) -> dict[int, str]:
        """The names that clusters have been given, by id."""
        return self._clusterer.names

    def name_cluster(self, cluster: int, name: str | None) -> None:
        """Give a cluster a name, or with None take it away. A named cluster is never retired."""
        naming = self._clusterer.checked_naming(cluster, name)
        self._rollback.apply(0, lambda engine: engine.clusterer.rename(*naming))

    def teach(self, X: Any, names: Any) -> None:
        """Make named clusters from windows and a name for each. The learner is then `ready`.

        A name gets several clusters if its windows are of several kinds. A taught cluster keeps its
        model and its name, and behaviour that is like none of them gets clusters as usual.
        """
        rows = Windows.of(X).rows
        checked = teaching.checked_names(names, len(rows))
        self._rollback.apply(NOT_KEPT, lambda e: teaching.teach(e.clusterer, rows, checked))

    def _repr_html_(self) -> str:
        return html_table(type(self).__name__, self._clusterer.clustering, self.n_windows)

    @property
    def drift_detected(self) -> bool:
        return self._clusterer.drift_detected

    def status(self) -> list[ClusterStatus]:
        """Each cluster's size and statistics, as of the last mini-batch."""
        return self._clusterer.status()

    def pop_alerts(self) -> list[Alert]:
        """The alerts raised since the last call, oldest first; at most the latest 10,000."""
        if self.ready:
            warn_of_rules(self, self._rollback.state)
        waiting = self._rollback.state.pager.waiting
        return self._rollback.apply(0, lambda engine: engine.pager.pop()) if waiting else []

    def learn_one(self, x: Any) -> None:
        """Learn one window."""
        series, key, time = parts(x)
        clusterer, rollback = self._rollback.state.clusterer, self._rollback
        if key is not None or time is not None:
            key, time = plain_key(key), plain_time(time)
        window = clusterer.preprocessing.clean(series), key, time
        if rollback.state.rules.has_maintenance:
            intervals = [x.interval] if type(x) is Window else None
            self._learn_all(Step(Windows([window[0]], [key], [time], intervals)), strict=True)
            return
        if type(x) is Window and (
            news := x.interval and clusterer.intervals.news([(key, time, x.interval)])
        ):
            rollback.apply(0, lambda engine: engine.clusterer.note_intervals(news))
        watched = key is not None and clusterer.settings.watch
        if not watched and clusterer.hold(window):
            return
        if watched or clusterer.clustering is None:
            rollback.apply(window[0].nbytes, Engine.learn_one, window)
        else:
            batch = clusterer.batch_with([window])
            rollback.apply(window[0].nbytes, Engine.learn_batch, batch, whole=True)

    def learn_many(
        self, X: Any, keys: Iterable[Any] | None = None, times: Iterable[Any] | None = None
    ) -> None:
        """Learn a collection: a 2-D array, a frame in any layout, or a list of windows."""
        self._learn_all(Step(Windows.of(X, keys, times)), strict=True)

    def process(self, windows: Any) -> Outcome:
        """Learn the usable windows of a collection, and return an assignment or rejection for each.

        Assignments of warm-up windows are held back, and all come from the call that ends warm-up.
        """
        return self._learn_all(Step(Windows.of(windows)), strict=False)

    def flush(self) -> list[Assignment]:
        """End warm-up now with the windows at hand, and return their assignments."""
        return [] if self.ready else self._rollback.apply(NOT_KEPT, Engine.end_warmup).assignments

    def refit(self) -> None:
        """Refit every model from the stored windows, then merge and split; or end warm-up now."""
        self._rollback.apply(NOT_KEPT, Engine.refit)

    def _learn_all(self, step: Step, strict: bool) -> Outcome:
        """With `strict`, refuse all if one is unusable. Without, return every result."""
        if not self.ready:
            return self._rollback.apply(NOT_KEPT, Engine.take, step, not strict, strict)
        screened = self._rollback.state.screen(step)
        if strict:
            refuse_any(screened.rejections)
        size = screened.usable.windows.panel.values.nbytes
        if size >= WORTH_KEEPING:
            size = NOT_KEPT
        elif isinstance(step.windows.rows, np.ndarray):
            screened = screened._replace(usable=screened.usable.detached())
        return self._rollback.apply(size, Engine.learn, screened, not strict)

    def predict_one(self, x: Any) -> int:
        """The id of the cluster that fits a window best, or -1 until `ready`."""
        return int(self._predict(self._one(x))[0])

    def predict_many(self, X: Any) -> Any:
        """`predict_one` for a collection: an array, or a Series for a pandas frame."""
        rows, _, _, index = read(X)
        labels = self._predict(self._clusterer.preprocessing.panel(rows))
        pandas = _pandas_of(X)
        return pandas.Series(labels, index) if pandas else labels

    def score_one(self, x: Any) -> float:
        """How oddly a window fits its cluster, in standard deviations; 0 until `ready`."""
        panel, clustering = self._one(x), self._clusterer.clustering
        return float(driver.assess(clustering, panel)["score"][0]) if clustering else 0.0

    def transform_one(self, x: Any) -> dict[Any, float]:
        """A window's loss under each cluster's model, by id; empty until `ready`.

        Each is counted from the loss of the window's own fit, so they are 0 or more in any units.
        """
        ids, losses = self._losses(self._one(x))
        return dict(zip(ids, losses[0].tolist(), strict=True))

    def transform_many(self, X: Any) -> Any:
        """`transform_one` for a collection: a row for each window, a column for each cluster.

        The columns are in the order of `models`. The result is an array, or a DataFrame with the
        clusters' ids as columns if `X` is one.

        From River 0.28, a pipeline's `learn_many` calls this even on its last step.
        """
        rows, _, _, index = read(X)
        ids, losses = self._losses(self._clusterer.preprocessing.panel(rows))
        pandas = _pandas_of(X)
        return pandas.DataFrame(losses, index, ids) if pandas else losses

    def assess(self, windows: Any) -> Outcome:
        """Like `process`, but learns nothing and counts from 0. No assignments until `ready`."""
        return self._clusterer.assess(Windows.of(windows))

    def _one(self, x: Any) -> Panel:
        preprocessing = self._clusterer.preprocessing
        return preprocessing.panel_of_clean([preprocessing.clean(parts(x)[0])])

    def _predict(self, panel: Panel) -> np.ndarray:
        if (clustering := self._clusterer.clustering) is None:
            return np.full(panel.size, -1)
        return clustering.nearest_ids(panel, clustering.clusters.live)

    def _losses(self, panel: Panel) -> tuple[list[int], np.ndarray]:
        """The clusters' ids, and each window's loss under each, above that of its own fit."""
        if (clustering := self._clusterer.clustering) is None:
            return [], np.empty((panel.size, 0))
        family, models = clustering.family, clustering.clusters.live
        losses = family.losses(panel, models)
        own = losses.min(axis=1) - family.excess(panel, models, losses.argmin(axis=1))
        return clustering.stats["id"].tolist(), losses - own[:, None]

    def to_bytes(self) -> bytes:
        """The whole learner, as `save` writes it."""
        return model_of(self).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The learner that `to_bytes` gave. Raises `ModelFileError`; never runs stored code."""
        return learner_of(Model.from_bytes(bytes(data)), cls)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole learner to a file, atomically."""
        model_of(self).save(Path(path))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        watch: bool | None = None,
        rules: Sequence[Mapping[str, Any]] | None = None,
    ) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one.

        `watch` and `rules` replace the saved ones. A model from before the watch has it off.
        """
        model = Model.load(Path(path))
        given = {"watch": watch, "rules": rules}
        model.engine.adjust(**{name: value for name, value in given.items() if value is not None})
        return learner_of(model, cls)

    def __getstate__(self) -> Any:
        """Pickles and copies hold the versioned format, so they outlive a release too."""
        state = super().__getstate__()  # a copy, paired with a subclass's slots if it has any
        attributes = state[0] if isinstance(state, tuple) else state
        attributes[_PICKLED] = model_of(self).to_bytes()
        del attributes["_rollback"], attributes["metadata"]
        return state

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        model = Model.from_bytes(vars(self).pop(_PICKLED))
        for name in ADDED_SETTINGS:
            vars(self).setdefault(name, getattr(model.engine.settings, name))
        self._rollback, self.metadata = _guarded(model.engine), model.metadata


def _pandas_of(X: Any) -> ModuleType | None:
    """The pandas module if `X` is a DataFrame, or None. It never imports pandas, which is slow."""
    pandas = sys.modules.get("pandas")
    return pandas if pandas and isinstance(X, pandas.DataFrame) else None


# The rest of the package reaches behind the class through these, which keeps its members few.


def rollback_of(learner: OnlineKARMA) -> Rollback[Engine]:
    return learner._rollback  # noqa: SLF001


def warn_of_rules(learner: OnlineKARMA, stage: Engine | Intake) -> None:
    """Warn of rules that cannot apply to what a stage has taken, once for each set of rules."""
    rules = rollback_of(learner).state.rules
    for sentence in rules.warnings_once(stage.keys, stage.has_dates) if rules else ():
        warn_of_doubt(sentence)


def model_of(learner: OnlineKARMA) -> Model:
    return Model(rollback_of(learner).state, learner.metadata)


def learner_of(model: Model, kind: type[Learner]) -> Learner:
    learner = kind._made_with(asdict(model.engine.settings))  # noqa: SLF001
    vars(learner).update(_rollback=_guarded(model.engine), metadata=model.metadata)
    return learner


def _new_engine(given: dict[str, Any]) -> Engine:
    return Engine(Clusterer(LearnerSettings.checked(given, threshold_names())))


def _guarded(engine: Engine) -> Rollback[Engine]:
    return Rollback(engine, Engine.untracked)
