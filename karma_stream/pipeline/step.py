"""What the intake hands to the engine, and the engine to its sinks."""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import Detection
from karma_stream.alerts.incidents import Incident
from karma_stream.online.records import ClusterStatus, Outcome, StateChange
from karma_stream.pipeline.dropped import Dropped
from karma_stream.windows.collection import NO_WINDOWS, Windows
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key, Window


class Placed(NamedTuple):
    """A detection, the number of windows before it, and the time of its sample as given."""

    after: int
    detection: Detection
    time: Any
    position: int = 0  # of that sample


class Step(NamedTuple):
    """A stretch of the stream. Whole windows make one by themselves, as `Step(windows)`."""

    windows: Windows = NO_WINDOWS
    detections: Sequence[Placed] = ()
    watched: bool = False  # the windows were cut from watched samples, so need no watch
    # Whole windows are judged silent only by others of their partition, as one may be read ahead.
    partition: int = 0
    samples: Samples | None = None  # as the detector had them
    closers: Sequence[int] = ()  # for each window, the position of the sample that completed it
    dropped: Sequence[Dropped] = ()
    counters: Collection[Key] = ()  # the keys whose windows hold rates

    @classmethod
    def of(cls, detections: Sequence[Detection]) -> "Step":
        """Of detections that no sample made."""
        return cls(detections=[Placed(0, each, each.time) for each in detections])

    def part(self, start: int, stop: int) -> "Step":
        """Some of its windows, each with the detections before it. The last part has the rest."""
        if not start and stop >= self.windows.size:
            return self
        found, after = self.detections, attrgetter("after")
        end = bisect_left(found, stop, key=after) if stop < self.windows.size else len(found)
        some = found[bisect_left(found, start, key=after) : end]
        some = [each._replace(after=each.after - start) for each in some]
        samples = None if start else self.samples
        return Step(self.windows.part(start, stop), some, self.watched, self.partition, samples)


class Results(NamedTuple):
    """What came of part of a step, and how the engine stood just after."""

    samples: Samples | None  # those of the whole step, with its first part
    windows: list[Window]
    outcome: Outcome
    alerts: list[Alert]
    status: list[ClusterStatus] | None  # None if no window could have changed it
    incidents: Mapping[str, Incident]  # the open alerts
    n_windows: int
    watches_keys: bool
    state_changes: Sequence[StateChange] = ()
