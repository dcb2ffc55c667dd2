"""Keys and their sources, from labels and tags."""

import pytest

from karma_stream.formats.hints import Hints
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.sources.files import Reader
from karma_stream.windows.key_names import channel_of, metric_of, split_key


@pytest.mark.parametrize(
    ("key", "source", "metric"),
    [
        ('a / b{pod="shop-1"}', "shop-1", "a / b"),
        ('up{instance="db:9100",pod="x"}', "db:9100", 'up{pod="x"}'),
        ('up{instance="",pod="x"}', "x", 'up{instance=""}'),
        (
            'sum by (a, b) (x{host="no"}){a="1",host="h"}',
            "h",
            'sum by (a, b) (x{host="no"}){a="1"}',
        ),
        (r'm{a="x,host=no",host="say \"h\""}', 'say "h"', 'm{a="x,host=no"}'),
        ('hits{path="/a/b"}', 'hits{path="/a/b"}', ""),
        ('web-1/cpu{path="/a"}', "web-1", 'cpu{path="/a"}'),
        ("flow,host=pump 1 litres", "pump 1", "flow litres"),
        ("flow,host=pump 1,hall=a b litres", "pump 1", "flow,hall=a b litres"),
        ("flow,host=a,b litres", "a,b", "flow litres"),
        ("disk,path=/var used", "disk,path=/var used", ""),
        ("load{host=a}", "a", "load"),
    ],
)
def test_a_source_comes_from_the_parsed_labels(key, source, metric):
    assert split_key(key) == (source, metric)


def test_a_joint_channel_keeps_the_name_that_saved_models_have():
    assert channel_of('sum by (a, host) (x){a="1",host="h"}', "h") == 'sum by (a host) (x){a="1"}'
    assert channel_of("h/flow, hot", "h") == "flow, hot"


def sources_in(path):
    with Reader([path], Hints()) as reader:
        samples = next(reader.samples(1))
    given = samples.sources or [None] * len(samples.keys)
    return {
        key: source or split_key(key)[0] for key, source in zip(samples.keys, given, strict=True)
    }


def test_spaces_in_a_tag_and_in_a_field(tmp_path):
    lines = [rf"flow,host=pump\ {at} litres=1,Percent\ Idle=2 1700000000" for at in (1, 2)]
    (path := tmp_path / "pumps.txt").write_text("\n".join(lines))
    found, decoder = sources_in(path), Decoder()
    assert list(found.values()) == ["pump 1"] * 2 + ["pump 2"] * 2
    keys = [key for key, *_ in decoder.decode(None, lines[0].encode())]
    assert [decoder.source_of(key) or split_key(key)[0] for key in keys] == ["pump 1"] * 2
    assert metric_of("cpu,host=a Percent Idle", "a") == "cpu Percent Idle"


@pytest.mark.parametrize(
    ("form", "key"),
    [
        ('{"system.load",host="a"} %s %d000', 'system.load{host="a"}'),
        ('{ "system.load" } %s %d', "system.load"),
        ('load{"host.name"="a"} %s %d000', 'load{host.name="a"}'),
        ('load {host = "a" , b="}",}\t%s\t%d000', 'load{b="}",host="a"}'),
        ("load{} %s %.9e", "load"),
        ('load{host="a"} %s %d.000 # {trace_id="x"} 1 17', 'load{host="a"}'),
    ],
)
def test_each_form_of_exposition_line(form, key, tmp_path):
    values = ["1.5", "+2E0", "nan", "-Inf", ".5", "3"]
    lines = [form % (value, 1_767_225_600 + 60 * at) for at, value in enumerate(values)]
    (path := tmp_path / "metrics.prom").write_text("\n".join(lines) + "\n# EOF\n")
    with Reader([path], Hints()) as reader:
        found = [tuple(each) for each in reader.records() if each.value == each.value]
    assert found == [
        (key, 1_767_225_600 + 60 * at, x) for at, x in [(0, 1.5), (1, 2), (4, 0.5), (5, 3)]
    ]
