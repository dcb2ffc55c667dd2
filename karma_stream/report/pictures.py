"""Draw an alert's excerpt: its first key with the usual band and the onset, then the others."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from karma_stream.report import bands, excerpts
from karma_stream.report.chart import Axis, Blocks, Chart, Line, Mark
from karma_stream.report.excerpts import Excerpt, Strand
from karma_stream.report.palette import ALERT, BAND, GREY, INK
from karma_stream.report.time_axis import span_axis
from karma_stream.words.numbers import figures
from karma_stream.words.short_keys import tell_apart
from karma_stream.words.text import key_name, span
from karma_stream.words.units import length

_MEASURES = {
    excerpts.VALUE: "",
    excerpts.RATE: "rate a second",
    excerpts.MEAN: "mean of each window",
    excerpts.SPREAD: "standard deviation of each window",
}
_POINTS, _STRIP_POINTS = 260, 90
# A line is broken at a pause of this many usual steps, if that is also this share of the axis.
_PAUSE_STEPS, _PAUSE_SHARE = 5, 0.03
# Labels on the axis of values must be this share of it apart.
_LABEL_GAP = 0.16
_MARGIN = 0.06
_STRIP_NAME = 36  # characters
# Over more seconds than this, the steps of a daily band would be too fine to see.
_HOUR, _LONGEST_DAILY = 3600, 8 * 86_400
# A peer's band takes up no more of its strip than the first key's does of its chart, or than this.
_LEAST_BAND_SHARE = 0.25


class Picture(NamedTuple):
    """`keys` and `peers` share the time axis of `main`, and `waves` have a scale in common."""

    main: Chart
    keys: list[Chart]
    peers: list[Chart]
    waves: list[Chart]
    note: str


def picture(
    excerpt: Excerpt, for_hour: Sequence[float] | None, interval: float | None, timezone: str
) -> Picture | None:
    """Return None if there is nothing to draw. `interval` is that of the alert's cluster.

    `for_hour` is the range that the watch says is usual for the hour, if it says.
    """
    lead, *others = excerpt.strands
    if not len(lead.points) or excerpt.until <= excerpt.start:
        return None
    last = max(strand.points[-1, 0] for strand in excerpt.strands if len(strand.points))
    end = min(max(last, excerpt.raised, excerpt.start + excerpt.step), excerpt.until)
    x = span_axis(excerpt.start, end + 0.01 * (end - excerpt.start), excerpt.unit, timezone)
    main = _main(excerpt, for_hour, x)
    share = np.ptp(main.y.place(lead.band)) if len(lead.band) == 2 else 1.0
    _, *names = tell_apart([strand.key for strand in excerpt.strands], _STRIP_NAME)
    strips = [
        (each.peer, _strip(each, name, excerpt, x, share if each.peer else 1.0))
        for each, name in zip(others, names, strict=True)
        if each.data
    ]
    early = "it began before these" if excerpt.onset < excerpt.start else ""
    return Picture(
        main,
        keys=[chart for peer, chart in strips if not peer],
        peers=[chart for peer, chart in strips if peer],
        waves=_waves(excerpt, interval),
        note="; ".join(filter(None, (_MEASURES[excerpt.measure], early))),
    )


def _main(excerpt: Excerpt, for_hour: Sequence[float] | None, x: Axis) -> Chart:
    lead = excerpt.strands[0]
    points, usual = _drawn(lead, excerpt, x, _POINTS), _usual(excerpt, for_hour, x)
    low, high = _extent(points, tuple(edge for part in usual for edge in part[2:]))
    edges = usual[0][:1:-1] if len(usual) == 1 else ()
    y = _values_axis(low, high, [np.nanmax(points[:, 1]), np.nanmin(points[:, 1]), *edges])
    moments = (("began", excerpt.onset), ("over", excerpt.ended))
    marks = [Mark(at, text) for text, at in moments if at is not None and x.low <= at <= x.high]
    blocks = [Blocks(usual, BAND, "usual")] if usual else []
    return Chart(key_name(lead.key), x, y, _lines(points, excerpt), blocks, marks)


def _usual(excerpt: Excerpt, for_hour: Sequence[float] | None, x: Axis) -> list[tuple[float, ...]]:
    """The band's rectangles. Where the watch says what is usual for the hour, that holds."""
    band = excerpt.strands[0].band
    if len(band) > 2 and x.high - x.low > _LONGEST_DAILY:
        band = min(band), max(band)
    if not for_hour:
        return bands.rectangles(band, x.low, x.high)
    left, right = max(excerpt.onset, x.low), min(excerpt.raised + _HOUR / 2, x.high)
    band = band if len(band) > 2 else ()
    around = bands.rectangles(band, x.low, left) + bands.rectangles(band, right, x.high)
    return [*around, (left, right, *for_hour)]


