"""What a detector has found, on its way to becoming an alert."""

import msgspec

from karma_stream.windows.key_names import metric_of
from karma_stream.windows.window import Key

# How an episode ended.
BACK, ACCEPTED, DROPPED = "back", "accepted", "dropped"
# A detection of this many keys fits one Kafka message, even with the longest names.
MOST_KEYS = 250


class Finding(msgspec.Struct, frozen=True):
    """One key's departure from what is usual for it. Times are seconds, or counts of its samples.

    `before` and `after` are levels; for `amplitude` and `dynamics` they are typical changes.
    """

    key: Key
    source: Key
    kind: str
    strength: float
    onset: float
    step: float  # the key's usual time between samples
    span: float  # the time within which the same cause would be found in another key
    before: float
    after: float
    noise: float = 0.0  # the key's typical change
    # "creep"; "season" or "peers" for a level that is odd only for the hour or beside its peers;
    # "windows" if it came whole; or, for a key that is unlike its peers from its start, "joined" if
    # they were there before it and "founder" if not.
    manner: str = ""
    rate: bool = False  # the key is a counter, and the figures are its rate a second
    worse: bool = False  # the key had already been reported
    usual: tuple[float, ...] = ()  # the least and most for the hour, if its manner is "season"
    level: float = 0.0  # the key's present one
    side: int = 0  # 1 if a louder key goes far only above its level, -1 if only below, or else 0

    @property
    def metric(self) -> str:
        return metric_of(self.key, self.source)

    @property
    def move(self) -> str:
        """What the findings of two sources have in common if they moved in the same way."""
        if self.kind == "silence":
            return self.kind
        way = "up" if self.after > self.before else "down"
        return f"{'flat' if self.kind == 'flatline' else way} {self.metric}"


class Detection(msgspec.Struct, frozen=True):
    """The findings of one event, or word that some keys' episodes have ended or still last."""

    clock: float
    timed: bool
    findings: tuple[Finding, ...] = ()
    sources: int = 0  # those in the whole event, of which a large one takes several detections
    ended: tuple[tuple[Key, str], ...] = ()
    peers: tuple[int, int] = (0, 0)  # of the first key: how many it has, and how many moved alike
    # Keys whose episodes go on, each with its level, or NaN if it is silent.
    lasting: tuple[tuple[Key, float], ...] = ()

    @property
    def time(self) -> float | None:
        """Its time in seconds, where that of the sample as it was given is not at hand."""
        return self.clock if self.timed else None
