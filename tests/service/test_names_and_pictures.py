"""Names and the report's pictures, as the service keeps them."""

import http.client
import json
import re
from urllib.parse import urldefrag

import numpy as np
import pytest

from karma_stream import OnlineKARMA, Watcher
from karma_stream.kafka import naming, state_formats, stored_group
from karma_stream.kafka.clients import ServiceError
from karma_stream.kafka.connection import Connection
from karma_stream.kafka.limits import Limits
from karma_stream.kafka.state_formats import GroupSettings, Naming, WindowsMessage, unpack
from karma_stream.report import History
from karma_stream.report.history import snapshot_of
from tests.messages.web import web_server
from tests.service.harness import command, learner_of, until
from tests.service.streams import SMALL, hosts, noise
from tests.service.test_watch import group, records_of, run
from tests.watch.history import eventful, new_watcher
from tests.watch.streams import frame, steady

ODD = 'worn "inner" race \\ <b>'


def test_a_name_goes_through_kafka_to_every_output(broker, name, serve, rng, tmp_path):
    where = ["--bootstrap-servers", broker.address, "--group", name]
    broker.make_topic(name)
    first = serve(*SMALL, "--sample-rate", 100).ready()
    assert "warm-up is not over" in command("name", 0, "early", *where).stderr
    rows = rng.normal(size=(26, 40)) * np.repeat([1, 50], [20, 6])[:, None]
    windows = [("a", {"time": at, "series": row.tolist()}) for at, row in enumerate(rows)]
    broker.send(name, windows[:20])
    broker.read(f"{name}.assignments", 20)
    assert command("name", 0, ODD, *where).stdout == f"Cluster 0 is now '{ODD}'.\n"
    first.wait_for(lambda: first.metric("karma_cluster_info", cluster="0", name=ODD), "the name")
    broker.send(name, windows[20:])
    assert [a.get("name") for a in broker.read(f"{name}.assignments", 26)] == [None] * 20 + [
        ODD
    ] * 6
    assert broker.read(f"{name}.alerts", 1)[0]["evidence"]["cluster_names"] == {"0": ODD}
    assert json.loads(first.get("/api/clusters")[1])["clusters"][0]["name"] == ODD
    found = json.loads(first.get("/api/keys/a")[1])
    assert (found["cluster_name"], found["state"], found["state_name"]) == (ODD, 0, ODD)
    first.wait_for(lambda: first.metric("karma_cluster_keys", cluster="0") == 1, "the state")
    assert "race \\ &lt;b&gt;</bdi>" in first.get("/")[1] and ">Hz<" in first.get("/")[1]
    first.kill()

    assert command("name", 0, "stopped", *where).returncode == 0
    assert "'stopped': " in command("status", *where).stdout
    assert command("status", "a", *where).stdout.count("'stopped' 0") == 2  # state and cluster
    command("export", tmp_path / "live.karma", *where)
    assert OnlineKARMA.load(tmp_path / "live.karma").names == {0: "stopped"}
    second = serve("--pages-per-day", 5)
    second.wait_for(lambda: second.metric("karma_cluster_info", name="stopped"), "the new name")


def test_a_naming_is_taken_once_and_one_for_a_lost_cluster_is_passed_over():
    log = group(new_watcher().learner)
    run(log, records_of(eventful()[:1000]))
    learner = new_watcher().learner
    agreed = GroupSettings("in", {}, learner._get_params(), None, {})
    agreed.namings = [Naming(1, 0, "slow"), Naming(2, 99, "gone")]
    taken = [log.commit(lambda outbox: log.learning().adjust(agreed, outbox)) for _ in range(2)]
    assert taken == [True, False] and log.learning().engine.clusterer.names == {0: "slow"}


def test_a_running_group_of_an_earlier_release_is_not_named(broker, name, serve, rng, monkeypatch):
    broker.make_topic(name)
    serve(*SMALL)
    broker.send(name, noise(rng, 5, "a"))
    broker.read(f"{name}.assignments", 5)
    monkeypatch.setattr(naming, "VERSION", state_formats.VERSION + 1)
    with stored_group.opened(Connection(broker.address), name) as store:
        with pytest.raises(ServiceError, match="earlier release"):
            naming.name_cluster(store, name, 0, "a")
        assert store.settings(wait=True).namings == []


