"""What one copy tells operators of its transactions and its two stages."""

import logging
from collections.abc import Mapping
from typing import Any

from karma_stream.kafka.learner_stage import LearnerStage
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_stage import PartitionStage
from karma_stream.kafka.state_formats import GroupSettings
from karma_stream.live.service_status import ServiceStatus, log_alerts
from karma_stream.live.view import LiveView


class ReplicaStatus(ServiceStatus):
    agreed: GroupSettings  # set before anything that needs it starts

    def __init__(self) -> None:
        super().__init__("Kafka")
        self.input_partitions = 1
        self._last_view: LiveView | None = None

    def committed(self, outbox: Outbox) -> None:
        """Count and log a transaction."""
        self.metrics.count(outbox.consumed, outbox.assigned, outbox.rejected, outbox.alerts)
        for reason, example in outbox.examples.items():
            self.health.say(reason, logging.WARNING, "Rejecting input: %s", example)
        log_alerts(outbox.alerts)

    def resume_report(self, view: LiveView) -> None:
        """Give a restored learner the report that this copy had, if it left off just there."""
        last, self._last_view = self._last_view, view
        same_alerts = last and last.log.counts == view.log.counts
        if last and same_alerts and last.engine.clusterer.count == view.engine.clusterer.count:
            view.report = last.report

    def show(
        self,
        learning: LearnerStage | None,
        partitions: Mapping[Any, PartitionStage],
        lags: Mapping[Any, int] | None = None,
    ) -> None:
        """Publish what this copy holds."""
        self.view, metrics = learning.view if learning else None, self.metrics
        read_at = {each: stage.read_at for each, stage in partitions.items()}
        metrics.show(learning.engine if learning else None, lags or {}, read_at)
        metrics.held_windows.set(learning.held if learning else 0)
        metrics.live_keys.set(sum(len(each.intake.buffers.live) for each in partitions.values()))
        self.log_progress(self.view)
        if learning and not (clusterer := learning.engine.clusterer).clustering:
            text = "Warming up: %d of %d windows. Their assignments come when it ends; see --warmup"
            self.health.say("warm-up", logging.INFO, text, learning.held, clusterer.capacity)
        if self.input_partitions > 1 and any(each.unkeyed_samples for each in partitions.values()):
            text = (
                "Some samples have no Kafka key. Unless the producer keeps each series in one "
                "partition, its windows will have holes"
            )
            self.health.say("unkeyed", logging.WARNING, text)
            for each in partitions.values():
                each.unkeyed_samples = False
