"""Lengths and rhythms in clock time, or in samples where the time between those is unknown.

An `interval` is the seconds from one sample to the next, or None.
"""

_UNITS = (("day", 86_400), ("hour", 3600), ("minute", 60), ("second", 1))
_FRACTIONS = (("ms", 1e-3), ("µs", 1e-6))
_MULTIPLES = (("MHz", 1e6), ("kHz", 1e3), ("Hz", 1))
# Below this many of a unit, a whole one is a large difference.
_NEEDS_A_DECIMAL = 5


def duration(seconds: float) -> str:
    """A length of time in the largest unit of which it holds two.

    >>> duration(5400), duration(200_000), duration(1), duration(0.0125)
    ('90 minutes', '2.3 days', '1 second', '12 ms')
    """
    if seconds < 1:
        name, size = next((unit for unit in _FRACTIONS if seconds >= unit[1]), _FRACTIONS[-1])
        return f"{float(f'{seconds / size:.2g}'):g} {name}"
    name, size = next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])
    return _counted(seconds / size, name)


def length(samples: float, interval: float | None) -> str:
    """How long some samples take.

    >>> length(8, None), length(8, 300)
    ('8 samples', '40 minutes')
    """
    return duration(samples * interval) if interval else _counted(samples, "sample")


def frequency(hertz: float) -> str:
    """To three digits.

    >>> frequency(157.3), frequency(3412)
    ('157 Hz', '3.41 kHz')
    """
    name, size = next((unit for unit in _MULTIPLES if hertz >= 0.9995 * unit[1]), _MULTIPLES[-1])
    return f"{float(f'{hertz / size:.3g}'):g} {name}"


def rhythm(period: float, interval: float | None) -> str:
    """How often a cycle of `period` samples comes round.

    >>> rhythm(8, None), rhythm(8, 300), rhythm(76.4, 1 / 12_000)
    ('about every 8 samples', 'about every 40 minutes', 'at about 157 Hz')
    """
    if interval and period * interval < 1:
        return f"at about {frequency(1 / (period * interval))}"
    return f"about every {length(period, interval)}"


def _counted(number: float, noun: str) -> str:
    text = _rough(number)
    return f"{text} {noun}{'s' * (text != '1')}"


def _rough(number: float) -> str:
    return f"{number:.2g}" if number < _NEEDS_A_DECIMAL else f"{number:,.0f}"
