"""The files that were asked for, and what their names say."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from karma_stream.errors import InputError
from karma_stream.formats.tables.cells import label
from karma_stream.sources.series_names import natural
from karma_stream.sources.shards import is_shard, partitions_of
from karma_stream.storage import result_files
from karma_stream.times import parse_time, zone

_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|jsonl?|ndjson|parquet|xlsx|gz|bz2|xz|zip|lp|ts|wav|np[yz]|mat))+$", re.I
)
# What lies beside data in a folder.
_NOT_DATA = re.compile(
    r"(\.|~\$|readme|licen[sc]e|thumbs\.db).*|.*\.(md|pdf|png|jpe?g|html)"
    r"|_(success|started|committed|temporary|delta_log|(common_|spark_)?metadata).*",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_./]?(\d\d)[-_./]?(\d\d)"
    r"(?:[-_./ T]*(\d\d)(?:[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?Z?)?(?!\d)"
)
_YEAR_LAST = re.compile(r"(?<!\d)(\d\d)[-_.](\d\d)[-_.]((?:19|20)\d\d)(?!\d)")
_EPOCH = re.compile(r"(?<!\d)1[4-9]\d{8}(?:\d{3}){0,3}(?!\d)")  # 2014 to 2033
_LAST_NUMBER = re.compile(r"\d{1,15}(?=\D*$)")


class File(NamedTuple):
    """`name` tells it from the other files. `group` is its path without its `date` or `number`."""

    path: Path
    name: str
    group: str
    date: float | None
    number: int | None
    partitions: dict[str, str] | None = None  # if it is a shard


def list_files(given: Sequence[Path], date_order: str | None, timezone: str = "UTC") -> list[File]:
    """The files, with those inside any folder in the order of their names."""
    paths = [path for each in given for path in _inside(each)]
    whole, seen = [Path(os.path.abspath(path)) for path in paths], set()
    for path, each in zip(paths, whole, strict=True):
        if each in seen:
            raise InputError(f"{path} is given twice")
        seen.add(each)
    parent = Path(os.path.commonpath([path.parent for path in whole]))
    relative = [path.relative_to(parent).as_posix() for path in whole]
    bare = [_SUFFIXES.sub("", path) for path in relative]
    stems = [_SUFFIXES.sub("", path.name) or path.name for path in whole]
    names = next(names for names in (stems, bare, relative) if len(set(names)) == len(paths))
    folders = _dated_folders(parent)
    turned = _year_first([_text(folders + name) for name in bare], date_order)
    parsed = (_parse(name, timezone) for name in turned)
    return [
        _shard(path, full, timezone)
        if is_shard(full)
        else File(path, "stdin" if name == "-" else _text(name), *parts)
        for path, full, name, parts in zip(paths, whole, names, parsed, strict=True)
    ]


def _shard(path: Path, whole: Path, timezone: str) -> File:
    """The shards of one partition share a name, which makes their series the same."""
    table, partitions, date = partitions_of(whole)
    name = _text("/".join(partitions.values()) or table)
    return File(path, name, name, _parse(date, timezone)[1], None, partitions)


def folder_of(file: File) -> str:
    return _text(Path(os.path.abspath(file.path)).parent.name)


def _inside(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    found = [
        each
        for each in path.rglob("*")
        if each.is_file()
        and not _is_result(each)
        and not any(map(_NOT_DATA.fullmatch, each.relative_to(path).parts))
    ]
    if not found:
        raise InputError(f"{path}: the folder holds no files to read")
    yield from sorted(found, key=lambda each: natural(each.as_posix()))


def _is_result(path: Path) -> bool:
    if path.name == result_files.SEGMENTS:
        return path.with_name(result_files.MODEL).exists()
    return path.name in (*result_files.NAMES, result_files.BACKTEST, result_files.SUGGESTED_RULES)


def _dated_folders(parent: Path) -> str:
    """The year and month of folders such as 2024/03/14, which all the files may share."""
    found = re.search(r"(?<=/)(19|20)\d\d(/\d\d)?$", parent.as_posix())
    return (
        f"{found[0]}/"
        if found and any(re.fullmatch(r"\d\d", p.name) for p in parent.iterdir())
        else ""
    )


def _year_first(names: list[str], date_order: str | None) -> list[str]:
    """Turn round dates such as 14-03-2024. The part that passes 12, or varies more, is the day."""
    found = [
        match for name in names if not _DATE.search(name) and (match := _YEAR_LAST.search(name))
    ]
    if not found:
        return names
    first, second = ({int(match[part]) for match in found} for part in (1, 2))
    by_evidence = (max(first) > 12, len(first)) > (max(second) > 12, len(second))
    day_first = date_order == "dmy" if date_order else by_evidence
    return [_YEAR_LAST.sub(r"\3-\2-\1" if day_first else r"\3-\1-\2", name) for name in names]


def _parse(name: str, timezone: str = "UTC") -> tuple[str, float | None, int | None]:
    """Take the date out of a name, or failing that its last number.

    >>> _parse("pump-3_2024-05-14T08-30"), _parse("bearing1/acc_00012")
    (('pump-3', 1715675400.0, None), ('bearing1/acc', None, 12))
    """
    for found in _DATE.finditer(name):
        with suppress(ValueError):
            year, month, day, hour, minute, second = (int(part or 0) for part in found.groups())
            there = UTC if found[0].endswith("Z") else zone(timezone)
            date = datetime(year, month, day, hour, minute, second, tzinfo=there)
            return _without(_DATE, name), date.timestamp(), None
    if epoch := _EPOCH.search(name):
        return _without(_EPOCH, name), parse_time(int(epoch[0])), None
    number = _LAST_NUMBER.search(name.rpartition("/")[2])
    return (_without(_LAST_NUMBER, name), None, int(number[0])) if number else (name, None, None)


def _without(pattern: re.Pattern[str], name: str) -> str:
    folders = (re.sub(r"([-_. ])[-_. ]+", r"\1", part) for part in pattern.sub("", name).split("/"))
    return "/".join(filter(None, (part.strip("-_. ") for part in folders)))


def _text(name: str) -> str:
    return label(os.fsencode(name).decode(errors="replace"))
