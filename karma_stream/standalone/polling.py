"""Read Prometheus's history, and then each step as it becomes due."""

from __future__ import annotations

import logging
import threading
import time

from karma_stream.alerts.alert import INFO
from karma_stream.endpoint import RequestError, pause_after
from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.live.health import Health
from karma_stream.sources.durations import parse_moment, ticks_between
from karma_stream.sources.query_api import QueryApi, is_outage
from karma_stream.sources.query_pages import Page, QueryPages
from karma_stream.standalone.committer import Committer
from karma_stream.standalone.standalone_options import PollingOptions
from karma_stream.times import format_time, is_epoch
from karma_stream.windows.labelled_keys import parse_key
from karma_stream.windows.window import Key
from karma_stream.words.text import count

log = logging.getLogger(__name__)

_SOURCE = "prometheus"  # in place of a topic, in the metrics
# In seconds: how soon a new step, or a cluster's name, is seen.
_POLL = 0.1
# Steps that gave nothing are asked for again for this many seconds, in case their data is late.
_ASK_AGAIN_FOR = 900.0
# A partial answer is asked for again this often and for this long, in seconds. Then it is taken,
# so that a store that stays away does not stop the watch on all other keys.
_PARTIAL_EVERY, _PARTIAL_FOR = 2.0, 60.0
# The log says so after this many steps in a row without a sample.
_MANY_EMPTY = 10
_BAD_QUERY = 400


def _metric(key: Key) -> Key:
    parsed = parse_key(str(key))
    return parsed.name if parsed else key


class _StoppedError(Exception):
    """The service was told to stop while it waited."""


