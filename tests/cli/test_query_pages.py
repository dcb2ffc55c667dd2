"""Reading Prometheus's history from a stand-in that does what servers and proxies may."""

import json
import time
from pathlib import Path

import numpy as np
import pytest

from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.pipeline.model_file import Model
from karma_stream.sources import query_pages
from karma_stream.sources.files import Reader
from karma_stream.sources.prometheus import RangeQuery
from karma_stream.sources.query_api import PrometheusAccess
from karma_stream.sources.query_names import QueryNames
from karma_stream.sources.scrape_gaps import LATEST_SCRAPE
from tests.cli.test_commands import assignments
from tests.messages.web import certified
from tests.standalone.stand_in import HOSTS, matrix, noise, stand_in

END, STEPS = 1_767_225_600, 400
TIMES = (END - 60.0 * np.arange(STEPS))[::-1].tolist()
SPAN = ["--since", round(TIMES[0]), "--until", END]


@pytest.fixture
def server(monkeypatch):
    with stand_in() as server:
        server.pauses = []
        monkeypatch.setattr("karma_stream.sources.prometheus.clock", Clock(server.pauses))
        yield server


class Clock:
    def __init__(self, pauses):
        self.time, self.sleep = time.time, pauses.append


def read(server, *queries):
    access = PrometheusAccess(server.url)
    history = RangeQuery(access, queries or ["load"], str(round(TIMES[0])), str(END), "1m", Hints())
    with Reader(history.part()) as reader:
        return list(reader.records())


def times_of(records, host=0):
    return [each.time for each in records if each.key.endswith(f'"h{host}"}}')]


@pytest.mark.parametrize("status", [429, 500, 502, 503, 504])
def test_every_sample_comes_though_every_other_request_fails(status, server):
    refusal = status, {"error": "too many requests"}, {"Retry-After": "7"}
    server.fault = lambda query, times: len(server.headers) % 2 and refusal
    values = [each.value for each in read(server) if "h2" in each.key]
    assert values == [noise(2, time) for time in TIMES] and set(server.pauses) == {7}


def test_a_server_that_stays_away_ends_the_read_and_a_refusal_does_at_once(server):
    for status, pauses in ((401, 0), (503, 8)):
        server.fault = lambda query, times, status=status: (status, {})
        with pytest.raises(InputError, match=f"answered {status}"):
            read(server)
        assert len(server.pauses) == pauses


def test_a_proxy_s_timeout_shortens_the_pages(server):
    server.fault = lambda query, times: query == "load" and len(times) > 40 and (504, "Time-out")
    assert times_of(read(server)) == TIMES and not server.pauses


def test_no_page_is_large_after_empty_ones(server, monkeypatch):
    monkeypatch.setattr(query_pages, "_PAGE_POINTS", 30 * HOSTS)
    server.fault = lambda query, times: server.load([t for t in times if t >= TIMES[300]])
    assert times_of(read(server)) == TIMES[300:]
    assert max(len(times) for _, times in server.asked) == 30


def scraping(scrapes):
    """Answer the queries on `up` as Prometheus would, for one target scraped at these times."""

    def answer(query, times):
        done = [scrapes[scrapes <= t] for t in times]
        if query == LATEST_SCRAPE:
            points = [(t, x[-1]) for t, x in zip(times, done, strict=True) if t - x[-1] <= 300]
        elif "count_over_time" in query:
            points = [(t, (x > t - 120).sum()) for t, x in zip(times, done, strict=True)]
        else:
            return None
        return matrix([({}, points)])

    return answer


@pytest.mark.parametrize(
    ("query", "down", "left_out"),
    [
        ("load", 200, range(201, 205)),
        ("load", 45, []),
        ("rate(load[5m])", 200, range(201, 213)),
        ("rate(load[5m])", 45, range(201, 211)),
        ("rate(load[5m])", 0, []),
    ],
)
def test_steps_that_missed_scrapes_would_distort_are_left_out(query, down, left_out, server):
    scrapes = np.arange(TIMES[0] - 3605, END, 15)
    server.fault = scraping(scrapes[(scrapes < TIMES[200]) | (scrapes > TIMES[200] + down)])
    assert sorted(set(TIMES) - set(times_of(read(server, query)))) == [TIMES[at] for at in left_out]


@pytest.mark.parametrize("interval", [90, 120, 300, 600])
def test_a_long_scrape_interval_is_no_outage(interval, server):
    scrapes = np.arange(TIMES[0] - 3605, END, interval)
    server.fault = scraping(scrapes)
    firsts = {min(t for t in TIMES if t >= scrape) for scrape in scrapes[scrapes > TIMES[0]]}
    assert firsts <= set(times_of(read(server, "rate(load[10m])")))


