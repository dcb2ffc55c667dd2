"""What a rule may say, in Python and in a file."""

import tomllib
from datetime import UTC, datetime

import numpy as np
import pytest

from karma_stream import OnlineKARMA, SettingError, Watcher
from karma_stream.alerts.key_labels import with_labels
from karma_stream.alerts.rule_fields import checked_rules
from karma_stream.alerts.rules import Rules, spell_fields
from karma_stream.cli.rules_file import read_rules


@pytest.mark.parametrize(
    ("rule", "said"),
    [
        ({"directon": "up"}, "no field 'directon'. Did you mean 'direction'"),
        ({"team": 1}, "Use one of keys, direction"),
        ({"direction": "Up"}, "direction cannot be 'Up'. Did you mean 'up'"),
        ({"severity": "crit"}, "Did you mean 'critical'"),
        ({"severity": ["info"]}, "severity cannot be"),
        ({"mute": ["silent"]}, "mute cannot be 'silent'. Did you mean 'silence'"),
        ({"mute": "resolved"}, "only the setting"),
        ({"min_change": "much"}, "min_change must be a number"),
        ({"min_change": -1}, "min_change must be a number"),
        ({"min_change": "nan%"}, "min_change must be a number"),
        ({"sensitivity": 0}, "sensitivity must be a number above 0"),
        ({"sensitivity": True}, "sensitivity must be a number above 0"),
        ({"sensitivity": 10**400}, "sensitivity is too large"),
        ({"recurring": "false"}, "recurring must be true or false"),
        ({"keys": ""}, "keys must be a pattern"),
        ({"keys": [1]}, "keys must be a pattern"),
        ({"maintenance": "tonight"}, r"must be \[start, end\]"),
        ({"maintenance": [[1, 2], [3, 4]]}, "needs two times"),
        ({"maintenance": ["22:00", "23:00"]}, "needs dates"),
        ({"maintenance": ["01/02/2026", "2026-03-01"]}, "day first or month first"),
        ({"maintenance": ["2026-03-02", "2026-03-01"]}, "end after it starts"),
        ("up", "must be a dict"),
    ],
)
@pytest.mark.parametrize("kind", [Watcher, OnlineKARMA])
def test_a_wrong_rule_is_refused_with_its_place(kind, rule, said):
    with pytest.raises(SettingError, match=f"rule 2: .*{said}"):
        kind(rules=[{}, rule])


def test_rules_are_a_list():
    with pytest.raises(SettingError, match="list with a dict for each"):
        Watcher(rules={"direction": "up"})


@pytest.mark.parametrize(
    "start",
    [
        "2026-03-01 23:00",
        "1 Mar 2026 23:00",
        "2026-03-01T22:00Z",
        "1 Mar 2026 22:00 GMT",
        datetime(2026, 3, 1, 23),
        datetime(2026, 3, 1, 22, tzinfo=UTC),
        np.datetime64("2026-03-01T23:00"),
        1772402400,
        1772402400000,
    ],
)
def test_a_maintenance_begins_at_the_same_moment_however_it_is_spelled(start):
    checked = checked_rules([{"maintenance": (start, "2026-04-01")}], "Europe/Berlin")
    assert checked == checked_rules(checked, "Europe/Berlin")
    assert Rules(checked, "Europe/Berlin").of("a").maintenance[0].start == 1772402400


def test_later_rules_override_fields_and_maintenances_add_up():
    given = [
        {"direction": "up", "severity": "info", "maintenance": [1, 2]},
        {"keys": ["db*", "flow [m3/h]"], "severity": "critical", "maintenance": [5, 6]},
    ]
    rules = Rules(checked_rules(given, "UTC"))
    own = rules.of("flow [m3/h]")
    assert (own.direction, own.severity, own.maintenance) == (
        "up",
        "critical",
        ((1, 2, 1), (5, 6, 2)),
    )
    assert (rules.of("web/db").severity, rules.of(7).numbers) == ("info", (1,))


def test_a_rule_is_written_as_toml_reads_it():
    rule = {"keys": 'a"\\\n\x7fé😀*', "min_change": 1e-7, "mute": ["spike"], "counter": False}
    assert tomllib.loads("\n".join(spell_fields(rule))) == rule


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_has_a_table_for_each_rule(tmp_path, encoding):
    text = (
        "[[rule]]\r\nkeys = 'é*'\r\n[[rule]]\r\nmaintenance = [2026-03-01T22:00:00, 2026-03-02]\r\n"
    )
    (path := tmp_path / "rules.toml").write_bytes(text.encode(encoding))
    span = ["2026-03-01T22:00:00", "2026-03-02"]
    assert read_rules(str(path)) == ({"keys": "é*"}, {"maintenance": span})


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[[rule]]\nseverity='info'\n\n[[rule]]\nkeys='a'\nseverity='high'", "line 6: rule 2: sev"),
        ("rule = [{directon = 'up'}]", "toml: rule 1: there is no field"),
        ("[[rules]]\nkeys = 'a'", r"no table 'rules'.*\[\[rule\]\]"),
        ("[rule]\nkeys = 'a'", "double brackets"),
        ("keys = 'a'\n[[rule]]\ndirection = 'up'", "'keys' is in no rule"),
        ("[[rule]]\ndirection = up", "line 2"),
    ],
)
def test_a_wrong_file_is_refused_with_its_line(tmp_path, text, said):
    (path := tmp_path / "rules.toml").write_text(text)
    with pytest.raises(SettingError, match=said):
        read_rules(str(path))


@pytest.mark.parametrize(
    ("keys", "labels"),
    [
        (["web-1/cpu"], {"metric": "cpu"}),
        (["pump-3"], None),
        (['up{job="a,b=\\"c\\"",__x="1",e=""}'], {"metric": "up", "job": 'a,b="c"', "_x": "1"}),
        (['a{job="j",pod="1"}', 'b{job="j",pod="2"}'], {"metric": "a,b", "job": "j"}),
        (['a{metric="m",k8s.ns="n"}'], {"metric": "a", "exported_metric": "m", "k8s_ns": "n"}),
        (["cpu,host=a,service=x y idle"], {"metric": "cpu_idle", "host": "a", "service": "x y"}),
    ],
)
def test_an_alert_has_its_metrics_and_the_labels_that_its_keys_share(keys, labels):
    assert with_labels({"keys": keys}).get("labels") == labels
