"""A backtest's result as `backtest.json` and `suggested-rules.toml`."""

import json
import textwrap
from statistics import median
from typing import Any

from karma_stream.alerts.rule_fields import Rule
from karma_stream.alerts.rules import spell_fields
from karma_stream.backtest.backtest_wording import BacktestWording, verdict_on
from karma_stream.backtest.backtesting import BacktestResult
from karma_stream.backtest.scoring import Case, Score, Tally, TimedAlert, delay
from karma_stream.backtest.suggesting import Suggestions
from karma_stream.formats.known_incidents import KnownIncident

_VERSION = 1
_COMMENT_WIDTH = 98

Document = dict[str, Any]


def as_json(result: BacktestResult, words: BacktestWording) -> bytes:
    document = {"version": _VERSION, **_figures(result.score), "sensitivity": result.sensitivity}
    document["as_live"] = _figures(result.as_live)
    document["incidents"] = [_case(case, page, result, words) for case, page in result.score.cases]
    document["not_judged"] = [
        _incident(incident, words) | {"because": why} for incident, why in result.unjudged
    ]
    document["false"] = [_page(page, words) for page in result.score.false]
    document["sensitivities"] = [
        {"sensitivity": each} | _figures(score) for each, score in result.by_sensitivity.items()
    ]
    document["suggested"] = result.suggestions and _suggested(result.suggestions)
    return json.dumps(document, indent=2).encode() + b"\n"


def as_toml(result: BacktestResult) -> bytes:
    """A whole file for `--rules`: what is suggested, and then the rules that the run had."""
    kept = result.suggestions.kept if result.suggestions else []
    parts = [_comment(verdict_on(result.suggestions))]
    for each in kept:
        gain = f"On the earlier part: {each.after}. Without it: {each.before}."
        parts.append(f"{_comment(f'{each.reason}. {gain}')}\n{_table(each.rule)}")
    if result.rules:
        parts.append(_comment("Your own rules, which come last so that they still hold."))
        parts += map(_table, result.rules)
    return ("\n\n".join(parts) + "\n").encode(errors="replace")


def _comment(text: str) -> str:
    return "\n".join(f"# {line}" for line in textwrap.wrap(text, _COMMENT_WIDTH))


def _table(rule: Rule) -> str:
    return "\n".join(["[[rule]]", *spell_fields(rule)])


def _tally(tally: Tally) -> Document:
    return tally._asdict() | {"f1": round(tally.f1, 4)}


def _figures(score: Score) -> Document:
    return _tally(score.tally()) | {"median_delay": median(score.delays) if score.delays else None}


def _incident(incident: KnownIncident, words: BacktestWording) -> Document:
    named = {name: getattr(incident, name) or None for name in ("source", "key", "note")}
    times = {"start": words.exact(incident.start), "end": words.exact(incident.end)}
    return {"line": incident.line} | times | named


def _case(
    case: Case, page: TimedAlert | None, result: BacktestResult, words: BacktestWording
) -> Document:
    found = _incident(case.incident, words) | {"caught": bool(page)}
    if page:
        return found | {"delay": delay(case, page), "alert": page.alert.id}
    held, caught_at, _, mute = result.misses[case]
    found |= {"muted": mute._asdict()} if mute else {}
    because = held and held.evidence.get("info_because")
    return found | {"alert": held and held.id, "info_because": because, "caught_at": caught_at}


def _page(page: TimedAlert, words: BacktestWording) -> Document:
    alert = page.alert
    named = {"keys": alert.evidence.get("keys") or [], "message": alert.message}
    return {"alert": alert.id, "time": words.exact(page.time), "kind": alert.kind} | named


def _suggested(found: Suggestions) -> Document:
    return {
        "rules": [each.rule for each in found.kept],
        "tried": [each.rule for each in found.tried],
        "later_part_without": _tally(found.before),
        "later_part_with": _tally(found.after),
    }
