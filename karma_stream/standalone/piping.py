"""Read a pipe's lines as they come."""

from __future__ import annotations

import logging
import sys
import threading

from karma_stream.formats.hints import Hints
from karma_stream.live.service_status import ServiceStatus
from karma_stream.sources.lines import LiveReader
from karma_stream.sources.pipe import Pipe
from karma_stream.standalone.committer import Committer

log = logging.getLogger(__name__)

_SOURCE = "stdin"  # in place of a topic, in the metrics


def follow_pipe(
    hints: Hints, committer: Committer, status: ServiceStatus, stop: threading.Event
) -> None:
    """Return once standard input ends, or once told to stop."""
    reader, counted = LiveReader(hints, committer.advice), dict[tuple[str, str], int]()

    def take(data: bytes, last: bool = False) -> None:
        for batch in reader.take(data, last):
            committer.take(batch, reader.pop_precedents())
        for kind, each in reader.account.unused.items():
            if new := each.count - counted.get(kind, 0):
                counted[kind] = each.count
                status.metrics.count(0, 0, {each.reason: new}, ())
                committer.pipeline.view.report.set_aside(each.reason, new, each.unit, each.example)

    for data in Pipe(sys.stdin.fileno()).until_stopped(stop.is_set):
        take(data)
        status.health.set_state("running")
        committer.attend(_SOURCE)
    take(b"", last=True)
    if not stop.is_set():
        log.info("The pipe has ended")
