"""The commit sequence against a real broker: fail each step, and nothing may show."""

from contextlib import closing

import pytest
from kafka import KafkaProducer, TopicPartition, errors

from karma_stream.kafka import clients
from karma_stream.kafka.connection import Connection
from karma_stream.kafka.group_store import GroupStore
from karma_stream.kafka.journal import Entry
from karma_stream.kafka.membership import Membership
from karma_stream.kafka.outbox import Outbox
from karma_stream.kafka.topics import BUFFERS, Topics, describe, ends, prepare
from karma_stream.kafka.transaction import Writer
from tests.service.harness import until


class Group:
    """One member of a group, with a transaction that touches an output, state and an offset."""

    def __init__(self, broker, name):
        broker.make_topic(name)
        self.broker, self.name, self.input = broker, name, TopicPartition(name, 0)
        connection, self.topics = Connection(broker.address), Topics.of(name)
        self.store = GroupStore(connection, self.topics)
        prepare(self.store.admin, self.topics, describe(self.store.admin, name))
        self.consumer = clients.member(connection, name, 10)
        membership = Membership(self.consumer, [name])
        self.member = until(lambda: membership.gather() or membership.member, "the group")
        self.new_writer = lambda: Writer(connection, self.topics, BUFFERS)

    def commit(self, writer):
        outbox = Outbox(self.topics, self.name, self.name)
        outbox.reject("reason", "message", None, None, (0, 0))
        outbox.entries.append(Entry(BUFFERS, True, [bytes(3_000_000)]))
        writer.commit(outbox, {self.input: 1}, self.member)

    def visible(self):
        admin, state = self.store.admin, [TopicPartition(self.topics.state, BUFFERS)]
        until(lambda: ends(admin, state) == ends(admin, state, committed=True), "the end", 30)
        return (
            bool(self.store.journal(BUFFERS).snapshot),
            bool(self.broker.read(self.topics.rejected)),
            bool(admin.list_group_offsets(self.name)[self.name]),
        )

    def close(self):
        clients.close(self.consumer)
        self.store.close()


@pytest.fixture
def group(broker, name):
    with closing(Group(broker, name)) as group:
        yield group


def test_all_or_nothing(group, monkeypatch):
    def fail(*arguments, **options):
        raise errors.KafkaConnectionError("planted")

    for step in ("send", "flush", "send_offsets_to_transaction", "commit_transaction"):
        with closing(group.new_writer()) as writer, monkeypatch.context() as patch:
            patch.setattr(KafkaProducer, step, fail)
            with pytest.raises(errors.KafkaError, match="planted"):
                group.commit(writer)
        assert group.visible() == (False, False, False), step
    with closing(group.new_writer()) as writer:
        group.commit(writer)
    until(lambda: group.visible() == (True, True, True), "the commit")


def test_a_member_that_has_lost_its_place_cannot_commit(group):
    with closing(group.new_writer()) as writer:
        group.consumer.unsubscribe()
        with pytest.raises(errors.CommitFailedError):
            group.commit(writer)
    assert group.visible() == (False, False, False)
