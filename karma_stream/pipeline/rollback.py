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

# Changes are kept until they hold this many bytes. That is a few times the size of a usual
# learner, so copying it adds little to each window, and a replay takes a few thousand windows.
ROOM = 8 << 20
# Copying more than this of the caller's samples costs more than copying a usual learner.
WORTH_KEEPING = 2 << 20
# What Python needs to keep a change, beyond its arrays.
_OVERHEAD = 500


class Rollback(Generic[State]):
    """Holds the state, which is changed through `apply`.

    A change of one step, which no interrupt can split, may be made to the state directly, if the
    next `apply` is told how to repeat it.
    """

    def __init__(self, state: State) -> None:
        self._state: State | None = state  # None during a change, and after one that failed
        self._log: tuple[State, list[Callable[[State], Any]]] = deepcopy(state), []
        self._size = 0
        # Another thread that reads during a change waits for it, and does not take it for failed.
        self._lock = RLock()

    def __deepcopy__(self, memo: Any) -> "Rollback[State]":
        return Rollback(deepcopy(self.state))

    @property
    def state(self) -> State:
        """The state after the last change that was completed."""
        state = self._state
        return self._rebuilt() if state is None else state

    def _rebuilt(self) -> State:
        with self._lock:
            if self._state is None:
                checkpoint, changes = self._log
                state = deepcopy(checkpoint)
                for change in changes:
                    change(state)
                self._state = state
            return self._state

    def apply(
        self,
        change: Callable[[State], Result],
        size: int,
        catch_up: Callable[[State], None],
        whole: bool = False,
    ) -> Result:
        """Make a change. `catch_up` repeats what was done directly since the last one.

        If the two hold under `ROOM` bytes, by `size`, they are kept for replay, and nothing that
        they read may change later. A change that is `whole` needs no catching up before it, so
        what `catch_up` holds is freed while it is still in the processor's cache.
        """
        with self._lock:
            state, (_, changes) = self.state, self._log
            changes.append(catch_up)
            self._size += size + _OVERHEAD
            self._state = None
            result = change(state)
            # Each branch commits the change in one step.
            if self._size >= ROOM:
                self._log, self._size = (deepcopy(state), []), 0
            elif whole:
                changes[-1] = change
            else:
                changes.append(change)
            self._state = state
            return result
