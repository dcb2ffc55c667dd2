import json
import math
from array import array

import msgspec
import pytest

from karma_stream.formats.messages.decoder import Decoder
from karma_stream.formats.messages.message import UnusableMessageError
from karma_stream.formats.messages.record_fields import Fields

T = 1_700_000_000
TELEGRAF = {
    "name": "cpu",
    "tags": {"host": "a", "core": "0"},
    "fields": {"idle": 91.5, "n": 3, "note": "hot", "up": True},
    "timestamp": T,
}
CPU = [("cpu,core=0,host=a idle", T, 91.5), ("cpu,core=0,host=a n", T, 3.0)]
GOOD = [
    ({"key": "a", "time": T, "value": 1}, [("a", T, 1.0)]),
    ({"key": 7, "time": T * 1000, "value": "1.5"}, [(7, T, 1.5)]),
    ({"time": "2023-11-14T22:13:20Z", "series": [1, 2.5]}, [("kafka", T, array("d", [1, 2.5]))]),
    ({"key": 10**30, "value": 1}, [(str(10**30), None, 1.0)]),
    (2.5, [("kafka", None, 2.5)]),
    ([1, 2], [("kafka", None, array("d", [1, 2]))]),
    ([{"value": 1}, {"key": "b", "value": 2}], [("kafka", None, 1.0), ("b", None, 2.0)]),
    (b'\xef\xbb\xbf{"value": 1}\n{"value": 2}\n', [("kafka", None, 1.0), ("kafka", None, 2.0)]),
    (TELEGRAF, CPU),
    ({"metrics": [TELEGRAF, TELEGRAF]}, CPU + CPU),
    (b'cpu,host=a,core=0 idle=91.5,n=3i,note="a, b=1 \\" c",up=T 1700000000000000000\n', CPU),
    (
        b"# note\nmy\\ m,a\\=b=c\\,d f\\ g=1u\r\n\nm x=-1e3 5",
        [("my m,a=b=c,d f g", None, 1.0), ("m x", 5, -1000.0)],
    ),
]


def as_bytes(message):
    return message if isinstance(message, bytes) else json.dumps(message).encode()


def decode(message, key=b"kafka", **fields):
    readings = Decoder(Fields(**fields)).decode(key, as_bytes(message))
    return [(key, seconds, data) for key, _, seconds, data in readings]


@pytest.mark.parametrize(("message", "expected"), GOOD)
def test_each_format(message, expected):
    assert decode(message) == expected


def test_fields_can_be_renamed_nested_and_ignored():
    message = {"id": "a", "at": T, "body": {"rpm": 3}, "time": "never"}
    assert decode(message, key=None, time="at", value="body.rpm") == [(None, T, 3.0)]
    assert decode(message, time="none", value="at") == [("kafka", None, T)]
    assert Decoder(Fields(key="id", time="at", value="at")).decode(None, as_bytes(message)) == [
        ("a", T, T, T)
    ]
    assert decode(TELEGRAF, value="n") == CPU[1:]


@pytest.mark.parametrize("spelling", [b"null", b"NaN"])
def test_missing_values_pass_as_nan(spelling):
    assert math.isnan(decode(b'{"value": %s}' % spelling)[0][2])
    assert math.isnan(decode(b'{"series": [1, %s]}' % spelling)[0][2][1])


def test_a_binary_key_is_spelled_in_hexadecimal():
    assert decode(1, key=b"\xff\x00") == [("ff00", None, 1.0)]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (b"", "no value"),
        (b'log text="only"', "no value"),
        (b"hello there", "unreadable message"),
        (b"m x=1\nm x=", "unreadable message"),
        (b"a," * 500_000, "unreadable message"),
        (b'{"value": 1', "unreadable message"),
        (b"m x=1.2.3", "not numeric"),
        ({"value": [1]}, "not numeric"),
        ({"series": [[1, 2]]}, "not numeric"),
        ({"series": [10**400]}, "not numeric"),
        (b'{"value": Infinity}', "infinite"),
        ({"value": 1, "key": {}}, "bad key"),
        ({"value": 1, "time": [1]}, "bad time"),
        (b'{"value": 1, "time": NaN}', "bad time"),
        (b" " * 3_000_000, "message too large"),
    ],
    ids=lambda each: repr(each)[:30],
)
def test_unusable_messages_name_a_reason(message, reason):
    with pytest.raises(UnusableMessageError) as caught:
        decode(message)
    assert caught.value.reason == reason


def test_damaged_messages_are_refused_or_can_be_written_out_again(rng):
    outcomes, decoder = set(), Decoder()
    for _ in range(5_000):
        message = bytearray(as_bytes(GOOD[rng.integers(len(GOOD))][0]))
        for at in rng.integers(len(message), size=rng.integers(1, 4)):
            message[at] = rng.choice(list(b'\0\xff\\"{[,= 9e-n'))
        try:
            readings = decoder.decode(None, bytes(message))
        except UnusableMessageError as error:
            outcomes.add(error.reason)
        else:
            if message.isascii():  # a header sends it past the shortcut for plain samples
                assert repr(decoder.decode(None, bytes(message), [("h", b"")])) == repr(readings)
            outcomes.add(len(msgspec.msgpack.encode([each[:3] for each in readings])) > 0)
    assert {True, "unreadable message", "no value"} <= outcomes
