"""The online learner, as River sees it."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from river import base

from karma_stream.alerts.alert import Alert
from karma_stream.arma.model import ARMA
from karma_stream.errors import ModelFileError
from karma_stream.online import container, engine, review, snapshot
from karma_stream.online.feed import Feed, Scored
from karma_stream.online.handover import batch_settings, begin_from_batch
from karma_stream.online.intake import Intake, parts, plain_key, plain_time
from karma_stream.online.records import Assignment, ClusterStatus, Outcome
from karma_stream.online.settings import Settings
from karma_stream.online.status import cluster_status
from karma_stream.windows.panel import Panel

if TYPE_CHECKING:
    from karma_stream.batch.estimator import KARMA


class OnlineKARMA(base.Clusterer):
    """Cluster windows of time series by their ARMA dynamics, and alert when those change.

    A window is `{"series": [...], "key": ..., "time": ...}` with key and time optional, a bare
    sequence, or `{position: value}`. One that is constant, too short, infinite or not numeric
    raises `InvalidWindowError`, and nothing from that call is learned.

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
        The most keys followed for `switch` alerts; the idlest go first.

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
        self._feed = Feed(Settings.checked(vars(self)))
        self.metadata: dict[str, Any] = {}
        self._call_began = 0

    @classmethod
    def from_batch(cls, karma: KARMA, windows: Any, **params: Any) -> Self:
        """A ready learner with a fitted `KARMA`'s models and ids, and `windows` as its baseline."""
        model = cls(**batch_settings(karma, params))
        begin_from_batch(model._feed, karma, Intake.of(windows, None, None))
        return model

    @property
    def ready(self) -> bool:
        """Whether warm-up is over."""
        return self._feed.state is not None

    @property
    def n_windows(self) -> int:
        """The usable windows given so far."""
        return self._feed.count

    @property
    def choice(self) -> str:
        """A sentence on what was chosen for "auto", and why; empty if nothing was."""
        return self._feed.choice

    @property
    def models(self) -> dict[int, ARMA]:
        """Each cluster's model, by id. Ids are never renumbered or reused."""
        if (state := self._feed.state) is None:
            return {}
        return {state.id(row): state.arma(m) for row, m in enumerate(state.books.clusters.live)}

    @property
    def drift_detected(self) -> bool:
        return self._feed.state is not None and self._feed.state.changes > self._call_began

    def status(self) -> list[ClusterStatus]:
        """Each cluster's size and statistics, as of the last mini-batch."""
        return cluster_status(self._feed.state) if self._feed.state else []

    def pop_alerts(self) -> list[Alert]:
        """The alerts raised since the last call, oldest first; at most the latest 10,000."""
        if (state := self._feed.state) is None:
            return []
        return [state.alerts.popleft() for _ in range(len(state.alerts))]

    def learn_one(self, x: Any) -> None:
        """Learn one window."""
        series, key, time = parts(x)
        began = self._changes()
        self._feed.add(series, plain_key(key), plain_time(time))
        self._call_began = began

    def learn_many(
        self, X: Any, keys: Iterable[Any] | None = None, times: Iterable[Any] | None = None
    ) -> None:
        """Learn a collection: a 2-D array, a frame with a series a row, or a list of windows."""
        began = self._changes()
        self._feed.add_many(Intake.of(X, keys, times), strict=True)
        self._call_began = began

    def process(self, windows: Any) -> Outcome:
        """Learn the usable windows of a collection, and return an assignment or rejection for each.

        Assignments of warm-up windows are held back, and all come from the call that ends warm-up.
        """
        intake = Intake.of(windows, None, None)
        self._call_began = self._changes()
        scored, rejections = self._feed.add_many(intake, strict=False)
        assignments = [assignment for part in scored for assignment in part.assignments()]
        return Outcome(assignments, rejections)

    def flush(self) -> list[Assignment]:
        """End warm-up now with the windows at hand, and return their assignments."""
        if self.ready or not self._feed.waiting:
            return []
        return self._feed.end_warmup().assignments()

    def refit(self) -> None:
        """Refit every model from the stored windows, then merge and split; or end warm-up now."""
        self._call_began = self._changes()
        if (state := self._feed.state) is None:
            self.flush()
            return
        review.refit(state)
        if self._feed.settings.spawn:
            engine.regroup(state)

    def predict_one(self, x: Any) -> int:
        """The id of the cluster that fits a window best, or -1 until `ready`."""
        return int(self._predict(self._one(x))[0])

    def predict_many(self, X: Any) -> Any:
        """`predict_one` for a collection: an array, or a Series for a pandas frame."""
        labels = self._predict(self._feed.preprocessing.panel(Intake.of(X, None, None).rows))
        pandas = sys.modules.get("pandas")
        return (
            pandas.Series(labels, X.index) if pandas and isinstance(X, pandas.DataFrame) else labels
        )

    def score_one(self, x: Any) -> float:
        """How oddly a window fits its cluster, in standard deviations; 0 until `ready`."""
        panel, state = self._one(x), self._feed.state
        return float(engine.assess(state, panel)["score"][0]) if state else 0.0

    def assess(self, windows: Any) -> Outcome:
        """Like `process`, but learns nothing and counts from 0. No assignments until `ready`."""
        intake, state = Intake.of(windows, None, None), self._feed.state
        panel, rejections = self._feed.preprocessing.screen(intake.rows)
        if state is None:
            return Outcome([], rejections)
        usable = intake.without([rejection.position for rejection in rejections])
        scored = Scored(0, usable, panel.means, engine.assess(state, panel))
        return Outcome(scored.assignments(), rejections)

    def _one(self, x: Any) -> Panel:
        return self._feed.preprocessing.panel_of_clean(
            [self._feed.preprocessing.clean(parts(x)[0])]
        )

    def _predict(self, panel: Panel) -> np.ndarray:
        state = self._feed.state
        return (
            state.nearest_ids(panel, state.books.clusters.live)
            if state
            else np.full(panel.size, -1)
        )

    def _changes(self) -> int:
        return self._feed.state.changes if self._feed.state else 0

    def to_bytes(self) -> bytes:
        """The whole learner, as `save` writes it."""
        header, arrays = snapshot.take_apart(self._feed)
        extras = {"metadata": self.metadata, "call_began": self._call_began}
        return container.pack(header | extras, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The learner that `to_bytes` gave. Raises `ModelFileError`; never runs stored code."""
        try:
            header, arrays = container.unpack(bytes(data))
            settings = header["settings"]
            if isinstance(settings["order"], list):
                settings["order"] = tuple(settings["order"])
            model = cls(**settings)
            snapshot.put_together(model._feed, header, arrays)
            model.metadata, model._call_began = dict(header["metadata"]), int(header["call_began"])
        except ModelFileError:
            raise
        except (ValueError, LookupError, TypeError, MemoryError) as error:
            raise ModelFileError(f"damaged: {error}") from None
        return model

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole learner to a file, atomically."""
        container.write_atomically(Path(path), self.to_bytes())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote, in this release or an earlier one."""
        with open(path, "rb") as file:
            data = file.read(len(container.MAGIC))
            data += file.read() if data == container.MAGIC else b""
        try:
            return cls.from_bytes(data)
        except ModelFileError as error:
            raise ModelFileError(f"{path}: {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles and copies go through the versioned format, so they outlive a release too."""
        return type(self).from_bytes, (self.to_bytes(),)
