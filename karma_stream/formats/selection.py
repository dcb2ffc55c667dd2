"""Choose keys by pattern."""

from __future__ import annotations

import re
from collections.abc import Sequence
from fnmatch import translate

from karma_stream.windows.window import Key


class Selection:
    """The keys that match a pattern of `include`, if there is one, and none of `exclude`.

    A pattern covers the whole key. `*` is any text and `?` one character; brackets are literal.

    >>> selection = Selection(["cpu*", "flow [m3/h]"], ["*idle"])
    >>> [selection.takes(key) for key in ("cpu user", "cpu idle", "mem used", "flow [m3/h]")]
    [True, False, False, True]
    """

    def __init__(self, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> None:
        self._include, self._exclude = _any_of(include), _any_of(exclude)
        self.takes_all = not (include or exclude)

    def takes(self, *spellings: Key) -> bool:
        """Whether to take a key. A pattern may match any of its spellings."""
        names = ["" if name is None else str(name) for name in spellings]
        if self._exclude and any(map(self._exclude.match, names)):
            return False
        return not self._include or any(map(self._include.match, names))


def _any_of(patterns: Sequence[str]) -> re.Pattern[str] | None:
    literal = (pattern.replace("[", "[[]") for pattern in patterns)
    return re.compile("|".join(map(translate, literal))) if patterns else None
