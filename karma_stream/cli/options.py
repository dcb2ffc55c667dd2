"""Options that several commands share.

A setting defaults to None, "not given", so that the learner's defaults stand in one place and a
saved model can be checked against just what the user asked for.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, CallbackParam, Context, Option

from karma_stream.alerts.kinds import KINDS
from karma_stream.errors import SettingError
from karma_stream.windows.aspects import ASPECTS, check_by
from karma_stream.words.flags import flag, spell_value

if TYPE_CHECKING:
    from karma_stream.pipeline.model_file import Model


class LayoutName(StrEnum):
    LONG = "long"
    WIDE = "wide"
    ROWS = "rows"


class DateOrderName(StrEnum):
    DMY = "dmy"
    MDY = "mdy"


class LossName(StrEnum):
    CSS = "css"
    LAD = "lad"


class CalibrationName(StrEnum):
    EMPIRICAL = "empirical"
    CHI2 = "chi2"


PREFIX = "KARMA_STREAM"


def option(panel: str, text: str, *names: str, **details: Any) -> Any:
    """Declare an option that `--help` lists under `panel`."""
    return Option(*names, help=text, rich_help_panel=panel, show_default=False, **details)


def repeatable(panel: str, text: str, metavar: str) -> Any:
    """Declare an option that may be given several times, or a line each in its variable."""
    return option(panel, text, metavar=metavar, callback=_by_lines)


def _by_lines(context: Context, parameter: CallbackParam, values: list[str] | None) -> Any:
    # The default is to split at every space, which keys and fields may hold.
    source = context.get_parameter_source(str(parameter.name))
    if source is None or source.name != "ENVIRONMENT":
        return values
    return os.environ[f"{PREFIX}_{parameter.name}".upper()].splitlines()


Include = Annotated[
    list[str] | None, repeatable("Input", "Take only keys like this; * is any text.", "PATTERN")
]
Exclude = Annotated[list[str] | None, repeatable("Input", "Leave out keys like this.", "PATTERN")]
FILES = "Tables, JSON, line protocol, WAV or arrays, or a folder; - is standard input."
Files = Annotated[
    list[Path],
    Argument(metavar="FILE", help=FILES, show_default=False),
]
Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]

WindowSize = Annotated[
    int | None, option("Windows", "Samples in a window.", "--window", metavar="N")
]
Step = Annotated[
    int | None,
    option("Windows", "Samples from one window to the next. Default: --window.", metavar="N"),
]
Rates = Annotated[
    bool | None,
    option(
        "Windows", "Cluster counters as rates. Default: on, or the model's.", "--rates/--no-rates"
    ),
]
Joint = Annotated[
    bool | None, option("Windows", "Make a source's keys the channels of one window.", "--joint")
]
SampleRate = Annotated[
    float | None,
    option("Windows", "Samples a second, where their times do not tell.", metavar="HZ"),
]
Source = Annotated[
    str | None,
    option("Input", "The column or label that names a key's host, or 'file'.", metavar="NAME"),
]


Order = Annotated[str | None, option("Model", "The ARIMA order. Default: auto.", metavar="P,D,Q")]
Clusters = Annotated[
    str | None, option("Model", "Clusters to start with. Default: auto.", metavar="K")
]
Seed = Annotated[int | None, option("Model", "The random seed. Default: 0.", metavar="N")]

Sensitivity = Annotated[
    float | None, option("Alerts", "A higher one pages more. Default: 1.", metavar="X")
]
Timezone = Annotated[
    str | None,
    option(
        "Time",
        "The zone of habits, of times shown, and of dates without one, such as Europe/Berlin. "
        "Default: UTC, or the one saved.",
        metavar="NAME",
    ),
]

Spawn = Annotated[
    bool | None,
    option("Learning", "Give new behaviour a new cluster. Default: on.", "--spawn/--no-spawn"),
]


Layout = Annotated[
    LayoutName | None,
    option("Input", "long: a sample a row; wide: a series a column; rows: a series a row."),
]
Encoding = Annotated[
    str | None, option("Input", "The code page, if not Unicode, such as cp1251.", metavar="NAME")
]
Decimal = Annotated[str | None, option("Input", "The decimal mark: . or ,", metavar="MARK")]
DateOrder = Annotated[DateOrderName | None, option("Input", "How to read 01/02/2024.")]
TimeFormatOption = Annotated[
    str | None,
    option("Input", "How times are written, as in '%d/%m/%Y %H:%M'.", metavar="PATTERN"),
]
Sheet = Annotated[
    str | None,
    option(
        "Input",
        "The sheet of a workbook, the array of a .mat or .npz file, or a column of the table to "
        "take from a log of several.",
        metavar="NAME",
    ),
]
Missing = Annotated[
    list[str] | None,
    option("Input", "A number that stands for no reading; 'none' keeps even -9999.", metavar="X"),
]


@dataclass(frozen=True)
class TableOptions:
    """How `serve` reads a table from a pipe."""

    layout: Layout = None
    encoding: Encoding = None
    decimal: Decimal = None
    date_order: DateOrder = None
    time_format: TimeFormatOption = None
    sheet: Sheet = None
    missing: Missing = None


@dataclass(frozen=True)
class InputOptions:
    """How to read files."""

    layout: Layout = None
    key: Annotated[
        list[str] | None,
        option(
            "Input", "The column that names the series. Repeat to join several.", metavar="COLUMN"
        ),
    ] = None
    time: Annotated[
        str | None,
        option(
            "Input",
            "The column of times, or several as DATE+HOUR; 'none'; with --follow, 'now'.",
            metavar="COLUMN",
        ),
    ] = None
    value: Annotated[
        list[str] | None, option("Input", "A column of values. Repeat for more.", metavar="COLUMN")
    ] = None
    encoding: Encoding = None
    decimal: Decimal = None
    date_order: DateOrder = None
    time_format: TimeFormatOption = None
    sheet: Sheet = None
    missing: Missing = None
    recordings: Annotated[
        bool | None,
        option(
            "Input",
            "Each file is one recording of the same channels. Default: by their names and times.",
            "--recordings/--no-recordings",
        ),
    ] = None
    include: Include = None
    exclude: Exclude = None


@dataclass(frozen=True)
class ModelOptions:
    """What to fit."""

    order: Order = None
    clusters: Clusters = None
    seed: Seed = None
    loss: Annotated[
        LossName | None,
        option("Model", "Least squares (the default) or least absolute deviations."),
    ] = None
    log: Annotated[bool | None, option("Model", "Take logarithms first.", "--log")] = None
    smooth: Annotated[
        int | None, option("Model", "Take a rolling mean of N samples first.", metavar="N")
    ] = None
    center: Annotated[
        bool | None,
        option("Model", "Subtract each window's mean. Default: on.", "--center/--no-center"),
    ] = None
    by: Annotated[
        str | None,
        option(
            "Model",
            "Any of dynamics, level and amplitude. Default: dynamics, or with --joint all.",
            metavar="ASPECT,...",
        ),
    ] = None


@dataclass(frozen=True)
class LearningOptions:
    """How the clusters follow a stream."""

    warmup: Annotated[
        int | None, option("Learning", "Windows in the first fit. Default: 200.", metavar="N")
    ] = None
    batch_size: Annotated[
        int | None,
        option("Learning", "Windows between updates and checks. Default: 16.", metavar="N"),
    ] = None
    memory: Annotated[
        int | None,
        option("Learning", "Windows over which a model forgets. Default: 500.", metavar="N"),
    ] = None
    retire_after: Annotated[
        int | None,
        option("Learning", "Windows that a cluster may idle. Default: 3000.", metavar="N"),
    ] = None
    refit_every: Annotated[
        int | None, option("Learning", "Windows between full refits. Default: 10000.", metavar="N")
    ] = None
    min_cluster_size: Annotated[
        int | None,
        option("Learning", "Windows that a new cluster needs. Default: 10.", metavar="N"),
    ] = None
    max_clusters: Annotated[
        int | None, option("Learning", "The most clusters at one time. Default: 32.", metavar="N")
    ] = None
    spawn: Spawn = None


@dataclass(frozen=True)
class AlertOptions:
    """When to alert."""

    false_alarm_every: Annotated[
        int | None, option("Alerts", "Windows between false alerts. Default: 10000.", metavar="N")
    ] = None
    calibration: Annotated[
        CalibrationName | None,
        option("Alerts", "Thresholds learned from the data (the default), or the textbook's."),
    ] = None
    thresholds: Annotated[
        str | None,
        option(
            "Alerts",
            "Fix any of score, ljung_box, mix_shift, switch and outlier, as in score=40; or none.",
            metavar="NAME=X,...",
        ),
    ] = None
    watch: Annotated[
        bool | None,
        option(
            "Alerts", "Alert on single keys too. Default: on, or the model's.", "--watch/--no-watch"
        ),
    ] = None
    pages_per_day: Annotated[
        float | None,
        option("Alerts", "The most alerts a day above info. Default: 10.", metavar="N"),
    ] = None
    mute: Annotated[
        str | None,
        option(
            "Alerts", "Kinds never to raise, as in spike,mix_shift; or none.", metavar="KIND,..."
        ),
    ] = None
    sensitivity: Sensitivity = None
    timezone: Timezone = None
    rules: Annotated[
        str | None,
        option("Alerts", "What matters for which keys, in TOML; or none.", metavar="FILE"),
    ] = None


_SHORTEST_WINDOW = 8
_LEARNER_OPTIONS = [
    field.name for group in (ModelOptions, LearningOptions, AlertOptions) for field in fields(group)
] + ["sample_rate"]


def learner_settings(
    *groups: ModelOptions | LearningOptions | AlertOptions, sample_rate: float | None = None
) -> dict[str, Any]:
    """The learner's arguments from some groups of options, leaving out those not given.

    >>> learner_settings(ModelOptions(clusters="3", order="2,0,1"), AlertOptions())
    {'order': (2, 0, 1), 'n_clusters': 3}
    """
    parsers: dict[str, Any] = {
        "clusters": parse_clusters,
        "order": parse_order,
        "thresholds": parse_thresholds,
    }
    parsers |= {"mute": parse_kinds, "by": parse_aspects, "rules": parse_rules}
    settings: dict[str, Any] = {} if sample_rate is None else {"sample_rate": sample_rate}
    for name, value in (pair for group in groups for pair in vars(group).items()):
        if isinstance(value, str):
            value = parsers.get(name, str)(value)
        if value is not None:
            settings["n_clusters" if name == "clusters" else name] = value
    return settings


def new_model(settings: Mapping[str, Any]) -> "Model":
    from karma_stream.pipeline.learner import OnlineKARMA, model_of

    with naming_flags():
        return model_of(OnlineKARMA(**settings))


@contextmanager
def naming_flags() -> Iterator[None]:
    """Let an error about a setting name its option, not the argument behind it."""
    try:
        yield
    except SettingError as error:
        named = "|".join(["n_clusters", "joint", *_LEARNER_OPTIONS])
        message = re.sub(rf"\b({named})(=|(?= must| needs))", _as_flag, str(error))
        raise SettingError(message) from None


def check_timezone(name: str | None) -> None:
    """For a command that has no learner to check it."""
    from karma_stream.times import zone

    with naming_flags():
        zone("UTC" if name is None else name)


def _as_flag(found: re.Match[str]) -> str:
    return flag(found[1]) + " " * bool(found[2])


def parse_clusters(text: str) -> int | str:
    """Read `--clusters`."""
    if text.strip().lower() == "auto":
        return "auto"
    if not text.strip().isdecimal() or int(text) < 1:
        raise SettingError(f"--clusters must be auto or a whole number from 1 up, not {text!r}")
    return int(text)


def parse_order(text: str) -> tuple[int, ...] | str:
    """Read `--order`."""
    if text.strip().lower() == "auto":
        return "auto"
    parts = [part.strip() for part in text.strip(" ()[]").split(",")]
    if len(parts) != 3 or not all(part.isdecimal() for part in parts):
        raise SettingError(f"--order must be auto or p,d,q, such as 2,0,1, not {text!r}")
    return tuple(int(part) for part in parts)


def parse_thresholds(text: str) -> dict[str, float]:
    """Read `--thresholds`. The learner checks the names."""
    if text.strip().lower() == "none":
        return {}
    try:
        pairs = (part.split("=") for part in text.split(","))
        return {name.strip().replace("-", "_"): float(number) for name, number in pairs}
    except ValueError:
        raise SettingError(f"--thresholds must be like score=40,outlier=5, not {text!r}") from None


def parse_aspects(text: str) -> tuple[str, ...] | str:
    """Read `--by`, into the order in which the learner keeps it."""
    parts = [part.strip().lower() for part in text.split(",")]
    try:
        return check_by("auto" if parts == ["auto"] else parts)
    except SettingError:
        raise SettingError(f"--by takes some of {', '.join(ASPECTS)}, not {text!r}") from None


def parse_kinds(text: str) -> tuple[str, ...]:
    """Read `--mute`, into the order in which the learner keeps it."""
    kinds = {part.strip().replace("-", "_") for part in text.split(",")} - {"", "none"}
    if unknown := sorted(kinds - KINDS.keys()):
        raise SettingError(f"--mute takes some of {', '.join(KINDS)}, not {unknown[0]!r}")
    return tuple(kind for kind in KINDS if kind in kinds)


def parse_rules(name: str) -> tuple[dict[str, Any], ...]:
    """Read `--rules`."""
    from karma_stream.cli.rules_file import read_rules

    return read_rules(name)


def spell(setting: str, value: Any) -> str:
    """Write a setting as it is given on the command line.

    >>> spell("order", (2, 0, 1)), spell("spawn", False)
    ('--order 2,0,1', '--no-spawn')
    """
    if value is None or (setting in ("log", "joint") and not value):
        return f"no {flag(setting)}"
    if isinstance(value, bool):
        return flag(setting if value else f"no_{setting}")
    return f"{flag(setting)} {spell_value(value)}"


def check_windowing(window: int | None, step: int | None) -> None:
    """Refuse a window or step that cannot work, before any input is read."""
    from karma_stream.pipeline.windowing import MAX_SIZE

    if window is not None and not _SHORTEST_WINDOW <= window <= MAX_SIZE:
        raise SettingError(
            f"--window must be from {_SHORTEST_WINDOW} to {MAX_SIZE:,}, not {window}"
        )
    if step is not None and not 1 <= step <= (window or MAX_SIZE):
        raise SettingError(f"--step must be from 1 to the length of a window, not {step}")
