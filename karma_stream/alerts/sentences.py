"""The messages of alerts on keys and sources."""

from datetime import datetime, timedelta
from typing import Any

from karma_stream.alerts import wording
from karma_stream.alerts.finding import ACCEPTED, BACK, Detection, Finding
from karma_stream.alerts.policy import BY_RULE
from karma_stream.alerts.verdicts import Verdict
from karma_stream.times import in_zone, is_epoch
from karma_stream.windows.window import Key
from karma_stream.words.numbers import figures
from karma_stream.words.text import count
from karma_stream.words.units import duration


def onset_time(detection: Detection, time: Any) -> Any:
    """When the event began, in the manner of `time`, which is that of the detection."""
    onset = detection.findings[0].onset
    if isinstance(time, datetime):
        return time - timedelta(seconds=detection.clock - onset)
    return onset if detection.timed else None


def subject(key: Key, source: Key, metric: str) -> str:
    """A key, as a sentence begins with it."""
    if key is None:
        return "The series"
    return (
        f"{wording.names([source])}: {wording.names([metric])}" if metric else wording.names([key])
    )


def message(detection: Detection, time: Any, timezone: str, lasts: bool) -> str:
    """What happened, to what and when, what else moved, and whether its peers did."""
    lead = detection.findings[0]
    own = sum(finding.source == lead.source for finding in detection.findings) - 1
    when = _when(detection, time, timezone)
    text = f"{subject(lead.key, lead.source, lead.metric)} {_what(lead, when)}"
    verb = "stopped" if lead.kind == "silence" else "moved"
    if own:
        text += f", and {own} of its other metrics {verb} with it"
    sources = list(dict.fromkeys(finding.source for finding in detection.findings))[1:]
    if sources:
        alike = {e.source for e in detection.findings if (e.kind, e.move) == (lead.kind, lead.move)}
        what = "did the same" if alike.issuperset(sources) else "moved at the same time"
        text += f". {wording.names(sources, detection.sources - 1)} {what}"
    peers = _peers(*detection.peers, "source" if lead.metric else "key", verb)
    if sources and not detection.peers[1]:  # "did not" would seem to deny the sentence before
        peers = ""
    return f"{text}.{peers}{' It has not cleared since.' * lasts}"


def held_back(verdict: Verdict, why: str | None) -> str:
    """What is added to an alert's message if a rule is the reason `why` it is `info`."""
    return f" Held back by rule {verdict.rule} ({verdict.field})." if why == BY_RULE else ""


def resolution(what: str, how: str, others: int, lasted: float) -> str:
    """How the alert on `what` and some other keys ended. `lasted` is in seconds, or 0."""
    endings = {BACK: "is back to usual", ACCEPTED: "has not gone back, and now counts as usual"}
    text = f"{what} {endings.get(how, 'is no longer followed')}"
    text += f"; the alert cleared {duration(lasted)} after the change began" if lasted else ""
    return text + (f". The alert's {count(others, 'other key')} cleared too." if others else ".")


def _what(finding: Finding, when: str) -> str:
    up, unit = finding.after > finding.before, " a second" if finding.rate else ""
    before, after = figures(finding.before, finding.after)
    if finding.kind == "silence":
        return f"has sent nothing since {when}, while others go on"
    if finding.kind == "flatline":
        if finding.rate and not finding.after:
            return f"has not counted up since {when}"
        value = figures(finding.after, resolution=finding.noise)[0]
        return f"has been stuck at {value}{unit} since {when}"
    if finding.kind == "spike":
        verb = "spiked" if up else "dipped"
        return f"{verb} from about {before} to {after}{unit} at {when}"
    if finding.kind == "dynamics":
        return f"has not followed its usual rhythm since about {when}"
    if finding.kind == "amplitude":
        return _loudness(finding, when)
    if finding.manner == "season":
        bound = "at most" if up else "at least"
        return f"is at {after}{unit} where {bound} {before} is usual for the hour, since {when}"
    if finding.manner == "peers":
        return f"is at {after}{unit} where its peers would put it near {before}, since {when}"
    if finding.manner in ("joined", "founder"):
        return f"has been near {after}{unit} since it began at {when}; its peers were near {before}"
    if finding.manner == "creep":
        return (
            f"has crept {'up' if up else 'down'} from about {before} to {after}{unit} since {when}"
        )
    return f"{'rose' if up else 'fell'} from about {before} to {after}{unit} at {when}"


def _loudness(finding: Finding, when: str) -> str:
    before, after = (figures(value)[0] for value in (finding.before, finding.after))
    what = "standard deviation" if finding.manner == "windows" else "typical unexpected move"
    how = "louder" if finding.after > finding.before else "quieter"
    return f"has been {how} since {when}: its {what} went from {before} to {after}"


def _when(detection: Detection, time: Any, timezone: str) -> str:
    lead, onset = detection.findings[0], onset_time(detection, time)
    if not detection.timed:
        return f"its {'window' if lead.manner == 'windows' else 'sample'} {lead.onset:,.0f}"
    if timezone != "UTC" or not isinstance(onset, datetime):
        onset = in_zone(lead.onset, timezone) if is_epoch(lead.onset) else onset
    if not isinstance(onset, datetime):
        return f"time {onset:,.10g}"
    return f"{onset:%Y-%m-%d %H:%M{':%S' * (lead.step < 60)} %Z}".strip()


def _peers(peers: int, moved: int, noun: str, verb: str) -> str:
    if not peers:
        return ""
    did = "stopped too" if verb == "stopped" else "moved the same way"
    if peers == 1:
        return f" The one other {noun} like it {did if moved else 'did not'}."
    if not moved:
        return f" The other {peers:,} {noun}s like it did not."
    some = "all" if moved == peers else moved
    return f" Of the {peers:,} other {noun}s like it, {some} {did}."
