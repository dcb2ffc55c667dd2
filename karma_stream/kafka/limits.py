"""What the broker and a group's topics will take."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import astuple, dataclass, field

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from kafka.protocol.api_key import ApiKey

from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.topics import KEEP, Topics

# Brokers and the client stop at 1 MiB by default.
_USUAL_BYTES = 1_000_000
# For a message's key, and what Kafka puts around it.
_FRAMING = 2048
# An assignment or a rejection cannot be split, and one with the longest key needs about this.
_LEAST_BYTES = 16 << 10


@dataclass(frozen=True)
class Limits:
    """`sizes` holds each topic's `max.message.bytes`, which is a limit on a whole batch."""

    sizes: dict[str, int] = field(default_factory=dict)
    compacted: frozenset[str] = frozenset()

    @classmethod
    def of(cls, admin: KafkaAdminClient, topics: Iterable[str]) -> Limits:
        """Ask the broker."""
        return cls._from(_configs(admin, topics))

    @classmethod
    def checked(cls, admin: KafkaAdminClient, topics: Topics) -> Limits:
        """Ask the broker, and refuse settings under which the group cannot work."""
        configs = _configs(admin, astuple(topics))
        for topic in (topics.windows, topics.state):
            wrong = [f"{k}={v}" for k, v in KEEP.items() if configs[topic].get(k, v) != v]
            if wrong:
                raise ServiceError(
                    f"{topic} could lose the service's state: set {', '.join(wrong)} on it"
                )
        limits = cls._from(configs)
        for topic, size in limits.sizes.items():
            if size < _LEAST_BYTES:
                raise ServiceError(
                    f"{topic} has max.message.bytes={size}: set it to at least {_LEAST_BYTES}"
                )
        return limits

    @classmethod
    def _from(cls, configs: dict[str, dict[str, str]]) -> Limits:
        sizes = {t: int(c.get("max.message.bytes") or _USUAL_BYTES) for t, c in configs.items()}
        compacted = (t for t, c in configs.items() if "compact" in c.get("cleanup.policy", ""))
        return cls(sizes, frozenset(compacted))

    @property
    def batch(self) -> int:
        """A producer has one size of batch for all its topics."""
        return min([_USUAL_BYTES, *self.sizes.values()])

    def room(self, topic: str) -> int:
        """The most bytes in the value of one message."""
        return min(self.sizes.get(topic, _USUAL_BYTES), _USUAL_BYTES) - _FRAMING


def check_broker(admin: KafkaAdminClient) -> None:
    """Refuse a broker that could not keep the service's promises."""
    offered = admin.api_versions()
    if not {ApiKey.InitProducerId, ApiKey.TxnOffsetCommit, ApiKey.EndTxn} <= offered.keys():
        raise ServiceError("this broker has no transactions, which the service needs")
    if ApiKey.ListTransactions not in offered:
        raise ServiceError("this broker cannot list transactions; the service needs Kafka 3.0")


def _configs(admin: KafkaAdminClient, topics: Iterable[str]) -> dict[str, dict[str, str]]:
    """A topic whose settings we may not read has none."""
    resources = [ConfigResource("topic", topic) for topic in topics]
    found = admin.describe_configs(resources, config_filter="all")["topic"]
    return {
        topic: {name: entry["value"] or "" for name, entry in entries.items()}
        for topic, entries in found.items()
    }
