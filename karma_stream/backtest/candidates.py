"""Rules that might have done better, each with a guess at the pages that it would have left.

Replaying a history is slow, so these guesses choose the few rules that are replayed.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from karma_stream.alerts import verdicts
from karma_stream.alerts.alert import INFO
from karma_stream.alerts.finding import Finding
from karma_stream.alerts.kinds import KINDS, OUTAGES
from karma_stream.alerts.rule_fields import Rule
from karma_stream.alerts.rules import Rules
from karma_stream.backtest.scoring import TimedAlert
from karma_stream.windows.window import Key

# Round figures, since a finer one would only fit the pages at hand.
_LEAST_CHANGES = "10%", "25%", "50%"
# Only the metrics, sources and kinds with most false pages are tried.
_MOST_TRIED = 10


class CandidateRule(NamedTuple):
    """`reason` says what the rule does, as the start of a sentence."""

    rule: Rule
    reason: str
    pages: list[TimedAlert]


def by_holding_back(
    pages: Sequence[TimedAlert], false: Sequence[TimedAlert], sources: Mapping[Key, Key]
) -> Iterator[CandidateRule]:
    """Rules on the direction, size, kind or metric of some false pages."""
    metrics = Counter(_metric_pattern(key, sources.get(key, key)) for key in _leads(false))
    # A machine that stops or sticks is an incident, whether or not a list has it.
    kinds = Counter(each.alert.kind for each in false if each.alert.kind not in OUTAGES)
    for pattern in (None, *(name for name, _ in metrics.most_common(_MOST_TRIED))):
        options: list[tuple[Rule, str]] = [
            ({"direction": "up"}, "Only rises page"),
            ({"direction": "down"}, "Only falls page"),
            *(({"min_change": x}, f"Moves of under {x} do not page") for x in _LEAST_CHANGES),
            *(({"mute": [kind]}, f"No {kind} alerts are raised") for kind in kinds),
        ]
        if pattern:
            options.append(({"severity": INFO}, "This metric never pages by itself"))
        for fields, reason in options:
            rule = ({"keys": pattern} if pattern else {}) | fields
            rules = Rules([rule])
            yield CandidateRule(rule, reason, [page for page in pages if _survives(page, rules)])


def by_sensitivity(
    pages: Sequence[TimedAlert],
    trials: Mapping[float, Sequence[TimedAlert]],
    sources: Mapping[Key, Key],
    weakest: Sequence[Key],
) -> Iterator[CandidateRule]:
    """Another sensitivity, for all keys or for one of the `weakest` sources."""
    patterns = {source: _source_pattern(key, source) for key, source in sources.items()}
    for sensitivity, others in trials.items():
        rule: Rule = {"sensitivity": sensitivity}
        yield CandidateRule(
            rule, f"A sensitivity of {sensitivity:g} suits these keys", list(others)
        )
        for source in weakest[:_MOST_TRIED] if len(patterns) > 1 else ():
            if pattern := patterns.get(source):
                mixed = [each for each in pages if source not in each.sources]
                mixed += [each for each in others if source in each.sources]
                reason = f"A sensitivity of {sensitivity:g} suits this source"
                mixed.sort(key=lambda each: each.time)
                yield CandidateRule({"keys": pattern} | rule, reason, mixed)


def _leads(pages: Sequence[TimedAlert]) -> list[Key]:
    return [each.alert.evidence["keys"][0] for each in pages if each.keys]


def _survives(page: TimedAlert, rules: Rules) -> bool:
    """Only its first key's figures are known, so the others are taken to have moved alike."""
    alert, keys = page.alert, page.alert.evidence.get("keys") or [None]
    if KINDS[alert.kind].on_keys:
        before, after = alert.evidence["value_before"], alert.evidence["value_after"]
        lead = Finding(keys[0], None, alert.kind, 1.0, page.time, 0.0, 0.0, before, after)
        found = [verdicts.on_finding(rules.of(key), lead, page.time) for key in keys]
    else:
        found = [verdicts.on_clusters(map(rules.of, keys), alert.kind, page.time)]
    return not all(verdict.rule for verdict in found)


def _metric_pattern(key: Key, source: Key) -> str:
    """The pattern that matches a key's metric on every source.

    >>> _metric_pattern("web-1/cpu", "web-1"), _metric_pattern('up{instance="a"}', "a")
    ('*/cpu', 'up{instance="*"}')
    """
    found = key != source and _place(key, source)
    return f"{str(key)[: found.start()]}*{str(key)[found.end() :]}" if found else str(key)


def _source_pattern(key: Key, source: Key) -> str:
    """Empty if the key does not name its source.

    >>> _source_pattern("web-1/cpu", "web-1"), _source_pattern('up{instance="a"}', "a")
    ('web-1/*', '*"a"*')
    """
    if key == source or not (found := _place(key, source)):
        return str(key) * (key == source)
    name, start, end = str(key), found.start(), found.end()
    return "*" * (start > 0) + name[max(start - 1, 0) : end + 1] + "*" * (end < len(name))


def _place(key: Key, source: Key) -> re.Match[str] | None:
    return re.search(rf"(?<![^\W_]){re.escape(str(source))}(?![^\W_])", str(key))