def test_a_model_from_before_keys_had_selectors_keeps_its_keys(server, cli):
    def answer(query, times):
        points = [(t, noise(len(query), t)) for t in times]
        return "(up" not in query and matrix([({"instance": f"h{len(query)}"}, points)])

    def keys(*options):
        queries = ["--query", 'sum(x{job="a"})', "--query", 'sum(x{job="bb"})']
        cli("run", "--prometheus", server.url, *queries, *options, "--out", "o")
        return set(assignments("o").key)

    server.fault = answer
    assert 'sum(x{job="a"}){instance="h15"}' in keys(*SPAN)
    later = ["--since", END + 60, "--until", END + 60 * STEPS, "--model"]
    model = Model.load(Path("o/model.karma"))
    del model.metadata["precedents"]
    model.save(Path("old.karma"))
    assert 'sum(x{job="a"}){instance="h15"}' in keys(*later, "o/model.karma")
    assert 'sum(x){instance="h15"}' in keys(*later, "old.karma")


def test_odd_values_are_missing_and_a_histogram_is_passed_over(server):
    odd = {TIMES[5]: "NaN", TIMES[6]: "+Inf", TIMES[7]: "-Inf", TIMES[8]: "1e-7"}

    def answer(query, times):
        status, body = matrix([({"instance": "h0"}, [(t, odd.get(t, 1)) for t in times])])
        body["data"]["result"].append({"metric": {"instance": "h1"}, "histograms": [[1, {}]]})
        return status, body

    server.fault = answer
    np.testing.assert_equal([each.value for each in read(server)][4:9], [1, *[np.nan] * 3, 1e-7])


@pytest.mark.parametrize("body", ["<html>", {"data": {"result": [{"values": [[1, "x"]]}]}}])
def test_another_kind_of_server_is_named(body, server):
    server.fault = lambda query, times: (200, body)
    with pytest.raises(InputError, match="does not answer as Prometheus does"):
        read(server)


@pytest.mark.parametrize("is_marked", [True, False])
def test_a_partial_answer_is_told_of_and_is_no_silence(is_marked, server, cli):
    def answer(query, times):
        lacks = query == "load" and times[0] > TIMES[200]
        return lacks and server.load(times, range(HOSTS - 1), isPartial=is_marked)

    server.fault = lambda query, times: matrix([]) if query == "none" else answer(query, times)
    said = cli(
        "run", "--prometheus", server.url, "--query", "none", "--query", "load", *SPAN, "--out", "o"
    ).out
    kinds = {json.loads(line)["kind"] for line in Path("o/alerts.jsonl").read_text().splitlines()}
    assert ("partial" in said, "silence" in kinds) == (is_marked, not is_marked)
    assert "'none' gives no samples" in " ".join(said.split())


def test_a_token_headers_and_a_private_ca(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("karma_stream.sources.prometheus.clock", Clock([]))
    ca, tls = certified(tmp_path)
    token = tmp_path / "token"
    token.write_text("first\n")
    with stand_in(tls) as server:
        server.fault = lambda query, times: token.write_text("second") and None
        options = ["run", "--prometheus", server.url, "--query", "load", *SPAN, "--out", "o"]
        assert "CERTIFICATE_VERIFY_FAILED" in cli(*options, code=1).err
        cli(*options, "--tls-ca", ca, "--bearer-token-file", token, "--header", "X-Scope-OrgID: a")
    logins = [each["Authorization"] for each in server.headers]
    assert logins[:2] == ["Bearer first", "Bearer second"]
    assert {each["X-Scope-OrgID"] for each in server.headers} == {"a"}


ALL, ERRORS = "sum by(pod)(rate(hits[5m]))", 'sum by(pod)(rate(hits{code=~"5.."}[5m]))'


@pytest.mark.parametrize(
    ("queries", "labels", "key", "source"),
    [
        ([ERRORS], {"pod": "a"}, f'{ALL}{{pod="a"}}', None),
        ([ERRORS, ALL], {"pod": "a"}, f'{ERRORS}{{pod="a"}}', None),
        ([ALL, ERRORS], {"pod": "a"}, f'{ALL}{{pod="a"}}', None),
        (
            ['rate(x{job="a"}[1m])', 'rate(x{job="b"}[1m])'],
            {"job": "a"},
            'rate(x[1m]){job="a"}',
            None,
        ),
        (['rate({"a.b", path=~"x{2}"}[1m])'], {}, 'rate({"a.b"}[1m])', None),
        (['sum({__name__="a"})'], {}, 'sum({__name__="a"})', None),
        (["load offset 1d", "load"], {"__name__": "load"}, "load offset 1d", None),
        (["load > 1"], {"__name__": "load"}, "load", None),
        (["a/b"], {"job": "j"}, 'a/b{job="j"}', 'a/b{job="j"}'),
    ],
)
def test_the_key_of_the_first_query_s_series(queries, labels, key, source):
    names = QueryNames(queries[0], queries)
    assert (names.key(labels), names.source(key, labels)) == (key, source)
