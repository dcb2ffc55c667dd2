"""The samples of several range queries, in time order and in pages of bounded size."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple, Protocol

import msgspec
import numpy as np

from karma_stream.endpoint import RequestError
from karma_stream.formats.hints import Hints
from karma_stream.sources import query_api, scrape_gaps
from karma_stream.sources.query_api import Matrix, QueryApi
from karma_stream.sources.query_names import QueryNames
from karma_stream.sources.scrape_gaps import ScrapeGaps
from karma_stream.windows.samples import Samples

# Prometheus gives up to 11,000 points of one series in an answer.
_MOST_STEPS = 11_000 - scrape_gaps.MOST_LEAD
# A page holds about this many points, which are some 25 MB of JSON.
_PAGE_POINTS = 1_000_000
# A page has up to this many steps until one has had samples, as older series may be more.
_FIRST_STEPS = 250
# After that, it has up to this many times the steps of the one before.
_GROWTH = 4
# A refusal as too large halves the steps allowed in a page. Each page then raises them by this.
_RECOVERY = 1.1
# A query on `up` is tried again after these statuses. Any other means the server cannot answer it.
_BUSY = (429, 502, 503, 504)

# A series' key and its source, or None if the patterns leave it out.
_Naming = tuple[str, str | None] | None


class Page(NamedTuple):
    """`partial` says why some keys may be missing, if the server has said that they may."""

    ticks: range
    samples: Samples
    partial: str


class FailurePolicy(Protocol):
    def wait(self, error: RequestError, failures: int) -> None:
        """Pause before the next try, or raise. `failures` counts those in a row before this one."""

    def skip(self, query: str, error: RequestError) -> None:
        """Return to go on without a query that the server has refused, or raise."""


class _TooMuchError(Exception):
    """The page must be shorter."""


class QueryPages:
    """`note` gets sentences for the user, some again with each page."""

    def __init__(
        self,
        api: QueryApi,
        queries: Sequence[str],
        step: int,
        hints: Hints,
        policy: FailurePolicy,
        note: Callable[[str], object],
    ) -> None:
        self._api, self._selection, self._policy, self._note = api, hints.selection, policy, note
        others = queries if hints.precedents.keeps_selectors else ()
        self._names = {query: QueryNames(query, others, hints.source) for query in queries}
        self._gaps = ScrapeGaps(queries, step, self._ask_of_scrapes)
        self._namings: dict[str, dict[bytes, _Naming]] = {query: {} for query in queries}
        self.unanswered = list(self._names)  # the queries that have given no series so far
        self._at_end: int | None = None  # the series at the end of the first range
        self._steps, self._limit = _FIRST_STEPS, _MOST_STEPS

    def read(self, ticks: range) -> Page:
        """A page from the start of these steps, which are in milliseconds."""
        if self._at_end is None and len(ticks) > 1:
            self._at_end = _series_in(self._ask_all(ticks[-1:])[0])
            self._steps = min(self._steps, _steps_for(self._at_end))
        while True:
            page = ticks[: min(self._steps, self._limit)]
            try:
                answers, partial = self._ask_all(page)
            except _TooMuchError:
                self._limit = max(len(page) // 2, 1)
                continue
            self._plan_next(len(page), _series_in(answers))
            return Page(page, self._samples(answers, page), partial)

    def keys_at(self, tick: range) -> tuple[set[str], bool]:
        """The keys that the queries give at one step, and whether the answer was partial."""
        answers, partial = self._ask_all(tick)
        namings = (each for query in answers for each in self._named(query, answers[query]))
        return {each[0] for each in namings if each}, bool(partial)

    def _plan_next(self, steps: int, series: int) -> None:
        self._limit = min(math.ceil(self._limit * _RECOVERY), _MOST_STEPS)
        most = max(_GROWTH * steps, self._steps) if series else _FIRST_STEPS
        self._steps = min(most, _steps_for(max(series, self._at_end or 0)))

    def _ask_all(self, ticks: range) -> tuple[dict[str, Matrix], str]:
        answers, partial = {}, ""
        for query in self._names:
            try:
                answers[query] = answer = self._ask(query, ticks)
            except RequestError as error:
                self._policy.skip(query, error)
                partial = f"{query!r} failed: {error}"
                continue
            if answer.is_partial:
                partial = "; ".join(answer.warnings) or "it does not say why"
            for warning in () if answer.is_partial else answer.warnings:
                self._note(f"it warns: {warning}")
            if len(answer.times) and query in self.unanswered:
                self.unanswered.remove(query)
        return answers, partial

    def _ask(self, query: str, ticks: range) -> Matrix:
        """Raise `RequestError` only for a refusal of the query."""
        failures = 0
        while True:
            try:
                return self._api.ask(query, ticks)
            except RequestError as error:
                if len(ticks) > 1 and query_api.is_too_much(error):
                    raise _TooMuchError from None
                if query_api.is_about_the_query(error):
                    raise
                self._policy.wait(error, failures)
            failures += 1

    def _ask_of_scrapes(self, query: str, ticks: range) -> Matrix | None:
        """The user did not ask for this, so a server that cannot answer it must not stop a read."""
        failures = 0
        while True:
            try:
                return self._api.ask(query, ticks)
            except RequestError as error:
                is_away = error.status in _BUSY or (error.status is None and self._gaps.has_scrapes)
                if not is_away or (query_api.is_too_much(error) and failures):
                    return None
                self._policy.wait(error, failures)
            failures += 1

    def _named(self, query: str, answer: Matrix) -> list[_Naming]:
        """Only the latest answer's series are remembered, which bounds the memory."""
        known = self._namings[query]
        found = [known[x] if x in known else self._name(query, x) for x in answer.labels]
        self._namings[query] = dict(zip(answer.labels, found, strict=True))
        return found

    def _name(self, query: str, spelled: bytes) -> _Naming:
        names, labels = self._names[query], msgspec.json.decode(spelled)
        labels = {name: str(text) for name, text in labels.items()} if type(labels) is dict else {}
        key = names.key(labels)
        return (key, names.source(key, labels)) if self._selection.takes(key) else None

    def _samples(self, answers: dict[str, Matrix], ticks: range) -> Samples:
        sources: dict[str, str | None] = {}
        counts, times, values = [np.zeros(0, np.int64)], [np.zeros(0)], [np.zeros(0)]
        for query, answer in answers.items():
            taken = np.array(self._take(query, answer, sources), bool)
            points = taken.repeat(answer.counts)
            counts.append(answer.counts[taken])
            times.append(answer.times[points])
            values.append(answer.values[points])
        codes = np.arange(len(sources)).repeat(np.concatenate(counts))
        named = list(sources.values()) if any(sources.values()) else None
        found = Samples(list(sources), codes, np.concatenate(times), np.concatenate(values), named)
        found.values[np.isinf(found.values)] = np.nan
        return found.only(self._fresh_in_order(found.times, ticks)) if len(codes) else found

    def _take(self, query: str, answer: Matrix, sources: dict[str, str | None]) -> list[bool]:
        """Add the wanted series to `sources`, and say which those are."""
        taken, namings = [], self._named(query, answer)
        for naming in namings:
            taken.append(naming is not None and naming[0] not in sources)
            if naming and taken[-1]:
                sources[naming[0]] = naming[1]
        if any(compress(namings, (not each for each in taken))):
            self._note(f"{query!r} gives keys that an earlier query has, which is the one watched")
        return taken

    def _fresh_in_order(self, times: np.ndarray, ticks: range) -> np.ndarray:
        """The places of the samples that are within the page and no repeats of old scrapes."""
        steps = np.rint((1000 * times - ticks.start) / ticks.step).astype(np.int64)
        kept = np.flatnonzero((steps >= 0) & (steps < len(ticks)))
        kept = kept[~self._stale(ticks)[steps[kept]]]
        return kept[np.argsort(steps[kept], kind="stable")]

    def _stale(self, ticks: range) -> np.ndarray:
        repeated, after_outage = self._gaps.stale(ticks)
        if repeated.any():
            self._note(
                "steps in which it scraped nothing are left out. Unless it was down, make --every "
                "no shorter than its scrape interval"
            )
        return repeated | after_outage


def _series_in(answers: dict[str, Matrix]) -> int:
    return sum(len(answer.labels) for answer in answers.values())


def _steps_for(series: int) -> int:
    return max(_PAGE_POINTS // max(series, 1), 1)
