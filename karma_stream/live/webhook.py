"""A webhook, which gets each alert once and in order."""

from __future__ import annotations

import html
import math
import time
from collections import deque
from typing import Any

from karma_stream.live.receiver import Address, Raised, link

_MOST_WAITING = 1000


def webhook_body(alert: dict[str, Any], report: str) -> dict[str, Any]:
    """Slack shows `text`, and obeys &, < and > in it even without `mrkdwn`. Others use `alert`."""
    line = " ".join(f"[{alert['group']}] {alert['message']}".splitlines())
    url = link(report, alert)
    return {
        "text": html.escape(line, False),
        "mrkdwn": False,
        "attachments": [{"title": "See it in the report", "title_link": url, "fallback": url}],
        "alert": alert,
        "url": url,
    }


class Webhook:
    """A queue before one address. `report` is the URL of the live report."""

    needed = math.inf

    def __init__(self, address: Address, report: str) -> None:
        self._address, self._report = address, report
        self._waiting: deque[Raised] = deque()

    @property
    def full(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING

    @property
    def undelivered(self) -> float:
        return self._waiting[0].offset if self._waiting else math.inf

    def take(self, raised: Raised) -> None:
        if raised.news:
            self._waiting.append(raised)

    def post(self, caught_up: bool) -> bool:
        if not (self._waiting and self._address.due):
            return False
        first = self._waiting[0]
        age = time.time() - first.time
        body = webhook_body(first.alert, self._report)
        if done := self._address.post(body, [first.alert["id"]], age):
            self._waiting.popleft()
        return done
