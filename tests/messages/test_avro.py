import io
import json
import uuid
from array import array
from datetime import UTC, datetime

import fastavro
import pytest

from karma_stream.endpoint import Endpoint, RequestError
from karma_stream.errors import SettingError
from karma_stream.formats.messages.avro import Registry
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.formats.messages.message import UnusableMessageError
from karma_stream.formats.messages.record_fields import Fields
from tests.messages.web import web_server

GUID = uuid.UUID(int=5)
WINDOW = {
    "type": "record",
    "name": "Window",
    "fields": [
        {"name": "time", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "series", "type": {"type": "array", "items": "double"}},
    ],
}
OUTER = {"type": "record", "name": "Outer", "fields": [{"name": "w", "type": "Window"}]}
RECORD = {"time": datetime.fromtimestamp(1.7e9, UTC), "series": [1.0, 2.0]}
READING = ("2023-11-14T22:13:20+00:00", 1.7e9, array("d", [1, 2]))
PAGES = {
    "/subjects": [],
    "/schemas/ids/1": {"schema": json.dumps(WINDOW)},
    f"/schemas/guids/{GUID}": {"schema": json.dumps(WINDOW)},
    "/subjects/window/versions/1": {"schema": json.dumps(WINDOW)},
    "/schemas/ids/2": {"schema": '"string"'},
    "/schemas/ids/3": {"schema": "", "schemaType": "PROTOBUF"},
    "/schemas/ids/4": {
        "schema": json.dumps(OUTER),
        "references": [{"name": "Window", "subject": "window", "version": 1}],
    },
    "/schemas/ids/5": {
        "schema": '{"type": "bytes", "logicalType": "decimal", "precision": 2, "scale": 5}'
    },
    "/schemas/ids/6": {
        "schema": '["Outer", "Window"]',
        "references": [
            {"name": name, "subject": name.lower(), "version": 1} for name in ("Outer", "Window")
        ],
    },
    "/schemas/ids/7": {"schema": "{", "references": [{"name": "A", "subject": "a", "version": 1}]},
}


PAGES["/subjects/outer/versions/1"] = PAGES["/schemas/ids/4"]
PAGES["/subjects/a/versions/1"] = PAGES["/schemas/ids/7"]


def avro(number, schema=WINDOW, record=RECORD):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, record)
    return b"\0" + number.to_bytes(4) + out.getvalue()


class FakeRegistry:
    def __init__(self):
        self.requests, self.status = [], None

    def __call__(self, request, body):
        self.requests.append(request)
        return self.status or (200 if request.path in PAGES else 404), PAGES.get(request.path)


@pytest.fixture
def registry():
    fake = FakeRegistry()
    with web_server(fake) as fake.url:
        yield fake


def test_values_keys_and_headers_with_each_schema_fetched_once(registry):
    decoder = Decoder(registry=Registry(registry.url.replace("//", "//user:p%40ss@")))
    for _ in range(3):
        assert decoder.decode(avro(2, "string", "pump"), avro(1)) == [("pump", *READING)]
    assert len(registry.requests) == 2
    assert registry.requests[0].headers["Authorization"] == "Basic dXNlcjpwQHNz"
    headers = [("__value_schema_id", b"\1" + GUID.bytes)]
    assert decoder.decode(b"fan", avro(1)[5:], headers) == [("fan", *READING)]


def test_a_schema_may_refer_to_another(registry):
    decoder = Decoder(Fields(time="w.time", series="w.series"), Registry(registry.url))
    assert decoder.decode(None, avro(4)) == [(None, *READING)]


@pytest.mark.parametrize(
    ("message", "reason"),
    [*((avro(n), "unknown schema") for n in (9, 3, 5, 7)), (avro(1)[:9], "unreadable message")],
)
def test_unusable_avro(registry, message, reason):
    with pytest.raises(UnusableMessageError) as caught:
        Decoder(registry=Registry(registry.url)).decode(None, message)
    assert caught.value.reason == reason


@pytest.mark.parametrize("status", [503, 401, 403, 404, 302])
def test_a_failing_registry_is_not_the_messages_fault(registry, status):
    decoder = Decoder(registry=Registry(registry.url))
    registry.status = status
    with pytest.raises(RequestError, match=str(status)):
        decoder.decode(None, avro(1))
    registry.status = None
    assert decoder.decode(None, avro(1)) == [(None, *READING)]
    assert "/moved" not in [request.path for request in registry.requests]


@pytest.mark.parametrize("url", ["s3cret", "ftp://s3cret", "http://127.0.0.1:s3cret", "http://"])
def test_a_bad_url_is_refused_without_being_shown(url):
    with pytest.raises(SettingError, match="--webhook") as caught:
        Endpoint(url, "--webhook")
    assert "s3cret" not in str(caught.value)