def test_a_link_leads_to_the_alert_s_picture_from_any_copy_and_after_a_restart(
    broker, name, serve, rng
):
    def picture(copy):
        """The part of the report from the link's anchor to the next alert."""
        return (
            copy.get("/report.html")[1].partition(f'id="{anchor}"')[2].partition("<summary><i")[0]
        )

    posts = []
    broker.make_topic(name, 2)
    with web_server(lambda _, body: (200, posts.append(json.loads(body)))) as url:
        copies = [serve(*SMALL, "--window", 200, "--webhook", url).ready() for _ in range(2)]
        broker.send(name, hosts(rng, range(320), {"web-1": range(300, 320), "web-2": []}))
        (post,) = until(lambda: posts, "the page")
    until(lambda: broker.drained(name), "every sample to have reached the learner")
    address, anchor = urldefrag(post["url"])
    assert anchor == f"alert-{post['alert']['id']}"
    assert address in [f"{copy.url}/report.html" for copy in copies]
    learner = learner_of(copies)
    (other,) = (copy for copy in copies if copy is not learner)
    other.wait_for(lambda: as_browser(other) == f"{learner.url}/report.html", "a redirect")
    learner.wait_for(lambda: "began" in picture(learner), "the picture")
    highest = re.search(r"<bdi>(.*?)</bdi>", picture(learner))[1]
    assert 68 < float(highest) < 75  # no window holds these samples yet
    for copy in (other, learner):
        copy.stop()
    assert f"<bdi>{highest}</bdi>" in picture(heir := serve().ready())
    assert "<td>web-2/mem<td>" in heir.get("/")[1]


def as_browser(copy):
    connection = http.client.HTTPConnection(copy.url.removeprefix("http://"))
    connection.request("GET", "/report.html", headers={"Accept": "text/html,application/xhtml+xml"})
    with connection.getresponse() as answer:
        return answer.status == 307 and answer.headers["Location"]


def test_the_service_s_excerpts_are_those_of_a_watcher_even_in_small_messages():
    table, log = eventful(), group(new_watcher().learner)
    log.limits = Limits({"g.windows": 20_000})
    log.feed(log.intake(), records_of(table))
    learning, history = log.learning(), History()
    log.feed(learning, log.windows(0))
    history.process(new_watcher(), table)
    ours, theirs = (snapshot_of(each).events.excerpts for each in (learning.view.report, history))
    assert ours.keys() == theirs.keys() and len(ours) > 3
    for name in ours:
        assert (ours[name].onset, ours[name].ended) == (theirs[name].onset, theirs[name].ended)
        lead, other = ours[name].strands[0], theirs[name].strands[0]
        assert (lead.key, lead.band) == (other.key, other.band)
        assert np.ptp(lead.points[:, 1]) == np.ptp(other.points[:, 1])
    assert max(map(len, log.topics["g.windows"])) < 20_000


def test_an_alert_early_in_a_backlog_has_its_picture(rng):
    values = steady(rng, 12_000, 1)
    values[300] += 50
    log = group(Watcher().learner)
    log.windowing["window"] = 20_000
    log.feed(log.intake(), records_of(frame(values)))
    log.feed(learning := log.learning(), log.windows(0))
    excerpt = snapshot_of(learning.view.report).events.excerpts[log.read("g.alerts")[0]["id"]]
    assert excerpt.strands[0].points[:, 1].max() == values.max()


def test_a_stored_excerpt_goes_on_growing(rng):
    values = steady(rng, 600, 1)
    values[400:] += 30
    records, log = records_of(frame(values)), group(Watcher().learner)
    (alert,) = run(log, records[:420])
    log.commit(log.learning().snapshot)
    log.feed(log.intake(), records[420:480])
    learning = log.learning()
    log.feed(learning, log.windows(learning.position))
    excerpt = snapshot_of(learning.view.report).events.excerpts[alert["id"]]
    np.testing.assert_array_equal(excerpt.strands[0].points[:, 1], values[240:480, 0])
    assert (
        sum(len(v.times) for r in log.windows(0) for v in unpack(r.value, WindowsMessage).values)
        == 8 * 480
    )
