"""Short names for long keys, by which they can still be told apart."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

from karma_stream.windows.window import Key
from karma_stream.words.text import key_name

# A metric's name, a label's name or value, or a part of a path. A longer run makes several words.
_WORD = re.compile(r"""[^\s,{}()\[\]="'/]{1,24}""")
# Each key is compared with all the others, so many more would slow the report.
_MOST_AMONG = 200


class _Word(NamedTuple):
    """A word with the one before it, so that the "db" of from="db" differs from that of to="db"."""

    before: str
    text: str


def tell_apart(keys: Sequence[Key], length: int, among: Iterable[Key] = ()) -> list[str]:
    """Return short names for a few keys. One that is too long keeps the words that set it apart.

    It is set apart from the first few hundred keys of `among` too, and is longer than `length`
    only if it needs to be.

    >>> tell_apart(["eu-west/host-17/cpu-load", "eu-west/host-2/cpu-load", "up"], 12)
    ['…host-17…', '…host-2…', 'up']
    """
    names = [key_name(key) for key in keys]
    if all(len(name) <= length for name in names):
        return names
    words = [_words(name) for name in [*names, *map(key_name, islice(among, _MOST_AMONG))]]
    short = [
        name if len(name) <= length else _shortened(name, own, words, length)
        for name, own in zip(names, words, strict=False)
    ]
    uses = Counter(short)
    return [name if uses[own] > 1 else own for name, own in zip(names, short, strict=True)]


def _words(name: str) -> dict[_Word, tuple[int, int]]:
    """Each word, with where it begins and ends."""
    found = list(_WORD.finditer(name))
    befores = ["", *(each[0] for each in found)]
    return {_Word(before, at[0]): at.span() for before, at in zip(befores, found, strict=False)}


def _shortened(
    name: str,
    own: dict[_Word, tuple[int, int]],
    everyone: list[dict[_Word, tuple[int, int]]],
    length: int,
) -> str:
    """Keep a name's rarest words, until no other name has them all.

    Then add words from its start while they fit in `length`.
    """
    kept, alike = [], [other for other in everyone if own.keys() - other.keys()]
    while alike:
        word = min(own, key=lambda word: sum(word in other for other in alike))
        kept.append(own[word])
        alike = [other for other in alike if word in other]
    for span in own.values():
        if len(_joined(name, [*kept, span])) > length and kept:
            break
        kept.append(span)
    return _joined(name, kept)


def _joined(name: str, spans: list[tuple[int, int]]) -> str:
    """Some words of a name, with an ellipsis wherever others are left out."""
    text, done = "", 0
    for start, end in [*sorted(set(spans)), (len(name), len(name))]:
        between = name[done:start]
        text += ("…" if _WORD.search(between) else between) + name[start:end]
        done = end
    return text
