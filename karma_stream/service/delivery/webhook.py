"""A webhook, which gets each alert once and in order."""

from __future__ import annotations

import html
import math
import time
from collections import deque
from typing import Any

from karma_stream.service.delivery.receiver import Address, Raised

_MOST_WAITING = 1000


def webhook_body(alert: dict[str, Any]) -> dict[str, Any]:
    """Slack shows `text`, and obeys &, < and > in it even without `mrkdwn`. Others use `alert`."""
    line = " ".join(f"[{alert['group']}] {alert['message']}".splitlines())
    return {"text": html.escape(line, False), "mrkdwn": False, "alert": alert}


class Webhook:
    """A queue before one address."""

    needed = math.inf

    def __init__(self, address: Address) -> None:
        self._address = address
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
        if done := self._address.post(webhook_body(first.alert), [first.alert["id"]], age):
            self._waiting.popleft()
        return done
