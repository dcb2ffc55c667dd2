"""Gather the values around each incident that was missed, and choose the keys to draw."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from karma_stream.backtest.extents import points_of
from karma_stream.backtest.scoring import Case
from karma_stream.pipeline.step import Step
from karma_stream.report import bands, excerpts
from karma_stream.report.excerpts import Excerpt, Strand
from karma_stream.windows.window import Key

# More would make the page too large to send. The rest are listed.
MOST_DRAWN = 200
_KEYS_KEPT, _KEYS_DRAWN = 200, 3
# A picture begins at least this many samples before its incident, to show what was usual.
_BEFORE = 150


class MissedValues:
    def __init__(self, missed: Sequence[Case]) -> None:
        self._keys = {
            case: set(sorted(case.keys, key=str)[:_KEYS_KEPT]) for case in missed[:MOST_DRAWN]
        }
        self._points: dict[Case, dict[Key, list[np.ndarray]]] = {
            case: defaultdict(list) for case in self._keys
        }

    def note(self, step: Step) -> None:
        if (samples := points_of(step)) is None:
            return
        first, last = samples.times.min(), samples.times.max()
        for case, keys in self._keys.items():
            start, stop = _shown(case)
            if start > last or stop < first:
                continue
            wanted = np.array([key in keys for key in samples.keys])[samples.codes]
            some = samples.only(wanted & (start <= samples.times) & (samples.times <= stop))
            points = np.column_stack([some.times, some.values])
            for code, key in enumerate(some.keys):
                self._points[case][key].append(points[some.codes == code])

    def excerpt(self, case: Case, counters: Collection[Key], unit: str) -> Excerpt | None:
        """Its keys that went furthest from where they had been, if any has values."""
        incident, drawn = case.incident, []
        for key, parts in self._points.get(case, {}).items():
            for measure, points in _measured(np.concatenate(parts), key in counters):
                drawn.append((_departure(points, case), measure, _strand(key, points, case)))
        if not drawn:
            return None
        drawn.sort(key=lambda each: -each[0])
        measure = drawn[0][1]
        strands = tuple(strand for _, own, strand in drawn if own == measure)[:_KEYS_DRAWN]
        start, stop = _shown(case)
        start = max(start, min(strand.points[0, 0] for strand in strands))
        times = start, incident.start, incident.end, stop, case.step
        return Excerpt(measure, unit, *times, strands, ended=incident.end, growing=False)


def _shown(case: Case) -> tuple[float, float]:
    start, end = case.incident.start, case.incident.end
    margin = max(end - start, _BEFORE * case.step)
    return start - margin, end + margin / 2


def _measured(points: np.ndarray, is_counter: bool) -> list[tuple[str, np.ndarray]]:
    points = points[np.unique(points[:, 0], return_index=True)[1]]
    if points.shape[1] > 2:
        found = [(excerpts.MEAN, points[:, :2]), (excerpts.SPREAD, points[:, ::2])]
    elif is_counter:
        found = [(excerpts.RATE, excerpts.rates_of(points))]
    else:
        found = [(excerpts.VALUE, points)]
    found = [(measure, own[np.isfinite(own[:, 1])]) for measure, own in found]
    return [(measure, own) for measure, own in found if len(own) > 1]


def _departure(points: np.ndarray, case: Case) -> float:
    """How far a key went in the incident, beside how far it went before."""
    times, values = points.T
    before, within = (
        values[times < case.opens],
        values[(case.opens <= times) & (times <= case.closes)],
    )
    if not (len(before) and len(within)):
        return 0.0
    usual, gone = (np.abs(each - np.median(before)).max() for each in (before, within))
    return float(gone / (usual + values.std())) if gone else 0.0


def _strand(key: Key, points: np.ndarray, case: Case) -> Strand:
    band = bands.flat(points[points[:, 0] < case.opens, 1])
    return Strand(key, False, band, np.ascontiguousarray(points, "<f8").tobytes())