class Poller:
    """`delay` is the seconds by which it stays behind the clock."""

    def __init__(
        self,
        options: PollingOptions,
        api: QueryApi,
        delay: float,
        hints: Hints,
        committer: Committer,
        health: Health,
        stop: threading.Event,
    ) -> None:
        assert committer.state.step is not None
        self._options, self._delay, self._host = options, delay, api.host
        self._committer, self._state = committer, committer.state
        self._health, self._stop = health, stop
        self._step, self._timezone = committer.state.step, hints.timezone
        self._pages = QueryPages(api, options.queries, self._step, hints, self, self._note)
        self._has_answered = self._is_down = False
        self._partial_since: float | None = None
        self._asked = 0  # the last step of the latest round

    def run(self) -> None:
        """Return once told to stop."""
        try:
            self._follow_queries()
            while not self._stop.is_set():
                if (due := self._due()) and due[-1] > self._asked:
                    self._read(due)
                if not self._state.is_live and not self._stop.is_set():
                    self._go_live()
                self._health.set_state("running")
                self._pause(_POLL)
        except _StoppedError:
            pass

    def wait(self, error: RequestError, failures: int) -> None:
        """A refusal before any answer is a mistake in the options. Later it may pass."""
        if not (self._has_answered or is_outage(error)):
            raise InputError(f"--prometheus: {error}") from None
        if not self._is_down:
            log.warning("Waiting for Prometheus, and will then catch up: %s", error)
        else:
            text = "Still waiting for Prometheus: %s"
            self._health.say("outage", logging.WARNING, text, error, at_once=False)
        self._is_down = True
        self._health.set_state(f"waiting for Prometheus: {error}", is_explained=True)
        self._pause(pause_after(failures, error))

    def skip(self, query: str, error: RequestError) -> None:
        """A query that fails only on some data must not keep a service from starting again."""
        is_new = not self._committer.pipeline.intake.buffers.live
        if not self._has_answered and (error.status == _BAD_QUERY or is_new):
            raise InputError(f"--query {query!r}: {error}") from None

    def _due(self) -> range:
        now, position = time.time(), self._state.position
        if position is None:
            start = parse_moment("--since", self._options.since, now, self._timezone)
            position = self._state.position = round(1000 * max(start, self._model_end())) - 1
        return ticks_between((position + 1) / 1000, now - self._delay, self._step)

    def _model_end(self) -> float:
        """The time of the latest sample in a model from `--model`, or 0."""
        intake = self._committer.pipeline.intake
        latest = intake.buffers.latest_of(list(intake.buffers.live.slots)).max(initial=0.0)
        return float(latest) if is_epoch(latest) and latest < time.time() else 0.0

    def _follow_queries(self) -> None:
        """Keys that only earlier queries gave have not fallen silent."""
        state, queries = self._state, list(self._options.queries)
        if not self._committer.pipeline.intake.keys():  # as after a mistyped query
            state.position, state.is_live = None, False
        elif set(state.queries) != set(queries) and (gone := self._no_longer_given()):
            log.info("The queries no longer give %s, such as %r", count(len(gone), "key"), gone[0])
            state.queries = queries
            self._committer.retire(gone)
        state.queries = queries

    def _no_longer_given(self) -> list[Key]:
        """The keys that the present queries lack at the last step that was read.

        A key that had stopped before then stays, unless its whole metric has gone with a query.
        """
        detector, step = self._committer.pipeline.intake.detector, self._step
        last = self._due().start - step
        present, is_partial = self._pages.keys_at(range(last, last + 1, step))
        absent = [key for key in detector.coverage().keys if key not in present]
        if is_partial or not present:  # in doubt, no open alert is ended
            return [key for key in absent if not detector.is_unusual(key)]
        metrics = set(map(_metric, present))
        has_fewer = not (self._state.queries and {*self._state.queries} < {*self._options.queries})

        def is_gone(key: Key) -> bool:
            standing = detector.standing(key)
            was_present = standing is not None and 1000 * standing.latest > last - step / 2
            return was_present or (has_fewer and _metric(key) not in metrics)

        return list(filter(is_gone, absent))

    def _read(self, due: range) -> None:
        left = due
        if not self._state.is_live:
            log.info("Reading the history, from %s. Nothing is sent meanwhile", self._when(due[0]))
            self._show_progress(due, left)
        while left and not self._stop.is_set():
            page = self._complete_page(left)
            left = left[len(page.ticks) :]
            self._take(page)
            if left:
                self._show_progress(due, left)
        self._asked = due[-1]
        self._check_for_samples(due[-1])

    def _complete_page(self, ticks: range) -> Page:
        while True:
            page = self._pages.read(ticks)
            if self._is_down:
                log.info("Prometheus answers again; reading on from %s", self._when(ticks[0]))
            self._has_answered, self._is_down = True, False
            if not page.partial:
                self._partial_since = None
                return page
            self._partial_since = self._partial_since or time.monotonic()
            text = "Prometheus's answer is partial, so no key is called silent meanwhile: %s"
            self._health.say("partial", logging.WARNING, text, page.partial)
            if time.monotonic() - self._partial_since > _PARTIAL_FOR:
                return page
            self._health.set_state(f"waiting for a whole answer: {page.partial}", is_explained=True)
            self._pause(_PARTIAL_EVERY)

    def _take(self, page: Page) -> None:
        samples, last = page.samples, page.ticks[-1]
        settled = min(last, round(1000 * (time.time() - self._delay - _ASK_AGAIN_FOR)))
        taken = round(1000 * samples.times[-1]) if len(samples.times) else 0
        # Servers round times, and a step that came back a little early must not be read twice.
        taken = round(taken / self._step) * self._step
        self._state.position = max(self._state.position or 0, settled, taken)
        if len(samples.times):
            self._committer.take(
                samples._replace(partial_until=last / 1000 if page.partial else None)
            )

    def _show_progress(self, due: range, left: range) -> None:
        doing = "catching up" if self._state.is_live else "reading the history"
        state = f"{doing}, {1 - len(left) / len(due):.0%} done"
        self._health.set_state(state, is_explained=True)
        self._health.say("progress", logging.INFO, "Still %s", state, at_once=False)
        self._committer.attend(_SOURCE, len(left))

    def _check_for_samples(self, latest: int) -> None:
        for query in self._pages.unanswered:
            self._note(f"{query!r} has given no series so far")
        if latest - (position := self._state.position or 0) >= _MANY_EMPTY * self._step:
            text = "No query has given a usable sample since %s or before, so nothing is watched"
            self._health.say("empty", logging.WARNING, text, self._when(position))

    def _go_live(self) -> None:
        pipeline = self._committer.pipeline
        pages = sum(alert.severity != INFO for _, alert in pipeline.view.log.entries)
        keys = count(len(pipeline.intake.buffers.live), "key")
        text = "Watching %s, every %g s. The history had %s; any that still last are sent"
        log.info(text, keys, self._step / 1000, count(pages, "page"))
        self._committer.end_history()

    def _pause(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self._health.beat()
            self._committer.attend(_SOURCE, len(self._due()) if self._is_down else 0)
            if self._stop.wait(min(left, _POLL)):
                raise _StoppedError

    def _note(self, phrase: str) -> None:
        self._committer.advice.once(phrase, f"{self._host}: {phrase}")

    def _when(self, tick: int) -> str:
        return format_time(tick // 1000, None, self._timezone)
