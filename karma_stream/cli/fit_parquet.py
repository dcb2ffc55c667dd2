"""`karma-stream fit FOLDER --scheduler ADDRESS`: Dask's workers read the files and keep them."""

from __future__ import annotations

import os
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from karma_stream.batch.estimator import KARMA
from karma_stream.batch.settings import check_settings, unusable_windows
from karma_stream.cli.output_folder import OutputFolder
from karma_stream.cli.sinks import Sinks, say_where, title_of
from karma_stream.cli.terminal import progress, warn
from karma_stream.cli.window_plan import WindowPlan, choose_windowing
from karma_stream.errors import InputError, KarmaError, Rejection, SettingError
from karma_stream.formats.hints import Hints, SetAside
from karma_stream.online.records import Assignment, Outcome
from karma_stream.pipeline.learner import OnlineKARMA
from karma_stream.pipeline.model_file import Model
from karma_stream.sources.files import Reader
from karma_stream.windows.window import Window
from karma_stream.words.text import count

if TYPE_CHECKING:
    from karma_stream.batch.distributed import Parts

_CONNECT_SECONDS = 10
# About this many windows, evenly spaced, go to the saved model's baseline and to the report.
_BASELINE, _DRAWN = 20_000, 200


class _FileSummary(NamedTuple):
    """What the command is told about one file. The refused windows come without their values."""

    usable: int
    refused: list[Window]
    rejections: list[Rejection]
    set_aside: list[SetAside]
    description: str
    dated: bool
    windowing: WindowPlan


class _ParquetFile(NamedTuple):
    windows: list[Window]
    account: _FileSummary


def fit_parquet(
    paths: list[Path],
    scheduler: str,
    out: Path,
    settings: dict[str, Any],
    hints: Hints,
    window: int | None,
    step: int | None,
) -> None:
    """Cluster the series of the Parquet files in `paths`. Each file is read by itself."""
    if not (find_spec("distributed") and find_spec("pyarrow")):
        raise SettingError("--scheduler needs the dask extra: pip install 'karma-stream[dask]'")
    from karma_stream.batch.distributed import Parts

    karma, found = KARMA(**settings), _parquet_files(paths)
    check_settings(karma.get_params())
    read = partial(_read, hints=hints, size=window, step=step, alone=len(found) == 1, karma=karma)
    with OutputFolder(out) as folder, _connected(scheduler):
        with progress("Reading", measured=False):
            files = Parts(found).kept(read)
            accounts = files.map(lambda file: file.account)
        sinks = Sinks(
            folder, title_of(paths), accounts[0].dated, batch=True, timezone=hints.timezone
        )
        _tell(sinks, accounts)
        total = sum(account.usable for account in accounts)
        if not total:
            raise sinks.nothing_usable()
        with progress("Fitting", measured=False):
            karma.fit(files.kept(lambda file: [each.series for each in file.windows]))
            del karma.labels_  # the estimator is about to be sent to a worker
            model = files.gathered(partial(_baseline, total=total), partial(_learner, karma=karma))
        sinks.note(karma.choice_)
        _record(sinks, files, model, total)
        fitted = Model.from_bytes(model.compute())
        fitted.engine.adjust(timezone=hints.timezone)
        fitted.metadata.update(window=accounts[0].windowing.size, step=accounts[0].windowing.step)
        sinks.save_model(fitted)
        sinks.finish(fitted)
    say_where(folder)


def _parquet_files(paths: list[Path]) -> list[Path]:
    """Whole paths, since the workers have working folders of their own."""
    found: list[Path] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file or folder")
        inside = sorted(path.glob("[!._]*.parquet")) if path.is_dir() else [path]
        if not inside or inside[0].suffix != ".parquet":
            raise InputError(f"{path}: --scheduler needs .parquet files, or a folder of them")
        found += [Path(os.path.abspath(each)) for each in inside]
    return list(dict.fromkeys(found))


@contextmanager
def _connected(address: str) -> Iterator[None]:
    from distributed import Client, KilledWorker

    if not address.strip():
        raise SettingError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise SettingError(
            f"--scheduler: no Dask scheduler answers at {address}: {error}"
        ) from None
    with client:
        if not client.nthreads():
            warn("The scheduler has no workers yet. Waiting for one.")
        try:
            yield
        except KilledWorker:
            raise KarmaError(
                "workers died again and again on one task; give them more memory, or smaller files"
            ) from None
        except CancelledError:
            raise KarmaError(f"the scheduler at {address} went away; nothing was written") from None


def _tell(sinks: Sinks, accounts: list[_FileSummary]) -> None:
    sinks.note(accounts[0].description)
    if len(accounts) > 1:
        sinks.note(f"{count(len(accounts) - 1, 'more file')}, each read by itself.")
    sinks.note(accounts[0].windowing.sentence)
    for account in accounts:
        sinks.set_aside(account.set_aside)
        sinks.record(account.refused, Outcome([], account.rejections))


def _record(sinks: Sinks, files: Parts, model: Any, total: int) -> None:
    """Write every window's assignment, holding no more than one file's at a time."""
    stride, done = max(1, total // _DRAWN), 0
    assessed = files.kept(partial(_assess, stride=stride), [model] * len(files.parts))
    with progress("Writing") as show:
        for part in assessed.parts:
            assignments, drawn = part.compute()
            for each in assignments:
                each.index += done
            for start, window in zip(range(0, len(assignments), stride), drawn, strict=True):
                sinks.record([window], Outcome(assignments[start : start + 1], []))
                sinks.record([], Outcome(assignments[start + 1 : start + stride], []))
            done += len(assignments)
            show(done / total)


# The rest runs on the workers.
def _read(
    path: Path, hints: Hints, size: int | None, step: int | None, alone: bool, karma: KARMA
) -> _ParquetFile:
    with Reader([path], hints) as reader:
        if alone:
            windowing = choose_windowing(reader, size, step, {}, prefer_whole=True)
        else:  # one file is no guide to the window that would suit the others
            windowing = _as_given(size, step)
        windows = [each for part in reader.windows(*windowing[:2]) for each in part]
        about = reader.set_aside, reader.descriptions[0], reader.dated, windowing
    refusals = unusable_windows(
        [each.series for each in windows], karma.order, karma.log, karma.smooth
    )
    out = {each.position: windows[each.position] for each in refusals}
    usable = [each for at, each in enumerate(windows) if at not in out]
    refused = [Window([], each.key, each.time) for each in out.values()]
    rejections = [Rejection(at, each.reason, each.message) for at, each in enumerate(refusals)]
    return _ParquetFile(usable, _FileSummary(len(usable), refused, rejections, *about))


def _as_given(size: int | None, step: int | None) -> WindowPlan:
    if size is not None:
        return WindowPlan(size, step or size, f"Windows of {size:,} samples.")
    if step is not None:
        raise SettingError("--step needs --window")
    return WindowPlan(None, None, "Each series is one window.")


def _baseline(file: _ParquetFile, total: int) -> list[Window]:
    return file.windows[:: max(1, total // _BASELINE)]


def _learner(baselines: list[list[Window]], karma: KARMA) -> bytes:
    windows = [each for part in baselines for each in part]
    return OnlineKARMA.from_batch(karma, windows, seed=karma.random_state).to_bytes()


def _assess(file: _ParquetFile, model: bytes, stride: int) -> tuple[list[Assignment], list[Window]]:
    return OnlineKARMA.from_bytes(model).assess(file.windows).assignments, file.windows[::stride]
