"""The charts that run along the stream, all on one axis."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.wording import sentence
from karma_stream.report.chart import Axis, Blocks, Chart, Line, Mark, Tag
from karma_stream.report.events import MAX_SHOWN, LoggedAlert, urgency
from karma_stream.report.palette import ALERT, GREY, colour, stroke
from karma_stream.report.record import Cluster, Record
from karma_stream.report.state_figures import runs_of
from karma_stream.report.timeline import EMPTY, OTHER
from karma_stream.windows.window import Key
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import key_name, natural

MAX_ROWS = 64
MAX_STATE_ROWS = 16  # so that the other charts of the timeline stay in view
MAX_STRIPS = 36
MAX_BARS = 64
LEAST_BAR = 60  # windows; with fewer, chance would swamp the shares
LETTER_WIDTH = 0.026  # of the axis; on a phone, tags in two rows then just clear each other
CEILING = 1.5  # thresholds
ROW_NAME_LENGTH = 32
# A block has room for a tag from these shares of the axes.
TAG_WIDTH, TAG_HEIGHT = 0.07, 0.1


class StreamCharts:
    """Builds the timeline's charts from a record that has windows."""

    def __init__(self, record: Record, axis: Axis, most_alerts: int = MAX_SHOWN) -> None:
        self.record, self.axis = record, axis
        self.edges = np.r_[0 : record.windows : record.timeline.width, record.windows]
        self.columns = len(self.edges) - 1
        self.events = [event for event in record.events.shown(most_alerts) if event.position >= 0]
        self.marks = self._marks([event for event in self.events if event.is_page])
        ids = {cluster.slot: cluster.id for _, cluster in sorted(record.clusters.items())}
        self.ids: dict[int, int | None] = {**ids, OTHER: None}

    def alerts(self) -> Chart:
        """Return the number of pages in each column, which counts those that have no mark too."""
        counts = self.record.timeline.alerts[: self.columns]
        bars = [(*self.edges[at : at + 2], 0, counts[at]) for at in np.flatnonzero(counts)]
        top = max(int(counts.max()), 1)
        y = Axis(0, top, [(top, f"{top:,}")])
        return Chart("Pages", self.axis, y, blocks=[Blocks(bars, ALERT)], marks=self.marks)

    def shares(self) -> Chart:
        """Return the clusters' shares of the windows, stacked."""
        timeline = self.record.timeline
        least = min(LEAST_BAR, self.record.windows // 12)
        step = max(-(-self.columns // MAX_BARS), -(-least // timeline.width))
        starts = np.arange(0, max(self.columns - step // 2, 1), step)  # no sliver at the end
        counts = np.add.reduceat(timeline.counts[: self.columns], starts)[:, list(self.ids)]
        edges = np.r_[self.edges[starts], self.record.windows]
        tops = np.c_[np.zeros(len(counts)), counts.cumsum(axis=1) / counts.sum(axis=1)[:, None]]
        blocks, tags = [], []
        for layer, cluster in enumerate(self.ids.values()):
            used = np.flatnonzero(counts[:, layer])
            if len(used):
                bars = [(*edges[at : at + 2], *tops[at, layer : layer + 2]) for at in used]
                blocks.append(self._blocks(bars, cluster))
                thick = [bar for bar in bars if bar[3] - bar[2] >= TAG_HEIGHT]
                if cluster is not None and len(thick) >= TAG_WIDTH * len(counts):
                    left, right, bottom, top = thick[3 * len(thick) // 4]
                    tags.append(Tag((left + right) / 2, (bottom + top) / 2, cluster))
        y = Axis(0, 1, [(0, "0%"), (0.5, "50%"), (1, "100%")])
        return Chart("Share of windows", self.axis, y, blocks=blocks, marks=self.marks, tags=tags)

    def statistics(self) -> dict[int, Chart]:
        """Return a strip for each cluster that has readings, those that have drifted first."""
        drifted = {event.alert.cluster for event in self.record.events.by_kind.get("drift", ())}
        watched = [
            each
            for each in self.record.clusters.values()
            if not self.record.batch
            and np.isfinite(self.record.timeline.levels[:, each.slot]).any()
        ]
        watched.sort(key=lambda each: (not each.live, each.id not in drifted, each.id))
        return {each.id: self._strip(each) for each in watched[:MAX_STRIPS]}

    def membership(self, home: np.ndarray) -> Chart:
        """Return a row for each of some keys, coloured by the cluster it was in."""
        keys = list(self.record.members.rows)
        rows = self._pick_rows(home)
        rank = {slot: at for at, slot in enumerate(self.ids)}
        rows.sort(key=lambda row: (rank[home[row]], natural(keys[row])))
        return self._map("Cluster of each key", {keys[row]: self._clusters(row) for row in rows})

    def states(self, home: np.ndarray) -> Chart | None:
        """Return a row for each of a few keys, coloured by its state, or None if none has one."""
        record, keys, lines = self.record, list(self.record.members.rows), {}
        for row in self._pick_rows(home):
            earlier = record.clusters.get(record.earlier_states.get(keys[row], -1))
            slots = record.members.states(row, earlier.slot if earlier else EMPTY)[: self.columns]
            if slots.any():
                lines[keys[row]] = np.where(self._clusters(row), slots, EMPTY).tolist()
        changed_first = sorted(lines, key=lambda key: len(set(lines[key]) - {EMPTY}) < 2)
        shown = sorted(changed_first[:MAX_STATE_ROWS], key=natural)
        return self._map("State of each key", {key: lines[key] for key in shown}) if shown else None

    def _clusters(self, row: int) -> list[int]:
        return _bridged(self.record.members.cells[row, : self.columns])

    def _map(self, title: str, lines: dict[Key, list[int]]) -> Chart:
        """`lines` has each key's slot in each column."""
        runs: dict[int, list[tuple[float, float, float, float]]] = {slot: [] for slot in self.ids}
        for line, slots in enumerate(lines.values()):
            for slot, start, end in runs_of(np.array(slots)):
                if slot != EMPTY:
                    runs[slot].append((self.edges[start], self.edges[end], line + 0.1, line + 0.9))
        names = tell_apart(list(lines), ROW_NAME_LENGTH, self.record.members.rows)
        blocks = [self._blocks(edges, self.ids[slot]) for slot, edges in runs.items() if edges]
        y = Axis(len(lines), 0, [(line + 0.5, name) for line, name in enumerate(names)])
        tags = [tag for slot, edges in runs.items() for tag in self._tags(edges, self.ids[slot])]
        return Chart(title, self.axis, y, (), blocks, self.marks, tags, [*map(key_name, lines)])

    def _blocks(self, edges: list, cluster: int | None) -> Blocks:
        name = "other clusters" if cluster is None else self.record.called(cluster)
        return Blocks(edges, colour(cluster), name)

    def _tags(
        self, runs: list[tuple[float, float, float, float]], cluster: int | None
    ) -> list[Tag]:
        """Tag the long runs of a cluster in the map, but for those just below another."""
        long = [run for run in runs if run[1] - run[0] >= TAG_WIDTH * self.record.windows]
        lines = {int(run[2]) for run in long}
        return [
            Tag((left + right) / 2, int(top) + 0.5, cluster)
            for left, right, top, _ in long
            if cluster is not None and int(top) - 1 not in lines
        ]

    def _strip(self, cluster: Cluster) -> Chart:
        levels = self.record.timeline.levels[: self.columns, cluster.slot]
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        ends = np.array([0, self.record.windows])
        lines = [Line(ends, np.ones(2), ALERT, "threshold", dashed=True)]
        learning = self._learning(cluster, levels)
        for test, shade, name in ((1, GREY, "unexplained pattern"), (0, None, "coefficient shift")):
            read = np.isfinite(levels[:, test])
            y = np.where(learning, np.nan, np.minimum(levels[:, test], CEILING))[read]
            lines.append(Line(middles[read], y, shade or stroke(cluster.id), name))
        own = (each for each in self.events if each.alert.cluster == cluster.id)
        marks = self._marks([each for each in own if not KINDS[each.alert.kind].on_keys])
        y_axis = Axis(-0.05, CEILING + 0.05, [(0, "0"), (1, "threshold")])
        return Chart(
            sentence(self.record.called(cluster.id)), self.axis, y_axis, lines, marks=marks
        )

    def _learning(self, cluster: Cluster, levels: np.ndarray) -> np.ndarray:
        """Find the zeros at the start and after a drift: they mean no baseline yet, not calm."""
        drifts = [
            each for each in self.record.events.by_kind.get("drift", ()) if each.position >= 0
        ]
        column = self.record.timeline.column
        restarts = [0, *(column(e.position) + 1 for e in drifts if e.alert.cluster == cluster.id)]
        stirred, learning = np.count_nonzero(levels > 0, axis=1), np.zeros(len(levels), bool)
        for start in restarts:
            learning[start:] |= stirred[start:].cumsum() == 0
        return learning

    def _marks(self, events: list[LoggedAlert]) -> list[Mark]:
        """Mark the most pressing alerts, as many as fit side by side."""
        marks: list[Mark] = []
        for event in sorted(events, key=lambda each: urgency(each.alert.kind)):
            x, label = event.position + 0.5, event.label
            gap = (len(label) + 1) * LETTER_WIDTH * self.record.windows
            if all(abs(x - mark.x) >= gap for mark in marks):
                marks.append(Mark(x, label))
        return sorted(marks)

    def _pick_rows(self, home: np.ndarray) -> list[int]:
        """Give up to half the rows to keys in alerts, and the rest to each cluster's busiest."""
        members = self.record.members
        turns = zip_longest(*(event.keys for event in self.events))
        keys = dict.fromkeys(key for turn in turns for key in turn if key is not None)
        named = [members.rows[key] for key in keys if key in members.rows]
        picked = dict.fromkeys(named[: MAX_ROWS // 2])
        busiest = np.argsort(-members.windows[: len(home)], kind="stable")
        groups = [busiest[home[busiest] == slot][:MAX_ROWS].tolist() for slot in np.unique(home)]
        picked |= dict.fromkeys(
            row for turn in zip_longest(*groups) for row in turn if row is not None
        )
        return list(picked)[:MAX_ROWS]


def _bridged(cells: np.ndarray) -> list[int]:
    """Carry a key's cluster on to its next window, unless the wait is unusually long for it."""
    filled = cells.copy()
    seen = np.flatnonzero(cells != EMPTY)
    if len(seen) > 1:
        usual = np.quantile(np.diff(seen), 0.75, method="lower")
        for start, end in zip(seen, [*seen[1:], len(cells)], strict=True):
            filled[start : end if end - start <= 3 * usual else start + usual] = cells[start]
    return filled.tolist()
