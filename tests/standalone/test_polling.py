"""The poller against a stand-in with faults. Its steps are 20 ms, so that tests take no time."""

import logging
import threading
import time
from contextlib import contextmanager

import pytest

from karma_stream.formats.hints import Hints
from karma_stream.live.health import Health
from karma_stream.sources.query_api import PrometheusAccess, QueryApi
from karma_stream.standalone import polling
from karma_stream.standalone.standalone_options import PollingOptions
from tests.service.harness import until
from tests.standalone.folders import pages, running, sent
from tests.standalone.stand_in import HOSTS, matrix

STEP = 0.02


class Service:
    def __init__(self):
        self.health, self.stop, self.state = Health("Prometheus"), threading.Event(), None

    def run(self, folder, url, queries):
        options = PollingOptions(access := PrometheusAccess(url), queries, "4s", None, None)
        with running(folder, is_live=False) as committer:
            self.state, committer.state.step = committer.state, round(1000 * STEP)
            self.detector = committer.pipeline.intake.detector
            given = QueryApi(access), 0.0, Hints(), committer
            polling.Poller(options, *given, self.health, self.stop).run()

    def reads_on(self, seconds):
        end = 1000 * (time.time() + seconds)
        until(lambda: self.state and (self.state.position or 0) >= end, "later steps", 60)

    def has_every_step(self, key):
        standing = self.detector.standing(key)
        first = self.detector.tables.keys["first"][self.detector.index.slots[key]]
        return standing.samples == round((standing.latest - first) / STEP) + 1


@contextmanager
def polled(folder, server, *queries):
    service = Service()
    thread = threading.Thread(target=service.run, args=(folder, server.url, queries or ("load",)))
    thread.start()
    try:
        until(lambda: service.health.unready() is None, "the end of the history")
        yield service
    finally:
        service.stop.set()
        thread.join()


def test_an_outage_is_waited_for_and_caught_up(prometheus, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    with polled(tmp_path, prometheus) as service:
        prometheus.fault = lambda query, times: (503, {})
        until(lambda: "waiting for Prometheus" in (service.health.unready() or ""), "the outage")
        prometheus.high[1] = time.time(), time.time() + 0.4
        time.sleep(0.6)
        assert service.health.unhealthy() is None
        prometheus.fault = lambda query, times: None
        service.reads_on(0.1)
    assert pages(sent(tmp_path)) == [("level", "h1")]
    assert service.has_every_step('load{instance="h0"}')
    assert "Waiting for Prometheus" in caplog.text and "answers again" in caplog.text


def test_steps_that_land_late_are_asked_for_again(prometheus, tmp_path):
    def late(query, times):
        return query == "load" and prometheus.load([t for t in times if t < time.time() - 0.5])

    prometheus.fault = late
    with polled(tmp_path, prometheus) as service:
        service.reads_on(0.3)
    assert service.has_every_step('load{instance="h0"}') and pages(sent(tmp_path)) == []


def test_a_brief_partial_answer_is_not_taken(prometheus, tmp_path, monkeypatch):
    monkeypatch.setattr(polling, "_PARTIAL_EVERY", 0.05)
    with polled(tmp_path, prometheus) as service:
        prometheus.fault = lambda query, times: prometheus.load(times, [0], isPartial=True)
        time.sleep(0.5)
        prometheus.fault = lambda query, times: None
        service.reads_on(0.1)
    assert service.has_every_step('load{instance="h3"}')


@pytest.mark.parametrize("mark", [{"isPartial": True}, {"warnings": ["a store is away"]}])
def test_keys_that_a_partial_answer_lacks_are_silent_only_once_it_is_whole(
    mark, prometheus, tmp_path, monkeypatch
):
    monkeypatch.setattr(polling, "_PARTIAL_FOR", -1)
    most = range(HOSTS - 1)
    with polled(tmp_path, prometheus) as service:
        prometheus.fault = lambda query, times: prometheus.load(times, most, **mark)
        prometheus.high[0] = time.time() + 0.1, float("inf")
        service.reads_on(0.8)
        assert pages(sent(tmp_path)) == [("level", "h0")]
        prometheus.fault = lambda query, times: query == "load" and prometheus.load(times, most)
        service.reads_on(0.8)
    assert pages(sent(tmp_path))[1:] == [("silence", "h3")]


def test_a_query_that_is_empty_or_begins_to_fail_stops_no_other(prometheus, tmp_path, monkeypatch):
    monkeypatch.setattr(polling, "_PARTIAL_FOR", -1)
    answers = {"none": matrix([])}
    prometheus.fault = lambda query, times: answers.get(query)
    with polled(tmp_path, prometheus, "none", "ratio", "load") as service:
        answers["ratio"] = 422, {"error": "found duplicate series for the match group"}
        prometheus.high[2] = time.time() + 0.1, float("inf")
        service.reads_on(0.8)
    assert pages(sent(tmp_path)) == [("level", "h2")]


def test_a_query_that_is_taken_away_is_no_silence(prometheus, tmp_path):
    with polled(tmp_path, prometheus, "load", "queue"):
        pass
    with polled(tmp_path, prometheus, "load") as service:
        service.reads_on(0.8)
    assert pages(sent(tmp_path)) == [] and service.has_every_step('load{instance="h0"}')


@pytest.mark.parametrize("is_partial", [False, True])
def test_a_dead_host_s_page_outlives_a_change_of_queries(
    is_partial, prometheus, tmp_path, monkeypatch
):
    monkeypatch.setattr(polling, "_PARTIAL_FOR", -1)
    with polled(tmp_path, prometheus, "load", "queue") as service:
        prometheus.fault = lambda query, times: prometheus.load(times, range(3), query)
        service.reads_on(0.6)
    prometheus.fault = lambda query, times: prometheus.load(times, range(3), isPartial=is_partial)
    with polled(tmp_path, prometheus, "load") as service:
        service.reads_on(0.6)
    assert [each["kind"] for each in sent(tmp_path)] == ["silence"]


def test_after_a_query_that_gave_nothing_the_history_is_read_again(prometheus, tmp_path):
    prometheus.fault = lambda query, times: query == "lod" and matrix([])
    prometheus.high[0] = time.time() - 2, time.time() - 1.5
    with polled(tmp_path, prometheus, "lod"):
        pass
    with polled(tmp_path, prometheus, "load") as service:
        assert service.detector.standing('load{instance="h0"}').samples >= 3.9 / STEP
    assert sent(tmp_path) == []
