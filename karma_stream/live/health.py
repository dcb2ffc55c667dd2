"""Whether a copy of the service is ready, and whether the work that waits for it gets done."""

from __future__ import annotations

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

log = logging.getLogger(__name__)

# One failure is an outage or a rebalance. This many at one offset are a fault.
_MOST_FAILURES = 3
# Longer than any refit, and than brokers let a producer keep a transaction open by default.
LONGEST_WAIT = 900.0
# A peer that has not answered within this many seconds makes the copy unready.
_SLOW_ANSWER = 5.0
# Starting and rebalancing take less than this many seconds, a first compilation included.
_SLOW_START = 180.0
# The log repeats a line on one subject after this many seconds.
_REPEAT_AFTER = 60.0


@dataclass
class _Wait:
    offset: int
    since: float = field(default_factory=time.monotonic)
    failures: int = 0


class StallCheck:
    """Outlives sessions, since a fault usually ends one and waits for the next."""

    def __init__(self) -> None:
        self._waits: dict[str, _Wait] = {}
        self._error = ""

    def note(self, offsets: Mapping[str, int]) -> None:
        """Take the offset of each partition that has more to read."""
        kept = {name: w for name, w in self._waits.items() if offsets.get(name) == w.offset}
        self._waits = {name: kept.get(name) or _Wait(at) for name, at in offsets.items()}

    def fail(self, error: str) -> None:
        """A session has ended with an error, though the source could be reached."""
        self._error, self._waits = error, self._waits or {"": _Wait(0)}
        for wait in self._waits.values():
            wait.failures += 1

    def problem(self) -> str | None:
        """Say what is stuck, if anything is."""
        for name, wait in self._waits.items():
            place = f"{name} at offset {wait.offset}" if name else "the start"
            if wait.failures >= _MOST_FAILURES:
                return f"no progress from {place} in {wait.failures} tries: {self._error}"
            if name and (waited := time.monotonic() - wait.since) > LONGEST_WAIT:
                return f"no progress from {place} for {waited / 60:.0f} minutes"
        return None


class Health:
    """`peer` names what the main loop reads from."""

    def __init__(self, peer: str) -> None:
        self.stalls, self._peer = StallCheck(), peer
        self._state, self._is_explained = "starting", False
        self._last_beat = self._last_running = time.monotonic()
        self._waiting_since: float | None = None
        self._said: dict[str, float] = {}

    def unready(self) -> str | None:
        """Say why the copy is not working, or None if it is."""
        since = self._waiting_since
        if since is not None and time.monotonic() - since > _SLOW_ANSWER:
            return f"waiting for {self._peer}"
        return self.unhealthy() or (None if self._state == "running" else self._state)

    def unhealthy(self) -> str | None:
        """Say why waiting will not help, or None if it may."""
        stalled = time.monotonic() - self._last_beat > LONGEST_WAIT
        return "the main loop has stalled" if stalled else self.stalls.problem()

    def log_problems(self) -> None:
        """Called from outside the main loop, which may be what has stopped."""
        if problem := self.unhealthy():
            self.say("stuck", logging.ERROR, "Stuck: %s", problem)
        elif (waited := time.monotonic() - self._last_running) > _SLOW_START and self.unready():
            self.say("stuck", logging.WARNING, "Not working for %d s: %s", waited, self.unready())

    def set_state(self, state: str, is_explained: bool = False) -> None:
        """Note what the main loop is doing. With `is_explained`, the loop logs that itself."""
        self._state, self._is_explained = state, is_explained or state == "running"
        self.beat()

    def beat(self) -> None:
        """Note that the main loop is alive."""
        self._last_beat = time.monotonic()
        if self._is_explained:
            self._last_running = self._last_beat

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Mark a call that the peer should answer quickly."""
        self._waiting_since = time.monotonic()
        try:
            yield
        finally:
            self._waiting_since = None

    def say(
        self, subject: str, level: int, text: str, *arguments: Any, at_once: bool = True
    ) -> None:
        """Log a line, at most once a minute for each subject. Unless `at_once`, the first waits."""
        now = time.monotonic()
        if not at_once:
            self._said.setdefault(subject, now)
        if subject not in self._said or now - self._said[subject] > _REPEAT_AFTER:
            self._said[subject] = now
            log.log(level, text, *arguments)
