"""Choose keys by pattern."""

from __future__ import annotations

from collections.abc import Sequence

from karma_stream.windows.key_names import matcher
from karma_stream.windows.window import Key


class Selection:
    """The keys that match a pattern of `include`, if there is one, and none of `exclude`.

    >>> selection = Selection(["cpu*", "flow [m3/h]"], ["*idle"])
    >>> [selection.takes(key) for key in ("cpu user", "cpu idle", "mem used", "flow [m3/h]")]
    [True, False, False, True]
    """

    def __init__(self, include: Sequence[str] = (), exclude: Sequence[str] = ()) -> None:
        self._include = matcher(include) if include else None
        self._exclude = matcher(exclude) if exclude else None
        self.takes_all = not (include or exclude)

    def takes(self, *spellings: Key) -> bool:
        """Whether to take a key. A pattern may match any of its spellings."""
        names = ["" if name is None else str(name) for name in spellings]
        if self._exclude and any(map(self._exclude, names)):
            return False
        return not self._include or any(map(self._include, names))
