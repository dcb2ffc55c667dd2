"""`karma-stream run --incidents`: finish a backtest, print it, and write its files."""

from collections.abc import Iterator

from karma_stream.backtest import backtest_output
from karma_stream.backtest.backtest_wording import (
    SENSITIVITY_HEADER,
    BacktestWording,
    as_live,
    verdict_on,
)
from karma_stream.backtest.backtesting import BacktestResult
from karma_stream.backtest.extents import Extents
from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.summary import show_table
from karma_stream.cli.terminal import say
from karma_stream.errors import InputError
from karma_stream.report.sink import ReportSink
from karma_stream.storage.result_files import BACKTEST, SUGGESTED_RULES

# The terminal lists this many of each kind, and the files have all.
_MOST_LISTED = 20


class BacktestOutput:
    """Refuses a list of which no incident can be judged, since all pages would then seem false."""

    def __init__(self, result: BacktestResult, extents: Extents, words: BacktestWording) -> None:
        self._result, self._words = result, words
        names = list(dict.fromkeys([*extents.sources.values(), *extents.sources]))
        self._unjudged = [words.unjudged(*each, names) for each in result.unjudged[:_MOST_LISTED]]
        self._unjudged += _more(result.unjudged)
        if not result.score.cases:
            first, last, _ = extents.of(extents.sources)
            raise InputError(
                f"--incidents has none that the input covers, which runs from "
                f"{words.moment(first)} to {words.moment(last)}. {self._unjudged[0]}"
            )

    def write(self, folder: OutputFolder, report: ReportSink) -> None:
        folder.write(BACKTEST, backtest_output.as_json(self._result, self._words))
        folder.write(SUGGESTED_RULES, backtest_output.as_toml(self._result))
        report.show_backtest(self._words.section(self._result, self._unjudged))

    def show(self, folder: OutputFolder) -> None:
        result, words = self._result, self._words
        say()
        say(words.headline(result.score))
        for line in (*as_live(result), *self._listed(), *self._unjudged):
            say(line)
        show_table([SENSITIVITY_HEADER, *words.sensitivities(result)], numeric=0)
        say(verdict_on(result.suggestions))
        if result.suggestions and result.suggestions.kept:
            say(f"To use what is suggested, give --rules {folder.folder / SUGGESTED_RULES}")

    def _listed(self) -> Iterator[str]:
        score = self._result.score
        rows = [self._words.row(case, page, self._result) for case, page in score.cases]
        lines: dict[str, list[str]] = {"Caught": [], "Missed": []}
        for row in rows:
            lines["Caught" if row.caught else "Missed"].append(
                f"{row.name} at {row.began}: {row.outcome}."
            )
        lines["False"] = [page.alert.message for page in reversed(score.false)]
        for title, own in lines.items():
            yield from (f"{title}: {line}" for line in own[:_MOST_LISTED])
            yield from _more(own)


def _more(items: list) -> list[str]:
    more = len(items) - _MOST_LISTED
    return [f"And {more:,} more like that, in {BACKTEST}."] if more > 0 else []
