"""The work that `demo`, `run` and `fit` share: from windows to a folder of results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from karma_stream.alerts.alert import Alert
from karma_stream.cli.output_folder import MODEL, REPORT, OutputFolder
from karma_stream.cli.summary import Summary
from karma_stream.cli.terminal import progress, say
from karma_stream.cli.watching import Watching, coverage
from karma_stream.detect.table_detector import Samples
from karma_stream.errors import InputError
from karma_stream.online.records import Outcome
from karma_stream.pipeline.feed import Item, feed
from karma_stream.report import History, write_report
from karma_stream.storage.section import Section
from karma_stream.windows.window import Window
from karma_stream.words.text import count

if TYPE_CHECKING:
    from karma_stream.formats.hints import SetAside
    from karma_stream.pipeline.learner import OnlineKARMA

_WINDOWS_A_CALL = 2_048


class Job:
    """Sends each result to the terminal, the output files and the report."""

    def __init__(self, results: OutputFolder, dated: bool | None, batch: bool = False) -> None:
        self._results, self._batch = results, batch
        self._history, self._summary = History(batch=batch), Summary(dated)
        self._notes: list[str] = []
        self.watching: Watching | None = None  # set if the windows are cut from watched samples
        self.carries_on = False  # from a model that had made its choices
        results.dated = dated

    def note(self, *sentences: str) -> None:
        """Say something about the input or the settings, here and in the report."""
        for sentence in filter(None, sentences):
            if sentence not in self._notes:
                self._notes.append(sentence)
                say(sentence)

    def expect(self, windows: int) -> None:
        """Say about how many windows will come."""
        self._history._expect(windows)

    def stream(
        self, learner: OnlineKARMA, batches: Iterable[list[Window]], done: Callable[[], float]
    ) -> None:
        """Learn from every window. `done` gives the share of them handed out so far."""
        with progress("Learning") as show:
            for batch in batches:
                for start in range(0, len(batch), _WINDOWS_A_CALL):
                    windows = batch[start : start + _WINDOWS_A_CALL]
                    self.take(learner, self.watching.among(windows) if self.watching else windows)
                show(done())
            self.take(learner, self.watching.rest() if self.watching else ())
            self.end(learner)

    def take(self, learner: OnlineKARMA, items: Iterable[Item]) -> None:
        """Learn from windows and from reports on their samples, and publish what comes of them."""

        def learn(windows: list[Window]) -> None:
            self._publish(learner, windows, *self._history.process(learner, windows))

        def see(readings: Samples) -> None:
            self._publish_waiting(learner)
            self._history._see(readings)

        feed(learner, items, learn, self.watching is not None, see)
        self._publish_waiting(learner)

    def end(self, learner: OnlineKARMA) -> None:
        """Publish what the learner was holding back."""
        learner._flush_reports()
        self._publish(learner, [], *self._history.flush(learner))

    def record(self, windows: Sequence[Window], outcome: Outcome) -> None:
        """Take the outcome of a batch fit."""
        self._history.record(windows, outcome)
        self._summary.add(windows, outcome)
        self._results.write_assignments(outcome.assignments)

    def set_aside(self, unused: Sequence[SetAside]) -> None:
        """Take the counts of what reached no window."""
        self._summary.add_unused(unused)
        for each in unused:
            self._history.set_aside(each.reason, each.count, unit=each.unit, example=each.example)

    def nothing_usable(self) -> InputError:
        """Explain why no window could be assigned."""
        reasons = "; ".join(self._summary.set_aside())
        return InputError(f"no window can be used. Set aside: {reasons or 'nothing'}")

    def check_usable(self) -> None:
        """Refuse input of which nothing could be clustered or watched."""
        if not (self._summary.windows or (self.watching and self.watching.scanner.has_watched)):
            raise self.nothing_usable()

    def save(self, learner: OnlineKARMA, title: str, sections: Iterable[Section] = ()) -> None:
        """Write the report, and the model with these further sections."""
        self._history.record(status=learner.status())
        learner._save(self._results.path(MODEL), sections)
        notes = self._notes + self._closing(learner)
        write_report(self._history, self._results.path(REPORT), title=title, notes=notes)

    def finish(self, learner: OnlineKARMA, title: str, sections: Iterable[Section] = ()) -> None:
        """Save, and print the closing table."""
        self.save(learner, title, sections)
        status = learner.status()
        self._summary.show(status)
        line = f"{count(self._summary.windows.total(), 'window')} in "
        line += count(len(status), "cluster")
        alerts = self._summary.alerts
        kinds = ", ".join(f"{number} {kind}" for kind, number in alerts.most_common())
        if not self._batch:
            line += f"; {count(alerts.total(), 'alert')} ({kinds})" if alerts else "; no alerts"
        say(f"{line}.")
        for sentence in self._closing(learner):
            say(sentence)

    def _closing(self, learner: OnlineKARMA) -> list[str]:
        watched = self.watching.scanner if self.watching else None
        again = self.watching.repetition() if self.watching else []
        return [] if self._batch else [*self._summary.pages(), *coverage(learner, watched), *again]

    def _publish_waiting(self, learner: OnlineKARMA) -> None:
        if alerts := self._history._pop(learner):
            self._publish(learner, [], Outcome([], []), alerts)

    def _publish(
        self, learner: OnlineKARMA, windows: list[Window], outcome: Outcome, alerts: list[Alert]
    ) -> None:
        self.note("" if self.carries_on else learner.choice)
        self._summary.add(windows, outcome)
        self._results.write_assignments(outcome.assignments)
        self._results.write_alerts(alerts)
        self._summary.announce(alerts)


def title_of(files: Sequence[Path]) -> str:
    """Name the input in a few words."""
    first = "standard input" if str(files[0]) == "-" else files[0].name
    first = first.encode(errors="replace").decode()
    return first if len(files) == 1 else f"{first} and {count(len(files) - 1, 'more file')}"


def say_where(results: OutputFolder) -> None:
    """Point to the files that were written."""
    say(f"Wrote {', '.join(results.written)} in {results.folder}")
    say(f"Open {results.folder / REPORT} in a browser.")
