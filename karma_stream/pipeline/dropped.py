"""Samples that reach no window, and the fixed phrases that say why."""

from typing import NamedTuple

from karma_stream.windows.window import Key

# Of the sample in hand:
REPEATED = "repeated timestamp"
LATE = "late sample"
SEEN = "already seen"
TOO_MANY_KEYS = "too many keys"
OTHER_SOURCE = "key of another source"
BEHIND = "behind its source's other keys"
NEW_CHANNEL = "new key of a joint source"
OF_JOINING = BEHIND, NEW_CHANNEL  # these have a `detail`
# Of samples that were waiting for their window:
GAP = "cut off by a gap"
CLOCK_RESET = "cut off by a clock reset"
WILD = "wild timestamp"
IDLE = "idle key"
LEFT_OVER = "unfinished window"


class Dropped(NamedTuple):
    """`position` is that of the sample at whose arrival these were set aside."""

    position: int
    key: Key
    reason: str
    samples: int = 1
    detail: str = ""
