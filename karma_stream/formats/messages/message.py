"""What a message holds, and the limits on it."""

from __future__ import annotations

from array import array
from typing import Any

from karma_stream.errors import InputError
from karma_stream.windows.window import Key

MAX_MESSAGE_BYTES = 2 << 20
MAX_KEY_BYTES = 1024
MAX_WINDOW = 50_000

# The key, the time as it was written, that time in seconds, and one sample or a whole window.
Reading = tuple[Key, int | float | str | None, float | None, float | array]
# A sample as a format gives it, before any check: its key, its time and its value.
Point = tuple[str, Any, Any]


class UnusableMessageError(InputError):
    """A message can never be used. `reason` is one of a few fixed phrases, fit for counting.

    `key` and `time` are the message's own, where it got far enough to tell.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason
        self.key: Key = None
        self.time: int | float | str | None = None
