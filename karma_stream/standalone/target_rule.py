"""The rule for Prometheus's `up`, which is 0 while a target cannot be scraped."""

import re
from collections.abc import Sequence

from karma_stream.alerts.rule_fields import Rule
from karma_stream.alerts.rules import patterns_of

_PATTERN = "up{*"
# A query for `up` itself, or for every metric that has some labels.
_QUERY = re.compile(r"\s*(up\s*(\{.*\})?|\{(?!.*__name__).*=.*\})\s*", re.DOTALL)
# A move of one step in one of a source's many keys is otherwise too small to page for. At this
# sensitivity five to fifteen failed scrapes in a row page. At 4, a single one may.
_SENSITIVITY = 3.0


def with_target_rule(rules: Sequence[Rule], queries: Sequence[str]) -> tuple[Rule, ...]:
    """Add the rule last if `up` is queried, unless another already has its pattern.

    Being critical, the target's fall leads the page, and not that of the rates that follow it.
    """
    if any(_PATTERN in patterns_of(rule) for rule in rules) or not any(
        map(_QUERY.fullmatch, queries)
    ):
        return tuple(rules)
    own = {"keys": _PATTERN, "direction": "down", "sensitivity": _SENSITIVITY}
    return (*rules, own | {"severity": "critical"})
