"""What one copy of the service on Kafka is told to do."""

from __future__ import annotations

from dataclasses import dataclass, field

from karma_stream.formats.messages.record_fields import Fields
from karma_stream.kafka.connection import Connection
from karma_stream.live.service_options import ServiceOptions


@dataclass(frozen=True)
class ServeOptions(ServiceOptions):
    connection: Connection
    topic: str
    group: str
    fields: Fields = field(default_factory=Fields)
    from_latest: bool = False
    session_timeout: float = 10.0
    schema_registry: str | None = field(default=None, repr=False)
