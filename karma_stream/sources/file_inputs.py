"""Turn the paths that were given into the inputs to read."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.input_rows import Input, PendingInput
from karma_stream.formats.opening import open_input
from karma_stream.formats.tables.table_input import TableInput
from karma_stream.formats.text_source import TextSource
from karma_stream.sources.paths import File, folder_of, list_files
from karma_stream.sources.recordings import Recordings, are_recordings

# Two numbered files that happen to follow one another are as likely to be two machines.
_LEAST_NUMBERED = 3
# From this many numbered files without times, the user is told of `--recordings`.
_MANY = 16


def parts_of(paths: Sequence[Path], hints: Hints) -> list[PendingInput]:
    """A part for each file, or for each group of recordings."""
    files = list_files(paths, hints.date_order, hints.timezone)
    groups: dict[str, list[File]] = defaultdict(list)
    for file in files:
        if file.partitions is None or hints.recordings:
            groups[file.group].append(file)
    largest = max(groups.values(), key=len, default=[])
    rereadable = all(file.path.is_file() for file in largest[:2])
    if hints.recordings or (
        hints.recordings is None and rereadable and are_recordings(largest, hints)
    ):
        return [
            PendingInput("", partial(_open_recordings, each, hints)) for each in groups.values()
        ]
    in_turn = {name: each for name, each in groups.items() if _may_follow(each, hints)}
    return [_part(file, in_turn.get(file.group, []), hints) for file in files]


def _may_follow(group: list[File], hints: Hints) -> bool:
    """Whether like-named files may be pieces of one series: dated, or numbered with no gap."""
    if hints.recordings is not None or group[0].date is not None:
        return hints.recordings is None and len(group) > 1
    numbers = {file.number or 0 for file in group}
    return len(numbers) >= _LEAST_NUMBERED and max(numbers) - min(numbers) < len(numbers)


def _part(file: File, group: list[File], hints: Hints) -> PendingInput:
    place = "standard input" if str(file.path) == "-" else str(file.path)
    if file.partitions is not None:
        return PendingInput(place, partial(_open_shard, file, hints), may_be_empty=True)
    name = (file.group or folder_of(file)) if group else None
    if file.date is not None and hints.recordings is None and file.group in hints.precedents.files:
        name = hints.precedents.files[file.group]
        group = group or [file]
    return PendingInput(place, partial(_open, file, group, name or file.name, hints), name)


@contextmanager
def _open_shard(file: File, hints: Hints) -> Iterator[Input]:
    """Its partitions start its keys, so an option that names one has no column to find."""
    partitions, account = file.partitions or {}, Account(file.path.name)
    keys = tuple(name for name in hints.key if name not in partitions)
    source_name = partitions.get(hints.source or "")
    hints = replace(hints, key=keys, source=None if source_name else hints.source)
    with closing(TextSource(file.path, hints, account)) as source:
        found = open_input(source, file.name, hints, account)
        if partitions and isinstance(found, TableInput):
            account.name = f"{file.name}/{account.name}"
            found.set_partition(file.name, source_name)
        if file.date is not None and isinstance(found, TableInput):
            found.set_date(file.date, is_its_day=True)
        yield found


def _open_recordings(files: list[File], hints: Hints) -> nullcontext[Input]:
    return nullcontext(Recordings(sorted(files, key=lambda f: (f.date or 0, f.number or 0)), hints))


@contextmanager
def _open(file: File, group: list[File], known_as: str, hints: Hints) -> Iterator[Input]:
    piped = str(file.path) == "-"
    account = Account("standard input" if piped else file.path.name or str(file.path))
    if file.date is not None:
        account.precedents.files[file.group] = known_as
    with closing(TextSource(file.path, hints, account)) as source:
        found = open_input(source, file.name, hints, account)
        if file.date is not None and isinstance(found, TableInput):
            found.set_date(file.date, is_its_day=bool(group))
        if len(group) >= _MANY and file is group[-1] and not found.dated and not found.keyed:
            account.note("if the files are recordings of one machine, give --recordings")
        yield found
