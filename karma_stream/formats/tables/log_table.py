"""One table of a log of repeated output, such as that of `iostat -t` or of `date; df` in a loop."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import islice

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.stored.typed_columns import batch_rows, objects
from karma_stream.formats.tables.cells import Numbers, label
from karma_stream.formats.tables.log_layout import LogLayout
from karma_stream.formats.tables.log_lines import LogLines
from karma_stream.formats.tables.table import HEAD_ROWS, NOT_A_ROW, Blocks, Chunk, make_columns
from karma_stream.formats.text_source import TextSource


class LogTable:
    """A `Table` of the lines that its layout takes."""

    ragged = False

    def __init__(
        self, source: TextSource, layout: LogLayout, whole: bool, hints: Hints, account: Account
    ) -> None:
        self._source, self._layout, self._account = source, layout, account
        self._followed = LogLines(layout.separator, layout.known)
        self.numbers = Numbers(hints.decimal, layout.separator, account)
        account.note("output that repeats")
        head = [cells for _, cells in islice(self._rows(None, Account("")), HEAD_ROWS)]
        self.whole = whole and len(head) < HEAD_ROWS
        names = ["time"] * layout.is_stamped + list(map(label, layout.names))
        self.columns = make_columns(names, head, None)

    def is_like(self, text: str) -> bool:
        return False  # each file's own lines tell which table is read

    def rows_of(self, text: str) -> tuple[int, str]:
        return 1, text

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        return self._rows(None, self._account)

    def chunks(
        self, as_text: Collection[int], as_numbers: Collection[int], blocks: Blocks | None = None
    ) -> Iterator[Chunk]:
        # A pass that reads no numbers only looks at the dates, and must not count lines twice.
        rows = self._rows(blocks, self._account if as_numbers else Account(""))
        while batch := list(islice(rows, batch_rows(len(self.columns)))):
            lines, cells = zip(*batch, strict=True)
            columns = {at: objects([row[at] for row in cells]) for at in (*as_text, *as_numbers)}
            yield Chunk(columns, lines.__getitem__)

    def _rows(self, blocks: Blocks | None, account: Account) -> Iterator[tuple[int, list[str]]]:
        """Further `blocks` go on from the stamp and the header of those before them."""
        layout = self._layout
        lines = LogLines(layout.separator, layout.known) if blocks is None else self._followed
        for first, text in self._source.numbered_blocks() if blocks is None else blocks:
            for row in lines.rows(text, first):
                if cells := layout.cells(row):
                    yield row.line, cells
                elif row.heading == layout.heading or row.heading not in layout.known:
                    account.set_aside(NOT_A_ROW, "line", 1, f"line {row.line:,}")
