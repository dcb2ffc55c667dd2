"""Printing that shows users' text as text, never as markup or control codes."""

import re
import sys

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    r"""Spell out the characters that a terminal would obey.

    >>> print(plain("\x1b[31mred"))
    \x1b[31mred
    """
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: object = "") -> None:
    """Print a line of results."""
    print(plain(text), flush=True)


def warn(text: object) -> None:
    """Print a line on standard error."""
    print(plain(text), file=sys.stderr, flush=True)
