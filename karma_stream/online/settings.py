"""The learner's settings, checked, and the thresholds that follow from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from scipy.special import chdtri, ndtri

from karma_stream.arma.order import Order, check_order, least_length
from karma_stream.errors import SettingError
from karma_stream.windows.preprocessing import Preprocessing

THRESHOLDS = ("score", "ljung_box", "mix_shift", "switch", "outlier")
LARGEST_BATCH = 1024

# Each test's share of the false-alarm budget. The rest is slack for births and for baselines
# that are still short.
_SHARE = {"score": 0.45, "ljung_box": 0.35, "mix_shift": 0.1, "switch": 0.1}
_OUTLIER = 3.3
# Residuals that a window needs beyond the bare minimum for its own fit to mean anything.
_SPARE = 7
_SHORTEST_BEFORE_CHOICE = 16


@dataclass(frozen=True)
class Settings:
    """The arguments of `OnlineKARMA`, as plain values."""

    n_clusters: int | str
    order: Order | str
    warmup: int
    batch_size: int
    refit_every: int | None
    false_alarm_every: float
    min_cluster_size: int
    max_clusters: int
    seed: int | None
    loss: str
    center: bool
    log: bool
    smooth: int
    calibration: str
    thresholds: dict[str, float] | None
    spawn: bool
    memory: int
    retire_after: int | None
    max_keys: int

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Settings":
        """Settings from a user's values, or an error that names the one at fault."""
        order = given["order"]
        settings = cls(
            n_clusters=_whole(given, "n_clusters", 1, otherwise="auto"),
            order=order if isinstance(order, str) and order == "auto" else check_order(order),
            warmup=_whole(given, "warmup", 1),
            batch_size=_whole(given, "batch_size", 1, LARGEST_BATCH),
            refit_every=_whole(given, "refit_every", 1, otherwise=None),
            false_alarm_every=_positive("false_alarm_every", given["false_alarm_every"], 1),
            min_cluster_size=_whole(given, "min_cluster_size", 2, 200),
            max_clusters=_whole(given, "max_clusters", 1),
            seed=_whole(given, "seed", 0, otherwise=None),
            loss=_one_of(given, "loss", ("css", "lad")),
            center=bool(_one_of(given, "center", (True, False))),
            log=bool(_one_of(given, "log", (True, False))),
            smooth=_whole(given, "smooth", 1),
            calibration=_one_of(given, "calibration", ("empirical", "chi2")),
            thresholds=_thresholds(given["thresholds"]),
            spawn=bool(_one_of(given, "spawn", (True, False))),
            memory=_whole(given, "memory", 2),
            retire_after=_whole(given, "retire_after", 1, otherwise=None),
            max_keys=_whole(given, "max_keys", 1),
        )
        for name in ("max_clusters", "warmup"):
            if isinstance(settings.n_clusters, int) and settings.n_clusters > given[name]:
                raise SettingError(
                    f"n_clusters={settings.n_clusters} is more than {name}={given[name]}"
                )
        return settings

    def preprocessing(self, order: Order | str) -> Preprocessing:
        """How windows are prepared under an order, or while the order is yet to be chosen."""
        if isinstance(order, str):
            return Preprocessing(0, self.center, self.log, self.smooth, _SHORTEST_BEFORE_CHOICE)
        p, d, q = order
        return Preprocessing(d, self.center, self.log, self.smooth, least_length(p, q) + _SPARE)

    def threshold(self, name: str, df: int = 1) -> float:
        """The level at which a test on `df` degrees of freedom is looked into.

        A window belongs to one cluster, so a rate per cluster's window is a rate per window of
        the stream, however many clusters there are.
        """
        if self.thresholds and name in self.thresholds:
            return self.thresholds[name]
        if name == "outlier":
            return _OUTLIER
        if self.calibration == "chi2" and name == "ljung_box":
            return float(ndtri(min(1 / self.false_alarm_every, 0.4))) ** 2
        if self.calibration == "chi2" and name == "score":
            return math.inf
        rate = _SHARE[name] / self.false_alarm_every
        return -math.log(rate) if name == "switch" else float(chdtri(max(df, 1), rate))


def _whole(
    given: Mapping[str, Any], name: str, least: int, most: int = 2**63 - 1, otherwise: Any = ...
) -> Any:
    value = given[name]
    if isinstance(value, type(otherwise)) and value == otherwise:
        return value
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    span = f"from {least} to {most}" if most < 2**63 - 1 else f"of at least {least}"
    other = "" if otherwise is ... else f" or {otherwise!r}"
    raise SettingError(f"{name} must be a whole number {span}{other}, not {value!r}")


def _positive(name: str, value: Any, above: float) -> float:
    if not isinstance(value, Real) or not above < float(value) < 1e300:
        raise SettingError(f"{name} must be a finite number above {above}, not {value!r}")
    return int(value) if isinstance(value, Integral) else float(value)


def _one_of(given: Mapping[str, Any], name: str, choices: tuple[Any, ...]) -> Any:
    if given[name] not in choices:
        raise SettingError(f"{name} must be {' or '.join(map(repr, choices))}, not {given[name]!r}")
    return given[name]


def _thresholds(given: Any) -> dict[str, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or set(given) - set(THRESHOLDS):
        raise SettingError(f"thresholds must map some of {', '.join(THRESHOLDS)}, not {given!r}")
    return {name: float(_positive(f"threshold {name}", given[name], 0)) for name in given}
