"""Make each change to some state happen whole or not at all, whatever interrupts it.

Copying the state before every change would cost more than the change. So a copy is kept from time
to time, with the changes since; they are deterministic, and replaying them rebuilds the state.
"""

from collections.abc import Callable
from copy import deepcopy
from threading import RLock
from typing import Any, Generic, TypeVar

State = TypeVar("State")
Result = TypeVar("Result")

# The state, or None during a change and after one that failed; a copy of it from earlier, or
# None if one is due; the changes since, as functions and their arguments in turn; how many items of
# that list count; and the bytes that those hold.
Version = tuple[Any, Any, list[Any], int, int]

# Changes are kept until they hold this many bytes. That is a few times the size of a usual
# learner, so copying it adds little to each window, and a replay takes a few thousand windows.
ROOM = 8 << 20
# The size to give for a change that cannot be replayed, as it reads the caller's memory.
NOT_KEPT = 1 << 62
# Copying more than this of the caller's samples costs more than copying a usual learner.
WORTH_KEEPING = 2 << 20
# What Python needs to keep a change, beyond its arrays.
_OVERHEAD = 500


class Rollback(Generic[State]):
    """Holds the state, which is changed through `apply`.

    A change of one step, which no interrupt can split, may be made to the state directly, if
    `untracked` then gives its size and a way to repeat it. A state that may be larger than `ROOM`
    has a `size_of`, and is copied no more often than its changes add up to that.
    """

    def __init__(
        self,
        state: State,
        untracked: Callable[[State], tuple[int, Callable[[State], None]]] | None = None,
        size_of: Callable[[State], int] = lambda state: 0,
    ) -> None:
        self._untracked, self._size_of = untracked, size_of
        self.version: Version = state, None, [], 0, 0
        # Another thread that reads during a change waits for it, and does not take it for failed.
        self.lock = RLock()

    def __deepcopy__(self, memo: Any) -> "Rollback[State]":
        return Rollback(deepcopy(self.state), self._untracked, self._size_of)

    @property
    def state(self) -> State:
        """The state after the last change that was completed."""
        state: State | None = self.version[0]
        return self._rebuilt() if state is None else state

    def _rebuilt(self) -> State:
        with self.lock:
            state, checkpoint, changes, count, held = self.version
            if state is None:
                state = deepcopy(checkpoint)
                for at in range(0, count, 2):
                    changes[at](state, *changes[at + 1])
                self.version = state, checkpoint, changes, count, held
            return state

    def apply(
        self, size: int, change: Callable[..., Result], *arguments: Any, whole: bool = False
    ) -> Result:
        """Call `change(state, *arguments)`. Those hold `size` bytes, and may not change later.

        A change that is `whole` does not rest on the untracked ones just before it, so what those
        hold is freed while it is still in the processor's cache.
        """
        with self.lock:
            result, self.version = self.stage(size, change, arguments)
            if whole and (changes := self.version[2]):
                changes[-4] = _nothing  # the function of the entry before this change's
        return result

    def stage(
        self, size: int, change: Callable[..., Result], arguments: tuple[Any, ...]
    ) -> tuple[Result, Version]:
        """Make a change, which counts once the caller, holding `lock`, stores the new `version`."""
        state, checkpoint, changes, count, held = self.version
        if state is None:
            state = self._rebuilt()
        if checkpoint is None:  # made only now, so that there are never two
            checkpoint = deepcopy(state)
        if len(changes) > count:  # the rest failed
            del changes[count:]
        if self._untracked:
            more, repeat = self._untracked(state)
            changes += repeat, ()
            count, held = count + 2, held + more
        self.version = None, checkpoint, changes, count, held
        result = change(state, *arguments)
        held += size + _OVERHEAD
        if held >= ROOM and held >= self._size_of(state):
            return result, (state, None, [], 0, 0)
        changes += change, arguments
        return result, (state, checkpoint, changes, count + 2, held)


def _nothing(state: Any) -> None:
    pass
