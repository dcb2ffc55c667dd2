"""`Watcher`: an intake and an engine, as a River anomaly detector."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from river import base

from karma_stream.alerts.alert import Alert
from karma_stream.errors import ModelFileError, SettingError
from karma_stream.local_clock import LocalClock, local_clock
from karma_stream.online.cluster_status import html_table
from karma_stream.pipeline import intake_sections, local_samples, sample_input
from karma_stream.pipeline.dropped import OF_JOINING
from karma_stream.pipeline.engine import Engine
from karma_stream.pipeline.frame_header import is_shared
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.learner import (
    OnlineKARMA,
    learner_of,
    model_of,
    rollback_of,
    warn_of_rules,
)
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.rollback import Rollback
from karma_stream.pipeline.step import Results, Step
from karma_stream.storage import container
from karma_stream.storage.section import Section
from karma_stream.windows.ambiguity import warn_of_doubt
from karma_stream.windows.channels import OF_CHANNELS
from karma_stream.windows.collection import plain_key
from karma_stream.windows.key_names import joint_source
from karma_stream.windows.samples import Samples, as_columns
from karma_stream.windows.window import Key
from karma_stream.words.text import count

# What a call holds for each sample (a code, a time and a value), and about what for each key.
_SAMPLE_BYTES, _KEY_BYTES = 24, 80
# At these values, a watcher's arguments give way to the settings of its learner.
_DEFAULTS: dict[str, Any] = {
    "pages_per_day": 10,
    "sensitivity": 1.0,
    "timezone": "UTC",
    "rules": None,
}


@dataclass(frozen=True)
class KeyStatus:
    """One key as it stands. For a counter, `level` is its rate a second.

    `watched` is false until it has enough samples to be judged. `score` is that of its latest
    sample, and `open_alerts` holds the ids of the alerts that it is part of. `cluster` is where
    it has settled over many windows, and `state` the cluster that it is in at present. `rules`
    are those that match it, each with its number as "rule".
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
    state: int = -1
    rules: tuple[dict[str, Any], ...] = ()


