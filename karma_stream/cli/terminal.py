"""Printing that shows users' text as text, never as markup or control codes."""

import gc
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]")


def plain(text: object) -> str:
    r"""Spell out the characters that a terminal would obey.

    >>> print(plain("\x1b[31mred"))
    \x1b[31mred
    """
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def say(text: object = "") -> None:
    """Print a line of results."""
    try:
        print(plain(text), flush=True)
    except BrokenPipeError:  # as after `| head`: the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def warn(text: object) -> None:
    """Print a line on standard error."""
    print(plain(text), file=sys.stderr, flush=True)


@contextmanager
def progress(task: str, measured: bool = True) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal, and give the function that sets it to a share from 0 to 1."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        job = bar.add_task(task, total=1.0 if measured else None)
        yield lambda share: bar.update(job, completed=share)


@contextmanager
def importing() -> Iterator[None]:
    """What is imported within this lives to the end, so it is never searched for cycles."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
