"""What the service without a broker is told to do."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

from karma_stream.formats.hints import Hints
from karma_stream.live.service_options import ServiceOptions
from karma_stream.sources.query_api import PrometheusAccess


@dataclass(frozen=True)
class PollingOptions:
    """`every` is None unless it was given."""

    access: PrometheusAccess
    queries: tuple[str, ...]
    since: str
    every: str | None
    delay: str | None


@dataclass(frozen=True)
class StandaloneOptions(ServiceOptions):
    """Without `polling` it reads a pipe, by `hints`."""

    state: Path
    group: str | None = None
    polling: PollingOptions | None = None
    hints: Hints = field(default_factory=Hints)
