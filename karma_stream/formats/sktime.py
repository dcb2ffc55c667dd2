"""The .ts format of sktime and aeon, as JSON Lines of whole series."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

import msgspec

from karma_stream.formats.hints import Account

_HEADER = re.compile(r"(?:\s*[#%][^\n]*\n)*\s*@problemname\b", re.IGNORECASE)
_LABELLED = re.compile(r"@(?:class|target)label\s+true", re.IGNORECASE)
_TIMED = re.compile(r"\([^()]*,([^(),]*)\)")


def is_ts(text: str) -> bool:
    return bool(_HEADER.match(text))


def ts_text(blocks: Iterable[str], account: Account) -> Iterator[str]:
    """A case's key is its number, and then that of the channel if it has several."""
    account.note("sktime format")
    labelled, case = False, 0
    for text in blocks:
        labelled |= bool(_LABELLED.search(text))
        records = []
        for line in map(str.strip, text.split("\n")):
            if not line or line[0] in "#%@":
                continue
            channels, case = _TIMED.sub(r"\1", line).split(":"), case + 1
            channels = channels[:-1] if labelled else channels
            for at, values in enumerate(channels, 1):
                key = f"{case}/{at}" if len(channels) > 1 else str(case)
                records.append({"key": key, "series": values.split(",")})
        yield msgspec.json.Encoder().encode_lines(records).decode()
