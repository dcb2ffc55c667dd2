"""Compare a clustering with known groups."""

from typing import Any

import numpy as np

from karma_stream.errors import InputError


def similarity(truth: Any, labels: Any) -> float:
    """The score of Kalpakis, Gada and Puttagunta (2001): 1 when the two groupings are the same.

    Each true group counts its best overlap with a cluster, so the order of the arguments matters.

    >>> round(similarity(["a", "a", "b", "b"], [0, 0, 0, 1]), 3)
    0.733
    """
    truth, labels = np.asarray(truth), np.asarray(labels)
    if truth.ndim != 1 or truth.shape != labels.shape or not len(truth):
        raise InputError(
            f"expected two flat lists of the same length, not {truth.shape} and {labels.shape}"
        )
    groups, clusters = (np.unique(names, return_inverse=True)[1] for names in (truth, labels))
    shared = np.zeros((groups.max() + 1, clusters.max() + 1))
    np.add.at(shared, (groups, clusters), 1)
    overlap = 2 * shared / (shared.sum(axis=1, keepdims=True) + shared.sum(axis=0))
    return float(overlap.max(axis=1).mean())
