"""The alerts on keys that are still open, and which of them a new event is part of."""

from collections.abc import Iterable, Sequence
from itertools import islice

import msgspec

from karma_stream.alerts.alert import INFO
from karma_stream.alerts.finding import BACK, Detection, Finding
from karma_stream.windows.key_names import role_of
from karma_stream.windows.window import Key

# More of one source is the same event within this many times a finding's span.
_SOURCE_SPANS = 2.5
# An event this many times as strong as the one that it follows is news of its own.
_MUCH_STRONGER = 3.0
# A move is the fleet's once this many sources have been reported for it.
_SHARED_BY = 2
# Only the latest incidents are searched for a move that the fleet shares.
_SEARCHED = 100


class Incident(msgspec.Struct):
    """An open alert."""

    id: str
    kind: str
    cluster: int
    severity: str
    subject: str
    strength: float
    onset: float
    last: float  # the time of its latest finding
    keys: list[Key]
    sources: list[Key]
    moves: list[str]
    open: list[Key]  # the keys that are not yet over it, with those that joined later
    how: str = BACK  # the way in which its first key ended
    # For the report of a later run. Models from before these were kept have the defaults.
    message: str = ""
    raised: float | None = None
    values: tuple[float, ...] = ()  # its first key's, before and after
    # Its event, while no page has named it, and the id of the alert that it was taken for part of.
    held: Detection | None = None
    part_of: str = ""
    by_rule: bool = False  # it was a rule that held it back

    def pages_for(self, sources: list[Key]) -> bool:
        """Whether it is a page that names all of these sources."""
        return self.severity != INFO and set(sources) <= set(self.sources)

    def open_findings(self) -> list[Finding]:
        """Those of its held event whose keys are not yet over it."""
        findings, still = self.held.findings if self.held else (), set(self.open)
        return [finding for finding in findings if finding.key in still]

    def held_finding(self, key: Key) -> Finding | None:
        """A key's finding in the event that this alert holds back, if it has one."""
        findings = self.held.findings if self.held else ()
        return next((finding for finding in findings if finding.key == key), None)


class Incidents:
    """The open alerts, oldest first."""

    def __init__(
        self, incidents: Iterable[Incident] = (), orders: Iterable[tuple[Key, list[str]]] = ()
    ) -> None:
        self.by_id: dict[str, Incident] = {}
        self._by_key: dict[Key, list[Incident]] = {}
        self._by_source: dict[Key, list[Incident]] = {}
        for incident in incidents:
            self.add(incident)
        self._by_key |= {key: [self.by_id[name] for name in ids] for key, ids in orders}

    def __deepcopy__(self, memo: object) -> "Incidents":
        """Of the lists, only `open` changes, and a call for each item would be slow."""
        replace = msgspec.structs.replace
        copies = (replace(each, open=each.open.copy()) for each in self.by_id.values())
        return Incidents(copies, self.orders())

    def of(self, key: Key) -> list[Incident]:
        """The alerts that are open for a key."""
        return self._by_key.get(key, [])

    def concern(self, name: Key) -> bool:
        """Whether an alert is open for a key, or for a source whose keys make joint windows.

        One of no strength has said that nothing is wrong, so it tells of nothing.
        """
        return any(each.strength for each in (*self.of(name), *self._by_source.get(name, ())))

    def held_with(self, incident: Incident) -> list[Incident]:
        """An alert, and the others that wait for a page as part of the same event."""
        event = incident.part_of or incident.id
        others = (each for each in self.by_id.values() if each.held and each is not incident)
        return [incident, *(each for each in others if event in (each.part_of, each.id))]

    def from_first_held(self, finding: Finding) -> Finding:
        """Measure a further move from where its key was before one that a rule has held back.

        Small steps then add up. A move that is larger by itself stays as it is.
        """
        held = (each.held_finding(finding.key) for each in self.of(finding.key) if each.by_rule)
        first = next((each for each in held if each and each.kind == "level"), None)
        if first is None or finding.kind not in ("level", "spike") or finding.manner:
            return finding
        before = max(finding.before, first.before, key=lambda level: abs(finding.after - level))
        return msgspec.structs.replace(finding, before=before)

    def release(self, paged: Sequence[Finding]) -> None:
        """Note that a page names these findings' keys, so that nothing held need page for them."""
        keys = {finding.key for finding in paged}
        for incident in {each.id: each for key in keys for each in self.of(key)}.values():
            if held := incident.held:
                left = tuple(finding for finding in held.findings if finding.key not in keys)
                incident.held = msgspec.structs.replace(held, findings=left) if left else None

    def add(self, incident: Incident) -> None:
        self.by_id[incident.id] = incident
        for key in incident.open:
            self._by_key.setdefault(key, []).append(incident)
        for source in incident.sources:
            self._by_source.setdefault(source, []).append(incident)

    def extend(self, incident: Incident, detection: Detection) -> None:
        """Keep an alert open for the keys of a later detection too."""
        incident.last = detection.clock
        incident.strength = max(incident.strength, detection.findings[0].strength)
        for finding in detection.findings:
            if not any(each is incident for each in self.of(finding.key)):
                incident.open.append(finding.key)
                self._by_key.setdefault(finding.key, []).append(incident)

    def orders(self) -> list[tuple[Key, list[str]]]:
        """For each key in several alerts, their ids in the order in which it joined them.

        Alerts that end together are resolved in that order, which decides their ends' ids.
        """
        several = ((key, own) for key, own in self._by_key.items() if len(own) > 1)
        return sorted(((key, [each.id for each in own]) for key, own in several), key=repr)

    def end(self, key: Key, how: str) -> list[Incident]:
        """Note that a key's episode is over, and return the alerts that close with it."""
        incidents = self._by_key.pop(key, [])
        for incident in incidents:
            incident.open.remove(key)
            incident.how = how if key == incident.keys[0] else incident.how
        return [self.close(incident) for incident in incidents if not incident.open]

    def close(self, incident: Incident) -> Incident:
        del self.by_id[incident.id]
        for index, names in ((self._by_key, incident.open), (self._by_source, incident.sources)):
            for name in names:
                index[name] = [each for each in index[name] if each is not incident]
                if not index[name]:
                    del index[name]
        return incident

    def cause_of(self, detection: Detection) -> Incident | None:
        """The open alert that has already told of this event, if there is one."""
        lead = detection.findings[0]
        if lead.worse and lead.manner == "windows":
            return None
        sources = {finding.source for finding in detection.findings}
        recent = _SOURCE_SPANS * lead.span
        for incident in self._by_source.get(lead.source, []):
            named = sources <= set(incident.sources)
            if named and abs(detection.clock - incident.last) <= recent and _covers(incident, lead):
                return incident
        roles = set(map(role_of, sources))
        alike = [
            incident
            for incident in islice(reversed(self.by_id.values()), _SEARCHED)
            if incident.strength
            and _is_alike(incident, lead)
            and roles <= set(map(role_of, incident.sources))
        ]
        if len({source for incident in alike for source in incident.sources}) < _SHARED_BY:
            return None
        pages_first = sorted(alike, key=lambda incident: incident.severity == INFO)
        return next((incident for incident in pages_first if _covers(incident, lead)), None)


def _is_alike(incident: Incident, finding: Finding) -> bool:
    near = abs(finding.onset - incident.onset) <= finding.span
    return near and finding.move in incident.moves


def _covers(incident: Incident, finding: Finding) -> bool:
    """An alert that did not page covers nothing stronger than itself."""
    return finding.strength <= incident.strength * (
        1 if incident.severity == INFO else _MUCH_STRONGER
    )
