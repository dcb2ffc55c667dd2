"""Notice sources whose keys are in several partitions, and so cannot make joint windows."""

import logging
from collections.abc import Iterable, Mapping

from karma_stream.bounded import put_latest
from karma_stream.live.directory import Listing, NewKey
from karma_stream.windows.window import Key

log = logging.getLogger(__name__)

_MOST_SOURCES = 100_000
# One producer's mistake shows in all its sources, and this many make it plain.
_MOST_LOGGED = 10


class SpreadSources:
    """Its findings only go into warnings. They are found again after a restart, so not stored."""

    def __init__(self) -> None:
        self._last_key: dict[Key, Key] = {}
        self._explanations: dict[Key, str] = {}

    def note(self, met: Iterable[NewKey], listings: Mapping[Key, Listing]) -> None:
        """Compare each key that has just been listed with the last of its source."""
        for new in met:
            own, other = (
                listings.get(new.key),
                listings.get(self._last_key.get(new.source, new.key)),
            )
            put_latest(self._last_key, new.source, new.key, _MOST_SOURCES)
            if own and other and own.partition != other.partition:
                self._explain(own, other)

    def explanation(self, source: Key) -> str | None:
        return self._explanations.get(source)

    def _explain(self, one: Listing, other: Listing) -> None:
        text = (
            f"source {one.source!r:.80} is in several partitions: {other.key!r:.80} is in "
            f"{other.partition} and {one.key!r:.80} in {one.partition}. With --joint, use the "
            "source as each message's Kafka key"
        )
        if one.source not in self._explanations and len(self._explanations) < _MOST_LOGGED:
            log.warning("Windows lack channels, as %s", text)
        put_latest(self._explanations, one.source, text, _MOST_SOURCES)
