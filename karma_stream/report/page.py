"""Turn a history into one self-contained HTML page."""

from __future__ import annotations

import base64
import hashlib
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from karma_stream import __version__
from karma_stream.alerts.alert import anchor
from karma_stream.alerts.kinds import KINDS
from karma_stream.alerts.wording import sentence
from karma_stream.compiled.digest import sources_digest
from karma_stream.compiled.jit import cache_folder
from karma_stream.report import alert_cards, cluster_cards, finder, palette
from karma_stream.report.concerns import concerns
from karma_stream.report.events import MAX_SHOWN
from karma_stream.report.glance import glance
from karma_stream.report.history import History, snapshot_of
from karma_stream.report.incident_rows import by_source
from karma_stream.report.misfits import misfits
from karma_stream.report.pictures import picture
from karma_stream.report.record import Record
from karma_stream.report.sink import ReportSink
from karma_stream.report.stream_charts import StreamCharts
from karma_stream.report.time_axis import TimeAxis
from karma_stream.words import text as wording

if TYPE_CHECKING:
    from jinja2 import Template

# A page that long names make larger than this shows fewer alerts.
MAX_BYTES, _FEWEST_SHOWN = 4_500_000, 20


def render(
    history: History | ReportSink,
    *,
    title: str = "",
    notes: Iterable[str] = (),
    refresh: int | None = None,
    warning: str = "",
) -> str:
    """Return the report. It is safe to call while another thread records.

    `title` names what was read, such as a file or a topic. `notes` are sentences for the foot of
    the page, such as how each file was read and `learner.choice`. With `refresh`, the page
    fetches itself again every so many seconds. `warning` is a sentence to lead the page, on why it
    may be out of date. Its styles and its one script are inline.
    """
    record, most = snapshot_of(history), MAX_SHOWN
    given = {
        "title": wording.clip(title, 1000),
        "notes": [*filter(None, notes)],
        "refresh": refresh,
        "warning": wording.clip(warning),
    }
    while True:
        page = template("page.html").render(_content(record, most), **given)
        if most <= _FEWEST_SHOWN or len(page.encode()) <= MAX_BYTES:
            return page
        most //= 2


def write_report(
    history: History, path: str | os.PathLike[str], *, title: str = "", notes: Iterable[str] = ()
) -> None:
    """Write the page that `render` returns to a file."""
    Path(path).write_text(render(history, title=title, notes=notes), encoding="utf-8")


def _content(record: Record, most_alerts: int) -> dict[str, Any]:
    clock, home = TimeAxis(record), cluster_cards.homes(record)
    keys = len(record.members.rows) - (None in record.members.rows)
    # A batch of whole series, one to a key, has no before and after to lay along a line.
    has_timeline = record.windows > (1.5 * keys if record.batch else 0)
    lanes = StreamCharts(record, clock.axis(), most_alerts) if has_timeline else None
    shown = [alert_cards.change(event, record, clock) for event in record.events.shown(most_alerts)]
    cards = cluster_cards.cards(record, home)
    places = {"worst", *(each.label for each in shown), *(f"cluster-{each.id}" for each in cards)}
    amiss = [
        each if each.link in places else each._replace(link="clusters")
        for each in concerns(record, home, clock)
    ]
    table = finder.table(record, home, shown, amiss, clock)
    return {
        "record": record,
        "period": clock.period(),
        "keys": keys,
        "live": sum(each.live for each in record.clusters.values()),
        "cards": cards,
        "unwatched": [record.called(each) for each in cluster_cards.unwatched(record)],
        "changes": shown,
        "anchors": {anchor(each.event.alert.id) for each in shown},
        "names": record.names(),
        "concerns": amiss,
        "glance": glance(record.events, shown),
        "by_source": by_source(record, shown, clock),
        "table": table,
        "lanes": lanes,
        "shares": lanes.shares() if lanes else None,
        "membership": lanes.membership(home) if lanes and keys else None,
        "states": lanes.states(home) if lanes and keys else None,
        "misfits": misfits(record, clock),
        "aside": sorted(record.aside.items(), key=lambda item: -item[1].total),
    }


@cache
def template(name: str) -> Template:
    from jinja2 import Environment, FileSystemBytecodeCache, PackageLoader, StrictUndefined

    # The digest covers this file, whose options are compiled into the templates.
    folder, names = cache_folder(), f"template_{sources_digest(__name__)}_%s.cache"
    templates = Environment(
        loader=PackageLoader("karma_stream.report"),
        bytecode_cache=FileSystemBytecodeCache(folder, names) if folder else None,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        anchor=anchor,
        clip=wording.clip,
        counted=wording.count,
        few=wording.few,
        listing=wording.listing,
        percent=wording.percent,
        hue=palette.hue,
        sentence=sentence,
        drawn=picture,
    )
    script = (Path(__file__).with_name("templates") / "page.js").read_text(encoding="utf-8")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    templates.globals.update(kinds=KINDS, version=__version__, script=script, script_digest=digest)
    templates.globals.update(palette=palette)
    return templates.get_template(name)
