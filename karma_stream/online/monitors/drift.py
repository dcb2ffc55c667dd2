"""A cluster whose windows move away from its reference model."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from karma_stream.online.core.allowance import CONFIRMATION
from karma_stream.online.core.clustering import Clustering
from karma_stream.online.core.minibatch import MiniBatch
from karma_stream.online.core.monitor import Monitor, observer
from karma_stream.online.core.renumbering import Renumbering
from karma_stream.online.learner_settings import LearnerSettings
from karma_stream.online.lifecycle.changes import explain_shift
from karma_stream.online.monitors import dependence, drift_statistics, holds
from karma_stream.online.monitors.drift_statistics import COLUMNS, LJUNG_BOX, SCORE, SPANS, Signals
from karma_stream.online.monitors.tails import long_tail
from karma_stream.storage.section import Section

_TRIGGERS = {SCORE: "score", LJUNG_BOX: "ljung_box"}
# Each test's share of the false alerts. A window belongs to one cluster, so a rate for a cluster's
# windows is the rate for the stream's, however many clusters there are.
_SCORE_BUDGET, _LJUNG_BOX_BUDGET = 0.45, 0.35
# The textbook test is one-sided, so its level must stay below a half.
_HIGHEST_LEVEL = 0.4
# The least shift worth an alert: in standard deviations of one window; and in a coefficient, which
# matters for long windows.
LEAST_EFFECT, _LEAST_CHANGE = 0.35, 0.02
# The loss that a new model must save each window. A shift of the least effect saves its square,
# 0.12, so this stops no shift of a noisy source.
_LEAST_GAIN = 0.001
# A shift of the score that no change of window length accounts for.
_BEYOND_LENGTH = 1.3
# Lengths have changed if their logarithm has moved by this much, plus so many standard errors.
_LENGTH_CHANGE, _LENGTH_ERRORS = 0.15, 4
# Independent windows seldom get a factor above this.
_CLEAR_DEPENDENCE = 2.0
# Spans this many places apart share half their windows, and so what is ruled out for one of them.
_NEAR_SPANS = 2
# Those spans get this share of an estimate, since the greatest of several estimates is too high.
_OF_ESTIMATE = 0.8


class DriftState(NamedTuple):
    signals: Signals
    holds: np.ndarray
    observed: np.ndarray  # scratch: whether each cluster has had a window in this mini-batch
    work: np.ndarray  # scratch, for one window
    lanes: np.ndarray  # scratch, for every span at once
    thresholds: tuple[float, float]  # by signal
    textbook: bool


@observer(DriftState)
def _observe(state: DriftState, batch: MiniBatch) -> bool:
    for i in range(len(batch.windows)):
        window = batch.windows[i]
        if not window["outlier"]:
            hold, row = state.holds[window["row"]], window["reference_row"]
            hold["effect"] *= 1.0 - 1.0 / hold["patience"]
            drift_statistics.add(state.signals, row, window, batch.gradients[i], state.work)
            state.observed[row] = True
    check = False
    for row in range(len(batch.clusters)):
        stats, readings = batch.clusters[row], state.signals.readings[row]
        observed, state.observed[row] = state.observed[row] and not batch.warming_up, False
        if stats["settles_at"]:
            check |= stats["windows"] >= stats["settles_at"]
            continue
        if observed and state.textbook:
            drift_statistics.scan_textbook(state.signals, row)
        elif observed:
            least = max(LEAST_EFFECT, _LEAST_CHANGE * np.sqrt(stats["length"]))
            drift_statistics.scan(
                state.signals, row, least, state.holds[row]["effect"], state.work, state.lanes
            )
        check |= readings[SCORE]["statistic"] > state.thresholds[SCORE]
        check |= readings[LJUNG_BOX]["statistic"] > state.thresholds[LJUNG_BOX]
    return check


def _thresholds(settings: LearnerSettings, size: int) -> tuple[float, float]:
    every = settings.false_alarm_every
    if settings.textbook:
        score, ljung_box = math.inf, float(ndtri(min(1 / every, _HIGHEST_LEVEL))) ** 2
    else:
        score, ljung_box = chdtri(size, _SCORE_BUDGET / every), chdtri(1, _LJUNG_BOX_BUDGET / every)
    return settings.threshold("score", score), settings.threshold("ljung_box", ljung_box)


class DriftMonitor(Monitor):
    """Raises `drift`, or `new_cluster` if only some of the cluster's windows have moved."""

    name = "drift"
    thresholds = tuple(_TRIGGERS.values())
    state: DriftState

    def __init__(self, clustering: Clustering) -> None:
        rows, size, settings = clustering.count, clustering.family.signals, clustering.settings
        self.state = DriftState(
            Signals.empty(rows, size),
            holds.no_holds(rows),
            np.zeros(rows, bool),
            np.zeros(size),
            drift_statistics.scan_rows(size),
            _thresholds(settings, size),
            settings.textbook,
        )

    def check(self, clustering: Clustering) -> None:
        ratios = (self.state.signals.readings["statistic"] / self.state.thresholds).max(axis=1)
        for row in np.argsort(-ratios, kind="stable")[: (ratios > 1).sum()].tolist():
            if not (self.state.textbook or clustering.allowance.take(CONFIRMATION, clustering.now)):
                break
            if (signal := self._confirmed(clustering, row)) is not None:
                self._act(clustering, row, signal)
        settles_at, windows = clustering.stats["settles_at"], clustering.stats["windows"]
        for row in np.flatnonzero((settles_at > 0) & (windows >= settles_at)).tolist():
            clustering.freeze_reference(row)

    def _confirmed(self, clustering: Clustering, row: int) -> int | None:
        """The signal that stands above its threshold once dependence is allowed for, if any."""
        for signal, threshold in enumerate(self.state.thresholds):
            reading = self.state.signals.readings[row, signal]
            if reading["statistic"] <= threshold:
                continue
            if not self.state.textbook:
                self._discount(clustering, row, signal)
            if reading["statistic"] <= threshold:
                continue
            if not self._new_lengths(row, signal) and self._material(clustering, row, signal):
                return signal
            clustering.settle_again(row)
        return None

    def _new_lengths(self, row: int, signal: int) -> bool:
        """Whether a change in the windows' lengths may account for a reading."""
        reading = self.state.signals.readings[row, signal]
        if self.state.textbook or (signal == SCORE and reading["effect"] > _BEYOND_LENGTH):
            return False
        return _lengths_changed(self.state.signals.windows(row)["length"], int(reading["span"]))

    def _material(self, clustering: Clustering, row: int, signal: int) -> bool:
        """Whether the shifted windows are predicted worse than they could be, beyond rounding.

        A source without noise hardly varies, so the least difference is large by its standard.
        """
        family, reference = clustering.family, clustering.clusters.reference[row]
        panel = clustering.store.windows(among=self._shifted(row, signal)).panel()
        if not panel.size:
            return True
        if 2 * family.fits_exactly(panel, reference).sum() > panel.size:
            return False
        if signal == LJUNG_BOX:
            return True
        gains = family.preference(panel, reference, family.fit(panel, reference))
        return bool(gains.mean() > _LEAST_GAIN)

    def _shifted(self, row: int, signal: int) -> np.ndarray:
        """The indices of the windows in the span that departs most."""
        span = self.state.signals.readings[row, signal]["span"]
        return self.state.signals.windows(row)["index"][-span:]

    def _discount(self, clustering: Clustering, row: int, signal: int) -> None:
        """Mark a reading down for dependence between windows, and for a long tail its way."""
        (values, marks), known = self.state.signals.history(row), self.state.signals.inflation[row]
        reading = self.state.signals.readings[row, signal]
        span, place = int(reading["span"]), SPANS.index(reading["span"])
        shift = dependence.Shift(values, marks["key"], span, COLUMNS[signal])
        raw = reading["statistic"] * known[signal, place]
        statistic = raw / long_tail(shift.values, span)
        ruled_out = dependence.RULED_OUT * self.state.thresholds[signal]
        shared = partial(_shared_noise, clustering, row, marks, span)
        factor = shift.inflation(statistic / ruled_out, shared)
        left = statistic / factor
        if factor > _CLEAR_DEPENDENCE:
            factor = max(factor, raw / max(left, ruled_out))
            self._share(row, signal, place, factor, shift)
        reading["statistic"], known[signal, place] = left, factor

    def _share(
        self, row: int, signal: int, place: int, factor: float, shift: dependence.Shift
    ) -> None:
        """Spare a cluster's other spans, and its other signal, a repeat of a measurement."""
        floors = np.ones((2, len(SPANS)))
        floors[signal, max(place - _NEAR_SPANS, 0) : place + _NEAR_SPANS + 1] = factor
        if self.state.signals.inflation[row].min() < _CLEAR_DEPENDENCE:
            floors = np.maximum(floors, shift.in_common(SPANS))
        self.state.signals.raise_inflation(row, _OF_ESTIMATE * floors)

    def _act(self, clustering: Clustering, row: int, signal: int) -> None:
        indices = self._shifted(row, signal)
        members, evidence = clustering.store.windows(among=indices), self._evidence(row, signal)
        if not explain_shift(clustering, row, members, int(indices[0]), evidence):
            self.state.signals.readings[row] = 0  # until its next window

    def _evidence(self, row: int, signal: int) -> dict[str, Any]:
        reading, threshold = self.state.signals.readings[row, signal], self.state.thresholds[signal]
        grouped, df = self.state.signals.grouped_ljung_box(row, int(reading["span"]))
        evidence = {
            "trigger": _TRIGGERS[signal],
            "statistic": reading["statistic"],
            "threshold": threshold,
        }
        if self.state.textbook:
            evidence |= {"statistic": grouped, "threshold": chdtri(df, ndtr(-np.sqrt(threshold)))}
        else:
            evidence |= {"effect": reading["effect"]}
        return evidence | {"ljung_box": grouped, "ljung_box_df": df}

    def status(self, row: int) -> dict[str, Any]:
        """A cluster's figures, under their names in `ClusterStatus`."""
        grouped, df = self.state.signals.grouped_ljung_box(row)
        figures = {"ljung_box": grouped, "ljung_box_df": df}
        for signal, name in _TRIGGERS.items():
            figures[f"{name}_shift"] = float(self.state.signals.readings[row, signal]["statistic"])
            figures[f"{name}_threshold"] = self.state.thresholds[signal]
        return figures

    def cluster_drifted(
        self, row: int, onset: int, evidence: dict[str, Any], clustering: Clustering
    ) -> None:
        (values, marks), hold = self.state.signals.history(row), self.state.holds[row]
        recent = marks["index"] >= onset
        holds.renew(
            hold, clustering.stats["windows"][row], recent.sum(), evidence.get("effect", 0.0)
        )
        heading = self.state.signals.heading[row]
        heading[:] = 0.0
        if (
            evidence["trigger"] == "score"
            and not holds.wanders(hold)
            and 0 < recent.sum() < len(recent)
        ):
            heading[:] = (values[recent].mean(axis=0) - values[~recent].mean(axis=0))[
                COLUMNS[SCORE]
            ]

    def cluster_changed(self, row: int) -> None:
        self.state.signals.restart(row)

    def clusters_renumbered(self, rows: Renumbering, clustering: Clustering) -> None:
        old, self.state = self.state, DriftMonitor(clustering).state
        rows.carry((old.signals, old.holds), (self.state.signals, self.state.holds))

    def keys_renumbered(self, slots: Renumbering) -> None:
        slots.translate(self.state.signals.marks["key"])

    def upkeep(self, windows: int) -> None:
        dependence.lapse(self.state.signals.inflation, windows)

    def save(self, clustering: Clustering) -> dict[str, Any]:
        return self.state.signals.save() | {"holds": self.state.holds}

    def restore(self, section: Section, clustering: Clustering) -> None:
        self.state.signals.restore(section, clustering.now, len(clustering.keys.names))
        section.within("holds.patience", section.fill("holds", self.state.holds)["patience"], 1)
        spans = (0, *SPANS, drift_statistics.ROLLING) if self.state.textbook else (0, *SPANS)
        section.require(np.isin(self.state.signals.readings["span"], spans), "readings.span")


def _shared_noise(clustering: Clustering, row: int, marks: np.ndarray, span: int) -> float:
    stored = clustering.store.windows(among=marks["index"])
    recent = stored.indices >= marks["index"][-min(span, max(stored.size // 2, 1))]
    if recent.all() or not recent.any():
        return 1.0
    lengths, model = stored.tags["length"], clustering.clusters.reference[row]
    residuals = clustering.family.residuals(stored.samples, lengths, model)
    return dependence.shared_noise(residuals, lengths, recent)


def _lengths_changed(lengths: np.ndarray, span: int) -> bool:
    """The bias of a window's own fit depends on its length, so new lengths need a new baseline."""
    logs = np.log(lengths)
    before, since = logs[: min(len(logs) - span, drift_statistics.BASELINE // 2)], logs[-span:]
    chance = _LENGTH_ERRORS * before.std() * np.sqrt(1 / span + 1 / len(before))
    return bool(abs(since.mean() - before.mean()) > _LENGTH_CHANGE + chance)
