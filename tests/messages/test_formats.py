"""Prometheus's adapter, OpenTelemetry, Connect and JSON Schema; choosing keys; advice."""

import base64
import json
import math

import pytest

from karma_stream.formats.messages.advice import Advice
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.formats.messages.message import UnusableMessageError
from karma_stream.formats.messages.record_fields import Fields
from karma_stream.formats.selection import Selection
from karma_stream.pipeline.dropped import REPEATED, Dropped
from karma_stream.pipeline.step import Step
from karma_stream.windows.key_names import split_key
from tests.messages.documents import MESSAGES, TIMES, adapter, connect, otlp, plain
from tests.messages.test_decoder import TELEGRAF, as_bytes, decode

T = TIMES[0]


def advice_on(messages, kafka_key=None, **fields):
    said = []
    decoder = Decoder(Fields(**fields), advice=Advice(said.append))
    for message in messages:
        decoder.decode(kafka_key, as_bytes(message))
    return said


@pytest.mark.parametrize("name", MESSAGES)
def test_each_format_needs_no_option(name):
    key, make = MESSAGES[name]
    for kafka_key in (None, b"batch-7"):
        assert decode(make("web-1", T, 2.5), kafka_key) == [(key % "web-1", T, 2.5)]
    assert split_key(key % "web-1")[0] == "web-1"


def test_named_fields_and_kafka_keys_come_before_labels_and_envelopes():
    assert decode(adapter("a", T, 1), None, time="timestamp") == [('load{instance="a"}', T, 1)]
    by_label = Decoder(Fields(key="labels.instance")).decode(None, as_bytes(adapter("a", T, 1)))
    assert by_label == [("a", None, None, 1)]
    assert decode({"name": "x", "labels": {"a": 1}, "value": 1}) == [("kafka", None, 1)]
    assert decode({"metric": "x", "tags": {"a": 1}, "value": 1}, None) == [('x{a="1"}', None, 1)]
    assert decode(connect({"x": 1}), value="payload.x") == [("kafka", None, 1)]


def test_open_telemetry_s_kinds_of_metric():
    request = otlp([("a", T, 1.5)])
    metrics = request.resource_metrics[0].scope_metrics[0].metrics
    metrics[0].gauge.data_points.add(time_unix_nano=(T + 1) * 10**9, as_double=0, flags=1)
    total = metrics.add(name="sent").sum.data_points.add(time_unix_nano=T * 10**9, as_int=7)
    total.attributes.add(key="host").value.string_value = "peer"
    total.attributes.add(key="port").value.int_value = 80
    metrics.add(name="wait").histogram.data_points.add(time_unix_nano=T * 10**9, count=3, sum=4.5)
    found = decode(request.SerializeToString())
    assert math.isnan(found.pop(1)[2])
    assert found == [
        ('load{host="a"}', T, 1.5),
        ('sent{exported_host="peer",host="a",port="80"}', T, 7),
        ('wait_count{host="a"}', T, 3),
        ('wait_sum{host="a"}', T, 4.5),
    ]


def test_long_labels_are_cut_and_their_series_stay_apart():
    rows = [adapter("a", T, 1) for _ in range(2)]
    for row, last in zip(rows, "xy", strict=True):
        row["labels"]["image"] = "é" * 900 + last
    first, second = (decode(row)[0][0] for row in rows)
    assert first != second
    assert split_key(first)[0] == "a"


def test_text_that_starts_with_a_line_end_is_not_protobuf():
    assert decode(b"\nm x=1") == [("m x", None, 1)]
    assert decode(b'\n{"value": NaN}')[0][0] == "kafka"


def test_wrapped_keys_and_decimals():
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    message = connect({"value": base64.b64encode((-1234).to_bytes(2, signed=True)).decode()})
    message["schema"]["fields"].append({"field": "value", **decimal})
    key = as_bytes(connect("pump"))
    assert decode(message, key) == [("pump", None, -12.34)]
    assert "pump" in Decoder().spellings(key)
    assert decode(b'\0\0\0\0\1{"value": 1}', b'\0\0\0\0\2"pump"') == [("pump", None, 1)]


def test_a_key_of_several_fields():
    decoder = Decoder(Fields(key="site.id,metric"))
    message = {"site": {"id": 3}, "metric": "flow", "value": 1}
    assert decoder.decode(None, as_bytes(message))[0][0] == "3/flow"


def test_the_message_s_own_time():
    decoder = Decoder(Fields(time="kafka"))
    for message in (plain("a", 5, 1), TELEGRAF, 2.5):
        assert {each[2] for each in decoder.decode(None, as_bytes(message), (), T + 0.5)} == {
            T + 0.5
        }


def test_what_patterns_leave_out_is_no_error():
    decoder = Decoder(selection=Selection(["cpu*", "a"], ["* n"]))
    assert [each[0] for each in decoder.decode(None, as_bytes(TELEGRAF))] == [
        "cpu,core=0,host=a idle"
    ]
    for message in (plain("b", T, 1), plain("b", T, 1), plain("b", T, "text"), b"mem x=1"):
        assert decoder.decode(None, as_bytes(message)) == []
    assert decoder.decode(None, as_bytes(plain("a", T, 1))) == [("a", T, T, 1)]


@pytest.mark.parametrize("option", ["key", "time", "source"])
def test_a_named_field_that_is_absent_is_mentioned_once(option):
    [said] = advice_on([plain("a", T, 1.5)] * 3, b"k", **{option: "typo"})
    assert said.startswith(f"--{option} typo: a message has no such field, only ['key', 'time'")


def test_fields_that_look_like_a_key_or_a_time_are_mentioned():
    key, time = advice_on([{"sensor": "a", "timestamp": T, "value": 1.5}] * 3)
    assert "'sensor', name it with --key" in key
    assert "'timestamp', name it with --time" in time
    assert advice_on([plain("a", T, 1.5), TELEGRAF, adapter("a", T, 1)] * 3) == []


def test_clashing_times_are_mentioned_once_they_keep_coming():
    advice = Advice((said := []).append)
    for key in range(50):
        advice.note(Step(dropped=[Dropped(0, key, REPEATED)]))
    assert said == []
    for _ in range(50):
        advice.note(Step(dropped=[Dropped(0, "a", REPEATED)]))
    assert len(said) == 1
    assert "--time kafka" in said[0]


def test_damaged_messages_never_raise_anything_else(rng):
    outcomes = set()
    for _, make in MESSAGES.values():
        for _ in range(300):
            message = bytearray(make("a", T, 1.5))
            message[rng.integers(len(message))] = rng.integers(256)
            try:
                outcomes.add(bool(json.dumps(Decoder().decode(None, bytes(message)))))
            except UnusableMessageError as error:
                outcomes.add(error.reason)
    assert {True, "unreadable message"} <= outcomes
