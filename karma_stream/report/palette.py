"""Colours. A cluster's colour follows from its id, so it never changes while a page reloads."""

from functools import cache

import numpy as np

INK = "#1b2430"
GREY = "#7c8694"
PALE = "#c3c9d2"
ALERT = "#b3261e"
BAND = "#c8e8d8"
# The dark theme's panels, which are `--panel` in style.css.
DARK_PANEL = "#1a2029"
_ON_DARK = {INK: "#e4e8ee", GREY: "#97a2b2", PALE: "#6b7685", ALERT: "#ff8a80", BAND: "#235240"}
# WCAG's least contrast between a drawing and what is behind it.
_LEAST_CONTRAST = 3
# The share of colour in a tint: hues can still be told apart, and ink stands out on all of them.
_TINT = 0.3

# Okabe and Ito's colours, then some of Paul Tol's: both sets allow for colour blindness.
_HUES = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442"),
    *("#332288", "#882255", "#999933", "#7fd1b9"),
)
# Each hue comes plain, lighter and darker.
N_COLOURS = 3 * len(_HUES)


def hue(cluster: int) -> int:
    """Return the number of a cluster's colour, by which the page's styles know it."""
    return cluster % N_COLOURS


def colour(cluster: int | None) -> str:
    """Return a cluster's fill. Past the last hue come lighter ones, then darker ones."""
    if cluster is None:
        return PALE
    tone, place = divmod(hue(cluster), len(_HUES))
    base = _channels(_HUES[place])
    return _code((base, 0.45 * base + 0.55, 0.6 * base)[tone])


def stroke(cluster: int | None) -> str:
    """Return a cluster's colour, darkened as far as a thin line on white needs."""
    shade = colour(cluster)
    while contrast(shade, "#ffffff") < _LEAST_CONTRAST:
        shade = _code(0.93 * _channels(shade))
    return shade


def tint(cluster: int) -> str:
    """Return a cluster's colour, pale enough to lie behind a line."""
    return _code(1 - _TINT * (1 - _channels(colour(cluster))))


@cache
def on_dark() -> dict[str, str]:
    """Return what each colour of a chart becomes in the dark theme."""
    found = dict(_ON_DARK)
    for cluster in range(N_COLOURS):
        shade = colour(cluster)
        while contrast(shade, DARK_PANEL) < _LEAST_CONTRAST:
            shade = _code(0.05 + 0.95 * _channels(shade))
        found[colour(cluster)] = found[stroke(cluster)] = shade
        found[tint(cluster)] = _code(_TINT * _channels(shade) + (1 - _TINT) * _channels(DARK_PANEL))
    return found


def text_on(fill: str) -> str:
    """Return white or black, whichever reads better on a fill."""
    return max("#ffffff", "#000000", key=lambda text: contrast(text, fill))


def contrast(one: str, other: str) -> float:
    """Return the contrast ratio of two colours as WCAG defines it, from 1 to 21."""
    dark, light = sorted(map(_luminance, (one, other)))
    return (light + 0.05) / (dark + 0.05)


def _luminance(code: str) -> float:
    rgb = _channels(code)
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    return float(linear @ (0.2126, 0.7152, 0.0722))


def _channels(code: str) -> np.ndarray:
    return np.array(list(bytes.fromhex(code[1:]))) / 255


def _code(rgb: np.ndarray) -> str:
    return "#" + bytes(round(255 * each) for each in rgb).hex()
