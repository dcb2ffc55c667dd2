"""Which source each key belongs to, so that two series are never mixed into one."""

from collections import Counter
from collections.abc import Iterator
from itertools import repeat

import numpy as np

from karma_stream.pipeline.buffers import Buffers
from karma_stream.pipeline.dropped import OTHER_SOURCE, Dropped
from karma_stream.windows.samples import Samples, encode
from karma_stream.windows.window import Key

# A key may move to another source, as when a job is rescheduled. It has, if the new source's times
# follow on and either source has had the key alone for this many samples.
_ALONE = 32


def clash(key: Key, known: Key, given: Key) -> str:
    return (
        f"key {key!r:.100} comes from both {known!r:.100} and {given!r:.100}; give each "
        f"series a key of its own, such as {f'{given}/{key}'!r:.200}"
    )


class KeySources:
    """Follows only keys whose samples name a source.

    `by_key` holds the source, and its samples in a row, or minus those in a row of other sources.
    """

    def __init__(self) -> None:
        self.by_key: dict[Key, tuple[Key, int]] = {}

    def __deepcopy__(self, memo: object) -> "KeySources":
        twin = KeySources()
        twin.by_key = self.by_key.copy()
        return twin

    def is_settled(self, key: Key, source: Key) -> bool:
        """Whether a sample from this source would change nothing here."""
        return source is None or self.by_key.get(key) == (source, _ALONE)

    def are_settled(self, samples: Samples) -> bool:
        """Whether all their keys are, and none is there twice. It is far quicker than `screen`."""
        keys, settled = samples.keys, zip(samples.sources or (), repeat(_ALONE))
        return list(map(self.by_key.get, keys)) == list(settled) and len(set(keys)) == len(keys)

    def screen(self, samples: Samples, past: Buffers) -> tuple[Samples, list[Dropped]]:
        """The samples with each key once, and without values where another source sent them."""
        keys, sources = samples.keys, samples.sources or ()
        shared = {key for key, times in Counter(keys).items() if times > 1}
        disputed = np.zeros(len(keys), bool)
        counts = np.bincount(samples.codes, ~np.isnan(samples.values), len(keys)).tolist()
        for code, (key, source) in enumerate(zip(keys, sources, strict=True)):
            if source is None or not counts[code]:
                continue
            owner, run = self.by_key.get(key, (source, 0))
            if key in shared or owner != source:
                disputed[code] = True
            elif run < _ALONE:  # only its owner sent it, so its samples are counted at once
                self.by_key[key] = owner, min(max(run, 0) + int(counts[code]), _ALONE)
        refused = list(self._refusals(samples, disputed, past)) if disputed.any() else []
        if refused:
            samples = samples._replace(values=samples.values.copy())
            samples.values[[each.position for each in refused]] = np.nan
        return self._merged(samples) if shared else samples, refused

    def _refusals(self, samples: Samples, disputed: np.ndarray, past: Buffers) -> Iterator[Dropped]:
        places = np.flatnonzero(disputed.take(samples.codes) & ~np.isnan(samples.values))
        latest: dict[Key, float] = {}  # of the keys that have had a later sample than in `past`
        columns = places, samples.codes[places], samples.times[places]
        for at, code, time in zip(*(column.tolist() for column in columns), strict=True):
            key, source = samples.keys[code], (samples.sources or ())[code]
            is_own = source == self.by_key.get(key, (source,))[0]
            if not (is_own or key in latest) and past.has_seen(key, time):
                continue
            lead = time - (latest[key] if key in latest else past.latest(key))
            if (owner := self._count(key, source, lead)) != source:
                yield Dropped(at, key, OTHER_SOURCE, 1, clash(key, owner, source))
            elif lead > 0:
                latest[key] = time

    def _count(self, key: Key, source: Key, lead: float) -> Key:
        """Return the key's source after a sample that is `lead` later than the key's latest.

        A source that goes over the same time again is a second series. Without times, `lead` is
        NaN, and a key moves only once its first source has stopped.
        """
        owner, run = self.by_key.get(key, (source, 0))
        if source == owner:
            run = min(max(run, 0) + 1, _ALONE)
        elif lead <= 0:
            run = 0
        elif run <= -_ALONE or (run >= _ALONE and lead > 0):
            owner, run = source, 1
        else:
            run = min(run, 0) - 1
        self.by_key[key] = owner, run
        return owner

    def _merged(self, samples: Samples) -> Samples:
        keys, codes = encode(samples.keys)
        named = dict(zip(samples.keys[::-1], (samples.sources or ())[::-1], strict=True))
        sources = [self.by_key.get(key, (named[key],))[0] for key in keys]
        return samples._replace(keys=keys, codes=codes[samples.codes], sources=sources)
