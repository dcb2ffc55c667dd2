"""Alerts to webhooks and Alertmanager, read back from the alerts topic.

Each receiver is a consumer group of its own, whose offset moves only once an alert is accepted.
A slow receiver therefore holds up nothing else, and a restart loses nothing.
"""

from __future__ import annotations

import html
import json
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any

from kafka import OffsetAndMetadata

from karma_stream.alerts.alert import WARNING
from karma_stream.alerts.kinds import is_announced
from karma_stream.io.messages.endpoint import Endpoint, RequestError
from karma_stream.service import clients
from karma_stream.service.settings import Settings
from karma_stream.service.status import Status
from karma_stream.service.topics import Topics

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 30.0
# These blame the alert itself. Retrying one for ever would hold back every later alert.
_REFUSALS = (400, 413, 422)
_TRIES_IF_REFUSED = 5
# An alert is an event, and Alertmanager wants a span.
_FIRING_FOR = timedelta(hours=1)


def webhook_body(alert: dict[str, Any]) -> Any:
    """Slack shows `text`, in which only &, < and > are markup. Other receivers use `alert`."""
    return {"text": html.escape(f"[{alert['group']}] {alert['message']}", False), "alert": alert}


def alertmanager_body(alert: dict[str, Any]) -> Any:
    """Labels are an alert's identity there, so a retry merges with the first try."""
    now = datetime.now(UTC)
    labels = {name: str(alert[name]) for name in ("group", "kind", "cluster", "id")}
    return [
        {
            "labels": {"alertname": "Karma" + alert["kind"].title().replace("_", ""), **labels},
            "annotations": {"summary": alert["message"], "evidence": json.dumps(alert["evidence"])},
            "startsAt": now.isoformat(),
            "endsAt": (now + _FIRING_FOR).isoformat(),
        }
    ]


@dataclass(frozen=True)
class Receiver:
    """Where alerts go, and in what shape."""

    name: str
    endpoint: Endpoint
    path: str
    body: Callable[[dict[str, Any]], Any]

    def wants(self, alert: dict[str, Any]) -> bool:
        """Alertmanager would show the end of an alert as another one that is firing."""
        if alert["kind"] == "resolved" and self.name == "alertmanager":
            return False
        return is_announced(alert["kind"], alert.get("severity", WARNING), alert["evidence"])


def receivers(settings: Settings) -> list[Receiver]:
    """Return the receivers that the options name."""
    kinds = [
        ("webhook", settings.webhook, "", webhook_body),
        ("alertmanager", settings.alertmanager, "/api/v2/alerts", alertmanager_body),
    ]
    return [
        Receiver(name, Endpoint(url, f"--{name}"), path, body)
        for name, url, path, body in kinds
        if url
    ]


class Courier(threading.Thread):
    """Delivers alerts to one receiver, in order and at least once."""

    def __init__(
        self, receiver: Receiver, settings: Settings, status: Status, stop: threading.Event
    ) -> None:
        super().__init__(daemon=True)
        self._receiver, self._settings = receiver, settings
        self._status, self._stopping = status, stop

    def run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._follow()
            except Exception as error:  # nothing may end delivery for good
                name = self._receiver.name
                self._status.say(name, logging.WARNING, "Restarting the %s: %r", name, error)
                self._stopping.wait(1)

    def _follow(self) -> None:
        settings = self._settings
        group = f"{settings.group}.{self._receiver.name}"
        consumer = clients.member(
            settings.connection, group, settings.session_timeout, auto_offset_reset="earliest"
        )
        with clients.closing(consumer):
            consumer.subscribe([Topics.of(settings.group).alerts])
            failures = 0
            while not self._stopping.is_set():
                for partition, (record,) in consumer.poll(timeout_ms=500, max_records=1).items():
                    if self._deliver(record.value, failures):
                        failures = 0
                        consumer.commit({partition: OffsetAndMetadata(record.offset + 1, "", -1)})
                    else:
                        # Going back through `poll` lets the group rebalance between tries.
                        consumer.seek(partition, record.offset)
                        pause = _FIRST_PAUSE * 2 ** min(failures, 10)
                        self._stopping.wait(min(pause, _LONGEST_PAUSE))
                        failures += 1

    def _deliver(self, message: bytes, failures: int) -> bool:
        """Try once, and say whether to move on."""
        receiver = self._receiver
        try:
            alert = json.loads(message)
            if not receiver.wants(alert):
                return True
            body = json.dumps(receiver.body(alert)).encode()
        except (ValueError, KeyError, TypeError, AttributeError):
            log.error("Skipping a message in the alerts topic that is not an alert")
            return True
        try:
            receiver.endpoint.request(receiver.path, body)
            result = "delivered"
        except RequestError as error:
            refused = error.status in _REFUSALS and failures + 1 >= _TRIES_IF_REFUSED
            result = "refused" if refused else "failed"
            outcome = "it stays only in the topic" if refused else "trying again"
            log.warning("The %s did not take an alert (%s); %s", receiver.name, error, outcome)
        self._status.deliveries.labels(receiver.name, result).inc()
        return result != "failed"
