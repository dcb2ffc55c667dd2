"""What the commands print: alerts, what was set aside, and the table of clusters."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from karma_stream.alerts.alert import CRITICAL, INFO, Alert
from karma_stream.alerts.kinds import KINDS, is_announced
from karma_stream.cli.terminal import plain, say
from karma_stream.online.records import ClusterStatus, Outcome
from karma_stream.storage.result_files import ALERTS
from karma_stream.times import format_time
from karma_stream.windows.channels import OF_CHANNELS
from karma_stream.windows.window import Key, Window
from karma_stream.words.models import descriptions
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import count

# To bound memory, windows are counted for about this many pairs of a key and a cluster.
_MOST_PAIRS = 500_000
# A cluster's keys share one line of the table, so they are few and shortened.
_KEYS_SHOWN = 3
_KEY_LENGTH = 32


class Summary:
    """Counts what a command did, in bounded memory."""

    def __init__(self, dated: bool | None, timezone: str = "UTC") -> None:
        self._dated, self._timezone = dated, timezone
        self.windows: Counter[int] = Counter()
        self.alerts: Counter[str] = Counter()
        self._severities: Counter[str] = Counter()
        self._outliers: Counter[int] = Counter()
        self.rejected = 0
        self._members: Counter[tuple[Key, int]] = Counter()
        self._aside: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}

    def add(self, windows: Sequence[Window], outcome: Outcome) -> None:
        """Count one batch."""
        self.rejected += len(outcome.rejections)
        self.windows.update([each.cluster for each in outcome.assignments])
        self._outliers.update([each.cluster for each in outcome.assignments if each.outlier])
        pairs = [(each.key, each.cluster) for each in outcome.assignments if each.key is not None]
        is_full = len(self._members) >= _MOST_PAIRS
        self._members.update(filter(self._members.__contains__, pairs) if is_full else pairs)
        for position, reason, message in outcome.rejections:
            first = "" if (reason, "window") in self._examples else self._place(windows[position])
            of_channels = first and reason in OF_CHANNELS
            self.count(reason, "window", 1, f"{first}; {message}" if of_channels else first)

    def _place(self, window: Window) -> str:
        time = format_time(window.time, self._dated, self._timezone)
        return " at ".join(filter(None, (str(window.key or ""), time)))

    def announce(self, alerts: Iterable[Alert]) -> None:
        """Print alerts, a line each. Those on keys that are only for the record are left out."""
        for alert in alerts:
            self.alerts[alert.kind] += 1
            self._severities[alert.severity] += 1
            if not KINDS[alert.kind].on_keys:
                say(f"{alert.kind} at {self._when(alert)}: {alert.message}")
            elif is_announced(alert.kind, alert.severity, alert.evidence):
                level = "" if alert.kind == "resolved" else f" ({alert.severity})"
                say(f"{alert.kind}{level}: {alert.message}")

    @property
    def paged(self) -> int:
        return self._severities.total() - self._severities[INFO]

    def pages(self) -> list[str]:
        """Say how many of the alerts were pages, if there were any alerts."""
        total, info = self._severities.total(), self._severities[INFO]
        if not total:
            return []
        pages, critical = count(self.paged, "page"), self._severities[CRITICAL]
        rest = f"; {ALERTS} also has {count(info, 'info alert')}" if info else ""
        return [f"{pages}, {critical:,} critical{rest}."]

    def set_aside(self) -> list[str]:
        """Say what was set aside and why, a phrase for each reason."""
        return [
            f"{count(number, unit)}: {reason}"
            + (f" (first: {example})" if (example := self._examples[reason, unit]) else "")
            for (reason, unit), number in self._aside.most_common()
        ]

    def show(self, status: Sequence[ClusterStatus]) -> None:
        """Print the closing table, and what was set aside."""
        total, live, keys = self.windows.total(), behaviours(status), self._main_keys()
        rows = [("Cluster", "Windows", "Share", "Outliers", "Behaviour", "Main keys")]
        for cluster in sorted({*live, *self.windows}) if total else ():
            size = self.windows[cluster]
            behaviour = live.get(cluster, "merged or retired")
            numbers = (f"{size:,}", f"{size / total:.0%}", f"{self._outliers[cluster]:,}")
            rows.append((str(cluster), *numbers, behaviour, keys.get(cluster, "")))
        if total:
            show_table(rows, numeric=4)
        if self._aside:
            say("Set aside:")
            for line in self.set_aside():
                say(f"  {line}")

    def _when(self, alert: Alert) -> str:
        time = format_time(alert.time, self._dated, self._timezone)
        is_date = format_time(alert.time, self._dated).endswith("Z")
        return time if is_date else f"window {alert.index}{time and f' ({time})'}"

    def count(self, reason: str, unit: str, number: int, example: str) -> None:
        """Count what was set aside."""
        self._aside[reason, unit] += number
        self._examples.setdefault((reason, unit), example)

    def _main_keys(self) -> dict[int, str]:
        """For each cluster, name some keys that were in it more often than in any other.

        If there are none, name keys that had any window in it, after the words "at times".
        """
        homes: dict[Key, int] = {}
        seen: dict[int, list[Key]] = defaultdict(list)
        for (key, cluster), _ in self._members.most_common():
            homes.setdefault(key, cluster)
            seen[cluster].append(key)
        own = {n: [key for key in keys if homes[key] == n] for n, keys in seen.items()}
        listed = {cluster: own[cluster] or keys for cluster, keys in seen.items()}
        shown = list({key: None for keys in listed.values() for key in keys[:_KEYS_SHOWN]})
        short = dict(zip(shown, tell_apart(shown, _KEY_LENGTH, homes), strict=True))
        return {
            cluster: "at times " * (not own[cluster])
            + ", ".join(short[key] for key in keys[:_KEYS_SHOWN])
            + ", ..." * (len(keys) > _KEYS_SHOWN)
            for cluster, keys in listed.items()
        }


def behaviours(status: Sequence[ClusterStatus]) -> dict[int, str]:
    """Each cluster's description, after its name if it has one."""
    phrases = descriptions(status)
    return {each.id: named(each.name, phrases[each.id]) for each in status}


def named(name: str | None, description: str) -> str:
    """A table's cell on one cluster."""
    return f"'{name}': {description}" if name else description


def show_table(rows: Sequence[Sequence[str]], numeric: int) -> None:
    """Print a table whose first `numeric` columns are numbers. No cell is wrapped or cut."""
    widths = [max(len(plain(cell)) for cell in column) for column in zip(*rows, strict=True)]
    say()
    for row in rows:
        cells = (
            plain(cell).rjust(width) if at < numeric else plain(cell).ljust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say("  ".join(cells).rstrip())
    say()
