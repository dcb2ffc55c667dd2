"""The phrases of which alerts are made, for a reader who is no statistician."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from typing import Any

from karma_stream.alerts.alert import CRITICAL, INFO, WARNING
from karma_stream.times import in_zone, is_epoch, seconds_or_nan
from karma_stream.windows.window import Key
from karma_stream.words.text import count

# These keep a message to a few lines, whatever its keys and times are. A usual series of
# Prometheus fits whole, as its last label may be the one that tells it from the others.
_KEYS_NAMED, _LONGEST_KEY, _LONGEST_TIME = 3, 160, 40


def names(keys: Sequence[Key], total: int | None = None) -> str:
    """Name the first few keys: "a", "a and b", "a, b, c and 4 more"."""
    shown = [_shortened(str(key)) for key in keys[:_KEYS_NAMED]]
    if (more := (total or len(keys)) - len(shown)) > 0:
        shown.append(f"{more:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def _shortened(key: str) -> str:
    return key if len(key) <= _LONGEST_KEY else f"{key[: _LONGEST_KEY - 1]}…"


def moment(time: Any, timezone: str = "UTC") -> str:
    """A time in words if it is plainly a date: a datetime, its text, or epoch seconds.

    Under the default zone, a date is shown as it was given.
    """
    if is_epoch(seconds := time if timezone == "UTC" else seconds_or_nan(time, timezone)):
        time = in_zone(seconds, timezone)
    if isinstance(time, datetime):
        return f"{time:%Y-%m-%d %H:%M:%S %Z}".strip()
    return str(time)[:_LONGEST_TIME] if isinstance(time, str | date) else ""


def cluster(number: int, name: str | None) -> str:
    """A cluster, as a sentence refers to it.

    >>> cluster(3, None), cluster(3, "cavitating")
    ('cluster 3', "'cavitating' (cluster 3)")
    """
    return f"'{name}' (cluster {number})" if name else f"cluster {number}"


def health(severities: Iterable[str], watched: bool = True) -> str:
    """How a key or a source stands, given the severities of its open alerts.

    >>> health(["info", "critical", "info"]), health([]), health([], watched=False)
    ('1 open critical, 2 open info alerts', 'No open alerts', 'Not watched yet')
    """
    counts = Counter(severities)
    phrases = {
        CRITICAL: f"{counts[CRITICAL]:,} open critical",
        WARNING: count(counts[WARNING], "open warning"),
        INFO: count(counts[INFO], "open info alert"),
    }
    found = ", ".join(phrase for severity, phrase in phrases.items() if counts[severity])
    return found or ("No open alerts" if watched else "Not watched yet")


def sentence(text: str) -> str:
    """The text with a capital at its start."""
    return text[:1].upper() + text[1:]


def check(keys: Sequence[Key]) -> str:
    """The closing sentence of an alert about behaviour."""
    if not keys:
        return "Check what changed at its sources."
    return f"Check {names(keys[:_KEYS_NAMED])} first."
