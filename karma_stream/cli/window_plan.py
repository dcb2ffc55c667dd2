"""Settle the window length from the options, a saved model or the input, and say why."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from karma_stream.errors import InputError, SettingError
from karma_stream.pipeline.windowing import MAX_SIZE
from karma_stream.sources.files import Reader

_TO_SUIT = ", chosen to suit the input; --window sets another"


class WindowPlan(NamedTuple):
    """Without `size`, each series of the input is one window."""

    size: int | None
    step: int | None
    sentence: str
    length: int | None = None

    def count(self, lengths: np.ndarray) -> int:
        """About how many windows series of these lengths give."""
        if self.size is None:
            return len(lengths)
        return int(np.maximum((lengths - self.size) // (self.step or self.size) + 1, 0).sum())

    def metadata(self) -> dict[str, int | None]:
        """What a model remembers. `length` is only a default, where `window` is binding."""
        if self.size is None:
            return {"window": None, "step": None, "length": self.length}
        return {"window": self.size, "step": self.step}


def choose_windowing(
    reader: Reader,
    size: int | None,
    step: int | None,
    saved: Mapping[str, Any],
    prefer_whole: bool = False,
    keeps: bool = False,
    continues: bool = False,
    is_new: bool = True,
) -> WindowPlan:
    """Take `size` if given, else the `saved` model's, else what suits the input.

    `keeps`: samples that fill no window are kept for a later run. `continues`: these samples
    follow those of an earlier one. `is_new`: the run does not carry on from a saved model.
    """
    lengths, why = reader.lengths if len(reader.lengths) else np.zeros(1, int), ""
    typical, longest = int(np.median(lengths)), int(lengths.max())
    if size is None and saved.get("window"):
        if not reader.holds_windows or typical >= 2 * saved["window"]:
            size, why = saved["window"], ", as in the model"
    elif (
        size is None
        and not reader.holds_windows
        and _suits(saved.get("length"), typical, continues)
    ):
        size, why = min(saved["length"], MAX_SIZE), ", like those that the model has seen"
    elif size is None and reader.holds_recordings:
        if not (prefer_whole or saved.get("length")):
            size, why = reader.suggest_size(), ", as the recordings are few; --window sets another"
    elif size is None and (len(lengths) == 1 or not (prefer_whole or reader.holds_windows)):
        size, why = _suggested(reader, by_day=is_new and step is None)
    if size is None and reader.joint and not reader.holds_windows:
        size, why = reader.suggest_size() or min(max(typical, 2), MAX_SIZE), _TO_SUIT
    if size is None:
        if step is not None:
            raise SettingError("--step needs --window")
        what = "row" if reader.holds_windows else "series"
        what = "channel of a recording" if reader.holds_recordings else what
        what = what.removeprefix("channel of a ") if reader.joint else what
        shortest = int(lengths.min())
        span = f"{shortest:,} to " * (shortest < longest) + f"{longest:,}"
        return WindowPlan(None, None, f"Each {what} is one window, of {span} values.", typical)
    step = step or saved.get("step") or size
    if step > size:
        raise SettingError(f"--step {step} is more than the window of {size}; give --window")
    if size > longest * 4 / 3 and not keeps:  # a quarter of a window may be missing
        raise InputError(
            f"the longest series has {longest:,} values, too few for a window of {size:,}; "
            + ("the model needs longer ones" if saved.get("window") else "give a smaller --window")
        )
    overlap = f", one every {step:,}" if step != size else ""
    return WindowPlan(size, step, f"Windows of {size:,} samples{overlap}{why}.")


def _suggested(reader: Reader, by_day: bool) -> tuple[int | None, str]:
    """A size for samples, and the reason. With `by_day`, it may follow a daily cycle."""
    usual = reader.suggest_size()
    if usual and by_day and (size := reader.size_for_daily_cycle(usual)):
        return size, ", chosen to divide the day, as there is a daily cycle; --window sets another"
    return usual, _TO_SUIT


def _suits(length: int | None, typical: int, continues: bool) -> bool:
    """Whether series are too unlike a model's whole ones to be taken whole themselves."""
    return bool(length and (2 * length <= typical or (continues and 2 * typical <= length)))
