"""Read a stretch of history from Prometheus, as a command reads a file."""

from __future__ import annotations

import time as clock
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import cast

import numpy as np

from karma_stream.endpoint import RequestError, pause_after
from karma_stream.errors import InputError, SettingError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import Input, PendingInput, SampleRows
from karma_stream.formats.tables.missing import blank_markers
from karma_stream.sources.durations import parse_moment, parse_step, ticks_between
from karma_stream.sources.query_api import PrometheusAccess, QueryApi, is_outage
from karma_stream.sources.query_pages import Page, QueryPages
from karma_stream.times import format_time

# A server that is busy or away gets this many tries in a row, which take about a minute and a half.
_MOST_TRIES = 9
# An address that has never answered is more likely mistyped.
_MOST_FIRST_TRIES = 2


class RangeQuery(Input):
    """Range queries at whole multiples of the step."""

    timed = dated = True

    def __init__(
        self,
        access: PrometheusAccess,
        queries: Sequence[str],
        since: str,
        until: str | None,
        every: str,
        hints: Hints,
    ) -> None:
        api, step, now = QueryApi(access), parse_step(every), clock.time()
        super().__init__(api.host, hints, Account(api.host))
        start = parse_moment("--since", since, now, hints.timezone)
        end = parse_moment("--until", until or "0s", now, hints.timezone)
        self._ticks = self._left = ticks_between(start, end, step)
        if not self._ticks:
            raise SettingError(f"--since {since} leaves no step of {every} before the end")
        first, last = (format_time(self._ticks[at] / 1000, None, hints.timezone) for at in (0, -1))
        self._span, self._queries = f"every {every} from {first} to {last}", len(set(queries))
        self._pages = QueryPages(api, queries, step, hints, self, self.account.note)
        self.account.precedents.keeps_selectors = hints.precedents.keeps_selectors
        self._names: set[str] = set()
        self._count = 0

    def part(self) -> PendingInput:
        return PendingInput("", lambda: nullcontext(self))

    def done(self) -> float:
        return 1 - len(self._left) / len(self._ticks)

    def summary(self) -> str:
        return f"{self._count:,} samples of {len(self._names):,} series, {self._span}"

    def samples(self) -> Iterator[SampleRows]:
        while self._left:
            page = self._pages.read(self._left)
            if page.partial:  # a store may have been away only for a moment
                page = self._pages.read(self._left)
            self._left = self._left[len(page.ticks) :]
            yield self._rows(page)
        empty = self._pages.unanswered
        if len(empty) == self._queries:
            raise InputError(f"--query {empty[0]!r} gives no samples {self._span}")
        for query in empty:
            self.account.note(f"{query!r} gives no samples")

    def wait(self, error: RequestError, failures: int) -> None:
        is_first = error.status is None and len(self._pages.unanswered) == self._queries
        if not is_outage(error) or failures + 1 >= (_MOST_FIRST_TRIES if is_first else _MOST_TRIES):
            raise InputError(f"--prometheus: {error}") from None
        clock.sleep(pause_after(failures, error))

    def skip(self, query: str, error: RequestError) -> None:
        raise InputError(f"--query {query!r}: {error}") from None

    def _rows(self, page: Page) -> SampleRows:
        keys, codes, times, values, sources = page.samples[:5]
        names, column = cast(list[str], keys), values[:, None]
        if page.partial:
            self.account.note(f"an answer was partial, so it may lack series ({page.partial})")
        blank_markers(column, codes, names, self.hints, self.account)
        self._count += len(codes)
        self._names.update(names[code] for code in np.unique(codes))
        named = [str(source or "") for source in sources or ()]
        return SampleRows(times, names, codes, column, named, is_partial=bool(page.partial))
