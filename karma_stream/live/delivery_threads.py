"""A thread for each receiver that the options name, so that a slow one holds up nothing else."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable

from karma_stream.endpoint import Endpoint
from karma_stream.live import alertmanager
from karma_stream.live.receiver import Address, Receiver
from karma_stream.live.service_options import ServiceOptions
from karma_stream.live.service_status import ServiceStatus
from karma_stream.live.webhook import Webhook
from karma_stream.tls import trusting

# One instance that hangs delays the others by this many seconds.
_INSTANCE_TIMEOUT = 5

MakeReceiver = Callable[[], Receiver]


def receivers(
    options: ServiceOptions, status: ServiceStatus, will_resolve: Callable[[float], bool]
) -> dict[str, MakeReceiver]:
    """How to make each one afresh, by its name. This checks their addresses."""

    def report() -> str:
        return f"{status.url}/report.html"

    makers: dict[str, MakeReceiver] = {}
    tls = trusting(options.tls_ca)
    if options.webhook:
        hook = Address("webhook", Endpoint(options.webhook, "--webhook", tls=tls), "", status)
        makers["webhook"] = lambda: Webhook(hook, report())
    if given := options.alertmanager:
        urls = (Endpoint(url, "--alertmanager", _INSTANCE_TIMEOUT, tls) for url in given)
        each = [Address("alertmanager", url, alertmanager.PATH, status) for url in urls]
        makers["alertmanager"] = lambda: alertmanager.Alertmanager(each, report(), will_resolve)
    return makers


class DeliveryThread(threading.Thread):
    """A subclass reads its log of alerts in `follow`, which starts again after any error."""

    def __init__(
        self, name: str, make: MakeReceiver, status: ServiceStatus, stop: threading.Event
    ) -> None:
        super().__init__(name=name, daemon=True)
        self.make_receiver, self.stopping, self._health = make, stop, status.health
        # Prometheus cannot see a counter rise to its first value.
        for result in ("delivered", "failed", "refused"):
            status.metrics.deliveries.labels(name, result)

    def follow(self) -> None:
        raise NotImplementedError

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                self.follow()
            except Exception as error:  # nothing may end delivery for good
                text = "Restarting the %s: %r"
                self._health.say(self.name, logging.WARNING, text, self.name, error)
                self.stopping.wait(1)
