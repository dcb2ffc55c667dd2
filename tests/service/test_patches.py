"""Our changes to kafka-python's private parts take effect on the installed release."""

import pytest
from kafka import errors

from karma_stream.kafka import clients
from karma_stream.kafka.connection import Connection
from tests.service.harness import until


def test_every_read_of_a_socket_goes_through_our_patch(broker, monkeypatch):
    reads, original = [], clients._data_first
    monkeypatch.setattr(clients, "_data_first", lambda read: reads.append(1) or original(read))
    with clients.closing(clients.admin(Connection(broker.address))) as admin:
        admin.list_topics()
    assert len(reads) >= 2


def test_bytes_that_come_with_the_end_of_a_connection_are_kept():
    closed = errors.KafkaConnectionError("closed")
    assert clients._data_first(lambda: (b"refused", closed)) == (b"refused", None)
    assert clients._data_first(lambda: (b"", closed)) == (b"", closed)


def test_a_client_makes_no_topic(broker, name):
    producer = clients.producer(Connection(broker.address), 1000, max_block_ms=1500)
    with clients.closing(producer), pytest.raises(errors.KafkaError):
        producer.send(name, b"x")
    assert producer._metadata.config["allow_auto_create_topics"] is False
    with broker.admin() as admin:
        assert name not in admin.list_topics()


def test_closing_a_producer_ends_its_thread_though_messages_wait(broker, name):
    broker.make_topic(name)
    producer = clients.producer(Connection(broker.address), 1000)
    producer.send(name, b"x")
    producer.close = lambda **_: None  # as when it gives up
    clients.close(producer)
    until(lambda: not producer._sender.is_alive(), "the thread to end", 20)
