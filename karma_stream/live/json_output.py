"""The JSON that other programs read from the service, by its routes or its topics."""

from typing import Any

import msgspec

from karma_stream.alerts.alert import Alert

# Within a version, fields are only added.
VERSION = 1

encode = msgspec.json.Encoder(enc_hook=lambda number: number.item()).encode


def alert_message(alert: Alert, group: str) -> dict[str, Any]:
    """An alert as receivers get it."""
    return {"version": VERSION, "group": group, **alert.to_dict()}
