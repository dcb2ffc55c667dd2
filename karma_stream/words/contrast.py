"""Say how models differ: one from another, and each cluster from those that read like it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from karma_stream.words import units
from karma_stream.words.behaviour import describe

if TYPE_CHECKING:
    from karma_stream.arma.model import ARMA

# In cycles a sample, finely enough to give a period of 20 samples to within 1%.
_FREQUENCIES = np.linspace(0, 0.5, 513)
# A period above 50 samples looks like wandering, and one near 2 like jitter: neither is a rhythm.
_SLOWEST_RHYTHM, _QUICKEST_RHYTHM = 0.02, 0.45
# A peak that moves by a smaller share of its frequency is described by the power that changed.
_LEAST_CHANGE_OF_PACE = 0.08
# Lookalikes are compared by their shares of power between these frequencies.
_EDGES = np.searchsorted(_FREQUENCIES, [0, _SLOWEST_RHYTHM, 0.05, 0.1, 0.17, 0.25, 0.35, 1])
_BANDS = [slice(*ends) for ends in pairwise(_EDGES)]
# Figures or powers that are within this factor do not tell two clusters apart.
_APART = np.log(1.25)
_MOST_NAMED = 3
_NUMBER = re.compile(r"\d[\d,.]*")


class Modelled(NamedTuple):
    """What a description needs of a cluster."""

    id: int
    model: ARMA
    interval: float | None = None


def change(before: ARMA, after: ARMA, interval: float | None = None) -> str:
    """How one cluster has moved: by its rhythm if it had one and has one still."""
    old, new = (_FREQUENCIES[model.spectrum(_FREQUENCIES).argmax()] for model in (before, after))
    rhythmic = min(old, new) > _SLOWEST_RHYTHM and max(old, new) < _QUICKEST_RHYTHM
    if rhythmic and abs(np.log(new / old)) > _LEAST_CHANGE_OF_PACE:
        now, then = (units.rhythm(1 / each, interval) for each in (new, old))
        pace = f"a {'quicker' if new > old else 'slower'} rhythm"
        return f"{pace}, {now}" + f" where it was {then}" * (now != then)
    return difference(before, after, interval)


def difference(before: ARMA, after: ARMA, interval: float | None = None) -> str:
    """Say where one model's spectrum departs most from another's."""
    ratio = np.log(after.spectrum(_FREQUENCIES) / before.spectrum(_FREQUENCIES))
    at = int(np.abs(ratio).argmax())
    return _more_or_less(ratio[at], _FREQUENCIES[at], interval)


def descriptions(clusters: Iterable[Any]) -> dict[int, str]:
    """A phrase for each cluster, by id. No two are the same. A cluster has `Modelled`'s fields."""
    known = list(clusters)
    phrases = {each.id: describe(each.model, each.interval) for each in known}
    shares = {each.id: _log_shares(each.model) for each in known}
    names = {each.id: name for each in known if (name := getattr(each, "name", None))}
    said: dict[int, str] = {}
    for each in known:
        own = phrases[each.id]
        alike = {n: shares[n] for n in phrases if n != each.id and _read_alike(own, phrases[n])}
        traits = _traits(shares[each.id], alike, each.interval, names) if alike else ()
        choices = [f"{own}; {trait}" for trait in traits] or [own]
        unused = (choice for choice in choices if choice not in said.values())
        said[each.id] = next(unused, f"{choices[-1]} ({each.id})")
    return said


def _more_or_less(sign: float, frequency: float, interval: float | None) -> str:
    more = "more" if sign > 0 else "less"
    if frequency < _SLOWEST_RHYTHM:
        return f"{more} slow wandering"
    if frequency > _QUICKEST_RHYTHM:
        return f"{more} sample-to-sample jitter"
    return f"{more} oscillation {units.rhythm(1 / frequency, interval)}"


def _log_shares(model: ARMA) -> np.ndarray:
    power = model.spectrum(_FREQUENCIES)
    return np.log(power / power.mean())


def _read_alike(one: str, other: str) -> bool:
    if _NUMBER.sub("", one) != _NUMBER.sub("", other):
        return False
    figures = [[float(n.replace(",", "")) for n in _NUMBER.findall(text)] for text in (one, other)]
    return all(abs(np.log(a / b)) < _APART for a, b in zip(*figures, strict=True))


def _traits(
    own: np.ndarray, others: dict[int, np.ndarray], interval: float | None, names: dict[int, str]
) -> Iterator[str]:
    """How one cluster differs from others. What sets it apart from most of them comes first."""
    ids, ratios = np.array(list(others)), own - np.array(list(others.values()))
    found = []
    for band in _BANDS:
        for sign in (1, -1):
            margins = sign * ratios[:, band].mean(axis=1)
            if (beaten := margins > _APART).any():
                at = band.start + int((sign * ratios[beaten, band]).mean(axis=0).argmax())
                what = _more_or_less(
                    sign, 0.5 if band is _BANDS[-1] else _FREQUENCIES[at], interval
                )
                text = f"{what} than {_some(ids[beaten].tolist(), len(ids), names)}"
                plain = band in (_BANDS[0], _BANDS[-1])  # these are the easiest to picture
                found.append((int(beaten.sum()), plain, float(margins[beaten].min()), text))
    yield from (text for *_, text in sorted(found, reverse=True))
    for each in ids[np.abs(ratios).mean(axis=1).argsort()].tolist():
        yield f"much like {_some([each], len(ids), names)}"


def _some(ids: Sequence[int], lookalikes: int, names: dict[int, str]) -> str:
    *others, last = (f"'{names[each]}'" if each in names else f"cluster {each}" for each in ids)
    if not others:
        return last
    if len(ids) <= _MOST_NAMED and not names.keys().isdisjoint(ids):
        return f"{', '.join(others)} and {last}"
    if len(ids) <= _MOST_NAMED:
        return f"clusters {', '.join(map(str, ids[:-1]))} and {ids[-1]}"
    return "the others like it" if len(ids) == lookalikes else f"{len(ids)} others like it"
