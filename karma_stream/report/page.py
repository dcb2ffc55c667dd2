"""Turn a history into one self-contained HTML page."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from karma_stream import __version__
from karma_stream.alerts.kinds import KINDS
from karma_stream.report import changes, clusters, palette, wording
from karma_stream.report.clock import Clock
from karma_stream.report.history import History, Record
from karma_stream.report.lanes import Lanes
from karma_stream.report.misfits import misfits

if TYPE_CHECKING:
    from jinja2 import Template


def render(
    history: History, *, title: str = "", notes: Iterable[str] = (), refresh: int | None = None
) -> str:
    """Return the report. It is safe to call while another thread records.

    `title` names what was read, such as a file or a topic. `notes` are sentences for the foot of
    the page, such as how each file was read and `learner.choice`. With `refresh`, the page
    reloads itself after that many seconds. The page has inline styles and no script.
    """
    return _template().render(
        _content(history._snapshot()),
        title=wording.clip(title, 120),
        notes=[note for note in notes if note],
        refresh=refresh,
    )


def write_report(
    history: History, path: str | os.PathLike[str], *, title: str = "", notes: Iterable[str] = ()
) -> None:
    """Write the page that `render` returns to a file."""
    Path(path).write_text(render(history, title=title, notes=notes), encoding="utf-8")


def _content(record: Record) -> dict[str, Any]:
    clock, home = Clock(record), clusters.homes(record)
    keys = len(record.members.rows) - (None in record.members.rows)
    # A batch of whole series, one to a key, has no before and after to lay along a line.
    has_timeline = record.windows > (1.5 * keys if record.batch else 0)
    lanes = Lanes(record, clock.axis()) if has_timeline else None
    return {
        "record": record,
        "period": clock.period(),
        "keys": keys,
        "live": sum(each.live for each in record.clusters.values()),
        "cards": clusters.cards(record, home),
        "unwatched": clusters.unwatched(record),
        "changes": [changes.change(event, clock) for event in changes.chosen(record)],
        "lanes": lanes,
        "shares": lanes.shares() if lanes else None,
        "membership": lanes.membership(home) if lanes and keys else None,
        "misfits": misfits(record, clock),
        "aside": sorted(record.aside.items(), key=lambda item: -item[1].total),
    }


@cache
def _template() -> Template:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("karma_stream.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        clip=wording.clip,
        counted=wording.count,
        few=wording.few,
        listing=wording.listing,
        percent=wording.percent,
        colour=palette.colour,
        text_on=palette.text_on,
        sentence=lambda text: text[:1].upper() + text[1:],
    )
    templates.globals.update(kinds=KINDS, version=__version__)
    return templates.get_template("page.html")
