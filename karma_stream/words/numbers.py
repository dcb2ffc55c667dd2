"""Write numbers with no more digits than a reader needs."""

from math import floor, log10

_MOST_DIGITS = 12
# From here on a number has a word or an exponent, and so have those beside it.
_HUGE = 1e9
_WORDS = {3: "billion", 4: "trillion"}  # by the power of 1,000
# A value under this share of the change is written as 0, as it may be rounding error.
_NEGLIGIBLE = 1e-5


def figures(*values: float, resolution: float = 0.0) -> list[str]:
    """Write numbers with the digits that show their difference, or `resolution`, to a tenth.

    >>> figures(20.13, 85.2), figures(1000.04, 1000.91), figures(0.0, 3.2e9)
    (['20', '85'], ['1,000.04', '1,000.91'], ['0', '3.2 billion'])
    >>> figures(7.1e8, 1.8e9), figures(7.1e14, 1.8e15)
    (['0.71 billion', '1.8 billion'], ['7.1e+14', '1.8e+15'])
    """
    power = floor(log10(max(*map(abs, values), 1)) / 3)
    if word := _WORDS.get(power):
        scaled = figures(*(x / 1000**power for x in values), resolution=resolution / 1000**power)
        return [text if text == "0" else f"{text} {word}" for text in scaled]
    unit = resolution or max(values) - min(values) or abs(values[0]) or 1.0
    largest = max(*map(abs, values), unit)
    places = min(1 - floor(log10(unit)), _MOST_DIGITS - floor(log10(largest)))
    huge = max(map(abs, values)) >= _HUGE
    return [_figure(x, places, huge) if abs(x) > _NEGLIGIBLE * unit else "0" for x in values]


def _figure(value: float, places: int, huge: bool) -> str:
    """With so many decimal places, and two digits at least."""
    size = floor(log10(abs(value)))
    places = max(places, 1 - size)
    if size <= -5 or huge:
        return f"{value:.{places + size + 1}g}"
    text = f"{round(value, places):,.{max(places, 0)}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
