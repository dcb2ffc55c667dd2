"""Keep two commands from writing in one folder. A lock ends with the process that has it."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from karma_stream.errors import KarmaError

# A process that has just been killed, or one that only looks, lets go within this many seconds.
_PATIENCE = 0.5


@contextmanager
def locked(folder: Path, remedy: str) -> Iterator[None]:
    with _opened(folder) as descriptor:
        deadline = time.monotonic() + _PATIENCE
        while not _lock(descriptor):
            if time.monotonic() > deadline:
                raise KarmaError(f"another karma-stream command is writing in {folder}; {remedy}")
            time.sleep(_PATIENCE / 10)
        yield


def is_locked(folder: Path) -> bool:
    with _opened(folder) as descriptor:
        return not _lock(descriptor, shared=True)


@contextmanager
def _opened(folder: Path) -> Iterator[int | None]:
    """None on Windows, which cannot lock a folder."""
    if sys.platform == "win32":
        yield None
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _lock(descriptor: int | None, shared: bool = False) -> bool:
    """Return false only if another process has the lock."""
    if descriptor is None:
        return True
    import fcntl

    try:
        fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
    except OSError as error:  # some network file systems have no such locks
        return not isinstance(error, BlockingIOError)
    return True
