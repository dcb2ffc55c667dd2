"""The pager's section of a model file."""

from dataclasses import asdict
from typing import Any

import msgspec

from karma_stream.alerts.alert import SEVERITIES, WARNING, Alert
from karma_stream.alerts.budget import Budget
from karma_stream.alerts.incidents import Incident, Incidents
from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.pager import Pager
from karma_stream.storage.section import Section
from karma_stream.windows.collection import TIME_TYPES
from karma_stream.windows.window import Key

# Version 2 added the message, time and values of each open alert, 3 `orders`, 4 held events, and 5
# those that rules hold.
PAGER, PAGER_VERSION = "pager", 5

_ALERT_FIELDS: dict[str, Any] = {
    "id": str,
    "kind": str,
    "cluster": int,
    "index": int,
    "time": TIME_TYPES,
    "message": str,
    "evidence": dict,
}


def save_pager(pager: Pager) -> Section:
    content = {
        "waiting": [asdict(alert) for alert in pager.waiting],
        "open": msgspec.to_builtins(list(pager.incidents.by_id.values())),
        "orders": pager.incidents.orders(),
        "budget": pager.budget.events,
        "serial": pager.serial,
        "keys_told": list(pager.keys_told.items()),
        "clusters_told": list(pager.clusters_told.items()),
    }
    return Section(PAGER, PAGER_VERSION, content)


def restore_pager(section: Section, pager: Pager) -> None:
    section.require_version(PAGER_VERSION)
    pager.waiting.extend(restore_alerts(section))
    incidents = section.typed("open", list[Incident])
    for each in incidents:
        unique = all(len(set(names)) == len(names) for names in (each.open, each.sources))
        section.require(unique and bool(each.keys) and each.severity in SEVERITIES, "open")
    section.require(len({each.id for each in incidents}) == len(incidents), "open")
    orders = section.typed("orders", list[tuple[Key, list[str]]]) if section.version > 2 else []
    unordered = Incidents(incidents)
    for key, ids in orders:
        section.require(sorted(ids) == sorted(each.id for each in unordered.of(key)), "orders")
    pager.incidents, pager.serial = Incidents(incidents, orders), section.integer("serial")
    pager.budget = Budget(section.typed("budget", list[tuple[float, float, bool]]))
    pager.keys_told = dict(section.typed("keys_told", list[tuple[Key, int]]))
    pager.clusters_told = dict(section.typed("clusters_told", list[tuple[int, int]]))


def restore_alerts(section: Section) -> list[Alert]:
    """The alerts that wait in a section. Those of early files have no severity."""
    alerts = []
    for saved in section.list_of("waiting", (dict,)):
        typed = all(isinstance(saved.get(name, ...), kind) for name, kind in _ALERT_FIELDS.items())
        severity = saved.get("severity", WARNING)
        known = typed and saved["kind"] in KINDS and severity in SEVERITIES
        section.require(known, "waiting", "has a malformed alert")
        alerts.append(Alert(**{name: saved[name] for name in _ALERT_FIELDS}, severity=severity))
    return alerts
