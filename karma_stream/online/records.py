"""What the learner returns."""

from __future__ import annotations

from dataclasses import dataclass, make_dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from karma_stream.alerts.alert import Alert
from karma_stream.errors import Rejection
from karma_stream.windows.window import Key, Window

if TYPE_CHECKING:
    from karma_stream.arma.model import ARMA
    from karma_stream.var.var_model import VAR

# Released pickles name this module as the home of `Alert` and `Window`.
__all__ = ["Alert", "Assignment", "ClusterStatus", "Outcome", "Window"]


class Assignment(msgspec.Struct):
    """Where one window went. `index` counts the usable windows before it.

    `score` is how oddly the window fits its cluster, in standard deviations of the cluster's own
    windows. `mean` and `residual_std` are in the window's units. `name` is the cluster's, if any.
    """

    index: int
    key: Key
    time: Any
    cluster: int
    outlier: bool
    score: float
    mean: float
    residual_std: float
    name: str | None = None


# pandas and polars make columns of records that have these. A dataclass would be slower to make.
Assignment.__dataclass_fields__ = make_dataclass(  # type: ignore[attr-defined]
    "Fields", Assignment.__struct_fields__
).__dataclass_fields__


class StateChange(NamedTuple):
    """The window with this index made the cluster `state` its key's present state."""

    index: int  # type: ignore[assignment]
    key: Key
    state: int


class Outcome(NamedTuple):
    """The result of `OnlineKARMA.process`."""

    assignments: list[Assignment]
    rejections: list[Rejection]


@dataclass(frozen=True)
class ClusterStatus:
    """One cluster as it stands. A statistic at or above its threshold is looked into for drift.

    `ljung_box` is the rolling grouped statistic on `ljung_box_df` degrees of freedom, and
    `ljung_box_shift` its distance from the cluster's own baseline. `interval` is the seconds
    between its keys' samples, if that is known and most of them agree.
    """

    id: int
    model: ARMA | VAR
    windows: int
    outliers: int
    share: float
    ljung_box: float
    ljung_box_df: int
    ljung_box_shift: float
    ljung_box_threshold: float
    score_shift: float
    score_threshold: float
    name: str | None = None
    interval: float | None = None
