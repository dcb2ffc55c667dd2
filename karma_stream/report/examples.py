"""The few windows that the report draws: a typical one for each cluster, and the worst fits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from karma_stream.online.records import Assignment
from karma_stream.report.excerpts import thinned
from karma_stream.windows.channels import several_channels
from karma_stream.windows.window import Channels, Window

WORST = 6
MAX_POINTS = 400
TYPICAL_POINTS = 100
CHANNELS_DRAWN = 4
# A typical window loses one standard deviation of merit in this many windows of its cluster,
# so that the one on show follows a drift.
AGEING = 200


class Example(NamedTuple):
    """A window, cut or thinned for drawing. `x` holds sample numbers and `length` the full size.

    If it has `channels`, `y` has a row for each.
    """

    assignment: Assignment
    x: np.ndarray
    y: np.ndarray
    length: int
    channels: tuple[str, ...] = ()


class Examples:
    """Keeps copies of a fixed number of windows."""

    def __init__(self) -> None:
        self.typical: dict[int, Example] = {}
        self.worst: list[Example] = []
        self._demerit: dict[int, float] = {}

    def add(
        self, windows: Sequence[Window], assignments: Sequence[Assignment], slots: np.ndarray
    ) -> None:
        """Consider windows, given their assignments and their clusters' slots."""
        scores = np.array([each.score for each in assignments], float)
        scores[np.isnan(scores)] = 0.0
        for slot in set(slots.tolist()):
            own = np.flatnonzero(slots == slot)
            demerits = np.abs(scores[own]) + np.arange(len(own))[::-1] / AGEING
            best = demerits.argmin()
            held = self._demerit.get(slot, np.inf) + len(own) / AGEING
            self._demerit[slot] = min(held, demerits[best])
            if demerits[best] <= held:
                self.typical[slot] = _opening(windows[own[best]], assignments[own[best]])
        bar = self.worst[-1].assignment.score if len(self.worst) == WORST else -np.inf
        above = np.flatnonzero(scores > bar)
        for at in above[np.argsort(-scores[above], kind="stable")[:WORST]]:
            self.worst.append(_outline(windows[at], assignments[at]))
        self.worst = sorted(self.worst, key=lambda each: -each.assignment.score)[:WORST]

    def release(self, slot: int) -> None:
        """Forget the typical window of a slot."""
        self.typical.pop(slot, None)
        self._demerit.pop(slot, None)


def _values(window: Window) -> np.ndarray:
    """Return a window's values without the missing ones at its ends."""
    try:
        values = np.asarray(window.series, dtype=float).ravel()
    except (TypeError, ValueError):
        return np.zeros(0)
    present = np.flatnonzero(np.isfinite(values))
    return values[present[0] : present[-1] + 1] if len(present) else values[:0]


def _opening(window: Window, assignment: Assignment) -> Example:
    """Keep the start sample for sample, since thinning would hide the rhythm."""
    if channels := several_channels(window.series):
        return _of_channels(channels, assignment, TYPICAL_POINTS)
    values = _values(window)
    shown = values[:TYPICAL_POINTS].copy()
    return Example(assignment, np.arange(len(shown)), shown, len(values))


def _of_channels(window: Channels, assignment: Assignment, most: int) -> Example:
    """The start of the first few channels, of those that vary if any do."""
    with np.errstate(invalid="ignore"):
        varies = np.fmax.reduce(window.values, axis=1) > np.fmin.reduce(window.values, axis=1)
    places = np.sort(np.argsort(~varies, kind="stable")[:CHANNELS_DRAWN])
    shown, names = window.values[places, :most], tuple(window.labels[at] for at in places)
    return Example(assignment, np.arange(shown.shape[1]), shown, window.values.shape[1], names)


def _outline(window: Window, assignment: Assignment) -> Example:
    if channels := several_channels(window.series):
        return _of_channels(channels, assignment, MAX_POINTS)
    values = _values(window)
    x = np.arange(len(values))
    if len(values) > MAX_POINTS:
        points = np.column_stack([x, values])[np.isfinite(values)]
        x = thinned(points, MAX_POINTS)[:, 0].astype(int)
    return Example(assignment, x, values[x], len(values))
