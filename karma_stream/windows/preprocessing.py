"""Check windows and prepare them for modelling: gaps, smoothing, logs, differences, centring."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from karma_stream.compiled.jit import inlined, kernel, summing, without_dispatch
from karma_stream.compiled.threads import in_slices
from karma_stream.errors import InvalidWindowError, Rejection
from karma_stream.windows.imputation import fill_gaps
from karma_stream.windows.inputs import as_rows, as_series
from karma_stream.windows.moments import all_readable, minus
from karma_stream.windows.panel import Panel, lay_out, read_only

MOST_MISSING = 0.25
# Variation below this share of the level is rounding error, and below the second figure its
# reciprocal would overflow.
_ROUNDING, _TINY = 1e-15, 1e-300


def all_usable(panel: Panel, rejections: list[Rejection]) -> Panel:
    """The panel that screening gave, or an error for the first window that it set aside."""
    if rejections:
        raise rejections[0].error()
    return panel


def check_length(known: int, needed: int) -> None:
    if known < needed:
        message = f"too short: it has {known} values and needs {needed}"
        raise InvalidWindowError(message, "too short")


def check_gaps(gaps: int, length: int) -> None:
    if gaps > MOST_MISSING * length:
        message = f"{gaps} of {length} values are missing; the limit is a quarter"
        raise InvalidWindowError(message, "too many gaps")


@dataclass(frozen=True)
class Preprocessing:
    """In order: rolling mean, logarithm, `d` differences, centring; `shortest` must remain."""

    d: int = 0
    center: bool = True
    log: bool = False
    smooth: int = 1
    shortest: int = 3

    @property
    def plain(self) -> bool:
        """Whether a window without gaps is modelled as it comes."""
        return not self.d and not self.log and self.smooth == 1

    @cached_property
    def _quick_from(self) -> float:
        """The length from which `_plainly_usable` may pass a window."""
        return np.inf if self.log or self.smooth > 1 else self.shortest + self.d

    @property
    def _is_constant(self) -> str:
        return f"the values{', once differenced,' if self.d else ''} are constant"

    def panel(self, collection: Any) -> Panel:
        """Prepare a collection, or raise for its first unusable window."""
        return all_usable(*self.screen(collection))

    def panel_of_clean(self, windows: Any) -> Panel:
        """Prepare windows that have been through `clean`."""
        if not (self.plain and self.center):
            return self._all_at_once(windows)[0]
        values, starts, lengths = lay_out(windows)
        means, spreads = np.empty(len(starts)), np.empty(len(starts))
        _survey_each(values, starts, lengths, means, spreads)
        return Panel(values, starts, lengths, means, spreads, means)

    def screen(self, collection: Any) -> tuple[Panel, list[Rejection]]:
        """Prepare the usable windows of a collection, and say why the others are not."""
        rows = as_rows(collection)
        rows = list(rows) if isinstance(rows, np.ndarray) and rows.ndim > 2 else rows
        # An unreadable row stands in as an empty one, so that `clean` meets it and says why.
        series = rows if isinstance(rows, np.ndarray) else all_readable(rows)
        panel, doubtful = self._all_at_once(series)
        if not doubtful.any():
            return panel, []
        cleaned, rejections = {}, []
        whole = (
            np.isfinite(panel.scales) & np.isfinite(panel.means) & (panel.lengths >= self.shortest)
        )
        for row in np.flatnonzero(doubtful).tolist():
            if whole[row] and not self.log:
                rejections.append(Rejection(row, "constant", self._is_constant))
                continue
            try:
                cleaned[row] = self.clean(rows[row])
            except InvalidWindowError as error:
                rejections.append(Rejection(row, error.reason, str(error)))
        kept = np.delete(np.arange(len(rows)), [rejection.position for rejection in rejections])
        if not cleaned:
            return panel.take(kept), rejections
        usable = [cleaned.get(row, series[row]) for row in kept.tolist()]
        return self.panel_of_clean(usable), rejections

    def clean(self, window: Any) -> np.ndarray:
        """A copy of one window, ends trimmed and gaps filled; or the reason it cannot be used."""
        values = as_series(window)
        if type(values.base) is not bytes or type(window) is not list:
            values = read_only(values.copy())  # the caller may go on to reuse its buffer
        if len(values) >= self._quick_from and _quick_test()(values, self.d):
            return values
        if np.isinf(values).any():
            at = np.isinf(values).argmax()
            raise InvalidWindowError(f"value {at} is infinite", "infinite")
        if self.log and (values <= 0).any():
            at = (values <= 0).argmax()
            raise InvalidWindowError(f"value {at} has no logarithm", "not positive")
        values = self._without_gaps(values)
        panel, doubtful = self._all_at_once(values[None])
        if not np.isfinite(panel.scales[0]):
            raise InvalidWindowError("the values are too large to add up", "infinite")
        if doubtful[0]:
            raise InvalidWindowError(self._is_constant, "constant")
        return values

    def _without_gaps(self, values: np.ndarray) -> np.ndarray:
        (known,) = (~np.isnan(values)).nonzero()
        check_length(len(known), self.shortest + self.d + self.smooth - 1)
        values = values[known[0] : known[-1] + 1]
        gaps = len(values) - len(known)
        check_gaps(gaps, len(values))
        if not gaps:
            return values
        with np.errstate(all="ignore"):
            return np.exp(fill_gaps(np.log(values))) if self.log else fill_gaps(values)

    def _all_at_once(self, rows: np.ndarray | list[np.ndarray]) -> tuple[Panel, np.ndarray]:
        """Prepare rows as if all were sound; flag those that need `clean`."""
        if isinstance(rows, np.ndarray):
            lengths = np.full(len(rows), rows.shape[1], np.int64)
            values, starts = read_only(rows), np.arange(len(rows)) * rows.shape[1]
        else:
            values, starts, lengths = lay_out(rows)
        means, spreads = _survey(values, starts, lengths)
        centres, level = means, np.abs(means)
        with np.errstate(all="ignore"):
            flat = ~(spreads > level * _ROUNDING + _TINY)
            if not self.plain:
                level = 1 + np.abs(np.log(level)) if self.log else level + spreads
                values, lengths = self._transform(values, lengths)
                centres, spreads = _survey(values, starts, lengths)
                flat |= ~(spreads > level * _ROUNDING + _TINY)
            if not self.center:
                centres, spreads = np.zeros(len(rows)), spreads + np.abs(centres)
        doubtful = flat | ~np.isfinite(spreads) | (lengths < self.shortest)
        return Panel(values, starts, lengths, centres, spreads, means), doubtful

    def _transform(self, values: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Work on the series end to end. What mixes two of them falls past the shorter length."""
        if self.log:
            values = np.where(values > 0, values, np.nan)
        if self.smooth > 1:
            count = max(len(values) - self.smooth + 1, 0)
            shifted = (values[i : i + count] for i in range(1, self.smooth))
            values = sum(shifted, values[:count]) / self.smooth
        if self.log:
            values = np.log(values)
        lengths = np.maximum(lengths - (self.smooth - 1) - self.d, 0)
        return read_only(np.diff(values, self.d)), lengths


