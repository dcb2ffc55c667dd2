"""The pager by itself: detections in, alerts with their severities out."""

from copy import deepcopy
from types import SimpleNamespace

import pytest

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.finding import ACCEPTED, BACK, Detection, Finding
from karma_stream.alerts.pager import Pager
from karma_stream.alerts.pager_section import restore_pager, save_pager
from karma_stream.alerts.policy import Policy

NOON = 1_767_614_400.0
NO_CLUSTERS = SimpleNamespace(
    windows=100,
    round=10,
    settled_at=0,
    names={},
    cluster_of=lambda finding: -1,
    is_known_move=lambda finding: False,
    are_server_metrics=lambda keys: False,
    added_loss=lambda before, after: after,
)


def rise(key, strength, minute=0, after=80.0, noise=1.0):
    onset, source = NOON + 60 * minute, key.partition("/")[0]
    finding = Finding(key, source, "level", strength, onset, 60.0, 720.0, 20.0, after, noise)
    return Detection(onset + 180, True, (finding,), sources=1)


def end(key, minute=90, how=BACK):
    return Detection(NOON + 60 * minute, True, ended=((key, how),))


def drift(keys, loss=1.0):
    evidence = {"trigger": "score", "keys": keys, "onset": 95, "before": 0, "after": loss}
    return Alert("99-drift-0", "drift", 0, 99, None, "It moved.", evidence)


def alerts_from(*events, pages=10, mute=()):
    pager, policy = Pager(), Policy(pages, mute)
    for event in events:
        if isinstance(event, Alert):
            pager.take_alert(event, NOON, NO_CLUSTERS, policy)
        else:
            pager.take_detection(event, event.time, NO_CLUSTERS, policy)
    return pager.pop()


def outcomes(*events, **policy):
    return [a.evidence.get("info_because", a.severity) for a in alerts_from(*events, **policy)]


@pytest.mark.parametrize(
    ("later", "outcome"),
    [
        (rise("a/mem", 5.9, 5), "told"),
        (rise("a/mem", 6.1, 5), "critical"),  # over three times as strong
        (rise("a/mem", 1.5, 60), "warning"),  # long after
        (rise("b/mem", 1.5, 5), "warning"),  # of another source
    ],
)
def test_an_open_page_covers_only_more_of_the_same_event(later, outcome):
    assert outcomes(rise("a/cpu", 2.0), later) == ["warning", outcome]


def test_an_open_alert_that_did_not_page_hides_nothing_stronger():
    slight = rise("a/cpu", 2.0, after=20.1, noise=0.0)
    assert outcomes(slight, rise("a/mem", 1.1, 1)) == ["slight", "warning"]
    held = [rise("x/io", 2.9), rise("a/cpu", 1.2, 100)]
    assert outcomes(*held, rise("a/mem", 1.1, 101), pages=1) == ["warning", "budget", "told"]
    assert outcomes(*held, rise("a/mem", 1.3, 101), pages=1) == ["warning", "budget", "budget"]


def lasts(key, minute, level=80.0):
    return Detection(NOON + 60 * minute, True, lasting=((key, level),))


def test_a_move_that_two_peers_have_paged_for_is_told_for_the_third_but_not_for_another_role():
    events = [rise(f"{host}/cpu", 2.0) for host in ("web-1", "web-2", "web-3", "checkout")]
    assert outcomes(*events) == ["warning", "warning", "told", "warning"]


def test_sources_that_no_page_names_get_one_between_them_if_their_move_lasts():
    events = [rise(f"web-{n}/cpu", 2.0) for n in range(5)]
    later = end("web-4/cpu", 30), lasts("web-2/cpu", 64), lasts("web-3/cpu", 64)
    *_, page = alerts = [a for a in alerts_from(*events, *later) if a.severity != "info"]
    assert len(alerts) == 3 and page.evidence["sources"] == ["web-2", "web-3"]


def test_what_the_budget_held_back_pages_once_when_there_is_room_if_it_lasts():
    held = rise("a/io", 2.9), rise("b/cpu", 2.0, 1400)
    reminders = [lasts("b/cpu", minute) for minute in (1430, 1500, 3000)]
    assert outcomes(*held, *reminders, pages=1) == ["warning", "budget", "warning"]
    assert outcomes(*held, end("b/cpu", 1420), *reminders, pages=1)[2:] == ["info"]


def test_a_slight_move_pages_once_it_has_grown():
    events = rise("a/mem", 2.0, after=20.01), lasts("a/mem", 64, 20.015), lasts("a/mem", 128, 23.0)
    first, page = alerts_from(*events)
    assert (page.evidence["follows"], page.evidence["value_after"]) == (first.id, 23.0)


def test_the_budget_holds_back_the_weak_and_lets_a_far_stronger_event_through():
    events = [rise(f"h{n}/m{n}", strength, 60 * n) for n, strength in enumerate([2, 2, 2.5, 8.1])]
    assert outcomes(*events, pages=2) == ["warning", "warning", "budget", "critical"]
    assert outcomes(*events[:2], rise("x/y", 1.1, 60 * 26), pages=2)[-1] == "warning"
    assert "budget" not in outcomes(*events, pages=None)


def test_an_alert_ends_once_with_its_last_key():
    events = rise("a/cpu", 2.0), rise("a/mem", 1.5, 2), end("a/cpu", how=ACCEPTED), end("a/cpu")
    assert [alert.kind for alert in alerts_from(*events)] == ["level", "level"]
    page, told, *ends = alerts_from(*events, end("a/mem"))
    assert told.evidence["part_of"] == page.id
    how = {each.evidence["resolves"]: each.evidence["how"] for each in ends}
    assert len(ends) == 2 and how == {page.id: ACCEPTED, told.id: BACK}


def test_muted_kinds_are_not_raised():
    events = rise("a/cpu", 2.0), end("a/cpu"), drift(["z"])
    assert [a.kind for a in alerts_from(*events, mute=["resolved", "drift"])] == ["level"]
    assert [a.kind for a in alerts_from(*events, mute=["level"])] == ["drift"]


def test_a_drift_pages_unless_it_is_slight_or_its_keys_have_paged():
    assert outcomes(drift(["a/cpu"])) == ["warning"]
    assert outcomes(drift(["a/cpu"], loss=0.004)) == ["slight"]
    assert outcomes(rise("a/cpu", 2.0), drift(["a/cpu", "b/cpu"])) == ["warning", "told"]


def test_alerts_that_end_together_keep_their_order_through_a_save():
    unbroken, loaded, policy = Pager(), Pager(), Policy(10, ())
    for event in (rise("a/cpu", 2.0), rise("a/mem", 1.5, 2), end("a/cpu")):
        unbroken.take_detection(event, event.time, NO_CLUSTERS, policy)
    page, told = unbroken.pop()
    restore_pager(save_pager(unbroken), loaded)
    for pager in (unbroken, loaded, deepcopy(unbroken)):
        pager.take_detection(end("a/mem"), None, NO_CLUSTERS, policy)
        assert [alert.evidence["resolves"] for alert in pager.pop()] == [told.id, page.id]
