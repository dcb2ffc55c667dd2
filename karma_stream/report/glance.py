"""What the first screen shows of the alerts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from karma_stream.alerts.alert import CRITICAL, INFO, WARNING
from karma_stream.report.alert_cards import Change
from karma_stream.report.events import Events

FEATURED, LISTED = 3, 4


class Glance(NamedTuple):
    """`featured` alerts have a picture each, and `listed` ones a line.

    `critical`, `warning` and `info` count the open alerts. `pages` and `infos` count all that were
    raised, as the alerts file has them.
    """

    featured: list[Change]
    listed: list[Change]
    critical: int
    warning: int
    info: int
    pages: int
    infos: int
    held_back: bool


def glance(events: Events, shown: Sequence[Change]) -> Glance:
    """Open pages come first, worst first, and then the latest of the other pages.

    With no page open, the strongest open alert that only the budget kept from paging leads.
    """
    pages = [each for each in shown if each.event.is_page]
    still = [each for each in pages if each.open]
    over = sorted((each for each in pages if not each.open), key=lambda each: -each.event.number)
    held = [each for each in shown if each.open and each.held_back and not still][:1]
    ranked, counts = [*still, *held, *over], Counter(events.open.values())
    return Glance(
        featured=ranked[:FEATURED],
        listed=ranked[FEATURED : FEATURED + LISTED],
        critical=counts[CRITICAL],
        warning=counts[WARNING],
        info=counts[INFO],
        pages=events.severities[CRITICAL] + events.severities[WARNING],
        infos=events.severities[INFO],
        held_back=bool(held),
    )
