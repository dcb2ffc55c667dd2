"""The one way from samples to windows and detections, whichever source they come from."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from copy import copy, deepcopy
from datetime import datetime, timedelta
from itertools import compress, repeat
from typing import Any

import numpy as np

from karma_stream.compiled.jit import kernel
from karma_stream.detect.declared_counters import DeclaredCounters
from karma_stream.detect.detector import Detector, Tuning
from karma_stream.detect.sample_detector import SampleDetector
from karma_stream.errors import InputError
from karma_stream.pipeline import dropped
from karma_stream.pipeline.buffers import Buffers
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.dropped import Dropped
from karma_stream.pipeline.joiner import Joiner
from karma_stream.pipeline.key_sources import KeySources, clash
from karma_stream.pipeline.step import Placed, Step
from karma_stream.pipeline.windowing import Windowing
from karma_stream.times import is_epoch
from karma_stream.windows.key_names import joint_source
from karma_stream.windows.samples import (
    COUNTED,
    LEAST_TIME,
    PASSED_OVER,
    One,
    Samples,
    as_columns,
    has_nan,
    time_or_position,
)
from karma_stream.windows.window import Key

# The count of a key that has real times.
_TIMED = -1


class Intake:
    """Screens samples, cuts their windows, and with `watches` shows them to the detector.

    A null is no sample. It leaves a skipped tick in its key's times, or in its positions if it has
    no times, and the buffers tell a gap from a slower clock by those. Results do not depend on how
    the samples are chunked. The detector follows up to `most_watched` of the live keys.
    """

    def __init__(self, windowing: Windowing, watches: bool, most_watched: int = 0) -> None:
        self.windowing, self.watches = windowing, watches
        self.buffers, self.sources = Buffers(windowing), KeySources()
        self.detector: Detector = SampleDetector(most_watched or windowing.max_keys)
        self.joiner = Joiner(windowing) if windowing.joint else None
        self.positions: dict[Key, int] = {}  # the samples so far, of keys that have no times
        self._counters: dict[Key, int] = {}  # see `Samples`; each sample brings that again
        self.first: tuple[float, ...] = ()  # the time and value of the first sample with a time
        self._begins = True  # no such sample has come since it was made or loaded
        self._input_end: float | None = None  # see `resume`; None unless that was called
        self._one = as_columns((None, 0.0, 0.0, 0, None))  # filled anew for each single sample

    def __deepcopy__(self, memo: Any) -> Intake:
        twin = copy(self)
        twin.buffers, twin.sources = deepcopy(self.buffers), deepcopy(self.sources)
        twin.detector, twin.positions = deepcopy(self.detector), self.positions.copy()
        twin.joiner = deepcopy(self.joiner)
        return twin

    @property
    def has_dates(self) -> bool:
        """Whether the first time that it had is a date."""
        return bool(self.first) and is_epoch(self.first[0])

    def tune(self, tuning: Tuning) -> None:
        """Go by these settings and rules from the next sample on."""
        self.detector.tune(tuning)
        self._declare(self.buffers.live.slots)

    def take(self, samples: Samples) -> Step:
        refused: list[Dropped] = []
        if self._begins:
            self._begin(samples)
        if samples.counters:
            self._note_counters(samples)
        if samples.partial_until is not None:
            self.detector.excuse(samples.partial_until)
        if self.joiner:
            given = samples.sources or [None] * len(samples.keys)
            samples = samples._replace(sources=list(map(self._joint_source, samples.keys, given)))
        if samples.sources and not self.sources.are_settled(samples):
            samples, refused = self.sources.screen(samples, self.buffers)
        if has_nan(samples.times):
            samples = self._numbered(samples)
        self.buffers.take(samples)
        self._prune(self.sources.by_key)
        self._prune(self._counters)
        self._prune(self.positions)
        if self.joiner and len(self.joiner.sources) > 2 * self.windowing.max_keys:
            self.joiner.forget_dead(self.buffers.live.keys())
        return self._step(samples, refused)

    def take_one(self, sample: One) -> Step | None:
        """`take`, with less work for a usual sample. None means that nothing came of it."""
        key, time, value, source, given = sample
        usual = value == value and not (self._begins and time == time) and not self.joiner
        usual = usual and (source is None or self.sources.is_settled(key, source))
        if usual and time != time and self.buffers.latest(key) < LEAST_TIME:
            self._prune(self.positions)
            position = self.positions[key] = self.positions.get(key, 0) + 1
            time = COUNTED + position
        if not usual or time != time:
            return self.take(as_columns(sample))
        self.buffers.add(key, time, value)
        if self.buffers.cuts.any or not self.watches:
            return self._step(as_columns((key, time, value, source, given)), [])
        one: Any = self._one
        one.keys[0], one.times[0], one.values[0], one.sources[0] = key, time, value, source
        found = self.detector.scan(one)
        return Step(detections=[Placed(0, each, given) for _, each in found]) if found else None

    def check_sources(self, samples: Samples) -> None:
        """Raise `InputError` if a key comes from any source but its first. Nothing changes."""
        if self.sources.are_settled(samples):
            return
        known: dict[Key, Key] = {}
        for key, source in zip(samples.keys, samples.sources or (), strict=False):
            if source is not None:
                owner = known[key] = known[key] if key in known else self._source(key, source)
                if owner != source:
                    raise InputError(clash(key, owner, source))

    def flush(self) -> Step:
        """End the input: give the detections that were waiting for a few more samples."""
        return Step.of(self.detector.flush() if self.watches else [])

    def finish(self) -> Step:
        """End the input for good: give the windows that were waiting, and set the rest aside."""
        self.buffers.flush()
        cuts, self.buffers.cuts = self.buffers.cuts, Cuts()
        if self.joiner:
            cuts.forget_windows()
            self.joiner.finish(cuts)
        windows = cuts.in_order()[0]
        times = windows.times and time_or_position(np.array(windows.times)).tolist()
        return Step(windows._replace(times=times), dropped=cuts.dropped)

    def drop(self, key: Key) -> tuple[Step, int]:
        """Forget a key. Also return how many of its samples had reached no window."""
        source, _ = self.sources.by_key.pop(key, (None, 0))
        self.positions.pop(key, None)
        lost = self.buffers.drop(key)
        if self.joiner:
            self.joiner.forget_dead(self.buffers.live.keys(), [source])
        return Step.of(self.detector.drop(key)), lost

    def resume(self, input_end: float = -math.inf) -> None:
        """Go on from a model file: samples up to each key's latest have been seen.

        `input_end` is the latest time in the input to come, if that is known.
        """
        self._input_end, self._begins = input_end, True
        for key, buffer in self.buffers.live.items():
            # Older models lack `first`, without which only dates can be told from a new recording.
            if self.first or is_epoch(buffer.latest):
                self.buffers.resume(key)
        # Earlier releases of `run` saved no buffers.
        for key in set(self.detector.coverage().keys) - self.buffers.live.keys():
            if (standing := self.detector.standing(key)) and is_epoch(standing.latest):
                self.buffers.resume(key, standing.latest)

    def restart(self) -> None:
        """Drop the unfinished windows that have times, as the input to come has another clock."""
        for key in [key for key, each in self.buffers.live.items() if each.latest > LEAST_TIME]:
            self.buffers.cuts.drop(0, key, dropped.CLOCK_RESET, self.buffers.drop(key))
        if self.joiner:
            self.joiner.forget_dead(self.buffers.live.keys())
        self.first = ()

    def keys(self) -> list[Key]:
        """The keys of the samples taken so far, and the sources of any joint windows."""
        sources = self.joiner.sources if self.joiner else ()
        return [*self.detector.coverage().keys, *self.buffers.live.slots, *sources]

    def knows(self, key: Key) -> bool:
        return key in self.buffers.live or self.detector.standing(key) is not None

    def adopt(self, key: Key, time: float, other: Intake) -> None:
        """Take over the past of a key that is new here, and whose first sample has this time."""
        if not self.buffers.has_room([key]):
            return
        latest = other.buffers.latest(key)
        same_clock = latest < LEAST_TIME if np.isnan(time) else is_epoch(time) or time > latest
        if same_clock:
            self.buffers.adopt(key, other.buffers)
        if same_clock and self.joiner and other.joiner:
            self.joiner.adopt(other.sources.by_key.get(key, (None,))[0], other.joiner)
        if key in other.positions:
            self.positions[key] = other.positions[key]
        if self.watches:
            self.detector.adopt(key, other.detector)

    def _note_counters(self, samples: Samples) -> None:
        given, known = samples.counters, self._counters
        if new := {k: given[k] for k in samples.keys if k in given and given[k] != known.get(k)}:
            known |= new
            self.detector.declare(known, new)
            self._declare(new)

    def _declare(self, changed: Iterable[Key]) -> None:
        declared = DeclaredCounters(self.detector.tuning.rules, self._counters)
        self.buffers.live.declare_counters(declared, changed)
        if self.joiner:
            self.joiner.declared = declared

    def _joint_source(self, key: Key, given: Key) -> Key:
        """A key stays in its source's windows, even if a later release reads its name otherwise."""
        known = self.sources.by_key.get(key) if given is None else None
        return known[0] if known else joint_source(key, given)

    def _source(self, key: Key, otherwise: Key) -> Key:
        known = self.sources.by_key.get(key) or self.detector.standing(key)
        return known[0] if known else otherwise

    def _begin(self, samples: Samples) -> None:
        """Note the first sample that has a time, and restart if it is of another recording."""
        if not len(known := np.flatnonzero(np.isfinite(samples.times + samples.values))):
            return
        first = samples.times[known[0]].item(), samples.values[known[0]].item()
        if self.first and self._input_end is not None:
            end = max(self._input_end, samples.times[known].max())
            if _is_other_recording(first, end, self.first):
                self.restart()
        self.first, self._begins = self.first or first, False

    def _numbered(self, samples: Samples) -> Samples:
        """Give the samples of keys without times their positions."""
        keys, times = samples.keys, samples.times.copy()
        counts = np.fromiter(map(self.positions.get, keys, repeat(0)), np.int64, len(keys))
        counts[self.buffers.latest_of(keys) > LEAST_TIME] = _TIMED
        if self.joiner and samples.in_rows and _TIMED not in counts:
            counts[:] = counts.max()  # a key that a row left out must not fall behind
        alike = samples.in_rows and not (np.ptp(counts) or has_nan(samples.values))
        _number(samples.codes, samples.values, counts, times)
        counted = zip(keys, counts.tolist(), strict=True)
        self.positions.update(compress(counted, (counts > 0).tolist()))
        return samples._replace(times=times, in_rows=alike)

    def _prune(self, table: dict[Key, Any]) -> None:
        """Keep a table within the bound on keys, by forgetting those that are not live."""
        if len(table) > 2 * self.windowing.max_keys:
            for key in table.keys() - self.buffers.live.keys():
                del table[key]

    def _step(self, samples: Samples, refused: list[Dropped]) -> Step:
        """Watch what the buffers have just taken.

        A detection comes before a window that the same sample completes.
        """
        cuts, self.buffers.cuts = self.buffers.cuts, Cuts()
        if self.joiner:
            cuts.forget_windows()
            self.joiner.take(_without(samples, cuts.dropped), cuts)
        (windows, closers), placed, usable = cuts.in_order(), [], None
        if windows.times:
            windows = windows._replace(times=_window_times(samples, windows.times, closers))
        if self.watches:
            usable = _without(samples, cuts.dropped)
            found = self.detector.scan(usable, cuts.evicted)
            times = _times_at(samples, [at for at, _ in found]) if found else []
            for (at, detection), time in zip(found, times, strict=True):
                placed.append(Placed(bisect_left(closers, at), detection, time, at))
        lost = sorted(refused + cuts.dropped, key=lambda each: each.position)
        return Step(windows, placed, self.watches, 0, usable, closers, lost, cuts.counters)


