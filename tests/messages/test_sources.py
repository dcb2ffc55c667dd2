"""Keys and their sources, from labels and tags."""

import numpy as np
import pytest

from karma_stream.formats.hints import Hints
from karma_stream.formats.messages.decoder import Decoder
from karma_stream.pipeline.intake import Intake
from karma_stream.pipeline.windowing import Windowing
from karma_stream.sources.files import Reader
from karma_stream.windows.key_names import channel_of, metric_of, peer_group, split_key
from karma_stream.windows.samples import Samples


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
    assert channel_of('cpu{instance="i",pod="p1"}', "p1") == 'cpu{instance="i",pod=""}'


def test_a_joint_key_stays_in_the_source_that_a_model_has_for_it(rng):
    """An earlier release took no source from `pod`, and so had these as one machine."""
    keys, intake = (
        ['cpu{pod="p1"}', 'cpu{pod="p2"}'],
        Intake(Windowing.checked(50, joint=True), False),
    )
    for start, sources in ((0, ["machine"] * 2), (100, None)):
        times = np.arange(start, start + 100.0).repeat(2)
        step = intake.take(
            Samples(keys, np.tile([0, 1], 100), times, rng.normal(size=200), sources)
        )
    assert set(step.windows.keys) == {"machine"} and list(step.windows.rows[0].names) == keys


def test_pods_are_peers_though_each_has_its_own_instance():
    keys = {pod: f'cpu{{instance="10.0.0.{pod[-1]}",pod="{pod}"}}' for pod in ("web-1", "web-2")}
    assert metric_of(keys["web-1"], "web-1") == 'cpu{instance="10.0.0.1"}'
    assert {peer_group(key, pod) for pod, key in keys.items()} == {("web", "cpu")}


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
    (path := tmp_path / "metrics.prom").write_text("# HELP m\n" + "\n".join(lines) + "\n# EOF\n")
    with Reader([path], Hints()) as reader:
        found = [tuple(each) for each in reader.records() if each.value == each.value]
    assert found == [
        (key, 1_767_225_600 + 60 * at, x) for at, x in [(0, 1.5), (1, 2), (4, 0.5), (5, 3)]
    ]