def _survey(
    values: np.ndarray, starts: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each series' mean and spread. Neither is finite unless all its values are."""
    means, spreads = np.empty(len(starts)), np.empty(len(starts))

    def work(part: slice) -> None:
        _survey_each(values, starts[part], lengths[part], means[part], spreads[part])

    in_slices(work, len(starts), len(values) // max(len(starts), 1))
    return means, spreads


@summing
def _add_up(values: np.ndarray, first: float) -> tuple[float, float]:
    total = spread = 0.0
    for t in range(len(values)):
        offset = minus(values[t], first)
        total += offset
        spread += abs(offset)
    return total, spread


@kernel
def _survey_each(
    values: np.ndarray,
    starts: np.ndarray,
    lengths: np.ndarray,
    means: np.ndarray,
    spreads: np.ndarray,
) -> None:
    for i in range(len(starts)):
        means[i] = spreads[i] = 0.0
        if lengths[i]:
            first = values[starts[i]]
            total, spread = _add_up(values[starts[i] : starts[i] + lengths[i]], first)
            means[i], spreads[i] = first + total / lengths[i], spread / lengths[i]


@cache
def _quick_test() -> Callable[[np.ndarray, int], bool]:
    """`_plainly_usable` for read-only values. Finding their type takes longer than the test."""
    return without_dispatch(_plainly_usable, read_only(np.zeros(1)), 0)


@kernel
def _plainly_usable(values: np.ndarray, d: int) -> bool:
    """A quick test for one window, stricter than that of `_all_at_once`."""
    spread = _add_up(values, values[0])[1]
    size = abs(values[0]) + spread
    if d:
        first, spread = _difference(values, 0, d), 0.0
        for t in range(len(values) - d):
            spread += abs(_difference(values, t, d) - first)
    return size < 1e290 and spread / len(values) > 100 * size * _ROUNDING + 100 * _TINY


@inlined
def _difference(values: np.ndarray, t: int, d: int) -> float:
    """The `d`th difference that begins at `t`, up to its sign."""
    total, factor = 0.0, 1.0
    for lag in range(1, d + 1):
        factor *= (lag - 1 - d) / lag
        total += factor * (values[t + lag] - values[t])
    return total
