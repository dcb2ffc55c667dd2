"""Read all the windows for `fit`, and with `--teach` a name for each."""

from collections import defaultdict
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from karma_stream.cli.terminal import progress
from karma_stream.cli.window_plan import WindowPlan, choose_windowing
from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints, SetAside
from karma_stream.sources.files import Reader
from karma_stream.sources.paths import folder_of, list_files
from karma_stream.windows.window import Window

MAX_VALUES = 100_000_000
FOLDERS = "folders"
# Ten windows can teach a name. This many leave ten for each of three channels or three kinds.
_ENOUGH_FOR_A_NAME = 30


@dataclass
class FitInput:
    dated: bool
    sample_rate: float | None
    metadata: dict[str, Any]
    sentences: list[str]
    windows: list[Window] = field(default_factory=list)
    set_aside: list[SetAside] = field(default_factory=list)


def taught_name(window: Window) -> str:
    """What a window that was read with `teach` is to be called."""
    return str(window.key).partition("/")[0]


def read_windows(
    files: list[Path],
    hints: Hints,
    window: int | None,
    step: int | None,
    joint: bool,
    teach: str | None,
) -> FitInput:
    """A column of names leads each key, so that no window spans two names."""
    if teach not in (None, FOLDERS):
        hints = replace(hints, key=(teach, *hints.key))
    groups = _by_folder(files, hints) if teach == FOLDERS else {"": files}
    with ExitStack() as stack, progress("Reading") as show:
        try:
            readers = {
                folder: stack.enter_context(Reader(paths, hints, show, MAX_VALUES, joint=joint))
                for folder, paths in groups.items()
            }
        except InputError as error:
            raise InputError(str(error).replace(f"--key {teach!r}", f"--teach {teach!r}")) from None
        for reader in readers.values() if teach == FOLDERS else ():
            reader.enough_windows = _ENOUGH_FOR_A_NAME
        plan = _plan(list(readers.values()), window, step, prefer_whole=teach is None)
        return _cut(readers, plan, joint)


def _cut(readers: dict[str, Reader], plan: WindowPlan, joint: bool) -> FitInput:
    """A folder's name leads the keys of its windows."""
    rates = {reader.sample_rate for reader in readers.values()}
    found = FitInput(
        dated=all(reader.dated for reader in readers.values()),
        sample_rate=rates.pop() if len(rates) == 1 else None,
        metadata=plan.metadata() | ({"joint": True} if joint else {}),
        sentences=[*(text for r in readers.values() for text in r.descriptions), plan.sentence],
    )
    for folder, reader in readers.items():
        windows = [each for part in reader.windows(plan.size, plan.step) for each in part]
        if folder and not windows:
            raise InputError(f"folder {folder!r} has too few values for one window")
        for each in windows if folder else ():
            each.key = folder if each.key in (folder, None) else f"{folder}/{each.key}"
        found.windows += windows
        found.set_aside += reader.set_aside
    return found


def _by_folder(files: list[Path], hints: Hints) -> dict[str, list[Path]]:
    groups = defaultdict(list)
    for file in list_files(files, hints.date_order):
        groups[folder_of(file)].append(file.path)
    return groups


def _plan(
    readers: list[Reader], window: int | None, step: int | None, prefer_whole: bool
) -> WindowPlan:
    """The shortest windows that any reader would choose."""
    plans = [choose_windowing(reader, window, step, {}, prefer_whole) for reader in readers]
    plan = min(plans, key=lambda each: each.size or each.length or 0)
    values = sum(reader.n_values for reader in readers)
    if plan.size and plan.step and values * plan.size / plan.step > MAX_VALUES:
        raise InputError(f"the windows would hold over {MAX_VALUES:,} values; raise --step")
    return plan
