"""Recent windows, kept for refits and for looking into changes.

Each cluster has a ring of its own, so a busy cluster never pushes a rare one out.
"""

from typing import Any, NamedTuple

import numpy as np

from karma_stream.online.core.renumbering import is_among
from karma_stream.windows.panel import Panel, read_only

# Enough for a refit to give each coefficient to about 0.005, with windows of 200 samples.
CAPACITY = 256
# Of a longer window only the end is kept, which bounds a ring at 2 MB.
WIDEST = 2048
TAG = np.dtype([("length", "i8"), ("index", "i8"), ("key", "i8")])


class WindowStore(NamedTuple):
    """Rings of centred, scaled windows. A place is empty where its length is 0."""

    samples: np.ndarray  # ring, place, time
    tags: np.ndarray  # ring, place
    added: np.ndarray  # how many windows each ring has been given

    @classmethod
    def empty(cls, rings: int, width: int) -> "WindowStore":
        samples = np.zeros((rings, CAPACITY, width), np.float32)
        return cls(samples, np.zeros((rings, CAPACITY), TAG), np.zeros(rings, np.int64))

    @property
    def width(self) -> int:
        return int(self.samples.shape[2])

    def widened(self, length: int) -> "WindowStore":
        """This store, widened if need be for windows of `length`."""
        extra = length - self.width
        if extra <= 0:
            return self
        return self._replace(samples=np.pad(self.samples, ((0, 0), (0, 0), (0, extra))))

    def windows(self, ring: int | None = None, since: int = 0, among: Any = None) -> "Stored":
        """Copy one ring or all, oldest first: the windows from an index on, or among some."""
        tags = self.tags if ring is None else self.tags[ring : ring + 1]
        wanted = tags["index"] >= since if among is None else is_among(tags["index"], among)
        return self._at(np.flatnonzero(wanted) + CAPACITY * (ring or 0))

    def _at(self, places: np.ndarray) -> "Stored":
        """The windows that there are at some places, which count on from ring to ring."""
        tags = self.tags.reshape(-1)
        places = places[tags["length"][places] > 0]
        places = places[tags["index"][places].argsort()]
        samples = self.samples.reshape(-1, self.width).take(places, axis=0)
        return Stored(samples, tags.take(places), places // CAPACITY)

    def indices(self, rings: Any, since: int) -> np.ndarray:
        """The positions in the stream of some rings' windows from an index on, in no order."""
        tags = self.tags[rings]
        return tags["index"][(tags["length"] > 0) & (tags["index"] >= since)]

    def latest(self, count: int) -> "Stored":
        """The last `count` windows of every ring."""
        places = (self.added[:, None] - 1 - np.arange(count)) % CAPACITY
        return self._at((places + CAPACITY * np.arange(len(places))[:, None]).ravel())

    def latest_tags(self, ring: int, count: int) -> np.ndarray:
        """The tags of a ring's last few windows, oldest first."""
        tags = self.tags[ring, (self.added[ring] + np.arange(-count, 0)) % CAPACITY]
        return tags[tags["length"] > 0]

    def replace(self, ring: int, windows: "Stored") -> None:
        """Make the newest of `windows` the whole content of a ring."""
        windows = windows.take(windows.indices.argsort()[-CAPACITY:])
        self.tags[ring] = 0
        self.samples[ring, : windows.size] = windows.samples
        self.tags[ring, : windows.size] = windows.tags
        self.added[ring] = windows.size

    def forget(self, indices: np.ndarray) -> None:
        """Drop the windows at these positions of the stream."""
        self.tags["length"][is_among(self.tags["index"], indices)] = 0


class Stored(NamedTuple):
    """Windows copied out of a store."""

    samples: np.ndarray
    tags: np.ndarray
    rings: np.ndarray

    @property
    def size(self) -> int:
        return len(self.tags)

    @property
    def indices(self) -> np.ndarray:
        return self.tags["index"]

    def take(self, rows: np.ndarray | slice) -> "Stored":
        return Stored(self.samples[rows], self.tags[rows], self.rings[rows])

    def plus(self, other: "Stored") -> "Stored":
        """The windows of both sets, each once, oldest first."""
        both = Stored(*map(np.concatenate, zip(self, other, strict=True)))
        return both.take(np.unique(both.indices, return_index=True)[1])

    def panel(self) -> Panel:
        starts, zeros = np.arange(self.size) * self.samples.shape[1], np.zeros(self.size)
        lengths = self.tags["length"].copy()
        return Panel(read_only(self.samples), starts, lengths, zeros, zeros + 1, zeros)
