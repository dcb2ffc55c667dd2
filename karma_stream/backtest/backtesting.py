"""One backtest: the score of a run, and of replays of its history under other settings."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import Any, NamedTuple

from karma_stream.alerts.alert import INFO, Alert
from karma_stream.alerts.rule_fields import Rule
from karma_stream.backtest import suggesting
from karma_stream.backtest.extents import Extents
from karma_stream.backtest.missed_values import MissedValues
from karma_stream.backtest.scoring import Case, Score, Scorer, TimedAlert, during
from karma_stream.backtest.suggesting import Suggestions
from karma_stream.errors import InputError
from karma_stream.formats.known_incidents import KnownIncident
from karma_stream.pipeline.engine import Engine
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.step import Results, Step
from karma_stream.report.excerpts import Excerpt
from karma_stream.windows.window import Key

SENSITIVITIES = 0.5, 0.7, 1.0, 1.4, 2.0
# Besides the sensitivities and the suggestions, one is as live and one is without mutes.
MOST_REPLAYS = len(SENSITIVITIES) + 2 + suggesting.MOST_REPLAYS

# The steps of the whole history, through this intake if it is of samples.
Steps = Callable[[Intake | None], Iterable[Step]]


class Mute(NamedTuple):
    """A kind of alert that is muted, and the number of the rule, or None for the setting."""

    kind: str
    rule: int | None


class Miss(NamedTuple):
    """`held` is an `info` alert that told of it, and `caught_at` the sensitivities that page.

    `mute` is one without which it would have paged.
    """

    held: Alert | None
    caught_at: list[float]
    excerpt: Excerpt | None
    mute: Mute | None


class BacktestResult(NamedTuple):
    """`by_sensitivity` includes the run's own, and `rules` are the user's.

    `as_live` is the score of a watch that has no list, and so learns from the incidents.
    """

    score: Score
    misses: dict[Case, Miss]
    unjudged: list[tuple[KnownIncident, str]]
    as_live: Score
    sensitivity: float
    by_sensitivity: dict[float, Score]
    suggestions: Suggestions | None
    rules: list[Rule]


class Backtest:
    """Made before a run, whose engine and intake it keeps from learning the known incidents."""

    def __init__(
        self, incidents: Sequence[KnownIncident], engine: Engine, intake: Intake | None, unit: str
    ) -> None:
        self._incidents, self._unit = tuple(incidents), unit
        self._start = deepcopy((engine, intake))
        self.extents = Extents()
        self._alerts: list[Alert] = []
        self._counters: set[Key] = set()
        _tune(engine, intake, self._incidents)

    def note(self, step: Step) -> None:
        self.extents.note(step)
        self._counters.update(step.counters)

    def write(self, results: Results) -> None:
        self._alerts += results.alerts

    def finish(self, steps: Steps) -> BacktestResult:
        """Call this after the run. It goes through the history again several times."""
        if not self.extents.sources:
            raise InputError(
                "a backtest needs samples that the model has not seen, or whole windows with keys "
                "and times. To test a past again, leave out --model"
            )
        engine, scorer = self._start[0], Scorer(self._incidents, self.extents)
        score = scorer.score(alerts := scorer.timed(self._alerts))
        values, own = MissedValues(score.missed), engine.settings.sensitivity

        def replay(rules: Sequence[Rule], **more: Any) -> list[TimedAlert]:
            return scorer.timed(self._pages(steps, rules, **more)) if scorer.cases else []

        others = [each for each in SENSITIVITIES if each != own]
        trials = {s: replay([{"sensitivity": s}], known=self._incidents) for s in others}
        scores = {
            s: scorer.score(trials[s]) if s in trials else score for s in sorted([own, *others])
        }
        live = replay([], sink=values)
        pages_at = {sensitivity: dict(each.cases) for sensitivity, each in scores.items()}
        mutes = self._mutes(steps, scorer, score.missed)
        return BacktestResult(
            score,
            {
                case: self._miss(case, alerts, pages_at, values, mutes.get(case))
                for case in score.missed
            },
            scorer.unjudged,
            scorer.score(live),
            own,
            scores,
            suggesting.suggest(scorer, live, trials, replay),  # rules are for a live watch
            engine.rules.given,
        )

    def _pages(
        self,
        steps: Steps,
        rules: Sequence[Rule],
        known: tuple[KnownIncident, ...] = (),
        sink: MissedValues | None = None,
        overrides: Sequence[Rule] = (),
    ) -> list[Alert]:
        """Replay the history. The user's own rules come after `rules`, and so keep their say."""
        engine, intake = deepcopy(self._start)
        engine.adjust(rules=[*rules, *engine.rules.given, *overrides])
        _tune(engine, intake, known)
        pages = []
        for step in steps(intake):
            engine.take(step)
            pages += [alert for alert in engine.pager.pop() if alert.severity != INFO]
            if sink:
                sink.note(step)
        return pages

    def _mutes(self, steps: Steps, scorer: Scorer, missed: list[Case]) -> dict[Case, Mute | None]:
        """For each of these cases that pages in a replay with nothing muted, the mute to blame."""
        engine = self._start[0]
        if not any(_muted_for(engine, key) for case in missed for key in case.keys):
            return {}
        pages = self._pages(steps, [], self._incidents, overrides=[{"mute": []}])
        cases = scorer.score(scorer.timed(pages)).cases
        return {case: _mute_of(engine, case, page) for case, page in cases if page}

    def _miss(
        self,
        case: Case,
        alerts: list[TimedAlert],
        pages_at: dict[float, dict[Case, TimedAlert | None]],
        values: MissedValues,
        mute: Mute | None,
    ) -> Miss:
        held = next((each.alert for each in during(case, alerts) if each.tells_of(case)), None)
        caught_at = [sensitivity for sensitivity, pages in pages_at.items() if pages[case]]
        return Miss(held, caught_at, values.excerpt(case, self._counters, self._unit), mute)


def _muted_for(engine: Engine, key: Key) -> list[Mute]:
    """A rule's `mute` takes the place of the setting."""
    own = engine.rules.of(key)
    kinds = engine.settings.mute if own.mute is None else own.mute
    return [Mute(kind, own.set_by.get("mute")) for kind in kinds or () if kind != "resolved"]


def _mute_of(engine: Engine, case: Case, page: TimedAlert) -> Mute | None:
    """The mute of a page's kind. That of a key which the page names comes first."""
    keys = sorted(case.keys, key=lambda key: (key not in page.keys, str(key)))
    mutes = (mute for key in keys for mute in _muted_for(engine, key))
    return next((mute for mute in mutes if mute.kind == page.alert.kind), None)


def _tune(engine: Engine, intake: Intake | None, known: tuple[KnownIncident, ...]) -> None:
    """Give both detectors the engine's settings, and keep them from learning some incidents."""
    tuning = engine.tuning._replace(incidents=known)
    engine.window_detector.tune(tuning)
    if intake:
        intake.tune(tuning)
