"""What the terminal, the page and the plot say about each state of a segmenter."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from karma_stream.words import units
from karma_stream.words.models import descriptions

if TYPE_CHECKING:
    from karma_stream.var.var_model import VAR


class StateFigures(NamedTuple):
    """`usual_length` is the median visit. `followers` counts the changes to each other state."""

    id: int
    description: str
    share: float
    visits: int
    usual_length: str
    followers: Counter[int]


class _Described(NamedTuple):
    """What `descriptions` needs. It compares the others with the one that has most `windows`."""

    id: int
    model: VAR
    interval: float | None
    windows: int


def state_figures(
    labels: Sequence[np.ndarray], models: list[VAR], interval: float | None
) -> list[StateFigures]:
    """`labels` has an array for each recording. `interval` is the seconds between samples."""
    lengths: list[list[int]] = [[] for _ in models]
    followers: list[Counter[int]] = [Counter() for _ in models]
    for own in labels:
        visits = list(runs_of(own))
        for state, start, end in visits:
            lengths[state].append(end - start)
        for (before, *_), (after, *_) in pairwise(visits):
            followers[before][after] += 1
    described = [
        _Described(at, model, interval, sum(lengths[at])) for at, model in enumerate(models)
    ]
    phrases = descriptions(described, "state")
    return [
        StateFigures(
            id=state,
            description=phrases[state],
            share=sum(own) / sum(map(len, labels)),
            visits=len(own),
            usual_length=units.length(float(np.median(own)), interval) if own else "",
            followers=followers[state],
        )
        for state, own in enumerate(lengths)
    ]


def runs_of(states: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """The state, start and end of each stretch of equal states.

    >>> list(runs_of(np.array([4, 4, 1])))
    [(4, 0, 2), (1, 2, 3)]
    """
    bounds = [0, *(np.flatnonzero(states[1:] != states[:-1]) + 1).tolist(), len(states)]
    return ((int(states[start]), start, end) for start, end in pairwise(bounds))
