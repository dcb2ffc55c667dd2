"""What every receiver is handed, and how it treats an address that fails."""

from __future__ import annotations

import json
import logging
import math
import re
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol
from urllib.parse import quote

from karma_stream.alerts.alert import anchor
from karma_stream.alerts.kinds import concerns_a_page, is_announced
from karma_stream.alerts.wording import names
from karma_stream.endpoint import Endpoint, RequestError, pause_after
from karma_stream.live.service_status import ServiceStatus

log = logging.getLogger(__name__)

# An alert is news for this many seconds after it was raised.
NEWS_FOR = 3600.0
# Trying again cannot cure these, and doing so for ever would hold back every later alert.
_REFUSALS = (400, 410, 413, 422)
# Slack gives these for good, with a word such as "no_service". A proxy gives them for a while.
_DOUBTFUL, _ERROR_WORD = (403, 404), re.compile(r'"?[a-z]+(_[a-z]+)+"?')
_TRIES_IF_REFUSED = 5


class Raised(NamedTuple):
    """An alert in the numbered log, and the time at which it was written there.

    It is no `news` if the receiver has had it, or if it was old when the receiver first came.
    """

    offset: int
    time: float
    alert: dict[str, Any]
    news: bool


class Receiver(Protocol):
    """Made afresh whenever a copy takes over delivery."""

    @property
    def full(self) -> bool:
        """Whether reading should pause."""

    @property
    def undelivered(self) -> float:
        """The offset of the first alert that has yet to be accepted, or infinity."""

    @property
    def needed(self) -> float:
        """The offset from which a successor must read to carry on, or infinity."""

    def take(self, raised: Raised) -> None:
        """Take the next alert that is wanted."""

    def post(self, caught_up: bool) -> bool:
        """Send something if it is due, and return whether it is worth calling again at once."""


def link(report: str, alert: dict[str, Any]) -> str:
    """An alert's place in the report. That of a `resolved` is with the alert that it ends."""
    return f"{report}#{quote(anchor(str(alert['evidence'].get('resolves', alert['id']))))}"


def is_wanted(alert: dict[str, Any], notify: str) -> bool:
    """Whether `--notify` asks for an alert. The end of an alert goes where that alert went."""
    kind, severity, evidence = alert["kind"], alert["severity"], alert["evidence"]
    if notify == "pages":
        return concerns_a_page(severity, evidence)
    return notify == "all" or is_announced(kind, severity, evidence)


class Address:
    """One URL of a receiver, with its failures in a row."""

    def __init__(self, name: str, endpoint: Endpoint, path: str, status: ServiceStatus) -> None:
        self._name, self._endpoint, self._path, self._status = name, endpoint, path, status
        self._failures, self._next_try = 0, -math.inf

    @property
    def due(self) -> bool:
        """Whether the pause after a failure is over."""
        return time.monotonic() >= self._next_try

    def post(self, body: Any, ids: Sequence[str], age: float = 0.0) -> bool:
        """Try once, and say whether to move on. `age` is the seconds that an alert has waited."""
        try:
            self._endpoint.send(self._path, json.dumps(body).encode())
            result = "delivered"
            if self._failures:
                log.info("The %s at %s takes alerts again", self._name, self._endpoint.host)
        except RequestError as error:
            result = self._fail(error, names(ids), age)
        self._failures = self._failures + 1 if result == "failed" else 0
        self._status.metrics.deliveries.labels(self._name, result).inc()
        return result != "failed"

    def _fail(self, error: RequestError, which: str, age: float) -> str:
        if self._failures + 1 >= _TRIES_IF_REFUSED and _is_final(error, age):
            text = "The %s did not take an alert (%s); %s is not sent again"
            log.error(text, self._name, error, which)
            return "refused"
        pause = pause_after(self._failures, error)
        self._next_try = time.monotonic() + pause
        text = "The %s did not take an alert (%s); trying again in %g s"
        log.warning(text, self._name, error, round(pause, 1))
        return "failed"


def _is_final(error: RequestError, age: float) -> bool:
    if error.status in _DOUBTFUL:
        return age > NEWS_FOR or bool(_ERROR_WORD.fullmatch(error.reason))
    return error.status in _REFUSALS
