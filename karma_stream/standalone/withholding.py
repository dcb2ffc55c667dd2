"""Which alerts are sent: none from the history, unless its trouble is still going on."""

from __future__ import annotations

from karma_stream.alerts.alert import Alert
from karma_stream.alerts.budget import Budget
from karma_stream.standalone.stored_pipeline import StoredPipeline


def end_history(pipeline: StoredPipeline) -> None:
    """Withhold the open alerts, and reset the day's budget, as nobody got the history's pages."""
    pipeline.state.is_live, pager = True, pipeline.engine.pager
    pipeline.state.withheld, pager.budget = list(pager.incidents.by_id), Budget()


def to_send(pipeline: StoredPipeline, raised: list[Alert]) -> list[Alert]:
    """The alerts to send now: withheld ones whose trouble goes on, then those just `raised`.

    An alert stays open for a while after its trouble. If the trouble returns in that time it gets
    no second alert, so the withheld one is sent then.
    """
    state, incidents = pipeline.state, pipeline.engine.pager.incidents.by_id
    if not (state.is_live and state.withheld):
        return raised if state.is_live else []
    is_unusual = pipeline.intake.detector.is_unusual
    due = {name for name in state.withheld if name in incidents}
    due = {name for name in due if any(map(is_unusual, incidents[name].open))}
    due |= {alert.evidence.get("part_of", "") for alert in raised} & set(state.withheld)
    kept = set(state.withheld) - due
    state.withheld = [name for name in state.withheld if name in kept and name in incidents]
    released = [alert for _, alert in pipeline.view.log.entries if alert.id in due]
    return released + [alert for alert in raised if alert.evidence.get("resolves") not in kept]
