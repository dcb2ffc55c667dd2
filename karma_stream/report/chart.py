"""What a chart shows, apart from how it is drawn.

The page draws a chart as stretchable SVG with HTML labels, which stay legible at any width.
`plot` draws the same chart with matplotlib.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

CANVAS = 1000


class Axis(NamedTuple):
    """A range, which may run backwards, and labelled ticks, or None for automatic ones."""

    low: float
    high: float
    ticks: Sequence[tuple[float, str]] | None = ()
    label: str = ""

    def place(self, values: ArrayLike) -> np.ndarray:
        """Return how far along the axis values lie, from 0 to 1."""
        return (np.asarray(values, float) - self.low) / (self.high - self.low)


class Line(NamedTuple):
    """A curve. NaN in `y` breaks it."""

    x: np.ndarray
    y: np.ndarray
    colour: str
    label: str = ""
    dashed: bool = False
    filled: bool = False


class Blocks(NamedTuple):
    """Rectangles of one colour, each as left, right, bottom and top."""

    edges: Sequence[Sequence[float]]
    colour: str
    label: str = ""


class Mark(NamedTuple):
    """An upright line at an alert."""

    x: float
    label: str


class Tag(NamedTuple):
    """A cluster's number on one of its blocks, for readers who cannot go by colour."""

    x: float
    y: float
    cluster: int


@dataclass(frozen=True)
class Chart:
    """Blocks, then lines, marks and tags, on two axes."""

    title: str
    x: Axis
    y: Axis
    lines: Sequence[Line] = ()
    blocks: Sequence[Blocks] = ()
    marks: Sequence[Mark] = ()
    tags: Sequence[Tag] = ()
    whole_names: Sequence[str] = ()  # of the keys that the title or the ticks of `y` shorten
    in_lanes: bool = False  # the ticks of `y` name channels, one above another

    def line_path(self, line: Line) -> str:
        """Return a line as an SVG path on a square of side `CANVAS`."""
        present = np.isfinite(line.y)
        starts = np.flatnonzero(~np.append(False, present[:-1])[present])
        places = self._across(line.x[present]), self._down(line.y[present])
        steps = [f"L{x} {y}" for x, y in zip(*places, strict=True)]
        for at in starts.tolist():
            # "h0" gives a lone point a length, without which it would not be drawn.
            steps[at] = f"M{steps[at][1:]}h0"
        return "".join(steps)

    def blocks_path(self, blocks: Blocks) -> str:
        """Return rectangles as one SVG path on a square of side `CANVAS`."""
        edges = np.array(blocks.edges, float).reshape(-1, 4)
        corners = zip(self._across(edges[:, :2]), self._down(edges[:, 2:]), strict=True)
        return "".join(f"M{x0} {y0}H{x1}V{y1}H{x0}z" for (x0, x1), (y0, y1) in corners)

    def _across(self, values: np.ndarray) -> list:
        return np.rint(CANVAS * self.x.place(values)).astype(int).tolist()

    def _down(self, values: np.ndarray) -> list:
        return np.rint(CANVAS * (1 - self.y.place(values))).astype(int).tolist()
