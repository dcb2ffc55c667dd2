"""A backtest's result in words, for the terminal and the report."""

from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

from karma_stream.alerts.alert import anchor
from karma_stream.backtest.backtesting import BacktestResult, Miss
from karma_stream.backtest.scoring import NO_SUCH_KEY, Case, Score, TimedAlert, delay
from karma_stream.backtest.suggesting import LEAST_INCIDENTS, Suggestions
from karma_stream.formats.known_incidents import KnownIncident
from karma_stream.report.alert_cards import why_info
from karma_stream.report.backtest_section import BacktestSection, KnownRow
from karma_stream.times import format_time, in_zone
from karma_stream.windows.window import Key
from karma_stream.words.text import count, nearest
from karma_stream.words.units import duration

SENSITIVITY_HEADER = "Sensitivity", "Caught", "Missed", "False pages", "F1", "Median delay"


class BacktestWording(NamedTuple):
    """`dated` says whether the history's times are dates."""

    dated: bool
    timezone: str

    def exact(self, time: float) -> str | float:
        return format_time(time, True, self.timezone) if self.dated else time

    def moment(self, time: float) -> str:
        return f"{in_zone(time, self.timezone):%Y-%m-%d %H:%M}" if self.dated else f"{time:.10g}"

    def length(self, time: float) -> str:
        return "none" if not time else duration(time) if self.dated else f"{time:.4g}"

    def headline(self, score: Score) -> str:
        text = f"Of {count(len(score.cases), 'known incident')}: {score.tally()}."
        text += f" Median delay: {self._delay(score)}." if score.delays else ""
        if early := len(score.early):
            text += f" Of the false pages, {early:,} came before the first incident on the list."
        return text

    def row(self, case: Case, page: TimedAlert | None, result: BacktestResult) -> KnownRow:
        incident = case.incident
        about = incident.name, self.moment(incident.start), incident.note
        if page:
            late = delay(case, page)
            outcome = f"paged after {self.length(late)}" if late else "paged at once"
            return KnownRow(*about, True, outcome, anchor(page.alert.id), None)
        miss = result.misses[case]
        link = anchor(miss.held.id) if miss.held else ""
        return KnownRow(*about, False, _why_missed(miss, result.sensitivity), link, miss.excerpt)

    def sensitivities(self, result: BacktestResult) -> list[tuple[str, ...]]:
        return [
            (
                f"{each:g}" + " (this run)" * (each == result.sensitivity),
                *(f"{number:,}" for number in score.tally()),
                f"{score.tally().f1:.2f}",
                self._delay(score),
            )
            for each, score in result.by_sensitivity.items()
        ]

    def unjudged(self, incident: KnownIncident, why: str, names: Iterable[Key]) -> str:
        near = why == NO_SUCH_KEY and nearest(incident.key or incident.source, map(str, names))
        about = f"line {incident.line:,}, {incident.name} at {self.moment(incident.start)}"
        return f"Not judged: {about}: {why}." + (f" Did you mean {near!r}?" if near else "")

    def section(self, result: BacktestResult, notes: list[str]) -> BacktestSection:
        return BacktestSection(
            self.headline(result.score),
            [self.row(case, page, result) for case, page in result.score.cases],
            [(anchor(page.alert.id), page.alert.message) for page in result.score.false[::-1]],
            [SENSITIVITY_HEADER, *self.sensitivities(result)],
            [*notes, *as_live(result), verdict_on(result.suggestions)],
        )

    def _delay(self, score: Score) -> str:
        return self.length(median(score.delays)) if score.delays else "-"


def as_live(result: BacktestResult) -> list[str]:
    """A sentence on a watch that has no list of incidents, if that would have caught fewer."""
    live = result.as_live.tally()
    text = f"A live watch has no such list, and would have learned from the incidents: {live}."
    return [text] if live.caught < result.score.tally().caught else []


def verdict_on(found: Suggestions | None) -> str:
    """What is suggested, and how that did on the later part."""
    if found is None:
        return (
            f"No rules are suggested: it takes at least {LEAST_INCIDENTS} incidents, at different "
            "times, to choose them on some and test them on the rest."
        )
    if not found.tried:
        return "No rules are suggested: none did clearly better on the earlier part of the history."
    rules = count(len(found.tried), "rule")
    figures = f"With: {found.after}. Without: {found.before}."
    if found.kept:
        return (
            f"Suggested: {rules}, chosen on the earlier part of the history and tested on the "
            f"later part. {figures}"
        )
    return (
        f"No rules are suggested: {rules} did better on the earlier part of the history, but not "
        f"on the later part. {figures}"
    )


def _why_missed(miss: Miss, sensitivity: float) -> str:
    if miss.held:
        text = f"only an info alert, as {why_info(miss.held.evidence)}"
    elif mute := miss.mute:
        text = f"no alert, as {f'rule {mute.rule}' if mute.rule else '--mute'} mutes {mute.kind}"
    else:
        text = "no alert"
    if not miss.caught_at:
        return text
    closest = min(miss.caught_at, key=lambda each: abs(each - sensitivity))
    return f"{text}; a sensitivity of {closest:g} pages"
