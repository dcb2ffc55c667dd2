"""The keys of the series that a query gives.

A key depends only on the queries and the series' labels, and so is the same in every run.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from karma_stream.formats.messages.series_keys import labelled
from karma_stream.windows.key_names import labelled_source

_STRING = r""""(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|`[^`]*+`"""
_SELECTOR = re.compile(rf"""\{{((?:{_STRING}|[^}}"'`])*+)\}}""")
# A quoted string with no operator is the metric's name.
_MATCHER = re.compile(rf"({_STRING}|[\w.]++)(\s*+(?:=~|!~|!=|=)\s*+(?:{_STRING}))?")
_NAME = "__name__"


class QueryNames:
    """A function drops a metric's name, so the query stands in for it, less its selectors.

    Selectors stay where they are all that tells two queries' series apart. `label` is `--source`.

    >>> queries = ['sum(rate(hits{code="500"}[5m]))', "sum(rate(hits[5m]))"]
    >>> [QueryNames(query, queries).key({}) for query in queries]
    ['sum(rate(hits{code="500"}[5m]))', 'sum(rate(hits[5m]))']
    >>> QueryNames(query := 'rate({"http.hits", job="a"}[5m])', [query]).key({"job": "a"})
    'rate({"http.hits"}[5m]){job="a"}'
    """

    def __init__(self, query: str, queries: Sequence[str], label: str | None = None) -> None:
        self._whole, self._short, self._label = " ".join(query.split()), _shortened(query), label
        others = [each for each in queries if each != query]
        self._other_names = set(map(_shortened, others))
        twins = [_matchers(each) for each in others if _shortened(each) == self._short]
        # The labels in whose matchers it differs from a query that is otherwise the same.
        self._telling = {name for each in twins for _, name, _ in _matchers(query) - each}

    def key(self, labels: Mapping[str, str]) -> str:
        own = dict(labels)
        # As with `load offset 1d` beside `load`, the name would be that of another query's series.
        if own.get(_NAME, self._short) != self._short and own[_NAME] in self._other_names:
            del own[_NAME]
        return labelled(self._short if self._telling <= own.keys() else self._whole, own)

    def source(self, key: str, labels: Mapping[str, str]) -> str | None:
        """None where the key tells it. A slash in a query divides, and does not end a source."""
        if (named := labelled_source(key, self._label)) is not None:
            return named if self._label else None
        return key if "/" in key and _NAME not in labels else None


def _shortened(query: str) -> str:
    return " ".join(_SELECTOR.sub(_only_the_name, query).split())


def _only_the_name(selector: re.Match[str]) -> str:
    matchers = _MATCHER.finditer(selector[1])
    names = [each[0] for each in matchers if each[1] == _NAME or _is_quoted_name(each)]
    return f"{{{','.join(names)}}}" if names else ""


def _is_quoted_name(matcher: re.Match[str]) -> bool:
    return not matcher[2] and matcher[1][0] in "\"'`"


def _matchers(query: str) -> set[tuple[str, str, str]]:
    """For each test in a selector: the query up to that selector, the label, and the test."""
    return {
        (_shortened(query[: selector.start()]), name.strip("\"'`"), test.strip())
        for selector in _SELECTOR.finditer(query)
        for name, test in _MATCHER.findall(selector[1])
    }