class Watcher(base.AnomalyDetector):
    """Watch each key and source sample by sample, and cluster their windows.

    A sample is `{"key": ..., "time": ..., "value": ...}`, with an optional `"source"`. A row,
    such as `{"x": 1.2, "y": 0.4}` with an optional `"time"` and `"source"`, is a sample of each of
    its fields. Results depend only on the samples so far, however they are chunked. A call with
    unusable input raises `InputError`. A call that raises, even for Ctrl-C, learns nothing.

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
    joint
        Whether a source's keys are the channels of one window, whose key is the source. By default
        they are not, unless the learner has several channels.
    sensitivity
        How readily keys page: a higher one pages more. Left at 1, it gives way to the learner's.
    timezone
        The IANA name of the zone of daily and weekly habits, of messages, and of dates without one.
        Left at "UTC", it gives way to the learner's.
    rules
        What matters for which keys: a list of dicts, such as `{"keys": "*/ms", "direction": "up"}`.
        Left at None, it gives way to the learner's.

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
        pages_per_day: float | None = 10,
        rates: bool | None = None,
        joint: bool | None = None,
        sensitivity: float = 1.0,
        timezone: str = "UTC",
        rules: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        if not isinstance(learner, OnlineKARMA | None):
            raise SettingError(f"learner must be an OnlineKARMA, not {type(learner).__name__}")
        self.learner = OnlineKARMA() if learner is None else learner
        self.window, self.step = window, step
        size = None if window == "auto" else window
        windowing = model_of(self.learner).windowing(
            window=size, step=step, rates=rates, joint=joint
        )
        given = dict(zip(_DEFAULTS, (pages_per_day, sensitivity, timezone, rules), strict=True))
        alerting = {"watch": True} | {n: v for n, v in given.items() if v != _DEFAULTS[n]}
        kept = deepcopy(alerting)  # it may be replayed after the caller has changed the rules
        rollback_of(self.learner).apply(0, lambda engine: engine.adjust(**kept))
        vars(self.learner).update(alerting)
        self.learner.metadata.pop("joint", None)
        self.learner.metadata.update(windowing.metadata())
        self.rates, self.joint = windowing.rates, windowing.joint
        self.pages_per_day, tuning = (
            self.learner.pages_per_day,
            model_of(self.learner).engine.tuning,
        )
        self.sensitivity, self.timezone = tuning.sensitivity, tuning.timezone
        self.rules = self.learner.rules
        intake = Intake(windowing, watches=True)
        intake.tune(tuning)
        self._rollback = _guarded(intake)

    def clone(self, new_params: dict | None = None, include_attributes: bool = False) -> Self:
        """A new watcher. Its learner gets new settings too, or a default would give way to it."""
        given = new_params or {}
        if shared := {name: given[name] for name in _DEFAULTS if name in given}:
            given = {"learner": self.learner.clone(shared)} | given
        return super().clone(given, include_attributes)

    def learn_one(self, x: Any) -> None:
        """Take one sample or one row. A value of None or NaN is no sample."""
        if (type(x) is not dict or "value" not in x) and sample_input.is_row(x):
            take_samples(self, local_samples.of_row(sample_input.of_row(x), clock_of(self)))
            return
        sample, rollback = sample_input.one(x), self._rollback
        if self.timezone != "UTC":
            sample = local_samples.of_one(sample, clock_of(self))
        if sample[3] is not None and not rollback.state.sources.is_settled(sample[0], sample[3]):
            rollback.state.check_sources(as_columns(sample))
        _advance(rollback, self.learner, 0, Intake.take_one, (sample,))

    def learn_many(self, X: Any) -> None:
        """Take a frame: wide, with a key a column under an index of times, or long, with the
        fields of a sample as its columns. NaN is no sample.
        """
        samples = sample_input.many(X, clock_of(self))
        take_samples(self, sample_input.in_turn(samples) if self.joint else samples)

    def score_one(self, x: Any) -> float:
        """How unusual a sample would be for its key, from 0 up; above 1 it is news by itself.

        A row has the score of its most unusual field.
        """
        score = self._rollback.state.detector.score
        if not sample_input.is_row(x):
            return score(as_columns(local_samples.of_one(sample_input.one(x), clock_of(self))))
        row = local_samples.of_row(sample_input.of_row(x), clock_of(self))
        return max(score(row.only(slice(at, at + 1))) for at in range(len(row.keys)))

    def predict_one(self, x: Any) -> int:
        """The present state of a row's or a sample's source, or -1 until it has one.

        A state is the id of a cluster. Without `joint` each key has its own, so a row of several
        keys has none. The values play no part until they are learned.
        """
        keys, source = sample_input.names_in(x)
        states = rollback_of(self.learner).state.states
        if not self.joint:
            return states.of(keys[0]) if len(keys) == 1 else -1
        known = self._rollback.state.sources.by_key.get(keys[0], (None,))[0]
        return states.of(joint_source(keys[0], known if source is None else source))

    def flush(self) -> None:
        """At the end of the input, raise the alerts that were waiting for a few more samples."""
        warn_of_rules(self.learner, self._rollback.state)
        _advance(self._rollback, self.learner, 0, Intake.flush, ())

    def pop_alerts(self) -> list[Alert]:
        """The alerts of every kind since the last call, oldest first; at most the latest 10,000."""
        if self.learner.ready:  # the learner would go by the keys of its windows
            warn_of_rules(self.learner, self._rollback.state)
        return self.learner.pop_alerts()

    def status(self, key: Any) -> KeyStatus | None:
        """How a key stands, or None if it is not being followed."""
        if (own := self._rollback.state.detector.standing(key := plain_key(key))) is None:
            return None
        figures = own.source, own.samples, own.watched, own.counter, own.level, own.score
        engine = model_of(self.learner).engine
        state, rules = engine.state_of(key, own.source), tuple(engine.rules.listing(key))
        return KeyStatus(key, *figures, *engine.standing(key, own.source), state, rules)

    def _repr_html_(self) -> str:
        engine, keys = model_of(self.learner).engine, self._rollback.state.detector.coverage().keys
        alerts = count(len(engine.pager.incidents.by_id), "open alert")
        title = f"{type(self).__name__} of {count(len(keys), 'key')}, with {alerts}"
        return html_table(title, engine.clusterer.clustering, self.learner.n_windows)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole watcher to a model file, atomically."""
        model = model_of(self.learner)
        model.samples = intake_sections.save(self._rollback.state)
        model.save(Path(path))

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], rules: Sequence[Mapping[str, Any]] | None = None
    ) -> Self:
        """Read any model file. If it holds only a learner, the keys start with no past.

        `rules` replace the saved ones.
        """
        return container.load(Path(path), partial(cls._from_sections, rules=rules))

    @classmethod
    def _from_sections(cls, sections: dict[str, Section], rules: Any = None) -> Self:
        model = Model.from_sections(sections)
        if rules is not None:
            model.engine.adjust(rules=rules)
        try:
            watcher = cls(learner_of(model, OnlineKARMA))
        except SettingError as error:
            raise ModelFileError(f"damaged: {error}") from None
        watcher._rollback = _guarded(model.resumed_intake(model.windowing()))
        return watcher

    def __getstate__(self) -> dict[str, Any]:
        """Pickles and copies hold the versioned format, so they outlive a release too."""
        state = dict(vars(self))
        intake = state.pop("_rollback").state
        sections = container.pack(intake_sections.save(intake))
        return state | {"_scanner": sections, "_windower": intake.windowing[:2]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_DEFAULTS | {"rates": False, "joint": False} | state)
        sections, (size, step) = vars(self).pop("_scanner"), vars(self).pop("_windower")
        given = {"window": size, "step": step, "rates": self.rates, "joint": self.joint}
        windowing = model_of(self.learner).windowing(**given)
        intake = Intake(windowing, watches=True)
        intake_sections.restore(container.unpack(sections).values(), intake)
        self._rollback = _guarded(intake)


