"""What was read from a collection, and the warning for one that can be read in two ways."""

import inspect
import warnings
from typing import Any, NamedTuple

import numpy as np

_PACKAGE = __name__.partition(".")[0]


class ReadSeries(NamedTuple):
    """A collection's windows, with the keys and times that it holds beside them."""

    rows: np.ndarray | list[Any]
    keys: list[Any] | None = None
    times: list[Any] | None = None
    index: Any = None  # a pandas Index that labels a result for each window


def warn_of_doubt(message: str) -> None:
    """Warn at the user's own line, since Python shows a warning once for each line."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith(f"{_PACKAGE}."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
