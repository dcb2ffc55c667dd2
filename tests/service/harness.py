"""A real broker and real copies of the service, as processes on the loopback interface."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from itertools import zip_longest
from pathlib import Path
from urllib.error import HTTPError

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.admin import ConfigResource
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[2]
KAFKA_LOCAL = str(ROOT / "scripts" / "kafka-local")
COMMAND = [sys.executable, "-c", "from karma_stream.cli.main import main; main()"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, what, seconds=180):
    """Wait for `condition()` to give something true, and return it."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def fetch(url):
    """Return the status and text at a URL, or (None, "") if nothing answers."""
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status, response.read().decode()
    except HTTPError as error:
        with error:
            return error.code, error.read().decode()
    except OSError:
        return None, ""


def command(*arguments, env=None):
    """Run `karma-stream` to its end."""
    return subprocess.run(
        [*COMMAND, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=180,
        env=os.environ | (env or {}),
    )


class Broker:
    def __init__(self, folder, port=None, properties=()):
        self.folder, self.port = Path(folder), port or free_port()
        self.address = f"127.0.0.1:{self.port}"
        self._properties = [word for each in properties for word in ("--set", each)]

    def start(self):
        log = self.folder / "broker.log"
        with log.open("w") as out:
            self.process = subprocess.Popen(
                [KAFKA_LOCAL, "--port", str(self.port), "--dir", self.folder, *self._properties],
                stdout=out,
                stderr=subprocess.STDOUT,
            )

        def started():
            assert self.process.poll() is None, log.read_text()
            return "Kafka Server started" in log.read_text()

        until(started, "the broker", 600)

    def stop(self):
        self.process.terminate()
        self.process.wait(120)

    def admin(self):
        return KafkaAdminClient(bootstrap_servers=self.address)

    def make_topic(self, topic, partitions=1, configs=None):
        layout = {"num_partitions": partitions, "replication_factor": 1, "configs": configs or {}}
        with self.admin() as admin:
            admin.create_topics({topic: layout}, wait_for_metadata=True)

    def delete_topic(self, topic):
        with self.admin() as admin:
            admin.delete_topics([topic])
            until(lambda: topic not in admin.list_topics(), "the deletion")

    def configure(self, topic, configs):
        with self.admin() as admin:
            admin.alter_configs([ConfigResource("topic", topic, configs)])

    def drained(self, group):
        """Whether each of a group's offsets is at the very end of its partition."""
        with self.admin() as admin:
            offsets = {
                at: each.offset for at, each in admin.list_group_offsets(group)[group].items()
            }
        with KafkaConsumer(bootstrap_servers=self.address) as consumer:
            return offsets == consumer.end_offsets(list(offsets))

    def send(self, topic, messages, partition=None, stamps=(), **config):
        """Send (key, value) pairs. A value that is not bytes or None goes as JSON."""
        with KafkaProducer(bootstrap_servers=self.address, **config) as producer:
            sent = [
                producer.send(
                    topic,
                    as_bytes(value),
                    key.encode() if isinstance(key, str) else key,
                    partition=partition,
                    timestamp_ms=stamp,
                )
                for (key, value), stamp in zip_longest(messages, stamps)
            ]
            producer.flush()
            return [each.get().offset for each in sent]

    def records(self, topic, isolation="read_committed"):
        """Return all that a topic holds now, partition by partition."""
        with self.admin() as admin:
            count = len(admin.describe_topics([topic])[0]["partitions"])
        partitions = [TopicPartition(topic, each) for each in range(count)]
        if not partitions:
            return []
        with KafkaConsumer(
            bootstrap_servers=self.address,
            isolation_level=isolation,
            auto_offset_reset="earliest",
            fetch_max_wait_ms=20,
        ) as consumer:
            consumer.assign(partitions)
            ends, records = consumer.end_offsets(partitions), []
            while any(consumer.position(each) < ends[each] for each in partitions):
                records += [r for batch in consumer.poll(timeout_ms=50).values() for r in batch]
        return sorted(records, key=lambda record: (record.partition, record.offset))

    def read(self, topic, at_least=0):
        """Return a topic's committed JSON, once there is this much of it."""

        def enough():
            records = self.records(topic)
            return [records] if len(records) >= at_least else time.sleep(0.3)

        (records,) = until(enough, f"{at_least} messages in {topic}")
        return [json.loads(record.value) for record in records]


def as_bytes(value):
    return value if value is None or isinstance(value, bytes) else json.dumps(value).encode()


class Copy:
    """One `karma-stream serve`, started in an empty folder."""

    def __init__(self, folder, arguments, env=None):
        folder.mkdir()
        self._log = folder.with_suffix(".log")
        with self._log.open("w") as out:
            self.process = subprocess.Popen(
                [*COMMAND, "serve", "--http", "127.0.0.1:0", *map(str, arguments)],
                stdout=out,
                stderr=subprocess.STDOUT,
                cwd=folder,
                env=os.environ | (env or {}),
            )

    @property
    def log(self):
        return self._log.read_text()

    def wait_for(self, condition, what):
        def check():
            assert self.process.poll() is None, self.log
            return condition()

        return until(check, what)

    def says(self, pattern):
        return self.wait_for(lambda: re.search(pattern, self.log), f"{pattern!r} in the log")

    @property
    def url(self):
        return self.says(r"http://127.0.0.1:\d+")[0]

    def get(self, path):
        return fetch(self.url + path)

    def ready(self):
        self.wait_for(lambda: self.get("/readyz")[0] == 200, "readiness")
        return self

    def metric(self, name, /, **labels):
        """Add up a metric's samples that have these labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        )

    def stop(self):
        """Send SIGTERM, and insist on a clean exit."""
        self.process.terminate()
        assert self.process.wait(60) == 0, self.log
        assert "Traceback" not in self.log, self.log

    def kill(self):
        self.process.send_signal(signal.SIGKILL)
        self.process.wait()


def learner_of(copies):
    def settled():
        learners = [copy for copy in copies if copy.metric("karma_learner")]
        ready = all(copy.get("/readyz")[0] == 200 for copy in copies)
        return ready and len(learners) == 1 and learners[0]

    return until(settled, "one learner")
