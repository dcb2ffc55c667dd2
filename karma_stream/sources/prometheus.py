"""Read history from Prometheus, or from anything that has its query API."""

from __future__ import annotations

import json
import re
import time as clock
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from typing import Any

import msgspec

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.errors import InputError, SettingError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import PendingInput
from karma_stream.formats.messages.message import Point
from karma_stream.formats.messages.series_keys import labelled
from karma_stream.formats.point_input import PointInput
from karma_stream.local_clock import from_wall
from karma_stream.times import format_time, lacks_zone, parse_time

_PATH = "/api/v1/query_range"
_MOST_STEPS = 11_000  # Prometheus's limit on the points of one series in an answer
# The first page is short, as the number of series is not known. The rest hold about so many points.
_FIRST_STEPS, _PAGE_POINTS = 250, 1_000_000
# A little over the two minutes that Prometheus gives a query by default.
_TIMEOUT = 150
# These answers say that a query was too large or too slow, which a shorter page may cure.
_TOO_MUCH = re.compile("too many|exceed|timeout|timed out|limit", re.IGNORECASE)
_SECONDS = {"ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800, "y": 31_536_000}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)(ms|[smhdwy])")


class RangeQuery(PointInput):
    """Range queries, a page at a time, at whole multiples of the step."""

    timed = dated = True

    def __init__(
        self,
        url: str,
        queries: Sequence[str],
        since: str,
        until: str | None,
        every: str,
        hints: Hints,
    ) -> None:
        self._endpoint = Endpoint(url, "--prometheus", _TIMEOUT)
        super().__init__(self._endpoint.host, hints, Account(self._endpoint.host))
        self._queries, now = list(dict.fromkeys(queries)), clock.time()
        if not (step := round(1000 * (parse_duration(every) or 0))):
            raise SettingError(f"--every must be a duration such as 30s or 5m, not {every!r}")
        start = _moment("--since", since, now, hints.timezone)
        end = _moment("--until", until or "0s", now, hints.timezone)
        # In milliseconds, as Prometheus counts.
        self._ticks = range(-(-round(1000 * start) // step) * step, round(1000 * end) + 1, step)
        if not self._ticks:
            raise SettingError(f"--since {since} leaves no step of {every} before the end")
        first, last = (format_time(self._ticks[at] / 1000, None, hints.timezone) for at in (0, -1))
        self.format, self._asked = f"every {every} from {first} to {last}", 0
        self._owners: dict[str, str] = {}

    def part(self) -> PendingInput:
        return PendingInput("", lambda: nullcontext(self))

    def done(self) -> float:
        return self._asked / (len(self._ticks) * len(self._queries))

    def points(self) -> Iterator[Point]:
        for query in self._queries:
            count = 0
            for series in self._pages(query):
                key = self._key(query, series["metric"])
                count += len(values := series.get("values", ()))  # a native histogram has none
                yield from ((key, time, value) for time, value in values)
            if not count:
                raise InputError(f"--query {query!r} gives no samples {self.format}")

    def _key(self, query: str, labels: dict[str, str]) -> str:
        """A function drops the metric's name, so the query stands in for it."""
        key = labelled(" ".join(re.sub(r"\{[^}]*\}", "", query).split()), labels)
        if self._owners.setdefault(key, query) != query:
            raise InputError(
                f"{query!r} and {self._owners[key]!r} both give the series {key}; "
                "join them in one query, with by () for the labels that tell them apart"
            )
        return key

    def _pages(self, query: str) -> Iterator[dict[str, Any]]:
        left, steps, most = self._ticks, _FIRST_STEPS, _MOST_STEPS
        while page := left[:steps]:
            try:
                result = self._ask(query, page)
            except RequestError as error:
                cause = _cause(error)
                if len(page) == 1 or error.status == 429 or not _TOO_MUCH.search(cause):
                    raise InputError(f"--prometheus: {cause}") from None
                steps = most = len(page) // 2
                continue
            yield from result
            left, self._asked = left[len(page) :], self._asked + len(page)
            steps = min(most, max(1, _PAGE_POINTS // max(1, len(result))))

    def _ask(self, query: str, page: range) -> list[dict[str, Any]]:
        start, end, step = (f"{each / 1000:.3f}" for each in (page[0], page[-1], page.step))
        answer = self._endpoint.request(_PATH, query=query, start=start, end=end, step=step)
        try:
            document = msgspec.json.decode(answer)
            result = document["data"]["result"]
        except (msgspec.MsgspecError, KeyError, TypeError):
            raise InputError(
                f"--prometheus: {self.name} does not answer as Prometheus does"
            ) from None
        for warning in document.get("warnings") or ():
            self.account.note(f"it warns: {warning:.200}")
        return result


def _cause(error: RequestError) -> str:
    with suppress(ValueError, KeyError, TypeError):
        return f"{error.args[0]}: {json.loads(error.body)['error']:.300}"
    return str(error)


def parse_duration(text: str) -> float | None:
    """Seconds, from a duration as Prometheus writes them.

    >>> parse_duration("1h30m"), parse_duration("soon")
    (5400.0, None)
    """
    if not text or _DURATION.sub("", text):
        return None
    return sum(float(number) * _SECONDS[unit] for number, unit in _DURATION.findall(text))


def _moment(option: str, text: str, now: float, timezone: str) -> float:
    if (ago := parse_duration(text)) is not None:
        return now - ago
    with suppress(InputError):
        if (moment := parse_time(text)) and moment > _SECONDS["y"]:
            return from_wall(moment, timezone)[0] if lacks_zone(text) else moment
    raise SettingError(f"{option} must be a duration such as 14d, or a date, not {text!r}")
