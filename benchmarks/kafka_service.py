"""Measure the Kafka service against a real broker, which this starts and stops.

    python -m benchmarks.kafka_service [samples] [windows] [memory]

samples  rate against a bare kafka-python loop, the learner's share of CPU, latency at half load
windows  rate against the bare loop, and the CPU that a window costs the learner's copy
memory   resident memory with 100,000 live keys

Without arguments it runs them all. It needs Linux, Java and Maven.
"""

import json
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import msgspec
import numpy as np
from kafka import KafkaConsumer, KafkaProducer

from karma_stream.sources.simulate import simulate
from tests.service.harness import KAFKA_LOCAL, Broker, Copy

WINDOW = 200
PROCESSES = [((1.2, -0.75), ()), ((0.85,), (0.2,)), ((-0.55,), ())]
MODEL = ["--clusters", 3, "--order", "2,0,1"]
# Rates leave out this share of a run: start-up, warm-up and compilation.
SETTLING = 0.2


def signals(keys, length):
    """Return one series a key, from the three processes in turn."""
    rows = np.empty((keys, length))
    for kind, (phi, theta) in enumerate(PROCESSES):
        rows[kind::3] = simulate(phi, theta, len(rows[kind::3]), length, seed=kind)
    return rows.round(4)


def sample_lines(count, start=1.7e9, tick=0.01, keys=100):
    """Yield keyed samples in rotation. Keys join one by one, so that windows close evenly."""
    values = signals(keys, count // keys + WINDOW).T.tolist()
    order = ((row, key) for row in range(len(values)) for key in range(min(keys, row // 2 + 1)))
    for at, (row, key) in zip(range(count), order, strict=False):
        moment = start + at * tick
        yield b'k%d\t{"key":"k%d","time":%.6f,"value":%r}\n' % (key, key, moment, values[row][key])


@contextmanager
def loader(broker, topic, partitions):
    """Yield a pipe for KEY<tab>VALUE lines. Java's producer is faster than any copy."""
    broker.make_topic(topic, partitions)
    line = [KAFKA_LOCAL, "--tool", "org.apache.kafka.tools.ConsoleProducer", "--topic", topic]
    line += ["--bootstrap-server", broker.address, "--reader-property", "parse.key=true"]
    line += ["--timeout", "10", "--batch-size", "200000"]
    with subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as producer:
        yield producer.stdin


@contextmanager
def service(broker, topic, *options, group=None):
    where = ["--bootstrap-servers", broker.address, "--topic", topic, "--group", group or topic]
    copy = Copy(Path(tempfile.mkdtemp(dir=broker.folder)) / "copy", [*where, *MODEL, *options])
    try:
        yield copy
    finally:
        copy.stop()


def reach(copy, metric, count):
    """Wait for a counter. Return the time, the counter, all CPU and the learner's CPU."""
    while (reached := copy.metric(metric)) < count:
        time.sleep(0.3)
    cpu = copy.metric("process_cpu_seconds_total")
    learning = copy.metric("karma_stage_cpu_seconds_total", stage="learning")
    return np.array([time.perf_counter(), reached, cpu, learning])


def span(copy, metric, count):
    start = reach(copy, metric, SETTLING * count)
    return reach(copy, metric, count) - start


def bare_loop(address, topic, count):
    """Decode each message and write a reply per window: no model, state or transaction."""
    consumer = KafkaConsumer(
        topic, bootstrap_servers=address, auto_offset_reset="earliest", metrics_enabled=False
    )
    producer = KafkaProducer(
        bootstrap_servers=address, linger_ms=20, batch_size=1_000_000, metrics_enabled=False
    )
    buffers, seen, start = defaultdict(list), 0, None
    while seen < count:
        for records in consumer.poll(timeout_ms=500, max_records=5000).values():
            seen += len(records)
            for record in records:
                message = msgspec.json.decode(record.value)
                if "value" in message:
                    buffer = buffers[message["key"]]
                    buffer.append(message["value"])
                    if len(buffer) < WINDOW:
                        continue
                    buffer.clear()
                reply = {"key": message["key"], "time": message["time"], "cluster": 0}
                producer.send(f"{topic}.replies", msgspec.json.encode(reply), record.key)
        if start is None and seen >= SETTLING * count:
            start = time.perf_counter(), seen
    producer.flush()
    return (seen - start[1]) / (time.perf_counter() - start[0])


def compare(broker, topic, count, rate):
    broker.make_topic(f"{topic}.replies", 4)
    with get_context("spawn").Pool(1) as pool:
        bare = pool.apply(bare_loop, (broker.address, topic, count))
    print(f"{topic}: {rate:,.0f} a second; bare loop {bare:,.0f}; ratio {rate / bare:.2f}")


def samples(broker, count=2_600_000):
    with loader(broker, "samples", 4) as pipe:
        pipe.writelines(sample_lines(count))
    with service(broker, "samples") as copy:
        seconds, messages, cpu, learning = span(copy, "karma_messages_total", count)
    compare(broker, "samples", count // 2, messages / seconds)
    print(f"samples: the learner takes {learning / cpu:.1%} of the copy's CPU, a refit included")
    latency(broker, messages / seconds / 2)


def latency(broker, rate, seconds=20, priming=80_000):
    """Each sample's time is when it is due, so a sender that falls behind counts against us."""
    delays, done = [], threading.Event()

    def watch(consumer):
        while not done.is_set():
            for records in consumer.poll(timeout_ms=100).values():
                times = [json.loads(record.value)["time"] for record in records]
                delays.extend((moment, time.time() - moment) for moment in times)

    with loader(broker, "latency", 4) as pipe, service(broker, "latency") as copy:
        # Get the producer's start and the learner's warm-up out of the way.
        pipe.writelines(sample_lines(priming))
        pipe.flush()
        reach(copy, "karma_assignments_total", 300)
        consumer = KafkaConsumer(
            "latency.assignments",
            bootstrap_servers=broker.address,
            isolation_level="read_committed",
            auto_offset_reset="earliest",
        )
        watcher = threading.Thread(target=watch, args=(consumer,))
        watcher.start()
        start, count = time.time() + 1, int(rate * seconds)
        for at, line in enumerate(sample_lines(count, start, 1 / rate)):
            if at % 200 == 0:
                pipe.flush()
                time.sleep(max(0, start + (at + 200) / rate - time.time()))
            pipe.write(line)
        pipe.flush()
        reach(copy, "karma_messages_total", priming + count)
        time.sleep(2)
        done.set()
        watcher.join()
        consumer.close()
    settled = [delay for moment, delay in delays if moment >= start]
    median, p99 = np.percentile(settled, [50, 99])
    print(
        f"latency at {rate:,.0f} samples a second: median {median:.2f} s, p99 {p99:.2f} s, "
        f"over {len(settled):,} windows"
    )


def windows(broker, count=100_000):
    rows = signals(count, WINDOW)
    with loader(broker, "windows", 1) as pipe:
        for at, row in enumerate(rows):
            message = {"key": f"k{at % 999}", "time": 1.7e9 + at, "series": row.tolist()}
            pipe.write(b"k%d\t%s\n" % (at % 999, msgspec.json.encode(message)))
    with service(broker, "windows") as copy:
        # Reading runs ahead of learning, so work done is the mean of the two counts.
        start = reach(copy, "karma_assignments_total", SETTLING * count)
        ahead = copy.metric("karma_messages_total") - start[1]
        seconds, assigned, *_ = reach(copy, "karma_assignments_total", count) - start
    compare(broker, "windows", count, (assigned - ahead / 2) / seconds)

    # With two copies and one input partition, one copy does nothing but the learner's work.
    broker.make_topic("split")
    with service(broker, "split") as first, service(broker, "split") as second:
        first.says("Reading"), second.says("Reading")
        time.sleep(3)
        learner = first if first.ready().metric("karma_learner") else second
        with KafkaProducer(bootstrap_servers=broker.address, batch_size=256 << 10) as producer:
            for at, row in enumerate(rows[: count // 2]):
                producer.send("split", msgspec.json.encode(row.tolist()), b"k%d" % (at % 999))
                if at == SETTLING * count:
                    start = reach(learner, "karma_assignments_total", at)
        _, assigned, cpu, _ = reach(learner, "karma_assignments_total", count // 2) - start
    print(
        f"windows: a copy that only learns spends {1e6 * cpu / assigned:.0f} us a window, "
        f"so a group ends at about {assigned / cpu:,.0f} windows a second"
    )


def memory(broker, keys=100_000, window=32, rounds=4, batch=1000):
    values = signals(keys, window * rounds)
    with loader(broker, "memory", 1) as pipe:
        for moment, column in enumerate(values.T):
            rows = [{"key": k, "time": moment, "value": v} for k, v in enumerate(column.tolist())]
            for at in range(0, keys, batch):
                pipe.write(b"all\t%s\n" % msgspec.json.encode(rows[at : at + batch]))
    with service(broker, "memory", "--window", window) as copy:
        peaks = [0.0] * rounds
        while (done := int(copy.metric("karma_assignments_total")) // keys) < rounds:
            peaks[done] = max(peaks[done], copy.metric("process_resident_memory_bytes"))
            time.sleep(0.2)
        live = copy.metric("karma_live_keys")
    print(
        f"memory with {live:,.0f} live keys, peak in each round of {window} samples a key: "
        + ", ".join(f"{peak / 1e6:.0f} MB" for peak in peaks)
    )


def main():
    parts = {part.__name__: part for part in (samples, windows, memory)}
    if not set(sys.argv[1:]) <= parts.keys():
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        broker = Broker(folder)
        broker.start()
        try:
            for name in sys.argv[1:] or parts:
                parts[name](broker)
        finally:
            broker.stop()


if __name__ == "__main__":
    main()
