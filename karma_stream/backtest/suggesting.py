"""Choose a few rules on the earlier part of a history, and judge them on the later part."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from karma_stream.alerts.rule_fields import Rule
from karma_stream.backtest import candidates
from karma_stream.backtest.candidates import CandidateRule
from karma_stream.backtest.scoring import Case, Score, Scorer, Tally, TimedAlert
from karma_stream.windows.window import Key

_MOST_RULES = 3
# Each costs a pass over the whole history.
MOST_REPLAYS = 6
# With fewer, each part would have one incident at most.
LEAST_INCIDENTS = 4
# A rule must raise F1 by this much on the earlier part. Many rules are tried, so a smaller gain
# may be chance.
_LEAST_GAIN = 0.02
# It must also put right this many more mistakes than it makes, so that it fits no single event.
_LEAST_MENDED = 3

# The pages of the whole history, with these rules before the user's own.
Replay = Callable[[Sequence[Rule]], list[TimedAlert]]


class Suggestion(NamedTuple):
    """A rule, and the earlier part's figures without it and with it."""

    rule: Rule
    reason: str
    before: Tally
    after: Tally


class Suggestions(NamedTuple):
    """`before` and `after` are the later part's figures, which had no say in the choice."""

    tried: list[Suggestion]
    before: Tally
    after: Tally

    @property
    def kept(self) -> list[Suggestion]:
        return self.tried if self.after.f1 > self.before.f1 else []


def suggest(
    scorer: Scorer,
    pages: list[TimedAlert],
    trials: Mapping[float, list[TimedAlert]],
    replay: Replay,
) -> Suggestions | None:
    """`trials` has the pages at other sensitivities. None means too few incidents to split."""
    shares = sorted(case.share for case in scorer.cases)
    if len(shares) < LEAST_INCIDENTS or shares[0] == shares[-1]:
        return None
    middle = len(shares) // 2
    cut = (shares[middle - 1] + shares[middle]) / 2
    search = _RuleSearch(scorer, shares[0], cut, pages, trials)
    for _ in range(MOST_REPLAYS):
        if len(search.chosen) == _MOST_RULES or not search.try_next(replay):
            break
    before, after = (scorer.score(each).tally(start=cut) for each in (pages, search.pages))
    return Suggestions(search.chosen, before, after)


class _RuleSearch:
    """Adds the most promising rule, if a replay bears it out.

    It looks only from `start`, the first incident, up to `cut`. Pages before that may be from the
    watch's first days, or from before the list was kept.
    """

    def __init__(
        self,
        scorer: Scorer,
        start: float,
        cut: float,
        pages: list[TimedAlert],
        trials: Mapping[float, list[TimedAlert]],
    ) -> None:
        self._scorer, self.cut, self.pages, self._trials = scorer, cut, pages, trials
        self._start = start
        self.chosen: list[Suggestion] = []
        self._tried: list[Rule] = []

    def try_next(self, replay: Replay) -> bool:
        """Return false if nothing is left to try."""
        now = self._tally(self.pages)
        if (candidate := self._next(now)) is None:
            return False
        self._tried.append(candidate.rule)
        pages = replay([*(each.rule for each in self.chosen), candidate.rule])
        if _is_better(after := self._tally(pages), now):
            self.chosen.append(Suggestion(candidate.rule, candidate.reason, now, after))
            self.pages = pages
        return True

    def _next(self, now: Tally) -> CandidateRule | None:
        """The rule to replay next. On a tie the first wins, so wider rules are listed first."""
        score, sources = self._scorer.score(self.pages), self._scorer.extents.sources
        recurring = CandidateRule({"recurring": True}, "What recurs is still an incident", [])
        if now.missed >= _LEAST_MENDED and self._is_new(recurring.rule):
            return recurring  # only a replay can tell what it would catch
        false = [page for page in score.false if self._start <= page.share < self.cut]
        found = [
            *candidates.by_sensitivity(self.pages, self._trials, sources, self._weakest(score)),
            *candidates.by_holding_back(self.pages, false, sources),
        ]
        guesses = [(self._tally(each.pages), each) for each in found if self._is_new(each.rule)]
        better = [(guess.f1, each) for guess, each in guesses if _is_better(guess, now)]
        return max(better, key=lambda pair: pair[0])[1] if better else None

    def _is_new(self, rule: Rule) -> bool:
        """It has not been tried, and would not just override a rule that is chosen."""
        alike = (each.rule for each in self.chosen if each.rule.keys() == rule.keys())
        return rule not in self._tried and all(e.get("keys") != rule.get("keys") for e in alike)

    def _weakest(self, score: Score) -> list[Key]:
        """The sources with most mistakes."""
        wrong: list[TimedAlert | Case] = [*score.false, *score.missed]
        earlier = (each for each in wrong if self._start <= each.share < self.cut)
        counts = Counter(source for each in earlier for source in sorted(each.sources, key=str))
        return [source for source, _ in counts.most_common()]

    def _tally(self, pages: Sequence[TimedAlert]) -> Tally:
        return self._scorer.score(pages).tally(self._start, self.cut)


def _is_better(new: Tally, old: Tally) -> bool:
    mended = old.missed + old.false_pages - new.missed - new.false_pages
    return new.f1 >= old.f1 + _LEAST_GAIN and mended >= _LEAST_MENDED
