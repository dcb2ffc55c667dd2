"""An ARIMA order, and what it asks of a series."""

from typing import Any

import numpy as np

from karma_stream.errors import SettingError

Order = tuple[int, int, int]

MOST_COEFFICIENTS = 64


def check_order(order: Any) -> Order:
    """An order as three plain integers."""
    parts = tuple(order) if isinstance(order, tuple | list | np.ndarray) else ()
    if len(parts) != 3 or not all(isinstance(n, int | np.integer) and n >= 0 for n in parts):
        raise SettingError(f"order must be three whole numbers (p, d, q), not {order!r}")
    p, d, q = map(int, parts)
    if not 1 <= p + q <= MOST_COEFFICIENTS or d > 3:
        raise SettingError(
            f"order needs p + q from 1 to {MOST_COEFFICIENTS} and d of at most 3, not {order!r}"
        )
    return p, d, q


def least_length(p: int, q: int) -> int:
    """The fewest prepared samples that leave more residuals than coefficients."""
    return max(3, 2 * p + q + 1)
