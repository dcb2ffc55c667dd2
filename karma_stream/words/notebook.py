"""A table of clusters, for notebooks."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

from karma_stream.windows.window import Key
from karma_stream.words.text import clip, key_name, listing, percent

_KEYS_SHOWN = 3


class ClusterRow(NamedTuple):
    """One cluster. `size` counts its windows or series."""

    id: int
    name: str | None
    behaviour: str
    size: int
    share: float
    keys: Sequence[Key]


def clusters_html(caption: str, unit: str, rows: Sequence[ClusterRow]) -> str:
    """A column that would be empty is left out."""
    columns = {
        "Cluster": [str(row.id) for row in rows],
        "Name": [row.name or "" for row in rows],
        "Behaviour": [row.behaviour for row in rows],
        unit: [f"{row.size:,}" for row in rows],
        "Share": [percent(row.share) for row in rows],
        "Keys": [listing([*map(key_name, r.keys[:_KEYS_SHOWN])], len(r.keys)) for r in rows],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    body = "".join(_line("td", cells) for cells in zip(*columns.values(), strict=True))
    table = f"<table><thead>{_line('th', list(columns))}</thead><tbody>{body}</tbody></table>"
    # The classes keep MathJax 2 and 3 from setting a key such as $x$ as a formula.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>'
        f"{table if rows else ''}</div>"
    )


def _line(tag: str, cells: Sequence[str]) -> str:
    # JupyterLab's MathJax ignores those classes, but looks for a formula within one element only.
    texts = (escape(clip(cell)).replace("$", "<span>$</span>") for cell in cells)
    return "<tr>" + "".join(f'<{tag} style="text-align:left">{t}</{tag}>' for t in texts) + "</tr>"
