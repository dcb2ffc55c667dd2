"""Tell the user, once each, of signs that messages are not being read as was meant."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

from karma_stream.pipeline import dropped
from karma_stream.pipeline.step import Step
from karma_stream.windows.window import Key

# Enough keys to show a fault of the producers, in bounded memory.
_MOST_KEYS = 10_000
# A retry or a restart makes a few clashes. A wrong clock or a shared key keeps making them.
_CLASHES = 10

_SEPARATE = "give each series a key of its own, or join fields as in --key host,metric"


class Advice:
    """`say` gets each sentence. `arrival` is the value of `--time` that stamps samples here."""

    def __init__(self, say: Callable[[str], object] = len, arrival: str = "kafka") -> None:
        self._say, self._arrival = say, arrival
        self._given: set[str] = set()
        self._counts: Counter[tuple[str, Key]] = Counter()

    def once(self, topic: str, sentence: str) -> None:
        if topic not in self._given:
            self._given.add(topic)
            self._say(sentence)

    def absent(self, option: str, name: str, record: dict[str, Any], instead: str) -> None:
        """A field that the user named is not in a message."""
        if (topic := f"{option} {name}") not in self._given:
            fields = f"{list(record)!r:.200}"
            self.once(topic, f"{topic}: a message has no such field, only {fields}; {instead}")

    def unnamed(self, option: str, unused: list[str], effect: str) -> None:
        """A message has fields that look like a part which it was read without."""
        if unused and option not in self._given:
            fields = f"{', '.join(map(repr, unused)):.200}"
            self.once(option, f"{effect}. If that is in {fields}, name it with {option}")

    def note(self, step: Step) -> None:
        """Look at what the intake made of some samples."""
        if step.counters:
            text = f"Counters, such as {next(iter(step.counters))!r:.100}, are clustered as rates"
            self.once("counter", f"{text}; start with --no-rates to cluster their totals")
        for each in step.dropped:
            if each.reason == dropped.OTHER_SOURCE:
                self.once(each.reason, f"Samples are set aside, as {each.detail}; see --key")
            elif each.reason in dropped.OF_JOINING:
                self.once(each.reason, f"With --joint: {each.detail}")
            else:
                self._note_clash(each.key, each.reason)

    def _note_clash(self, key: Key, reason: str) -> None:
        if reason not in (dropped.REPEATED, dropped.LATE) or reason in self._given:
            return
        if not self._reaches(reason, key, _CLASHES):
            return
        shared = f"If two producers share the key, {_SEPARATE}"
        if reason == dropped.LATE:
            cause = "samples that come too late. If they are only out of order, give --reorder"
        else:
            cause = (
                "several samples at one time, and only the first is kept. If the times are too "
                'coarse, send finer ones (in Telegraf, json_timestamp_units = "1ms") or give '
                f"--time {self._arrival}"
            )
        self.once(reason, f"Key {key!r:.100} keeps getting {cause}. {shared}")

    def _reaches(self, sign: str, key: Key, count: int) -> bool:
        if len(self._counts) >= _MOST_KEYS and (sign, key) not in self._counts:
            return False
        self._counts[sign, key] += 1
        return self._counts[sign, key] >= count
