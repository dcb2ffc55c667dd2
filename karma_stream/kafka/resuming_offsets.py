"""Where to go on reading an input partition."""

from __future__ import annotations

import logging

from kafka import KafkaAdminClient, TopicPartition

from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_stage import PartitionStage
from karma_stream.kafka.state_formats import GroupSettings, TopicIds
from karma_stream.kafka.topics import bounds

log = logging.getLogger(__name__)


def choose(
    intake: PartitionStage, committed: int | None, ids: TopicIds, agreed: GroupSettings
) -> int:
    """Return the offset to read next, or -1 for the first that there is.

    The group's offset wins, as an operator may have moved it. The journal outlives it.
    """
    old = intake.topic_ids
    replaced = ids.input != (old.input if old else agreed.topic_id)
    # Deleting a topic deletes its offsets, but a commit under way may land on its successor.
    # If the state topic is new too, both are mirrors in another cluster, and offsets hold.
    stray = replaced and old and old.state == ids.state and committed == intake.position
    if committed is not None and not stray:
        return committed
    if replaced:
        if intake.position > 0:
            log.warning(
                "%s was made again; reading partition %d from its start",
                agreed.topic,
                intake.partition,
            )
        return -1
    return intake.position if intake.position >= 0 else agreed.start.get(intake.partition, -1)


def clamp(admin: KafkaAdminClient, partition: TopicPartition, offset: int, outbox: Outbox) -> int:
    """Return an offset that the partition has, with a rejection for any input that has gone."""
    first, end = bounds(admin, partition)
    if offset > end:
        log.warning("%s-%d has shrunk; reading it from the start", *partition)
        return first
    if 0 <= offset < first:
        log.warning("%s-%d lost messages to retention before they were read", *partition)
        message = f"offsets {offset} to {first - 1} were deleted before they were read"
        outbox.reject("input expired", message, None, None, (partition.partition, offset))
    return max(offset, first)
