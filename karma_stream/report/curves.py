"""Small charts of one model or one window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from karma_stream.report.chart import Axis, Blocks, Chart, Line
from karma_stream.report.examples import Example
from karma_stream.report.palette import GREY, PALE, colour, stroke
from karma_stream.var.var_model import ChannelFigures
from karma_stream.windows.aspects import DYNAMICS, LEVEL
from karma_stream.words import units
from karma_stream.words.channel_phrases import differences, places_of
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import key_name, percent, span

if TYPE_CHECKING:
    from karma_stream.arma.model import ARMA

POINTS = 121
FINER = 8
LEAST_RANGE = 1.5  # in powers of ten; without it a flat spectrum would be blown up into hills
MAX_BARS = 6
_LANE_FILLED, _LANE_NAME = 0.8, 24  # a share of its height, and characters
_SIDES = np.array([-1.0, 1.0])
# As a share of a lane, so that a constant channel shows too.
_LEAST_HALF_BAND = 0.02
# Ticks fall near these frequencies, in cycles a sample.
_TICKS = (0.1, 0.2, 1 / 3, 0.5)


def spectrum(model: ARMA | ChannelFigures, cluster: int, interval: float | None) -> Chart | None:
    """Return a model's spectrum, on a log scale. Of channels, it is the first that varies."""
    if isinstance(model, ChannelFigures):
        place = int((model.amplitude > 0).argmax())
        chart = spectrum(model.channel(place), cluster, interval)
        return _about(chart, model, place) if chart and DYNAMICS in model.by else None
    return _spectra("Spectrum", [_curve(model, stroke(cluster))._replace(filled=True)], interval)


def spectra(before: ARMA | None, after: ARMA | None, cluster: int, interval: float | None) -> Chart:
    """Return two spectra on one scale. Either may be missing, but not both."""
    lines = []
    if before is not None:
        lines.append(_curve(before, GREY)._replace(label="before", dashed=True))
    if after is not None:
        lines.append(_curve(after, stroke(cluster))._replace(label="after", filled=True))
    return _spectra("Spectrum before and after", lines, interval)


def window(sample: Example | None, title: str, interval: float | None = None) -> Chart | None:
    """Return a window's values, or None if they were not seen."""
    if sample is None or len(sample.x) < 2:
        return None
    last = int(sample.x[-1])
    x = Axis(0, last, [(0, "1"), (last, f"{last + 1:,}")], "sample")
    x = Axis(0, last, (), units.duration((last + 1) * interval)) if interval else x
    shade = stroke(sample.assignment.cluster)
    if sample.channels:
        lines = [Line(sample.x, in_lane(row, at), shade) for at, row in enumerate(sample.y)]
        return Chart(title, x, _lanes(sample.channels), lines, in_lanes=True)
    low, high = float(np.nanmin(sample.y)), float(np.nanmax(sample.y))
    margin = 0.06 * (high - low) or abs(high) or 1.0
    y = Axis(low - margin, high + margin, None, span(low, high))
    return Chart(title, x, y, [Line(sample.x, sample.y, shade)])


def channels(
    before: ChannelFigures, after: ChannelFigures, cluster: int, interval: float | None
) -> Chart:
    """Return the channels that changed most: one's two spectra, or the usual ranges of each."""
    found = differences(before, after)
    if found[0].aspect == DYNAMICS and len(places := found[0].places) == 1:
        chart = spectra(before.channel(places[0]), after.channel(places[0]), cluster, interval)
        return _about(chart, after, places[0])
    shown, bands = places_of(found), []
    for lane, at in enumerate(shown):
        ends = [m.level[at] * (LEVEL in m.by) + m.amplitude[at] * _SIDES for m in (before, after)]
        bands.append(in_lane(np.array(ends), lane) + _LEAST_HALF_BAND * _SIDES)
    sides = ((PALE, "before"), (colour(cluster), "after"))
    blocks = [
        Blocks([(side + 0.1, side + 0.9, *band[side]) for band in bands], *sides[side])
        for side in range(2)
    ]
    lanes = _lanes([after.channels[at] for at in shown])
    return Chart(
        "Usual range before and after",
        Axis(0, 2, [(0.5, "before"), (1.5, "after")]),
        lanes,
        blocks=blocks,
        in_lanes=True,
    )


def _about(chart: Chart, model: ChannelFigures, place: int) -> Chart:
    name = f" of {key_name(model.channels[place])}" * (len(model.channels) > 1)
    return replace(chart, title=chart.title.replace("Spectrum", f"Spectrum{name}"))


def _lanes(names: Sequence[str]) -> Axis:
    """Return an axis with a lane for each channel, the first at the top."""
    ticks = [(-at - 0.5, name) for at, name in enumerate(tell_apart(names, _LANE_NAME))]
    return Axis(-len(names), 0, ticks)


def in_lane(values: np.ndarray, lane: int) -> np.ndarray:
    """Return values scaled to fit between `-lane - 1` and `-lane`."""
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    return -lane - 0.5 + _LANE_FILLED * (values - (low + high) / 2) / ((high - low) or 1.0)


def shares(before: dict[int, float], after: dict[int, float]) -> Chart:
    """Return paired bars for the clusters whose shares moved most."""
    pairs = {each: (before.get(each, 0.0), after.get(each, 0.0)) for each in before | after}
    moved = sorted(pairs, key=lambda each: -abs(pairs[each][1] - pairs[each][0]))[:MAX_BARS]
    blocks, ticks = [], []
    for at, cluster in enumerate(sorted(moved)):
        old, new = pairs[cluster]
        blocks.append(Blocks([(at + 0.15, at + 0.48, 0, old)], PALE, "" if at else "before"))
        blocks.append(Blocks([(at + 0.52, at + 0.85, 0, new)], colour(cluster)))
        ticks.append((at + 0.5, str(cluster)))
    top = max(max(pairs[each]) for each in moved) or 1.0
    x = Axis(0, len(moved), ticks, "cluster")
    y = Axis(0, 1.05 * top, [(0, "0%"), (top, percent(top))])
    return Chart("Shares before and after", x, y, blocks=blocks)


def _curve(model: ARMA, shade: str) -> Line:
    """Return the log spectrum at unit variance. A sharp peak keeps its height."""
    frequencies = np.linspace(0, 0.5, POINTS * FINER)
    power = model.spectrum(frequencies)
    peaks = power.reshape(POINTS, FINER).max(axis=1)
    return Line(np.linspace(0, 0.5, POINTS), np.log10(peaks / power.mean()), shade)


def _spectra(title: str, lines: list[Line], interval: float | None) -> Chart:
    low, high = min(line.y.min() for line in lines), max(line.y.max() for line in lines)
    margin = max(0.08 * (high - low), (LEAST_RANGE - (high - low)) / 2)
    return Chart(
        title, _rhythms(interval), Axis(low - margin, high + margin, (), "power (log)"), lines
    )


def _rhythms(interval: float | None) -> Axis:
    """Return an axis of frequencies, labelled in hertz if they are quick and else by period."""
    if interval and interval < _TICKS[0]:
        highest, unit = units.frequency(0.5 / interval).split()
        ticks = [(quarter / 8, f"{float(highest) * quarter / 4:.3g}") for quarter in range(5)]
        return Axis(0.0, 0.5, ticks, unit)
    shortest, unit = units.length(2, interval).split()
    ticks = [(at, f"{float(shortest.replace(',', '')) / 2 / at:.3g}") for at in _TICKS]
    return Axis(0.0, 0.5, [(0.0, "slow"), *ticks], f"{unit} per cycle")