def clock_of(watcher: Watcher) -> LocalClock | None:
    """What reads the dates of one call, going on from each key's latest sample."""
    return local_clock(watcher.timezone, watcher._rollback.state.buffers.latest)  # noqa: SLF001


def watched_keys(watcher: Watcher) -> set[Key]:
    """The keys that have enough of a past to be judged."""
    return watcher._rollback.state.detector.coverage().watched  # noqa: SLF001


def take_samples(
    watcher: Watcher, samples: Samples, stride: Callable[[int], int] | None = None
) -> list[Results]:
    """Learn from samples. `stride` asks for results, and spaces them given the count of windows."""
    rollback = watcher._rollback  # noqa: SLF001
    if samples.sources:
        rollback.state.check_sources(samples)
    new_keys = 0 if is_shared(samples.keys) else len(samples.keys)
    size = _SAMPLE_BYTES * len(samples.codes) + _KEY_BYTES * new_keys
    return _advance(rollback, watcher.learner, size, Intake.take, (samples,), stride)


def _advance(
    own: Rollback[Intake],
    learner: OnlineKARMA,
    size: int,
    change: Callable[..., Step | None],
    arguments: tuple[Any, ...],
    stride: Callable[[int], int] | None = None,
) -> list[Results]:
    """Change the intake and give the engine its step, both or neither."""
    with own.lock:
        step, version = own.stage(size, change, arguments)
        if step is None or not (step.closers or step.detections or stride):
            own.version = version
            if step and step.dropped:
                _warn_of_channels(step, [])
            return []
        if step.closers:  # by now most keys have turned up
            warn_of_rules(learner, version[0])
        theirs, rows = rollback_of(learner), step.windows.rows
        size += sum(row.nbytes for row in rows[:1]) * len(rows)
        with theirs.lock:
            (results, refused), learned = theirs.stage(
                size, _learn, (step, stride and stride(len(rows)))
            )
            own.version, theirs.version = version, learned  # no signal is handled between these
        _warn_of_channels(step, refused)
        return results


def _learn(engine: Engine, step: Step, stride: int | None) -> tuple[list[Results], list[str]]:
    """Learn a step, and return its results if a `stride` asks for them.

    Without results, return a warning for each window that was refused for its channels.
    """
    if stride:
        return list(engine.run(step, stride)), []
    keys, rejections = step.windows.keys or [], engine.take(step).rejections
    return [], [
        f"The windows of {keys[at]!r:.100} are not clustered: {message}"
        for at, reason, message in rejections
        if reason in OF_CHANNELS
    ]


def _warn_of_channels(step: Step, refused: list[str]) -> None:
    unjoined = [each.detail for each in step.dropped if each.reason in OF_JOINING]
    for message in dict.fromkeys(refused + unjoined):
        warn_of_doubt(message)


def _guarded(intake: Intake) -> Rollback[Intake]:
    return Rollback(intake, size_of=lambda intake: intake.detector.nbytes)
