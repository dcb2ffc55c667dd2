"""The topics of one group: their names, and making them."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, TopicPartition, errors
from kafka.admin import OffsetSpec

from karma_stream.errors import SettingError

# Partitions of the state topic. Input partition p keeps its buffers in partition BUFFERS + p.
SETTINGS, LEARNER, BUFFERS = 0, 1, 2

# The service deletes what a snapshot has made needless. Nothing may expire before that.
KEEP = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_INTERNAL = KEEP | {"segment.bytes": str(64 << 20), "max.message.bytes": str(2 << 20)}


def check_name(option: str, name: str, longest: int = 249) -> None:
    """Refuse a name that Kafka would not take for a topic."""
    if not re.fullmatch(rf"[\w.-]{{1,{longest}}}", name, re.ASCII) or name in (".", ".."):
        raise SettingError(
            f"{option} must be 1 to {longest} letters, digits, dots, dashes or underscores, "
            f"not {name!r:.60}"
        )


@dataclass(frozen=True)
class Topics:
    """The topics that a group writes."""

    assignments: str
    alerts: str
    rejected: str
    windows: str
    state: str

    @classmethod
    def of(cls, group: str) -> Topics:
        """Name each topic after the group."""
        check_name("--group", group, longest=200)
        return cls(*(f"{group}.{name}" for name in cls.__annotations__))

    def transactional_id(self, state_partition: int) -> str:
        """Name a producer after a state partition, so that its next owner can fence it."""
        return f"{self.state}-{state_partition}"


class Identity(NamedTuple):
    """The id that the broker gave a topic when it was made, and its number of partitions."""

    id: str
    partitions: int


def describe(admin: KafkaAdminClient, topic: str) -> list[dict[str, Any]]:
    """Return a topic's partitions, or none if it does not exist."""
    (entry,) = admin.describe_topics([topic])
    error = errors.for_code(entry["error_code"])
    if error not in (errors.NoError, errors.UnknownTopicOrPartitionError):
        raise error(topic)
    return entry["partitions"]


def identify(admin: KafkaAdminClient, topics: list[str]) -> dict[str, Identity]:
    """Return what each topic is now. One that does not exist raises an error."""
    found = {}
    for entry in admin.describe_topics(topics):
        name, error = entry["name"], errors.for_code(entry["error_code"])
        if error is errors.UnknownTopicOrPartitionError:
            raise errors.KafkaError(f"topic {name} has been deleted")
        if error is not errors.NoError:
            raise error(name)
        found[name] = Identity(str(entry.get("topic_id")), len(entry["partitions"]))
    return found


def ends(
    admin: KafkaAdminClient, partitions: list[TopicPartition], committed: bool = False
) -> dict[TopicPartition, int]:
    """Return where partitions end. With `committed`, that is before any open transaction."""
    level = "read_committed" if committed else "read_uncommitted"
    found = admin.list_partition_offsets(dict.fromkeys(partitions, OffsetSpec.LATEST), level)
    return {partition: found[partition].offset for partition in partitions}


def bounds(
    admin: KafkaAdminClient, partition: TopicPartition, committed: bool = False
) -> tuple[int, int]:
    """Return a partition's first offset and its end."""
    first = admin.list_partition_offsets({partition: OffsetSpec.EARLIEST})[partition].offset
    return first, ends(admin, [partition], committed)[partition]


def prepare(admin: KafkaAdminClient, topics: Topics, inputs: list[dict[str, Any]]) -> None:
    """Make what is missing, as well replicated as the input. Topics that exist are respected."""
    replicas = max(len(partition["replica_nodes"]) for partition in inputs)
    wanted = {
        topics.assignments: (len(inputs), {}),
        topics.alerts: (1, {"retention.ms": "-1"}),
        topics.rejected: (1, {}),
        topics.windows: (1, _INTERNAL),
        topics.state: (BUFFERS + len(inputs), _INTERNAL),
    }
    missing = {
        name: {"num_partitions": partitions, "replication_factor": replicas, "configs": configs}
        for name, (partitions, configs) in wanted.items()
        if not describe(admin, name)
    }
    if missing:
        for result in admin.create_topics(missing, raise_errors=False)["topics"]:
            error = errors.for_code(result["error_code"])
            if error not in (errors.NoError, errors.TopicAlreadyExistsError):
                raise error(f"creating {result['name']}: {result.get('error_message')}")
        admin.wait_for_topics(list(missing))
    grow_state(admin, topics, BUFFERS + len(inputs))


def grow_state(admin: KafkaAdminClient, topics: Topics, partitions: int) -> None:
    """Give the state topic at least this many partitions."""
    if len(describe(admin, topics.state)) < partitions:
        with suppress(errors.InvalidPartitionsError):  # another copy was quicker
            admin.create_partitions({topics.state: partitions})
        admin.wait_for_topics([topics.state])
        if len(describe(admin, topics.state)) < partitions:
            raise errors.KafkaTimeoutError(f"{topics.state} is still being enlarged")
