"""Keyed samples in, windows out, for programs that cut windows themselves."""

from collections import Counter, OrderedDict
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from karma_stream.errors import InputError, SettingError
from karma_stream.pipeline.as_floats import all_seconds, as_seconds, as_value, as_values
from karma_stream.pipeline.buffer_table import KeyBuffer
from karma_stream.pipeline.buffers import Buffers
from karma_stream.pipeline.cuts import Cuts
from karma_stream.pipeline.windowing import Windowing
from karma_stream.windows.samples import Samples
from karma_stream.windows.window import Key, Window

_Buffer = KeyBuffer  # its name in released pickles


class Windower:
    """Cut the samples of each key into windows of `size` samples, one every `step` samples.

    A window's time is that of its last sample. Samples without a time are taken as they come.

    - A sample takes its place by time while its window is open, and a window stays open until
      `reorder` further samples have come. After that the sample is late, and is set aside.
      `size` late samples in a row mean that the clock was reset, and the key starts afresh.
    - Of two samples with one timestamp, the first is kept.
    - On a regular clock, skipped ticks become NaN, unless they would be over a fifth of the window.
    - No window spans a gap longer than `max_gap`, in the unit of the times. The default is the
      length of a window on a regular clock, and no limit on an irregular one.
    - A sample far ahead in time is set aside once a window has filled before it. So a window whose
      last sample leaps ahead waits for one more.
    - With `rates`, the windows of a cumulative counter hold its `size - 1` rates of increase.
    - With `max_keys` keys live, a new key can only take the place of an idle one.

    `set_aside` counts, by reason, the samples that reached no window.

    Examples
    --------
    >>> windower = Windower(size=3, step=2)
    >>> for time in [0, 2, 1, 2, 3, 4, 5]:
    ...     for x in windower.push({"key": "pump", "time": time, "value": 10 * time}):
    ...         print(x)
    {'series': array([ 0., 10., 20.]), 'key': 'pump', 'time': 2.0}
    {'series': array([20., 30., 40.]), 'key': 'pump', 'time': 4.0}
    >>> windower.flush(), dict(windower.set_aside)
    ([], {'repeated timestamp': 1, 'unfinished window': 1})
    """

    def __init__(
        self,
        size: int,
        step: int | None = None,
        reorder: int = 0,
        max_gap: float | None = None,
        max_keys: int = 100_000,
        rates: bool = False,
    ) -> None:
        windowing = Windowing.checked(size, step, reorder, max_gap, max_keys, rates)
        self.size, self.step, self.reorder, self.max_gap, self.max_keys, self.rates, _ = windowing
        self.set_aside: Counter[str] = Counter()
        self._buffers = Buffers(windowing)

    @property
    def n_keys(self) -> int:
        """The number of live keys."""
        return len(self._buffers.live)

    def push(self, sample: Mapping[str, Any]) -> list[dict[str, Any]]:
        """Take `{"key", "time", "value"}` and return finished windows, as `learn_one` takes them.

        Key and time are optional. The time is a number or a date; None is a missing value.
        """
        try:
            value, time = as_value(sample["value"]), as_seconds(sample.get("time"))
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f'a sample needs a numeric "value", and any "time" must be a number or a '
                f"datetime: {sample!r:.200}"
            ) from None
        windows = self.add(sample.get("key"), time, value)
        return [{"series": w.series, "key": w.key, "time": w.time} for w in windows]

    def add(self, key: Key, time: float | None, value: float) -> list[Window]:
        """Take one sample and return the windows that it finishes."""
        if type(value) is not float or (type(time) is not float and time is not None):
            time, value = as_seconds(time), as_value(value)
        self._buffers.add(key, time, value)
        return self._finished() if self._buffers.cuts.any else []

    def extend(self, key: Key, times: Any, values: Any) -> list[Window]:
        """Do what `add` would for each of a key's samples, but fast. `times` may be None."""
        values = as_values(values)
        times = np.full(len(values), np.nan) if times is None else all_seconds(times)
        if times.shape != values.shape:
            raise InputError(f"key {key!r} has {times.size} times for {values.size} values")
        codes = np.zeros(len(values), np.int64)
        self._buffers.take(Samples([key], codes, times, values), keeps_nulls=True)
        return self._finished()

    def drop(self, key: Key) -> int:
        """Forget a key, and return how many of its samples had reached no window."""
        return self._buffers.drop(key)

    def left_over(self) -> dict[Key, int]:
        """Return, for each key that has any, how many samples are still waiting for a window."""
        return self._buffers.left_over()

    def flush(self) -> list[Window]:
        """End the input: return the windows held open by `reorder`, and set the rest aside."""
        self._buffers.flush()
        return self._finished()

    def __or__(self, other: Any) -> NoReturn:
        raise SettingError(
            "a Windower cannot be a step of a River pipeline, as most samples finish no window. "
            f"Use Watcher(learner, window={self.size}), which takes samples and cuts their windows"
        )

    def _finished(self) -> list[Window]:
        cuts, self._buffers.cuts = self._buffers.cuts, Cuts()
        for each in cuts.dropped:
            self.set_aside[each.reason] += each.samples
        return cuts.in_order()[0].each()

    def __getstate__(self) -> dict[str, Any]:
        """Pickles hold what those of earlier releases do."""
        live = OrderedDict(self._buffers.live)
        return vars(self) | {"_buffers": live, "_seen": self._buffers.seen}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"rates": False} | state)
        options = self.step, self.reorder, self.max_gap, self.max_keys, self.rates
        self._buffers = Buffers(Windowing(self.size, *options))
        self._buffers.live.update(state["_buffers"])
        self._buffers.seen = vars(self).pop("_seen")
