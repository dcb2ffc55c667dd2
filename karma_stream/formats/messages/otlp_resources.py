"""What must be remembered of OpenTelemetry's resources from one request to the next.

Times are nanoseconds. The structures are saved in model files and in the services' state.
"""

from __future__ import annotations

from collections.abc import Iterator

import msgspec

from karma_stream.bounded import put_latest

Labels = dict[str, str]

# Bound the memory. The resources and keys that reported longest ago are forgotten first.
_MOST_RESOURCES, _MOST_KEYS = 100_000, 200_000
# Earlier processes are kept in case one proves to be still running.
_MOST_PROCESSES = 16
# The senders of one resource, which each of its requests searches.
_MOST_SENDERS = 500
# The delta series of one sender, which each of its requests checks. SDKs allow a metric 2,000.
_MOST_DELTAS = 10_000


class Process(msgspec.Struct):
    """`labels` are the attributes that a restart changes."""

    labels: Labels
    start: int


class Sender(msgspec.Struct, omit_defaults=True):
    """A process and those that took its place. Their series all have the `labels` of the first."""

    labels: Labels
    processes: list[Process]
    latest: int = 0  # the time of its latest request
    scopes: dict[str, str] = {}  # for each metric's name, the first scope to have used it
    deltas: dict[str, tuple[int, int]] = {}  # by key: its latest time, and its interval or 0

    def note_delta(self, key: str, start: int, time: int) -> None:
        """Take a point of a series that reports nothing while it counts nothing."""
        latest, interval = self.deltas.get(key, (0, 0))
        if time <= latest:
            return
        if 0 < start < time:
            interval = time - start
        elif latest:  # without a start, it is the shortest time between two points
            interval = min(time - latest, interval or time)
        put_latest(self.deltas, key, (time, interval), _MOST_DELTAS)

    def skipped(self, now: int) -> Iterator[tuple[str, int]]:
        """Take a request's time, and yield the key and time of each delta that was left out before.

        One export may come as several requests, so a point is missing only once the next begins.
        """
        before, self.latest = self.latest, max(self.latest, now)
        for key, (latest, interval) in self.deltas.items():
            due = latest + interval * round((before - latest) / interval) if interval else latest
            if latest < due < now - interval // 2:
                self.deltas[key] = due, interval
                yield key, due


Resources = dict[str, list[Sender]]


class ResourceTable:
    """`counters` has 1 for each key that is declared a counter, and -1 for one declared not to be.

    Every request declares that again, so only `resources` need be saved.
    """

    def __init__(self, resources: Resources | None = None) -> None:
        self.resources = {} if resources is None else resources
        self.counters: dict[str, int] = {}
        self._changed: dict[str, None] = {}

    def declare(self, key: str, is_counter: bool) -> None:
        put_latest(self.counters, key, 1 if is_counter else -1, _MOST_KEYS)

    def sender(self, resource: str, process: Process, time: int) -> Sender:
        """The sender of a request at this time. `resource` spells what a restart leaves as it is.

        A new process takes the place of one that had stopped reporting when it started.
        """
        senders = self.resources.get(resource, [])
        self.update({resource: senders})
        put_latest(self._changed, resource, None, _MOST_RESOURCES)
        for sender in senders:
            for place, known in enumerate(sender.processes):
                if known.labels == process.labels:
                    senders += _split_off(sender, place + 1, time)
                    return sender
        if stopped := [each for each in senders if each.latest <= min(process.start, time - 1)]:
            sender = max(stopped, key=lambda each: each.latest)
            sender.processes = [*sender.processes, process][-_MOST_PROCESSES:]
            return sender
        if len(senders) >= _MOST_SENDERS:
            senders.remove(min(senders, key=lambda each: each.latest))
        senders.append(Sender(process.labels, [process]))
        return senders[-1]

    def pop_changes(self) -> Resources:
        """The resources that have reported since the last call, for a journal."""
        changed, self._changed = self._changed.keys() & self.resources.keys(), {}
        return {name: self.resources[name] for name in sorted(changed)}

    def update(self, changes: Resources) -> None:
        """Take what `pop_changes` gave."""
        for name, senders in changes.items():
            put_latest(self.resources, name, senders, _MOST_RESOURCES)


def _split_off(sender: Sender, place: int, time: int) -> list[Sender]:
    """Part with the processes from `place` on, if the one before them reports after they began."""
    later = sender.processes[place:]
    if not later or time <= later[0].start:
        return []
    del sender.processes[place:]
    return [Sender(later[0].labels, later, sender.latest, sender.scopes.copy())]
