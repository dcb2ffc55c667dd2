"""Say how models of channels differ: in level, in amplitude, in rhythm and in moving together."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from karma_stream.arma.model import added_loss
from karma_stream.var.summaries import AMPLITUDE_NOISE, LEVEL_NOISE
from karma_stream.var.var_model import ChannelFigures
from karma_stream.windows.aspects import AMPLITUDE, DYNAMICS, LEVEL
from karma_stream.words import behaviour, contrast
from karma_stream.words.numbers import figures

# Differences are ranked by their standard errors in a window of this many samples.
_SAMPLES = 50
# After the largest, a difference is told if it has this many of those, or this share of the
# largest. No more are told than make a sentence that can be read at once.
_CLEAR, _COMPARABLE, _MOST_TOLD = 3.0, 0.6, 3
# From this ratio on, amplitudes are compared in multiples, and below it in per cent.
_MULTIPLE = 1.75
# Channels move together from this correlation on.
_TOGETHER = 0.3
_LARGEST_CORRELATION = 0.995  # a copy of a channel must not outrank all else
_LONGEST_NAME = 60
_NOT_ZERO = 1e-300


class Difference(NamedTuple):
    size: float
    aspect: str
    places: tuple[int, ...]  # of its channels


def differences(before: ChannelFigures, after: ChannelFigures) -> list[Difference]:
    """Those worth telling, the largest first. There is at least one."""
    found = sorted(_candidates(before, after), reverse=True)
    least = min(_CLEAR, _COMPARABLE * found[0].size)
    return [each for each in found[:_MOST_TOLD] if each.size >= least]


def places_of(found: list[Difference]) -> list[int]:
    """The channels that these differences are in, each once, in order of first mention."""
    return list(dict.fromkeys(place for each in found for place in each.places))


def changed_channels(before: ChannelFigures, after: ChannelFigures) -> list[str]:
    return [after.channels[place] for place in places_of(differences(before, after))]


def change(before: ChannelFigures, after: ChannelFigures, interval: float | None) -> str:
    """Such as "power at about 80 instead of 4, and x about 3 times as loud"."""
    return _listed([_phrase(each, before, after, interval) for each in differences(before, after)])


def describe(model: ChannelFigures, interval: float | None, shown: list[int] | None = None) -> str:
    """A phrase that follows "It", about the channels at some places, or else the first few."""
    shown = (shown or list(range(len(model.channels))))[:_MOST_TOLD]
    clauses = []
    if LEVEL in model.by or AMPLITUDE in model.by:
        clauses.append(f"has {_listed([_usual(model, place) for place in shown])}")
    if DYNAMICS in model.by and (varying := [at for at in shown if model.amplitude[at]]):
        manner = behaviour.describe(model.channel(varying[0]), interval)
        if len(model.channels) > 1:
            manner = f"{'' if clauses else 'shows that '}{_name(model, varying[0])} {manner}"
        clauses.append(manner)
    return "; ".join(clauses)


def _candidates(before: ChannelFigures, after: ChannelFigures) -> Iterator[Difference]:
    varies = (before.amplitude > 0) & (after.amplitude > 0)
    sizes = {
        LEVEL: _level_sizes,
        AMPLITUDE: _amplitude_sizes,
        DYNAMICS: lambda *both: _rhythm_sizes(*both) * varies,
    }
    for aspect in after.by:
        for place, size in enumerate(sizes[aspect](before, after).tolist()):
            yield Difference(size, aspect, (place,))
    if DYNAMICS in after.by and len(varies) > 1:
        old, new = (_fisher(each.correlation) for each in (before, after))
        moved = np.triu(np.abs(new - old) * np.outer(varies, varies), 1) * np.sqrt(_SAMPLES)
        if moved.any():
            yield Difference(moved.max(), DYNAMICS, divmod(int(moved.argmax()), len(moved)))


def _level_sizes(before: ChannelFigures, after: ChannelFigures) -> np.ndarray:
    old, new = (np.hypot(m.level_spread, LEVEL_NOISE * m.amplitude) for m in (before, after))
    return np.abs(after.level - before.level) / (np.hypot(old, new) + _NOT_ZERO)


def _amplitude_sizes(before: ChannelFigures, after: ChannelFigures) -> np.ndarray:
    old, new = (np.hypot(each.amplitude_spread, AMPLITUDE_NOISE) for each in (before, after))
    moved = np.abs(np.log(after.amplitude + _NOT_ZERO) - np.log(before.amplitude + _NOT_ZERO))
    stuck = (before.amplitude > 0) != (after.amplitude > 0)
    return np.where(stuck, _CLEAR, moved / np.hypot(old, new))


def _rhythm_sizes(before: ChannelFigures, after: ChannelFigures) -> np.ndarray:
    places = range(len(after.channels))
    added = [added_loss(before.channel(at), after.channel(at)) for at in places]
    return np.sqrt(_SAMPLES * np.nan_to_num(added))


def _fisher(correlation: np.ndarray) -> np.ndarray:
    return np.arctanh(correlation.clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION))


def _phrase(
    found: Difference, before: ChannelFigures, after: ChannelFigures, interval: float | None
) -> str:
    place, name = found.places[0], _name(after, found.places[0])
    if len(found.places) > 1:
        how = _coupling(before.correlation[found.places], after.correlation[found.places])
        return f"{name} and {_name(after, found.places[1])} {how}"
    if found.aspect == LEVEL:
        old, new = figures(before.level[place], after.level[place])
        return f"{name} at about {new} instead of {old}"
    if found.aspect == AMPLITUDE:
        return f"{name} {_loudness(before.amplitude[place], after.amplitude[place])}"
    what = contrast.difference(before.channel(place), after.channel(place), interval)
    return f"{what} in {name}" if len(after.channels) > 1 else what


def _loudness(before: float, after: float) -> str:
    if not (before and after):
        return "varying" if after else "constant"
    if (ratio := after / before) >= _MULTIPLE:
        return f"about {figures(ratio)[0]} times as loud"
    if ratio <= 1 / _MULTIPLE:
        return f"about {figures(1 / ratio)[0]} times quieter"
    return f"about {abs(ratio - 1):.0%} {'louder' if ratio > 1 else 'quieter'}"


def _coupling(before: float, after: float) -> str:
    old, new = (np.sign(each) * (abs(each) >= _TOGETHER) for each in (before, after))
    how = {1: "together", 0: "independently", -1: "in opposite ways"}[int(new)]
    if old == new:
        how = f"{'more' if (after > before) == (after > 0) else 'less'} closely linked"
    return f"{'' if old == new else 'moving '}{how} (correlation {after:z.2f}, from {before:z.2f})"


def _usual(model: ChannelFigures, place: int) -> str:
    name, level, amplitude = _name(model, place), model.level[place], model.amplitude[place]
    swing = figures(amplitude)[0]
    if LEVEL not in model.by:
        return f"{name} varying by about {swing}"
    unit = max(amplitude if AMPLITUDE in model.by else 0.0, model.level_spread[place])
    about = f"{name} at about {figures(round(level / unit, 1) * unit, resolution=unit)[0]}"
    return f"{about} ± {swing}" if AMPLITUDE in model.by and amplitude else about


def _name(model: ChannelFigures, place: int) -> str:
    return model.channels[place][:_LONGEST_NAME] if len(model.channels) > 1 else "values"


def _listed(phrases: list[str]) -> str:
    return ", and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))
