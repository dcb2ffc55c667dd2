"""Other tools' messages on a real broker."""

import numpy as np
import pytest

from tests.messages.documents import MESSAGES, TIMES, VALUES, samples

SMALL = ["--window", 20, "--order", "1,0,0", "--clusters", 1, "--warmup", 2]


@pytest.mark.parametrize("form", MESSAGES)
def test_each_format_is_read_with_no_option(form, broker, name, serve):
    key, make = MESSAGES[form]
    broker.make_topic(name)
    broker.send(name, [(None, make(*row)) for row in samples()])
    copy = serve(*SMALL)
    found = [(a["key"], a["time"], a["mean"]) for a in broker.read(f"{name}.assignments", 4)]
    assert found == [
        (key % host, TIMES[stop - 1], pytest.approx(np.mean(values[stop - 20 : stop])))
        for stop in (20, 40)
        for host, values in VALUES.items()
    ]
    copy.stop()
    assert broker.read(f"{name}.rejected") == []
    assert "WARNING" not in copy.log


def test_counters_are_rates_and_patterns_reject_nothing(broker, name, serve, rng, tmp_path):
    totals = rng.poisson(6_000, 40).cumsum()
    lines = [
        f"net,host=a sent={n}i,speed=1000i,my\\ drops=0i {t}"
        for t, n in zip(TIMES, totals, strict=True)
    ]
    broker.make_topic(name)
    broker.send(name, [("a", line.encode()) for line in [*lines, "mem,host=a total=8i"]])
    (tmp_path / "serve.toml").write_text('include = ["net,*"]')
    patterns = {"KARMA_STREAM_EXCLUDE": "* speed\n* my drops"}
    copy = serve(*SMALL, "--config", tmp_path / "serve.toml", env=patterns)
    found = [(a["key"], a["mean"]) for a in broker.read(f"{name}.assignments", 2)]
    assert found == [("net,host=a sent", pytest.approx(100, rel=0.02))] * 2
    copy.stop()
    assert copy.log.count("are clustered as rates") == 1
    assert broker.read(f"{name}.rejected") == []
    refused = serve("--no-rates")
    assert refused.process.wait(180) == 2
    assert "was started with --rates" in refused.log


def test_coarse_times_get_their_remedy_which_works(broker, name, serve, rng):
    # The stamps are old, so the broker's next sweep would otherwise delete the messages.
    broker.make_topic(name, configs={"retention.ms": "-1"})
    rows = [
        {"site": "a", "id": 1, "time": TIMES[at // 4], "value": rng.normal()} for at in range(40)
    ]
    broker.send(name, [(None, row) for row in rows], stamps=[1000 * time for time in TIMES])
    coarse = serve(*SMALL, "--key", "site", "--key", "id,line")
    broker.read(f"{name}.rejected", 30)
    coarse.stop()
    assert coarse.log.count("or give --time kafka") == 1
    assert coarse.log.count("--key line: a message has no such field") == 1
    serve(*SMALL, "--key", "site,id", "--time", "kafka", group=f"{name}-2")
    found = [(a["key"], a["time"]) for a in broker.read(f"{name}-2.assignments", 2)]
    assert found == [("a/1", TIMES[19]), ("a/1", TIMES[39])]
