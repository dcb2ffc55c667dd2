"""Gather windows, however they arrive, into a warm-up and then into whole mini-batches."""

from dataclasses import replace
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from karma_stream.arma.order import Order
from karma_stream.batch.choose import choose
from karma_stream.errors import InvalidWindowError, Rejection
from karma_stream.online import engine
from karma_stream.online.intake import Intake
from karma_stream.online.records import Assignment
from karma_stream.online.settings import Settings
from karma_stream.online.state import State
from karma_stream.windows.panel import Panel
from karma_stream.windows.window import Key


class Scored(NamedTuple):
    """The results for some consecutive windows, kept as arrays until assignments are wanted."""

    first: int
    windows: Intake
    means: np.ndarray
    results: np.ndarray

    def assignments(self) -> list[Assignment]:
        count = len(self.results)
        indices = range(self.first, self.first + count)
        keys, times = (column or repeat(None, count) for column in self.windows[1:])
        figures = [self.results[name].tolist() for name in ("cluster", "outlier", "score")]
        spreads = self.results["residual_std"].tolist()
        return list(map(Assignment, indices, keys, times, *figures, self.means.tolist(), spreads))


class Feed:
    """The windows that wait, and the state that they are fed to once warm-up is over."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.preprocessing = settings, settings.preprocessing(settings.order)
        self.state: State | None = None
        self.waiting: list[tuple[np.ndarray, Key, Any]] = []
        self.choice = ""

    @property
    def count(self) -> int:
        """The usable windows given so far."""
        return len(self.waiting) + (self.state.now if self.state else 0)

    def add(self, series: Any, key: Key, time: Any) -> Scored | None:
        """Take one window, or raise. Return the results of the batch that it completes, if any."""
        self.waiting.append((self.preprocessing.clean(series), key, time))
        if self.state is None:
            return self.end_warmup() if len(self.waiting) >= self.settings.warmup else None
        if len(self.waiting) < self.settings.batch_size:
            return None
        windows = self._take_waiting()
        return self._learn(self.state, windows, self.preprocessing.panel_of_clean(windows.rows))

    def add_many(self, windows: Intake, strict: bool) -> tuple[list[Scored], list[Rejection]]:
        """Take the usable windows; with `strict`, all of them or else none.

        Without `strict`, windows that must wait for their batch get their results now: the models
        do not move before it is full.
        """
        before = self.state, self.preprocessing, self.choice, list(self.waiting)
        taken, scored, rejections = self._warm_up(windows)
        if self.state is not None and taken < len(windows.rows):
            windows = windows.part(taken) if taken else windows
            panel, refused = self.preprocessing.screen(windows.rows)
            rejections += [r._replace(position=r.position + taken) for r in refused]
            if not (strict and rejections):
                windows = windows.without([r.position for r in refused]) if refused else windows
                scored += self._in_batches(self.state, windows, panel, not strict)
        if strict and rejections:
            self.state, self.preprocessing, self.choice, self.waiting = before
            raise rejections[0].error()
        return scored, rejections

    def _warm_up(self, windows: Intake) -> tuple[int, list[Scored], list[Rejection]]:
        """Take windows singly, since the choice of order changes which of the rest are usable."""
        taken, scored, rejections = 0, None, []
        while self.state is None and taken < len(windows.rows):
            try:
                scored = self.add(windows.rows[taken], *windows.labels(taken))
            except InvalidWindowError as error:
                rejections.append(Rejection(taken, error.reason, str(error)))
            taken += 1
        return taken, [scored] if scored else [], rejections

    def _in_batches(self, state: State, windows: Intake, panel: Panel, early: bool) -> list[Scored]:
        size = self.settings.batch_size
        head = min(-len(self.waiting) % size, panel.size)
        tail = panel.size - (panel.size - head) % size
        scored = self._wait(state, windows.part(0, head), panel.take(slice(head)), early)
        if tail > head:
            scored.append(
                self._learn(state, windows.part(head, tail), panel.take(slice(head, tail)))
            )
        return scored + self._wait(state, windows.part(tail), panel.take(slice(tail, None)), early)

    def _wait(self, state: State, windows: Intake, panel: Panel, early: bool) -> list[Scored]:
        wanted = early and panel.size
        scored = (
            [Scored(self.count, windows, panel.means, engine.assess(state, panel))]
            if wanted
            else []
        )
        for position in range(panel.size):
            self.add(windows.rows[position], *windows.labels(position))
        return scored

    def _learn(self, state: State, windows: Intake, panel: Panel) -> Scored:
        first = state.now
        return Scored(first, windows, panel.means, engine.learn(state, panel, *windows[1:]))

    def _take_waiting(self) -> Intake:
        rows, keys, times = map(list, zip(*self.waiting, strict=True))
        self.waiting = []
        return Intake(rows, keys if keys.count(None) < len(keys) else None, times)

    def end_warmup(self) -> Scored:
        """Fit the windows that wait, of which there must be one at least."""
        settings = self.settings
        choice = choose(
            [series for series, _, _ in self.waiting],
            self.preprocessing,
            settings.n_clusters,
            settings.order,
            loss=settings.loss,
            max_clusters=settings.max_clusters,
            seed=settings.seed or 0,
        )
        self.choice = choice.reason
        return self.begin(choice.order, choice.models, choice.labels, self._take_waiting())

    def begin(
        self, order: Order, models: np.ndarray, labels: np.ndarray, windows: Intake
    ) -> Scored:
        """Become ready, from a clustering of some windows."""
        state = State(self.settings, order)
        # These windows were accepted under looser terms, and each is owed an assignment.
        panel = replace(state.preprocessing, shortest=state.p + 2).panel(windows.rows)
        results = engine.start(state, models, labels, panel, *windows[1:])
        self.state, self.preprocessing = state, state.preprocessing
        return Scored(0, windows, panel.means, results)
