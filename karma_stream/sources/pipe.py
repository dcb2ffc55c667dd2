"""Whole lines from a pipe as they come, without ever blocking the caller for long."""

from __future__ import annotations

import os
import queue
import sys
import threading
from collections.abc import Callable, Iterator

from karma_stream.errors import InputError

_READ_BYTES = 1 << 16
# With this many reads waiting, the writer is made to wait too.
_MOST_READS = 32
_LONGEST_LINE = 32 << 20
# In seconds: how soon a signal is noticed, and how long the pipe is still read after one.
_POLL, _DRAIN = 0.1, 1.0


def require_pipe() -> None:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("standard input: nothing is piped in")


class Pipe:
    """A thread does the reading, since not every system can wait on a pipe with a timeout."""

    def __init__(self, descriptor: int) -> None:
        self.ended = False
        self._reads: queue.Queue[bytes] = queue.Queue(_MOST_READS)
        self._rest = b""
        threading.Thread(target=self._read, args=(descriptor,), daemon=True).start()

    def until_stopped(self, is_stopped: Callable[[], bool]) -> Iterator[bytes]:
        """Yield the lines that have come, or none after a short wait, until the end or a stop."""
        while not (self.ended or is_stopped()):
            yield self.lines(_POLL)
        waited = 0.0
        while not self.ended and waited < _DRAIN and (data := self.lines(_POLL)):
            yield data
            waited += _POLL

    def lines(self, timeout: float) -> bytes:
        """The lines that have come, after waiting up to `timeout` seconds for any."""
        reads = [self._rest]
        try:
            while not self.ended and len(reads) <= _MOST_READS:
                reads.append(self._reads.get(timeout=timeout if len(reads) == 1 else 0))
                self.ended = not reads[-1]
        except queue.Empty:
            pass
        data = b"".join(reads)
        whole, end, self._rest = (
            (data, b"\n" * bool(data), b"") if self.ended else data.rpartition(b"\n")
        )
        if len(self._rest) > _LONGEST_LINE:
            raise InputError(f"a line is longer than the limit of {_LONGEST_LINE >> 20} MB")
        return whole + end

    def _read(self, descriptor: int) -> None:
        try:
            while data := os.read(descriptor, _READ_BYTES):
                self._reads.put(data)
        finally:
            self._reads.put(b"")
