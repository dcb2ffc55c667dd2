"""What the service is told to do, whatever its source."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from karma_stream.formats.selection import Selection


@dataclass(frozen=True, kw_only=True)
class ServiceOptions:
    """`windowing` and `learner` hold only the arguments that the user gave, of `Windower` (with
    `window` for its size) and of `OnlineKARMA`. The rest come from the stored settings.
    """

    selection: Selection = field(default_factory=Selection)
    windowing: dict[str, Any] = field(default_factory=dict)
    learner: dict[str, Any] = field(default_factory=dict)
    model: Path | None = None
    http: str | None = None
    external_url: str | None = None
    webhook: str | None = field(default=None, repr=False)
    alertmanager: tuple[str, ...] = field(default=(), repr=False)
    notify: str | None = None
    tls_ca: Path | None = None
