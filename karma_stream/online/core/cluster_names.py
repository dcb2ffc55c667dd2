"""The names that users give clusters."""

from typing import Any

from karma_stream.errors import SettingError

# A name must fit in a sentence, a label and a table's cell.
LONGEST = 80
_JOINT = " / "


def checked_name(name: Any) -> str | None:
    """The name as it is kept, or None if it is blank."""
    if not isinstance(name, str | None):
        raise SettingError(f"a cluster's name must be text, not {name!r:.100}")
    name = " ".join((name or "").split())
    if len(name) > LONGEST:
        raise SettingError(f"a cluster's name has at most {LONGEST} characters, not {len(name):,}")
    # Joiners are part of ordinary words in Persian and of many emoji.
    if odd := [each for each in name if not (each.isprintable() or each in "\u200c\u200d")]:
        raise SettingError(f"a cluster's name must be printable, and {odd[0]!a} is not")
    return name or None


def merged_name(kept: str | None, gone: str | None) -> str | None:
    """Both names, if two named clusters become one."""
    parts = [part for name in (kept, gone) if name for part in name.split(_JOINT)]
    name = _JOINT.join(dict.fromkeys(parts))
    return (name if len(name) <= LONGEST else f"{name[: LONGEST - 1]}…") or None
