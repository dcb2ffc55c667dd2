"""What the intake needs of a detector, which judges the samples of single keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol, Self

from karma_stream.alerts.finding import Detection
from karma_stream.alerts.rules import NO_RULES, Rules
from karma_stream.storage.section import Section
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key


class Standing(NamedTuple):
    """One key as it stands. `latest` is a position if its samples are not `timed`."""

    source: Key
    samples: int
    watched: bool
    counter: bool
    level: float
    score: float
    latest: float
    timed: bool


class Coverage(NamedTuple):
    """What a detector has been able to watch."""

    keys: list[Key]
    young: list[Key]  # those with no more than `watched_from` values
    watched_from: int
    sources: int
    timed: bool
    varied: bool  # whether a key that is not constant has been judged
    refused: int  # values of keys for which there was no room
    late: int

    @property
    def watched(self) -> set[Key]:
        return set(self.keys).difference(self.young)


class LeftOutPeriod(Protocol):
    """A stretch of time, in seconds, from which some keys are to learn nothing."""

    @property
    def start(self) -> float: ...

    @property
    def end(self) -> float: ...

    def concerns(self, key: Key, source: Key) -> bool: ...


class Tuning(NamedTuple):
    """The user's settings for a detector. `timezone` is a name of the IANA database."""

    sensitivity: float = 1.0
    timezone: str = "UTC"
    rules: Rules = NO_RULES
    incidents: tuple[LeftOutPeriod, ...] = ()  # those that a backtest knows of


class Detector(Protocol):
    """Its results must not depend on how the samples are chunked."""

    @property
    def tuning(self) -> Tuning:
        """The settings in force. The sensitivity and the time zone are saved with it."""

    def tune(self, tuning: Tuning) -> None:
        """Judge by these settings from the next sample on, and keep all that was learned."""

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""

    def scan(
        self, samples: Samples, drops: Sequence[tuple[int, Key]] = ()
    ) -> list[tuple[int, Detection]]:
        """Take samples, and forget the keys of `drops` at their positions among those.

        Each detection comes with the position of the sample that made it.
        """

    def declare(self, counters: Mapping[Key, int], changed: Iterable[Key]) -> None:
        """Take what formats have declared, as in `Samples`, and the keys for which that is new."""

    def excuse(self, until: float) -> None:
        """Count no key's silence from before this time."""

    def is_unusual(self, key: Key) -> bool:
        """Whether a key is still in the trouble that it was reported for, and not recovering."""

    def score(self, sample: Samples) -> float:
        """The score that one sample would get. Nothing changes."""

    def flush(self) -> list[Detection]:
        """Give what was waiting for a few more samples."""

    def drop(self, key: Key) -> list[Detection]:
        """Forget a key, and end its episode."""

    def retire(self, keys: Iterable[Key]) -> list[Detection]:
        """End these keys' episodes and expect no more of them, but keep their past for a return."""

    def ends_of_calm(self, keys: Iterable[Key]) -> list[Detection]:
        """An end for each of these keys that is in no episode."""

    def adopt(self, key: Key, other: Self) -> None:
        """Copy a key's past from another detector."""

    def standing(self, key: Key) -> Standing | None: ...

    def coverage(self) -> Coverage: ...

    def save(self, name: str) -> Iterator[Section]:
        """A section of this name, whose `detector` says which one this is, and any more."""

    def restore(self, head: Section, rest: Iterator[Section]) -> None:
        """Fill a fresh detector from what `save` gave."""
