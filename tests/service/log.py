"""The two stages of the service, with lists of messages in place of topics."""

import json
from collections import defaultdict
from types import SimpleNamespace

from karma_stream.formats.messages.decoder import Decoder
from karma_stream.kafka import journal
from karma_stream.kafka.learner_stage import LearnerStage
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.partition_stage import PartitionStage
from karma_stream.kafka.topics import BUFFERS, LEARNER, Topics
from tests.service.harness import as_bytes


def record(offset, value, key=None):
    key = key and key.encode()
    return SimpleNamespace(offset=offset, key=key, value=as_bytes(value), headers=[], timestamp=0)


class Log:
    """What transactions have written, and stages restored from nothing but that."""

    def __init__(self, window, watch=False, rates=False):
        self.windowing, self.watch = {"window": window, "rates": rates}, watch
        self.limits = None
        self.state, self.topics = defaultdict(list), defaultdict(list)

    def commit(self, work):
        outbox = Outbox(Topics.of("g"), "in", "g", self.limits)
        result = work(outbox)
        for topic, _, _, value in outbox.messages:
            self.topics[topic].append(value)
        for entry in outbox.entries:
            self.state[entry.partition] += journal.split(entry)
        return result

    def feed(self, stage, records):
        while records:
            records = records[self.commit(lambda outbox, r=records: stage.consume(r, outbox)) :]

    def windows(self, start, stop=None):
        return [record(at, value) for at, value in enumerate(self.topics["g.windows"])][start:stop]

    def intake(self):
        return PartitionStage(
            0, Decoder(), self.windowing, journal.join(self.state[BUFFERS]), self.watch
        )

    def learning(self):
        return LearnerStage(journal.join(self.state[LEARNER]), self.windows)

    def read(self, topic):
        return [json.loads(value) for value in self.topics[topic]]
