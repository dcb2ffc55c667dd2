"""Follow scikit-learn's conventions: the words that its tools look for, and `set_output`."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn import get_config

from karma_stream.errors import InputError, InvalidWindowError
from karma_stream.windows.values import NOT_NUMERIC


class _WrongTypeError(InvalidWindowError, TypeError):
    """scikit-learn expects a TypeError for a cell that is not a number."""


def wants_pandas(estimator: Any) -> bool:
    """Whether `set_output` or the global setting asks `transform` for a pandas frame."""
    own = getattr(estimator, "_sklearn_output_config", {})
    return bool(own.get("transform", get_config()["transform_output"]) == "pandas")


@contextmanager
def worded_for_sklearn(X: Any, needed: int, fitted_on: int | None = None) -> Iterator[None]:
    """Add to the message about an unusable series, where the table's shape or type is the cause."""
    if hasattr(X, "toarray"):
        raise InputError("sparse input is not supported: pass a dense array")
    try:
        yield
    except InvalidWindowError as error:
        if not isinstance(X, np.ndarray) or X.ndim != 2:
            raise
        kind, length = InvalidWindowError, X.shape[1]
        if X.dtype.kind == "c":
            more = "Complex data not supported"
        elif X.dtype == object and error.reason == NOT_NUMERIC:
            kind, more = _WrongTypeError, "Each value in the argument must be a string or a number"
        elif length < needed and fitted_on:
            more = (
                f"X has {length} features, but KARMA is expecting {fitted_on} features as input, "
                f"or any number from {needed}"
            )
        elif length < needed:
            shape = f"{length} feature(s) (shape={X.shape})"
            more = f"X has {shape} while a minimum of {needed} is required"
        else:
            raise
        raise kind(f"{error}. {more}.", error.reason) from None
