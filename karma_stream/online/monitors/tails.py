"""Allow for skewed signals, whose short means reach further than normal ones would."""

import numpy as np

# The bound is taken at the best of these, which suit shifts from 0.02 to 6 standard deviations.
_TILTS = np.geomspace(0.02, 6, 40)
_STRIDE = 5
_NOT_ZERO = 1e-12


def long_tail(along: np.ndarray, span: int) -> float:
    """The factor, at least 1, by which normal theory overstates the shift of the last values.

    Normal theory puts the chance of a mean m at exp(-span * m^2 / 2). The centred values' own
    distribution gives another exponent, by Chernoff's bound; the factor is their ratio.
    """
    if not along.any():
        return 1.0
    along = along / np.sqrt(along @ along / len(along))
    shift = along[-span:].sum() / span

    def exponents(tilts: np.ndarray) -> np.ndarray:
        return tilts * shift - np.log(np.exp(np.outer(tilts, along)).sum(axis=1) / len(along))

    # The exponent is concave in the tilt, so the best lies beside the best of a few.
    middle = _STRIDE * int(exponents(_TILTS[::_STRIDE]).argmax())
    best = exponents(_TILTS[max(middle - _STRIDE + 1, 0) : middle + _STRIDE]).max()
    return float(max(shift**2 / 2 / max(best, _NOT_ZERO), 1.0))
