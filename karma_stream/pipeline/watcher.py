"""The watcher, as River sees it."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from river import base

from karma_stream.alerts.alert import Alert
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.detect.table_detector import Samples
from karma_stream.errors import ModelFileError, SettingError
from karma_stream.pipeline import model_file, sample_input
from karma_stream.pipeline.cuts import Cut
from karma_stream.pipeline.feed import (
    AUTO_WINDOW,
    Item,
    feed_quietly,
    in_order,
    takes_rates,
    with_counts,
)
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.pipeline.windower import Windower
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.collection import plain_key
from karma_stream.windows.window import Key
from karma_stream.words.text import count

_DEFAULT_PAGES = 10


@dataclass(frozen=True)
class KeyStatus:
    """One key as it stands. For a counter, `level` is its rate a second.

    `watched` is false until it has enough samples to be judged. `score` is that of its latest
    sample, and `open_alerts` holds the ids of the alerts that it is part of.
    """

    key: Key
    source: Key
    samples: int
    watched: bool
    counter: bool
    level: float
    score: float
    cluster: int
    open_alerts: tuple[str, ...]


class Watcher(base.AnomalyDetector):
    """Watch each key and source sample by sample, and cluster their windows.

    A sample is `{"key": ..., "time": ..., "value": ...}`, with an optional `"source"`. Results
    depend only on the samples so far, however they are chunked. A call with unusable input raises
    `InputError` and learns nothing.

    Parameters
    ----------
    learner
        The `OnlineKARMA` that gets the windows; by default a new one. Its `mute` applies to every
        kind of alert.
    window
        The samples in a window, or "auto" for the learner's own length, or else 128.
    step
        The samples from one window to the next. By default they do not overlap.
    pages_per_day
        The most alerts a day that are not "info", or None for no limit. Left at 10, it gives way
        to the setting of a learner that is passed in.
    rates
        Whether cumulative counters are clustered as rates. By default they are, unless the learner
        has been used without.

    Examples
    --------
    >>> import numpy as np
    >>> watcher, rng = Watcher(), np.random.default_rng(0)
    >>> for minute in range(600):
    ...     time, value = 1767225600 + 60 * minute, rng.normal(20 if minute < 500 else 85, 1)
    ...     watcher.learn_one({"key": "web-3/cpu", "time": time, "value": value})
    >>> [alert.message for alert in watcher.pop_alerts()]
    ['web-3: cpu rose from about 20 to 84 at 2026-01-01 08:20 UTC.']

    """

    def __init__(
        self,
        learner: OnlineKARMA | None = None,
        window: int | str = "auto",
        step: int | None = None,
        pages_per_day: float | None = _DEFAULT_PAGES,
        rates: bool | None = None,
    ) -> None:
        if not isinstance(learner, OnlineKARMA | None):
            raise SettingError(f"learner must be an OnlineKARMA, not {type(learner).__name__}")
        self.learner = OnlineKARMA() if learner is None else learner
        self.window, self.step = window, step
        saved: Mapping[str, Any] = self.learner.metadata if window == "auto" else {}
        size: Any = saved.get("window") or AUTO_WINDOW if window == "auto" else window
        step = saved.get("step") if step is None else step
        self.rates = takes_rates(self.learner) if rates is None else rates
        self._windower = Windower(size, step, max_keys=self.learner.max_keys, rates=self.rates)
        self._scanner = SampleDetector(self.learner.max_keys)
        pages = self.learner.pages_per_day if pages_per_day == _DEFAULT_PAGES else pages_per_day
        self.learner._set_alerting(watch=True, pages_per_day=pages)
        self.learner.metadata.update(
            window=self._windower.size, step=self._windower.step, rates=self._windower.rates
        )
        self.pages_per_day = pages

    def learn_one(self, x: Any) -> None:
        """Take one sample. A value of None or NaN is no sample."""
        readings, time = sample_input.one(x)
        (key,), _, times, values, sources = readings
        if sources:
            self._check_sources(readings)
        if not math.isnan(value := values.item()):
            reports = self._scanner.scan(readings)
            windows = self._windower.add(key, times.item(), value)
            if reports or windows:
                cuts, places = list(map(Cut.of, windows)), [0] * len(windows)
                items = in_order(reports, cuts, places, lambda at: [time] * len(at))
                feed_quietly(self.learner, items)

    def learn_many(self, X: Any) -> None:
        """Take a frame: wide, with a key a column under an index of times, or long, with the
        fields of a sample as its columns. NaN is no sample.
        """
        feed_quietly(self.learner, self._items(X))

    def _items(self, X: Any) -> list[Item]:
        """Scan and window some samples. Return them, and then what the learner must be given."""
        readings, times_at, groups = sample_input.many(X)
        self._check_sources(readings)
        counted, reports = with_counts(readings, self._scanner), self._scanner.scan(readings)
        cuts, positions = self._windower._extend_all(*readings[:4], groups)
        return [counted, *in_order(reports, cuts, positions, times_at)]

    def score_one(self, x: Any) -> float:
        """How unusual a sample would be for its key, from 0 up; above 1 it is news by itself."""
        return self._scanner.score(sample_input.one(x)[0])

    def flush(self) -> None:
        """At the end of the input, raise the alerts that were waiting for a few more samples."""
        for report in self._scanner.flush():
            self.learner._take_report(report, report.time)

    def pop_alerts(self) -> list[Alert]:
        """The alerts of every kind since the last call, oldest first; at most the latest 10,000."""
        return self.learner.pop_alerts()

    def status(self, key: Any) -> KeyStatus | None:
        """How a key stands, or None if it is not being followed."""
        slot = self._scanner.roster.slots.get(key := plain_key(key))
        if slot is None:
            return None
        row, (cluster, open_alerts) = self._scanner.fleet.keys[slot], self.learner._standing(key)
        return KeyStatus(
            key,
            self._scanner.roster.entry(slot).source,
            samples=int(row["count"]),
            watched=bool(row["readings"] >= self._scanner.watched_from),
            counter=bool(row["counter"]["is_counter"]),
            level=float(row["origin"] + row["now"]["level_16"]),
            score=float(row["strength"]),
            cluster=cluster,
            open_alerts=open_alerts,
        )

    def _repr_html_(self) -> str:
        keys, incidents = len(self._scanner.roster.slots), len(self.learner._incidents)
        title = (
            f"{type(self).__name__} of {count(keys, 'key')}, with {count(incidents, 'open alert')}"
        )
        return self.learner._table(title)

    def _check_sources(self, readings: Samples) -> None:
        roster = self._scanner.roster
        for key, source in zip(readings.keys, readings.sources or (), strict=False):
            if key in roster.slots:
                sample_input.check_source(key, roster.entry(roster.slots[key]).source, source)

    def _sections(self) -> Iterator[Section]:
        yield from model_file.scanner_sections(self._scanner)
        yield model_file.buffers_section(self._windower)

    def _restore(self, sections: dict[str, Section]) -> Self:
        model_file.restore_scanner(sections, self._scanner)
        model_file.restore_buffers(sections, self._windower)
        return self

    @classmethod
    def _from_sections(cls, sections: dict[str, Section]) -> Self:
        try:
            return cls(OnlineKARMA._from_sections(sections))._restore(sections)
        except SettingError as error:
            raise ModelFileError(f"damaged: {error}") from None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole watcher to a model file, atomically."""
        self.learner._save(Path(path), self._sections())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read any model file. If it holds only a learner, the keys start with no past."""
        return container.load(Path(path), cls._from_sections)

    def __getstate__(self) -> dict[str, Any]:
        """Pickles and copies hold the versioned format, so they outlive a release too."""
        sizes = self._windower.size, self._windower.step
        return vars(self) | {"_scanner": container.pack(self._sections()), "_windower": sizes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"rates": False} | state)
        size, step = state["_windower"]
        self._scanner = SampleDetector(self.learner.max_keys)
        self._windower = Windower(size, step, max_keys=self.learner.max_keys, rates=self.rates)
        self._restore(container.unpack(state["_scanner"]))
