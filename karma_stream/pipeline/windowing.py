"""The options by which samples are cut into windows."""

from numbers import Integral
from typing import Any, NamedTuple, Self

from karma_stream.errors import SettingError

MAX_SIZE = 100_000
# Long enough to tell kinds of behaviour apart, and short enough that a key soon has a cluster.
AUTO_WINDOW = 128


class Windowing(NamedTuple):
    """The arguments of `Windower`, under the names of their flags."""

    window: int
    step: int
    reorder: int
    max_gap: float | None
    max_keys: int
    rates: bool
    joint: bool = False  # a source's keys are the channels of one window

    @classmethod
    def checked(
        cls,
        window: int,
        step: int | None = None,
        reorder: int = 0,
        max_gap: float | None = None,
        max_keys: int = 100_000,
        rates: bool = False,
        joint: bool = False,
    ) -> Self:
        window = _whole("the window size", window, 2, MAX_SIZE)
        step = window if step is None else _whole("step", step, 1, window)
        reorder = _whole("reorder", reorder, 0, MAX_SIZE)
        max_keys = _whole("max_keys", max_keys, 1, 10**9)
        if max_gap is not None and not max_gap > 0:
            raise SettingError(f"max_gap must be above 0, not {max_gap!r}")
        return cls(window, step, reorder, max_gap, max_keys, bool(rates), bool(joint))

    def metadata(self) -> dict[str, Any]:
        """What a model remembers."""
        joint = {"joint": True} if self.joint else {}
        return {"window": self.window, "step": self.step, "rates": self.rates} | joint


def _whole(name: str, value: Any, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= int(value) <= most:
        raise SettingError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)