def _is_other_recording(first: tuple[float, ...], end: float, earlier: tuple[float, ...]) -> bool:
    """Whether input that starts with `first` is unrelated to that which started with `earlier`.

    Dated input is if it ends before the other began. Times that are not dates may start again in
    each file, and have if the input starts no later than the other, and with another sample.
    """
    if is_epoch(first[0]):
        return end < earlier[0]
    return first[0] <= earlier[0] and first != earlier


def _without(samples: Samples, lost: list[Dropped]) -> Samples:
    """What was set aside is not watched either."""
    late = [each.position for each in lost if each.reason in (dropped.LATE, dropped.REPEATED)]
    gone = [each.position for each in lost if each.reason in (dropped.SEEN, dropped.TOO_MANY_KEYS)]
    if not (late or gone):
        return samples
    times, values = samples.times.copy(), samples.values.copy()
    times[late], values[gone] = PASSED_OVER, np.nan
    return samples._replace(times=times, values=values, in_rows=False)


def _times_at(samples: Samples, places: list[int]) -> list[Any]:
    if samples.given_times:
        return samples.given_times(places)
    times = time_or_position(samples.times[places]).tolist()
    return [None if time != time else time for time in times]


def _window_times(samples: Samples, ends: list[Any], closers: list[int]) -> list[Any]:
    """A window has the time of its last sample, which is not always the one that completed it."""
    times, closing = _times_at(samples, closers), samples.times[closers]
    for at in np.flatnonzero(closing != np.array(ends, float)).tolist():
        end = ends[at]
        if end is None or end < LEAST_TIME:
            times[at] = None if end is None or samples.given_times else end - COUNTED
        elif isinstance(times[at], datetime):
            times[at] -= timedelta(seconds=closing[at] - end)
        else:
            times[at] = end
    return times


@kernel
def _number(codes: np.ndarray, values: np.ndarray, counts: np.ndarray, times: np.ndarray) -> None:
    for at in range(len(codes)):
        code = codes[at]
        if not np.isnan(times[at]):
            counts[code] = counts[code] if np.isnan(values[at]) else _TIMED
        elif counts[code] != _TIMED:
            counts[code] += 1
            times[at] = COUNTED + counts[code]
