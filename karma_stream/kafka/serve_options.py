"""What one copy of the service is told to do."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from karma_stream.formats.messages.record_fields import Fields
from karma_stream.formats.selection import Selection
from karma_stream.kafka.connection import Connection


@dataclass(frozen=True)
class ServeOptions:
    """One copy's options.

    `windowing` and `learner` hold only the arguments that the user gave, of `Windower` (with
    `window` for its size) and of `OnlineKARMA`. The rest come from the group's stored settings.
    """

    connection: Connection
    topic: str
    group: str
    fields: Fields = field(default_factory=Fields)
    selection: Selection = field(default_factory=Selection)
    windowing: dict[str, Any] = field(default_factory=dict)
    learner: dict[str, Any] = field(default_factory=dict)
    model: Path | None = None
    from_latest: bool = False
    session_timeout: float = 10.0
    http: str | None = None
    schema_registry: str | None = field(default=None, repr=False)
    webhook: str | None = field(default=None, repr=False)
    alertmanager: tuple[str, ...] = field(default=(), repr=False)
    notify: str | None = None
    external_url: str | None = None
