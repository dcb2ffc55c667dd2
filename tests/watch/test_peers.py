"""Keys of one metric in one role are judged beside each other, and take each other's places."""

import numpy as np
import pandas as pd
import pytest

from karma_stream import OnlineKARMA, Watcher
from tests.watch.streams import DAY, alerts_of, frame, office_hours, pages, row, shaped, steady


def test_a_key_that_leaves_the_common_move_pages_alone(rng):
    sun = np.clip(-np.cos(2 * np.pi * np.arange(16 * DAY) / DAY), 0, None)
    sun *= rng.uniform(0.3, 1, 16).repeat(DAY)
    values = np.outer(sun, [900, 1000, 1100, 2000, 950]) * rng.normal(1, 0.02, (16 * DAY, 5))
    values[15 * DAY :, 3] *= 0.6
    (page,) = (page for page in pages(alerts_of(frame(values))) if "peers would" in page.message)
    assert page.evidence["keys"] == ["host-3/m0"] and row(page) // DAY == 15


def test_a_key_that_is_unlike_its_peers_from_the_start_is_info_and_is_still_watched(rng):
    values = steady(rng, 3 * DAY, 8)
    values[:, 5] += 200
    values[200:, 5] += 40
    first, page, *ends = alerts_of(frame(values))
    assert (first.evidence["keys"], first.evidence["info_because"]) == (["host-5/m0"], "routine")
    assert row(page) == 203 and page.severity != "info" and len(ends) == 2


def deploy(rng, pods, gain):
    """Each pod is replaced by one of a new name, a few samples after the one before."""
    old, new = steady(rng, 1700, pods), gain * steady(rng, 1700, pods)
    for pod in range(pods):
        old[1203 + 2 * pod :, pod] = new[: 1200 + 2 * pod, pod] = np.nan
    names = [f"shop-{build}-{pod}/ms" for build in ("5f6", "b77") for pod in "vwxyz"[:pods]]
    table = frame(np.c_[old, new, steady(rng, 1700, 1)], step=60)
    return table.set_axis([*names, "db/load"], axis=1)


@pytest.mark.parametrize("pods", [1, 5])
def test_a_deploy_is_quiet_unless_the_new_pods_differ(rng, pods):
    assert alerts_of(deploy(rng, pods, 1)) == []
    raised = pages(alerts_of(deploy(rng, pods, 3)))
    named = {source for page in raised for source in page.evidence["sources"]}
    assert len(named) == pods and all("b77" in name for name in named) and len(raised) <= 3


def test_a_pod_with_no_successor_is_a_silence(rng):
    (page,) = alerts_of(deploy(rng, 5, 1).drop(columns="shop-b77-z/ms"))
    assert (page.kind, page.evidence["keys"]) == ("silence", ["shop-5f6-z/ms"])


def test_a_new_key_starts_from_the_past_of_a_peer(rng):
    values = office_hours(rng, 11 * DAY, 6)
    values[: 10 * DAY - 30, 0] = np.nan  # its first hours are at night
    table = frame(values)

    def first_dawn(name):
        alerts = alerts_of(table.rename(columns={"host-0/m0": name}))
        return [alert for alert in pages(alerts) if name in alert.evidence["keys"]]

    assert first_dawn("stranger/m0") and not first_dawn("host-0/m0")


def test_a_new_key_of_another_rhythm_gets_no_false_page_from_its_peers(rng):
    values = steady(rng, 4500, 24)
    for key in range(6, 24):
        values[: 3200 + 20 * key, key] = np.nan
    assert pages(alerts_of(frame(values))) == []


@pytest.mark.parametrize("length", [1, 50], ids=["spike", "step"])
def test_peers_are_counted_by_their_values_and_not_by_their_alerts(rng, length):
    values = 50 + rng.uniform(-1, 1, (2050, 6))
    values[rng.choice(1900, 60), 1] += 25  # so that the same is no news for this one
    values[2000 : 2000 + length, :2] += [30, 25]
    page = next(a for a in alerts_of(frame(values)) if row(a) >= 2000)
    assert (page.evidence["peers"], page.evidence["peers_moved"]) == (5, 1)


@pytest.mark.parametrize(("metrics", "reason"), [(1, None), (6, "routine")])
def test_a_cluster_s_change_among_a_server_s_many_metrics_is_info(rng, metrics, reason):
    shocks = rng.standard_normal((9000, 36))
    values = np.r_[shaped(shocks[:6000], [(0.6, 0.1)]), shaped(shocks[6000:], [(0.3, 0.4)])]
    learner = OnlineKARMA(n_clusters=1, order=(2, 0, 0), mute=["dynamics", "amplitude", "level"])
    alerts = alerts_of(pd.DataFrame(frame(values, metrics)), Watcher(learner))
    first = next(alert for alert in alerts if alert.kind in ("drift", "new_cluster"))
    assert first.evidence.get("info_because") == reason


def test_an_old_key_that_starts_afresh_is_not_taken_for_a_new_one(rng):
    values = steady(rng, 30 * DAY, 4)
    values[9 * DAY :, 0] += np.linspace(0, 100, 21 * DAY)
    messages = [each.message for each in alerts_of(frame(values))]
    assert messages and not any("since it began" in each for each in messages)


def test_a_source_that_moved_in_another_metric_did_not_do_the_same(rng):
    values = steady(rng, 400, 8)
    values[300:, :2] += [60, 20]
    values[300:, 3] += 20
    (page,) = pages(alerts_of(frame(values, 2)))
    assert page.message.endswith("with it. host-1 moved at the same time.")
