"""Where the results of `demo`, `run` and `fit` go: the terminal, the folder and the report."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.summary import Summary
from karma_stream.cli.terminal import say
from karma_stream.errors import InputError
from karma_stream.formats.hints import SetAside
from karma_stream.online.records import Outcome
from karma_stream.pipeline.model_file import Model
from karma_stream.pipeline.step import Results
from karma_stream.report import render
from karma_stream.report.sink import ReportSink
from karma_stream.storage.result_files import MODEL, REPORT
from karma_stream.windows.window import Window
from karma_stream.words.text import count


class Sinks:
    """`title` names the input. With `batch`, nothing is watched. See `OutputFolder.begin`."""

    def __init__(
        self,
        folder: OutputFolder,
        title: str,
        dated: bool | None,
        batch: bool = False,
        named: bool = False,
        timezone: str = "UTC",
    ) -> None:
        self._folder, self._title, self._batch = folder, title, batch
        self.report, self.summary = ReportSink(batch), Summary(dated, timezone)
        self.report.show_in(timezone)
        self._notes: list[str] = []
        folder.begin(dated, named)
        if not batch:
            folder.write_alerts([])

    def note(self, *sentences: str) -> None:
        """Say something about the input or the settings, here and in the report."""
        for sentence in filter(None, sentences):
            if sentence not in self._notes:
                self._notes.append(sentence)
                say(sentence)

    def write(self, results: Results) -> None:
        self.report.write(results)
        self._assign(results.windows, results.outcome)
        if results.alerts:
            self._folder.write_alerts(results.alerts)
            self.summary.announce(results.alerts)

    def record(self, windows: Sequence[Window], outcome: Outcome) -> None:
        """Take the outcome of a batch fit."""
        self.report.record(windows, outcome)
        self._assign(windows, outcome)

    def set_aside(self, unused: Iterable[SetAside]) -> None:
        """Take the counts of what reached no window."""
        for each in unused:
            self.summary.count(each.reason, each.unit, each.count, each.example)
            self.report.set_aside(each.reason, each.count, each.unit, each.example)

    def nothing_usable(self) -> InputError:
        """Explain why no window could be assigned."""
        reasons = "; ".join(self.summary.set_aside())
        return InputError(f"no window can be used. Set aside: {reasons or 'nothing'}")

    def save_model(self, model: Model) -> None:
        self._folder.write(MODEL, model.to_bytes())

    def save_report(self, model: Model, closing: Sequence[str] = ()) -> None:
        self.report.record(status=model.engine.clusterer.status())
        page = render(self.report, title=self._title, notes=[*self._notes, *closing])
        self._folder.write(REPORT, page.encode())

    def finish(self, model: Model, closing: Sequence[str] = ()) -> None:
        """Write the report, and print the table of clusters and these closing sentences."""
        self.save_report(model, closing)
        self.summary.show(status := model.engine.clusterer.status())
        line = f"{count(self.summary.windows.total(), 'window')} in {count(len(status), 'cluster')}"
        alerts = self.summary.alerts
        kinds = ", ".join(f"{number} {kind}" for kind, number in alerts.most_common())
        if not self._batch:
            line += f"; {count(alerts.total(), 'alert')} ({kinds})" if alerts else "; no alerts"
        for sentence in (f"{line}.", *closing):
            say(sentence)

    def _assign(self, windows: Sequence[Window], outcome: Outcome) -> None:
        self.summary.add(windows, outcome)
        if outcome.assignments:
            self._folder.write_assignments(outcome.assignments)


def title_of(files: Sequence[Path]) -> str:
    """Name the input in a few words."""
    first = "standard input" if str(files[0]) == "-" else files[0].name
    first = first.encode(errors="replace").decode()
    return first if len(files) == 1 else f"{first} and {count(len(files) - 1, 'more file')}"


def say_where(folder: OutputFolder) -> None:
    """Point to the files that were written."""
    say(f"Wrote {', '.join(folder.written)} in {folder.folder}")
    say(f"Open {folder.folder / REPORT} in a browser.")