def _strip(strand: Strand, name: str, excerpt: Excerpt, x: Axis, band_share: float) -> Chart:
    points = _drawn(strand, excerpt, x, _STRIP_POINTS)
    low, high = _extent(points, strand.band)
    y = _values_axis(low, high, [])
    if strand.band:  # so that a peer that has kept to its band looks calm beside the first key
        room = np.ptp(strand.band) / max(band_share, _LEAST_BAND_SHARE) - (high - low)
        y = _values_axis(low - max(room, 0) / 2, high + max(room, 0) / 2, [])
    lines = [Line(points[:, 0], points[:, 1], GREY if strand.peer else INK)]
    blocks = [Blocks([(x.low, x.high, *strand.band)], BAND)] if strand.band else []
    marks = [Mark(excerpt.onset, "")] if excerpt.onset >= x.low else []
    y = y._replace(label=span(low, high))
    return Chart(name, x, y, lines, blocks, marks, whole_names=[key_name(strand.key)])


def _waves(excerpt: Excerpt, interval: float | None) -> list[Chart]:
    both = [np.frombuffer(wave, "<f8") for wave in excerpt.waves]
    if len(both) < 2 or min(map(len, both)) < 2:
        return []
    y = _values_axis(min(map(np.min, both)), max(map(np.max, both)), [])
    sides = zip(("Before", "At the alert"), both, (INK, ALERT), strict=True)
    return [
        Chart(
            title,
            Axis(0, len(wave) - 1, label=length(len(wave), interval)),
            y._replace(label=span(wave.min(), wave.max())),
            [Line(np.arange(len(wave)), wave, shade)],
        )
        for title, wave, shade in sides
    ]


def _drawn(strand: Strand, excerpt: Excerpt, x: Axis, most: int) -> np.ndarray:
    """Its points, thinned, with NaN in each pause."""
    points = excerpts.thinned(strand.points, most)
    held = strand.points[:, 0]
    longest = max(_PAUSE_STEPS * excerpt.step, _PAUSE_SHARE * (x.high - x.low))
    pauses = held[:-1][np.diff(held) > longest]
    if not len(pauses):
        return points
    places = points[:, 0].searchsorted(pauses, "right")
    return np.insert(points, places, np.column_stack([pauses, pauses * np.nan]), axis=0)


def _lines(points: np.ndarray, excerpt: Excerpt) -> list[Line]:
    """The stretch from the last point before the onset to the alert's end has its own colour."""
    times, values = points.T
    began = max(int(times.searchsorted(excerpt.onset)) - 1, 0)
    over = len(times) if excerpt.ended is None else int(times.searchsorted(excerpt.ended))
    parts = ((0, began + 1, INK), (over, len(times), INK), (began, over + 1, ALERT))
    return [Line(times[a:b], values[a:b], shade) for a, b, shade in parts if a < len(times)]


def _extent(points: np.ndarray, band: tuple[float, ...]) -> tuple[float, float]:
    values = np.concatenate([points[:, 1], band])
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))


def _values_axis(low: float, high: float, labelled: list[float]) -> Axis:
    """Of labels that would touch, the earlier is kept."""
    margin = _MARGIN * (high - low) or abs(high) or 1.0
    axis = Axis(low - margin, high + margin)
    kept: list[float] = []
    for value in map(float, labelled):
        if all(abs(axis.place(value) - axis.place(other)) > _LABEL_GAP for other in kept):
            kept.append(value)
    texts = figures(*kept) if kept else []
    return axis._replace(ticks=list(zip(kept, texts, strict=True)))
