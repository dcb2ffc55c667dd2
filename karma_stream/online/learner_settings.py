"""The learner's settings, checked."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.rule_fields import Rule, checked_rules
from karma_stream.arma.order import Order, check_order, least_length
from karma_stream.batch.channel_fitting import check_for_channels
from karma_stream.errors import SettingError
from karma_stream.times import zone
from karma_stream.windows.aspects import By, check_by, is_arma
from karma_stream.windows.preprocessing import Preprocessing

# Windows wait in memory for their mini-batch, and their alerts wait with them.
_LARGEST_BATCH = 1024
# The pool of outliers holds 256.
_LARGEST_MIN_CLUSTER = 200
_LARGEST_WHOLE, _LARGEST_REAL = 2**63 - 1, 1e300
_SLOWEST_RATE = 1e-9  # a sample in 30 years
# Residuals that a window needs beyond the bare minimum for its own fit to mean anything.
_SPARE = 7
# Leaves the choice of order room for a few coefficients.
_SHORTEST_BEFORE_CHOICE = 16

# What a learner that was stored before these settings existed has for them.
BEFORE_WATCH: dict[str, Any] = {"watch": False, "pages_per_day": 10, "mute": None}
BEFORE_UNITS: dict[str, Any] = {"sample_rate": None}
BEFORE_CHANNELS: dict[str, Any] = {"by": "auto"}
BEFORE_TUNING: dict[str, Any] = {"sensitivity": 1.0, "timezone": "UTC"}
BEFORE_RULES: dict[str, Any] = {"rules": None}
ADDED_SETTINGS = BEFORE_WATCH | BEFORE_UNITS | BEFORE_CHANNELS | BEFORE_TUNING | BEFORE_RULES
# The settings that a stored learner lets its user change, since its models do not rest on them.
ADJUSTABLE = (
    *BEFORE_WATCH,
    "false_alarm_every",
    "thresholds",
    *BEFORE_UNITS,
    *BEFORE_TUNING,
    *BEFORE_RULES,
)


@dataclass(frozen=True)
class LearnerSettings:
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
    watch: bool
    pages_per_day: float | None
    mute: tuple[str, ...] | None
    sample_rate: float | None
    by: By
    sensitivity: float
    timezone: str
    rules: tuple[Rule, ...] | None

    @classmethod
    def checked(cls, given: Mapping[str, Any], threshold_names: Sequence[str]) -> "LearnerSettings":
        """Settings from a user's values, or an error that names the one at fault."""
        order, pages, rate = given["order"], given["pages_per_day"], given["sample_rate"]
        settings = cls(
            n_clusters=_whole(given, "n_clusters", 1, otherwise="auto"),
            order=order if isinstance(order, str) and order == "auto" else check_order(order),
            warmup=_whole(given, "warmup", 1),
            batch_size=_whole(given, "batch_size", 1, _LARGEST_BATCH),
            refit_every=_whole(given, "refit_every", 1, otherwise=None),
            false_alarm_every=_positive("false_alarm_every", given["false_alarm_every"], 1),
            min_cluster_size=_whole(given, "min_cluster_size", 2, _LARGEST_MIN_CLUSTER),
            max_clusters=_whole(given, "max_clusters", 1),
            seed=_whole(given, "seed", 0, otherwise=None),
            loss=_one_of(given, "loss", ("css", "lad")),
            center=bool(_one_of(given, "center", (True, False))),
            log=bool(_one_of(given, "log", (True, False))),
            smooth=_whole(given, "smooth", 1),
            calibration=_one_of(given, "calibration", ("empirical", "chi2")),
            thresholds=_thresholds(given["thresholds"], threshold_names),
            spawn=bool(_one_of(given, "spawn", (True, False))),
            memory=_whole(given, "memory", 2),
            retire_after=_whole(given, "retire_after", 1, otherwise=None),
            max_keys=_whole(given, "max_keys", 1),
            watch=bool(_one_of(given, "watch", (True, False))),
            pages_per_day=None if pages is None else _positive("pages_per_day", pages, 0),
            mute=_kinds(given["mute"]),
            sample_rate=None if rate is None else _positive("sample_rate", rate, _SLOWEST_RATE),
            by=check_by(given["by"]),
            sensitivity=float(_positive("sensitivity", given["sensitivity"], 0)),
            timezone=(timezone := _zone_name(given["timezone"])),
            rules=checked_rules(given["rules"], timezone),
        )
        for name in ("max_clusters", "warmup"):
            if isinstance(settings.n_clusters, int) and settings.n_clusters > given[name]:
                raise SettingError(
                    f"n_clusters={settings.n_clusters} is more than {name}={given[name]}"
                )
        if not is_arma(settings.by):
            settings.check_for_channels()
        return settings

    def check_for_channels(self) -> None:
        check_for_channels(self.order, loss=self.loss, center=self.center)

    def preprocessing(self, order: Order | str) -> Preprocessing:
        """How windows are prepared under an order, or while the order is yet to be chosen."""
        if isinstance(order, str):
            return Preprocessing(0, self.center, self.log, self.smooth, _SHORTEST_BEFORE_CHOICE)
        p, d, q = order
        return Preprocessing(d, self.center, self.log, self.smooth, least_length(p, q) + _SPARE)

    @property
    def textbook(self) -> bool:
        """Whether statistics are set against chi-squared itself, and not against a baseline."""
        return self.calibration == "chi2"

    def threshold(self, name: str, default: float) -> float:
        """The level that the user has fixed under this name, or else the default."""
        return float((self.thresholds or {}).get(name, default))


def _whole(
    given: Mapping[str, Any],
    name: str,
    least: int,
    most: int = _LARGEST_WHOLE,
    otherwise: Any = ...,
) -> Any:
    value = given[name]
    if isinstance(value, type(otherwise)) and value == otherwise:
        return value
    if isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) <= most:
        return int(value)
    span = f"from {least} to {most}" if most < _LARGEST_WHOLE else f"of at least {least}"
    other = "" if otherwise is ... else f" or {otherwise!r}"
    raise SettingError(f"{name} must be a whole number {span}{other}, not {value!r}")


def _positive(name: str, value: Any, above: float) -> float:
    if not isinstance(value, Real) or not above < float(value) < _LARGEST_REAL:
        raise SettingError(f"{name} must be a finite number above {above}, not {value!r}")
    return int(value) if isinstance(value, Integral) else float(value)


def _one_of(given: Mapping[str, Any], name: str, choices: tuple[Any, ...]) -> Any:
    if given[name] not in choices:
        raise SettingError(f"{name} must be {' or '.join(map(repr, choices))}, not {given[name]!r}")
    return given[name]


def _zone_name(given: Any) -> str:
    """A `ZoneInfo` will do too, as its text is its name."""
    zone(name := str(given))
    return name


def _kinds(given: Any) -> tuple[str, ...] | None:
    kinds = [given] if isinstance(given, str) else [] if given is None else given
    if not isinstance(kinds, Collection) or not all(kind in list(KINDS) for kind in kinds):
        raise SettingError(f"mute must list some of {', '.join(KINDS)}, not {given!r}")
    return tuple(kind for kind in KINDS if kind in kinds) or None


def _thresholds(given: Any, names: Sequence[str]) -> dict[str, float] | None:
    if given is None:
        return None
    if not isinstance(given, Mapping) or set(given) - set(names):
        raise SettingError(f"thresholds must map some of {', '.join(names)}, not {given!r}")
    return {name: float(_positive(f"threshold {name}", given[name], 0)) for name in given} or None
