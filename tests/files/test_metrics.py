"""Files from monitoring tools give the samples that their messages do."""

import json

import pytest

from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.sources.files import Reader
from tests.files.conftest import by_key, read
from tests.messages.documents import DOCUMENTS, TIMES, VALUES, adapter, pairs, plain, samples


def records(path, **hints):
    with Reader([path], Hints(**hints)) as reader:
        assert reader.dated
        return [tuple(each) for each in reader.records()]


def expected(key):
    return [(key % host, time, value) for host, time, value in samples()]


def lines(items):
    return "".join(json.dumps(item) + "\n" for item in items)


@pytest.mark.parametrize("tool", DOCUMENTS)
def test_each_tool_s_json(tool, write):
    key, document = DOCUMENTS[tool]
    texts = [json.dumps(document), json.dumps(document, indent=1)]
    for text in texts + [lines(document)] * isinstance(document, list):
        assert records(write(text)) == expected(key)
    readings = sorted(Decoder().decode(None, texts[0].encode()), key=lambda reading: reading[0])
    assert [(k, t, x) for k, _, t, x in readings] == sorted(expected(key))


def test_bare_pairs_and_wrapped_records(write):
    assert by_key(write(json.dumps(pairs(TIMES, VALUES["web-1"])))) == {"data": VALUES["web-1"]}
    wrapped = {"count": 80, "result": {"rows": [plain(*row) for row in samples()]}}
    assert records(write(json.dumps(wrapped))) == expected("%s")


@pytest.mark.parametrize("swapped", [False, True])
def test_a_counter_as_large_as_an_epoch_is_not_taken_for_the_time(swapped, write):
    totals = [2e9 + step**2 for step in range(40)]
    document = {"target": "a", "datapoints": pairs(*(TIMES, totals)[:: -1 if swapped else 1])}
    assert by_key(write(json.dumps(document))) == {"a": totals}


def test_line_protocol(write, blocks):
    rows = [f'm,host={h} x={x},n=1i,note="a b" {t}000000000' for h, t, x in samples()]
    path = write("\n".join(["# DML", *rows[:9], "m,host=web-1 x=", *rows[9:]]))
    assert records(path, value=("x",)) == records(path, include=("* x",)) == expected("m,host=%s x")
    assert [(each.count, each.example) for each in read(path)[1].set_aside] == [
        (1, "data.csv line 11")
    ]
    with pytest.raises(InputError, match="name themselves"):
        read(path, key=("host",))


def test_records_with_different_labels_are_not_mixed(write):
    rows = [adapter(*row) for row in samples()]
    other = [row | {"labels": row["labels"] | {"mode": "idle"}, "value": "1"} for row in rows]
    found = by_key(write(lines(rows + other)))
    assert len(found) == 4
    assert found['load{instance="web-2"}'] == VALUES["web-2"]


def test_series_that_nothing_tells_apart_are_refused(write):
    twins = [{"values": pairs(TIMES, values)} for values in VALUES.values()]
    with pytest.raises(InputError, match=r"nothing tells|second value"):
        read(write(json.dumps({"result": twins})))


def test_prometheus_s_text_format_and_saved_topics(write):
    text = "".join(f'load{{host="{h}"}} {x} {t}\n' for h, t, x in samples())
    assert records(write(f"# TYPE load gauge\n{text}# EOF\n")) == expected('load{host="%s"}')
    text = "".join(f'site/{h} {{"time": {t}, "load": {x}}}\n' for h, t, x in samples())
    assert records(write(text)) == expected("site/%s/load")
