"""Words for clusters' models, whichever family they are of."""

from collections.abc import Iterable
from typing import Any

from karma_stream.var.var_model import ChannelFigures
from karma_stream.words import behaviour, channel_phrases, contrast


def describe(model: Any, interval: float | None = None) -> str:
    """Return a short phrase, such as "oscillates about every 8 samples", that follows "It".

    `interval` is the seconds from one sample to the next, if that is known.
    """
    words = channel_phrases if isinstance(model, ChannelFigures) else behaviour
    return words.describe(model, interval)


def change(before: Any, after: Any, interval: float | None = None) -> str:
    """How one cluster has moved. It follows "It shows"."""
    words = channel_phrases if isinstance(after, ChannelFigures) else contrast
    return words.change(before, after, interval)


def compared(other: Any, model: Any, called: str, interval: float | None) -> str:
    """How a model differs from another, which is `called` so. It follows "It shows"."""
    if isinstance(model, ChannelFigures):
        return f"{channel_phrases.change(other, model, interval)}, compared with {called}"
    return f"{contrast.difference(other, model, interval)} than {called}"


def descriptions(clusters: Iterable[Any], noun: str = "cluster") -> dict[int, str]:
    """A phrase for each cluster, by id. No two are the same. A cluster has `Modelled`'s fields.

    Each cluster of channels is compared with the busiest one. The busiest is described by the
    channels in which the others differ from it.
    """
    known = list(clusters)
    if not (known and isinstance(known[0].model, ChannelFigures)):
        return contrast.descriptions(known)
    first, *others = sorted(known, key=lambda each: -getattr(each, "windows", 0))
    found = [d for each in others for d in channel_phrases.differences(first.model, each.model)]
    shown = channel_phrases.places_of(sorted(found, reverse=True))
    said = {first.id: channel_phrases.describe(first.model, first.interval, shown)}
    called = f"'{name}'" if (name := getattr(first, "name", None)) else f"{noun} {first.id}"
    for each in others:
        phrase = f"shows {compared(first.model, each.model, called, each.interval)}"
        said[each.id] = f"{phrase} ({each.id})" if phrase in said.values() else phrase
    return {each.id: said[each.id] for each in known}
