"""Which source each key belongs to, so that two series are never mixed into one."""

import numpy as np

from karma_stream.pipeline.dropped import OTHER_SOURCE, Dropped
from karma_stream.windows.samples import Samples, encode
from karma_stream.windows.window import Key

# A key may move to another source, as when a job is rescheduled. It has, if either source has had
# it alone for this many samples. Agents that share a key take turns in smaller batches.
_ALONE = 32


def clash(key: Key, known: Key, given: Key) -> str:
    return (
        f"key {key!r:.100} comes from both {known!r:.100} and {given!r:.100}; give each "
        f"series a key of its own, such as {f'{given}/{key}'!r:.200}"
    )


class Claims:
    """Follows only keys whose samples name a source.

    `by_key` holds the source, and its samples in a row, or minus those in a row of other sources.
    """

    def __init__(self) -> None:
        self.by_key: dict[Key, tuple[Key, int]] = {}

    def __deepcopy__(self, memo: object) -> "Claims":
        twin = Claims()
        twin.by_key = self.by_key.copy()
        return twin

    def is_settled(self, key: Key, source: Key) -> bool:
        """Whether a sample from this source would change nothing here."""
        return source is None or self.by_key.get(key) == (source, _ALONE)

    def screen(self, samples: Samples) -> tuple[Samples, list[Dropped]]:
        """The samples with each key once, and without values where another source sent them."""
        keys, sources = samples.keys, samples.sources or ()
        shared = len(set(keys)) < len(keys)
        unsettled = [
            (shared and source is not None) or not self.is_settled(key, source)
            for key, source in zip(keys, sources, strict=True)
        ]
        refused = []
        places = np.flatnonzero(np.take(unsettled, samples.codes)) if any(unsettled) else ()
        for at in map(int, places):
            code = samples.codes[at]
            if (known := self._other_owner(keys[code], sources[code])) is not None:
                detail = clash(keys[code], known, sources[code])
                refused.append(Dropped(at, keys[code], OTHER_SOURCE, 1, detail))
        if refused:
            samples = samples._replace(values=samples.values.copy())
            samples.values[[each.position for each in refused]] = np.nan
        return self._merged(samples) if shared else samples, refused

    def _other_owner(self, key: Key, source: Key) -> Key:
        """Count one sample. Return the source that keeps the key from it, or None."""
        owner, run = self.by_key.get(key, (source, 0))
        if source == owner:
            self.by_key[key] = owner, min(max(run, 0) + 1, _ALONE)
        elif abs(run) >= _ALONE:
            self.by_key[key] = source, 1
        else:
            self.by_key[key] = owner, min(run, 0) - 1
            return owner
        return None

    def _merged(self, samples: Samples) -> Samples:
        keys, codes = encode(samples.keys)
        named = dict(zip(samples.keys[::-1], (samples.sources or ())[::-1], strict=True))
        sources = [self.by_key.get(key, (named[key],))[0] for key in keys]
        return samples._replace(keys=keys, codes=codes[samples.codes], sources=sources)
