"""Turn a history into one self-contained HTML page."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path

from karma_stream.report.describe import describe
from karma_stream.report.history import History


def render(
    history: History, *, title: str = "", notes: Iterable[str] = (), refresh: int | None = None
) -> str:
    """Return the report. It is safe to call while another thread records.

    `title` names what was read, such as a file or a topic. `notes` are sentences for the foot of
    the page, such as how each file was read and `learner.choice`. With `refresh`, the page
    reloads itself after that many seconds. The page has inline styles and no script.
    """
    from jinja2 import Environment, PackageLoader

    templates = Environment(loader=PackageLoader("karma_stream.report"), autoescape=True)
    return templates.get_template("page.html").render(
        record=history._snapshot(), title=title, notes=notes, refresh=refresh, describe=describe
    )


def write_report(
    history: History, path: str | os.PathLike[str], *, title: str = "", notes: Iterable[str] = ()
) -> None:
    """Write the page that `render` returns to a file."""
    Path(path).write_text(render(history, title=title, notes=notes), encoding="utf-8")
