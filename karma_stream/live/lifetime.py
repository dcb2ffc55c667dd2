"""Run a service's main loop beside its HTTP server, until that ends or a signal comes."""

from __future__ import annotations

import gc
import logging
import signal
import threading
import time
from collections.abc import Callable, Sequence

from karma_stream.live.routes import Routes
from karma_stream.live.service_options import ServiceOptions
from karma_stream.live.service_status import ServiceStatus
from karma_stream.live.web import start_web
from karma_stream.online.core.loop import is_cached

log = logging.getLogger(__name__)

# Container runtimes allow 10 s between SIGTERM and SIGKILL.
_GRACE = 8.0
# A post that is cut off is only repeated, so a receiver that hangs gets less.
_DELIVERY_GRACE = 4.0


class _MainLoop(threading.Thread):
    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(daemon=True)
        self._work = work
        self.error: BaseException | None = None

    def run(self) -> None:
        try:
            self._work()
        except BaseException as error:
            self.error = error


def run_service(
    work: Callable[[], None],
    deliveries: Sequence[threading.Thread],
    stop: threading.Event,
    status: ServiceStatus,
    routes: Routes,
    options: ServiceOptions,
) -> None:
    """Call this from the main thread. `work` starts the deliveries, and returns after `stop`."""
    web, worker = start_web(status, routes, options.http, options.external_url), _MainLoop(work)
    if not is_cached():
        log.info("The first run compiles its kernels, so the first assignments will be slow")
    # A handler must not take the event's lock, which the thread that it interrupts may hold.
    signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda number, _: signals.append(number))
    # Decoding makes several objects a message. At the default threshold, collecting them
    # and rescanning the libraries' objects is a large part of all the work.
    gc.freeze()
    gc.set_threshold(20_000)
    worker.start()
    while worker.is_alive() and not signals:
        worker.join(0.1)
        status.health.log_problems()

    stop.set()
    stopped = time.monotonic()
    for thread in (worker, *deliveries):
        if thread.is_alive():
            grace = _GRACE if thread is worker else _DELIVERY_GRACE
            thread.join(max(0, stopped + grace - time.monotonic()))
    web.shutdown()
    web.server_close()
    if worker.error:
        raise worker.error
    log.info("Stopped%s", "; uncommitted work will be done again" if worker.is_alive() else "")
