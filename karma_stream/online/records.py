"""What goes into the learner and what comes out of it."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from datetime import date
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import msgspec

from karma_stream.errors import Rejection
from karma_stream.windows.window import Key

# Pickles from the first release look for this class here.
from karma_stream.windows.window import Window as Window

if TYPE_CHECKING:
    from karma_stream.arma.model import ARMA

AlertKind = Literal["drift", "new_cluster", "mix_shift", "switch", "merged", "retired"]


class Assignment(msgspec.Struct):
    """Where one window went. `index` counts the usable windows before it.

    `score` is how oddly the window fits its cluster, in standard deviations of the cluster's own
    windows. `mean` and `residual_std` are in the window's units.
    """

    index: int
    key: Key
    time: Any
    cluster: int
    outlier: bool
    score: float
    mean: float
    residual_std: float


class Outcome(NamedTuple):
    """The result of `OnlineKARMA.process`."""

    assignments: list[Assignment]
    rejections: list[Rejection]


@dataclass(frozen=True)
class Alert:
    """One change. `index` is the 0-based position of the window that raised it.

    `cluster` is the cluster most concerned, and `evidence` holds plain JSON values.
    """

    id: str
    kind: AlertKind
    cluster: int
    index: int
    time: Any
    message: str
    evidence: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as JSON values. A date or datetime becomes ISO 8601 text."""
        time = self.time.isoformat() if isinstance(self.time, date) else self.time
        return asdict(self) | {"time": time}


@dataclass(frozen=True)
class ClusterStatus:
    """One cluster as it stands. A statistic at or above its threshold is looked into for drift.

    `ljung_box` is the rolling grouped statistic on `ljung_box_df` degrees of freedom, and
    `ljung_box_shift` its distance from the cluster's own baseline.
    """

    id: int
    model: ARMA
    windows: int
    outliers: int
    share: float
    ljung_box: float
    ljung_box_df: int
    ljung_box_shift: float
    ljung_box_threshold: float
    score_shift: float
    score_threshold: float
