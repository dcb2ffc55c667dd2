"""The keys that a group has seen, each with its source, its partition and its latest window."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Iterable, Sequence

import msgspec
from msgspec.structs import replace

from karma_stream.alerts.finding import Detection, Finding
from karma_stream.online.records import Outcome
from karma_stream.windows.key_names import split_key
from karma_stream.windows.window import Key, Window

# A time as it was written.
Time = int | float | str | None


# These two are part of the service's stored state, so fields may only be added at their ends.
class Listing(msgspec.Struct, array_like=True, gc=False):
    """A key and its latest window, with the reason if that was rejected.

    `partition` is the one that it was last new in, at the time `arrived`.
    """

    key: Key
    source: Key
    time: Time = None
    rejected: str | None = None
    cluster: int = -1
    outlier: bool = False
    score: float = 0.0
    mean: float = 0.0
    partition: int = -1
    arrived: float | None = None


class NewKey(msgspec.Struct, array_like=True, gc=False):
    """A key that a copy reads for the first time or after a silence, and its source if named."""

    key: Key
    source: Key
    seconds: float | None = None


class KeyDirectory:
    """Holds up to `most` keys; the idlest go first."""

    def __init__(self, most: int, listings: Iterable[Listing] = ()) -> None:
        self._most = most
        self.listings = OrderedDict((each.key, each) for each in listings)

    def meet(self, new: NewKey, partition: int) -> bool:
        """Take a key that intake has seen, and return whether it has come from another partition.

        Partitions are not read in step, so the times decide which has the key now.
        """
        listing = self._touch(new.key)
        listing.source = listing.source if new.source is None else new.source
        if (
            listing.arrived is not None
            and new.seconds is not None
            and new.seconds <= listing.arrived
        ):
            return False
        moved = listing.partition not in (-1, partition)
        listing.partition, listing.arrived = partition, new.seconds
        return moved

    def without_moves(self, detection: Detection, partition: int) -> Detection:
        """Leave out the silences of keys that have gone on in another partition."""
        kept = tuple(each for each in detection.findings if not self._has_moved(each, partition))
        if len(kept) == len(detection.findings):
            return detection
        return replace(detection, findings=kept, sources=len({each.source for each in kept}))

    def _has_moved(self, finding: Finding, partition: int) -> bool:
        listing = self.listings.get(finding.key)
        if finding.kind != "silence" or listing is None or listing.arrived is None:
            return False
        return listing.partition != partition and listing.arrived > finding.onset

    def note(self, windows: Sequence[Window], outcome: Outcome) -> None:
        """Take what the learner made of some windows."""
        for each in outcome.assignments:
            listing = self._touch(each.key)
            listing.time, listing.rejected = each.time, None
            listing.cluster, listing.outlier = each.cluster, each.outlier
            listing.score, listing.mean = each.score, each.mean
        last = {window.key: at for at, window in enumerate(windows)} if outcome.rejections else {}
        for at, reason, _ in outcome.rejections:
            if last[windows[at].key] == at:
                listing = self._touch(windows[at].key)
                listing.time, listing.rejected = windows[at].time, reason

    def _touch(self, key: Key) -> Listing:
        if (listing := self.listings.get(key)) is not None:
            self.listings.move_to_end(key)
            return listing
        if len(self.listings) >= self._most:
            self.listings.popitem(last=False)
        listing = self.listings[key] = Listing(key, split_key(key)[0])
        return listing
