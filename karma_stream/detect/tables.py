"""The tables that every detector keeps: of the stream, its keys, and their panels and groups."""

from typing import NamedTuple

import numpy as np

from karma_stream.detect import arrivals
from karma_stream.detect.key_settings import SETTINGS

NONE = -1
# A key's phase. One that is suspect is well on its way to its threshold, or waits to be reported.
CALM, SUSPECT, OPEN = range(3)

KEY_FIELDS = [
    ("settings", SETTINGS),
    *arrivals.FIELDS,
    ("slot", "i8"),
    ("panel", "i8"),
    ("group", "i8"),
    ("listed", "?"),  # it is in the list of keys that are checked for silence
    ("next", "i8"),  # the slot after it in that list
    ("strength", "f8"),  # of its latest sample: its departure as a multiple of its threshold
    ("phase", "i8"),
    ("onset", "f8"),  # the time at which it stopped being calm
    ("age", "i8"),  # its samples since then, or since it was reported
    ("quiet", "i8"),  # the latest of those in a row that were as usual
    ("peak", "f8"),  # its greatest strength since it stopped being calm
    ("share", "f8"),  # what it now adds to its panel's total
    ("reminder", "f8"),  # the time after its onset at which to say that it lasts, or 0
    ("ending", "i8"),  # how its last episode ended, as a place in `ENDINGS`
    ("held_back", "?"),  # a rule keeps its episode from paging for now
    ("stuck", "?"),
    ("silent", "?"),
    ("news", "?"),  # it has stuck, fallen silent or got worse, and that is not yet reported
]
# Some keys of one source, which are judged and reported together.
PANEL_FIELDS = [
    ("size", "i8"),
    ("total", "f8"),  # of its keys' shares
    ("first", "i8"),  # the key at which it passed its threshold
    ("wait", "f8"),  # that key's samples still to come before the detection
    ("strength", "f8"),  # the greatest since then, or 0 if no detection is to come
]
# Keys that are peers: one metric of sources in one role.
GROUP_FIELDS = [
    ("size", "i8"),
    ("born", "f8"),  # the time of its newest key's first sample
    ("births", "i8"),  # keys from about then that have not yet taken the place of another
    ("replaced", "f8"),  # the last time of the latest key whose place was taken
]
# Why the loop stopped. Each is NONE where it is not so.
STOPS = [
    "due",  # a panel whose wait is over
    "ended",  # a key whose episode is over
    "lasting",  # a key whose episode has reached its reminder
    "gone",  # a key that is to be forgotten
]
STREAM = np.dtype(
    [
        ("turn", "i8"),  # the samples so far
        ("partition", "i8"),  # by which the present ones come
        ("head", "i8"),  # the first key in the list of those that are checked for silence
        ("cursor", "i8"),  # the key of that list that was checked last
        ("slots", "i8"),  # those that have ever had a key
        ("sources", "i8"),
        ("full_until", "i8"),  # no new key can be admitted before this turn
        ("refused", "i8"),  # samples of keys for which there was no room
        ("late", "i8"),  # samples that repeated a time or came late
        *((name, "i8") for name in STOPS),
    ]
)


class Tables(NamedTuple):
    """All that a detector keeps, but for names."""

    stream: np.ndarray  # one record
    keys: np.ndarray  # by slot
    panels: np.ndarray
    groups: np.ndarray
    offsets: np.ndarray  # of its time zone
