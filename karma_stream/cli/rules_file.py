"""Read `--rules`: a TOML file with a `[[rule]]` table for each rule."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from karma_stream.alerts.rule_fields import FIELDS, Rule, RuleError, checked_rules
from karma_stream.errors import SettingError
from karma_stream.words.text import nearest

_HEADER = re.compile(r"""\s*\[\[\s*["']?rule["']?\s*\]\]""")


def read_rules(name: str) -> tuple[Rule, ...]:
    """`none` is no rules. The file may also be one for `--config`, with options above its rules."""
    if name.strip().lower() == "none":
        return ()
    try:
        text = _text(Path(name).read_bytes())
        return checked_rules(_tables(tomllib.loads(text)), None) or ()
    except RuleError as error:
        raise SettingError(f"{name}{_place(text, error)}: {error}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise SettingError(f"--rules {name}: {getattr(error, 'strerror', error)}") from None


def _text(data: bytes) -> str:
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_wide else "utf-8-sig")


def _tables(document: dict[str, Any]) -> list[Any]:
    tables = document.pop("rule", [])
    if not isinstance(tables, list):
        raise ValueError("each rule must begin with the line [[rule]], in double brackets")
    for name, value in document.items():
        has_tables = isinstance(value, list) and any(isinstance(each, dict) for each in value)
        if has_tables or nearest(name, ["rule"]):
            raise ValueError(f"there is no table {name!r:.60}; each rule begins with [[rule]]")
        # A file of options has these two for all keys.
        if not tables or name in FIELDS.keys() - {"sensitivity", "mute"}:
            raise ValueError(f"{name!r:.60} is in no rule; put the line [[rule]] above it")
    return tables


def _place(text: str, error: RuleError) -> str:
    """The line of the field at fault, or else of its rule."""
    lines = text.split("\n")
    starts = [at for at, line in enumerate(lines) if _HEADER.match(line)]
    if error.number > len(starts):  # the rules are written inline
        return ""
    start, stop = [*starts, len(lines)][error.number - 1 : error.number + 1]
    field = re.compile(rf"""\s*["']?{re.escape(error.field)}["']?\s*=""")
    return f", line {next((at for at in range(start, stop) if field.match(lines[at])), start) + 1}"
