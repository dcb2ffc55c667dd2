"""Carry a state folder's log of alerts to one receiver."""

from __future__ import annotations

import json
import math
import threading
from functools import partial
from pathlib import Path

from karma_stream.live.alert_feed import AlertFeed
from karma_stream.live.delivery_threads import DeliveryThread, MakeReceiver
from karma_stream.live.service_status import ServiceStatus
from karma_stream.standalone.state_database import opened

# In seconds: how soon a new alert is seen.
_POLL = 0.1
_MOST_READ = 500


class FolderDelivery(DeliveryThread):
    """The receiver has had every alert before number `reached`."""

    def __init__(
        self,
        name: str,
        make: MakeReceiver,
        folder: Path,
        notify: str,
        status: ServiceStatus,
        stop: threading.Event,
    ) -> None:
        super().__init__(name, make, status, stop)
        self._folder, self._notify = folder, notify
        self.reached = -math.inf

    def follow(self) -> None:
        with opened(self._folder) as database:
            stored, store = (
                database.delivered(self.name),
                partial(database.put_delivered, self.name),
            )
            feed = AlertFeed(self.make_receiver(), 1, database.alerts_end(), stored, store)
            while not self.stopping.is_set():
                end = database.alerts_end()
                rows = [] if feed.receiver.full else database.alerts(feed.position, _MOST_READ)
                for number, written, alert in rows:
                    feed.take(number, written, json.loads(alert), self._notify)
                    feed.position = number + 1
                if not (rows or feed.receiver.full):  # the last ones may have been forgotten
                    feed.position = max(feed.position, end)
                feed.deliver(self.stopping)
                self.reached = min(feed.receiver.undelivered, feed.position)
                self.stopping.wait(0 if rows else _POLL)
