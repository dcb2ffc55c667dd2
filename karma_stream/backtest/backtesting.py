"""One backtest: the score of a run, and of replays of its history under other settings."""

from collections.abc import Callable, Iterable, Sequence
from copy import deepcopy
from typing import NamedTuple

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
MOST_REPLAYS = len(SENSITIVITIES) + suggesting.MOST_REPLAYS

# The steps of the whole history, through this intake if it is of samples.
Steps = Callable[[Intake | None], Iterable[Step]]


class Miss(NamedTuple):
    """`held` is an `info` alert that told of it, and `caught_at` the sensitivities that page."""

    held: Alert | None
    caught_at: list[float]
    excerpt: Excerpt | None


class BacktestResult(NamedTuple):
    """`by_sensitivity` includes the run's own, and `rules` are the user's."""

    score: Score
    misses: dict[Case, Miss]
    unjudged: list[tuple[KnownIncident, str]]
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
        self._keep_from_learning(engine, intake)

    def note(self, step: Step) -> None:
        self.extents.note(step)
        self._counters.update(step.counters)

    def write(self, results: Results) -> None:
        self._alerts += results.alerts

    def finish(self, steps: Steps) -> BacktestResult:
        """Call this after the run. It goes through the history again several times."""
        if not self.extents.sources:
            raise InputError("a backtest needs samples, or whole windows with keys and times")
        engine, scorer = self._start[0], Scorer(self._incidents, self.extents)
        score = scorer.score(alerts := scorer.timed(self._alerts))
        values, own = MissedValues(score.missed), engine.settings.sensitivity

        def replay(rules: Sequence[Rule], sink: MissedValues | None = None) -> list[TimedAlert]:
            return scorer.timed(self._pages(steps, rules, sink))

        others = [each for each in SENSITIVITIES if each != own and scorer.cases]
        trials = {
            s: replay([{"sensitivity": s}], values if s == others[0] else None) for s in others
        }
        scores = dict(
            sorted({own: score, **{s: scorer.score(p) for s, p in trials.items()}}.items())
        )
        misses = {case: self._miss(case, alerts, scores, values) for case in score.missed}
        pages = [each for each in alerts if each.alert.severity != INFO]
        found = suggesting.suggest(scorer, pages, trials, replay)
        return BacktestResult(
            score, misses, scorer.unjudged, own, scores, found, engine.rules.given
        )

    def _keep_from_learning(self, engine: Engine, intake: Intake | None) -> None:
        tuning = engine.tuning._replace(incidents=self._incidents)
        engine.window_detector.tune(tuning)
        if intake:
            intake.tune(tuning)

    def _pages(self, steps: Steps, rules: Sequence[Rule], sink: MissedValues | None) -> list[Alert]:
        """The user's own rules come last, and so keep their say."""
        engine, intake = deepcopy(self._start)
        engine.adjust(rules=[*rules, *engine.rules.given])
        self._keep_from_learning(engine, intake)
        pages = []
        for step in steps(intake):
            engine.take(step)
            pages += [alert for alert in engine.pager.pop() if alert.severity != INFO]
            if sink:
                sink.note(step)
        return pages

    def _miss(
        self, case: Case, alerts: list[TimedAlert], scores: dict[float, Score], values: MissedValues
    ) -> Miss:
        held = next((each.alert for each in during(case, alerts) if each.tells_of(case)), None)
        caught_at = [each for each, score in scores.items() if dict(score.cases)[case]]
        return Miss(held, caught_at, values.excerpt(case, self._counters, self._unit))
