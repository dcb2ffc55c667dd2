"""What the compiled loop knows of a mini-batch, which is all that monitors see of it."""

from typing import NamedTuple

import numpy as np

# The customary lags of a Ljung-Box statistic.
LAGS = 20

WINDOW = np.dtype(
    [
        ("index", "i8"),  # its position among the usable windows of the stream
        ("key", "i8"),  # a slot, or NO_KEY
        ("length", "i8"),
        # Under the live models:
        ("row", "i8"),
        ("cluster", "i8"),  # the id of that row
        ("score", "f8"),
        ("residuals", "f8"),  # how many it has
        ("mean_excess", "f8"),  # the loss that its own fit would save, for each of those
        ("excess_root", "f8"),  # the cube root of its excess loss
        ("residual_std", "f8"),
        # Under the references. Live models move their boundaries all the time, which would look
        # like a change in the clusters on both sides.
        ("reference_row", "i8"),
        ("ljung_box", "f8"),
        ("ljung_box_df", "f8"),
        # Of its key, if it has one:
        ("outlier_run", "i8"),  # outliers in a row, up to this window
        ("home", "i8"),  # these two are as before this window, and set only if it is clear
        ("home_windows", "f8"),
        ("between", "i8"),  # earlier outliers that this window has shown to hold a change of state
        ("entered", "?"),  # this window has made its cluster the key's present state
        ("outlier", "?"),
        ("clear", "?"),  # it is no outlier, and the live models and the references agree on it
    ],
    align=True,
)


class MiniBatch(NamedTuple):
    """Some consecutive windows, after they have been assigned and learned."""

    windows: np.ndarray  # of WINDOW
    gradients: np.ndarray  # by window: minus that of its log loss under its reference, scaled
    clusters: np.ndarray  # of clusters.STATS, by row
    warming_up: bool  # these windows only give a baseline, and no check follows them
