"""Each option that one of the reader's messages recommends does what the message says."""

import ast
import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

import karma_stream
from karma_stream.cli.main import app
from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.sources.files import Reader

N = 96
TIMES = pd.date_range("2026-01-13", periods=N, freq="h")
A, B = np.random.default_rng(0).normal(50, 9, (2, N)).round(2)
BOTH, SQUARE = {"a": A, "b": B}, np.random.default_rng(0).normal(0, 1, (20, 20)).round(3)
WHOLE = np.arange(N) % 7 + 1


def csv(header=True, sep=",", **columns):
    return pd.DataFrame(columns).to_csv(index=False, header=header, sep=sep)


def stacked(**columns):
    """Both series, one below the other."""
    return csv(**columns, value=np.r_[A, B])


def workbook():
    with pd.ExcelWriter(file := io.BytesIO()) as book:
        for name, values in BOTH.items():
            pd.DataFrame({name: values}).to_excel(book, sheet_name=name, index=False)
    return file.getvalue()


def arrays(**named):
    np.savez(file := io.BytesIO(), **named)
    return file.getvalue()


UNKNOWN = csv(time=TIMES.strftime("%Hh on %d.%m.%Y"), **BOTH)
COARSE = csv(time=TIMES.normalize(), **BOTH)
AMBIGUOUS = csv(
    time=pd.date_range("2026-01-02", periods=N, freq="min").strftime("%d/%m/%Y %H:%M"), **BOTH
)
BLOCK = "\n".join(",".join(map(str, row)) for row in SQUARE)
PAIRS = "\n".join(f"{each},{each}5" for each in WHOLE)
THOUSANDS = csv(sep="\t", time=TIMES, a=[f"{each},250" for each in WHOLE])
TWICE = stacked(time=[*TIMES, *(TIMES + pd.Timedelta("1min"))])
UNEVEN = pd.Timestamp("2026-01-13") + pd.to_timedelta(np.cumsum(np.r_[A, B] ** 4), "us")
TURNS = stacked(time=UNEVEN, side=["x"] * N + ["y"] * N)
DURATIONS = csv(time=A.round(), a=B)
COUNTED = csv(date=TIMES.date, n=TIMES.hour + 1, **BOTH)
PARTS = csv(d=TIMES.strftime("%d.%m.%Y"), h=TIMES.strftime("%Hh"), **BOTH)
LISTS = json.dumps({"x": A.tolist(), "y": B.tolist(), "key": "k"})

# The input, the options that it is first read with, the advice, and then the values of one series.
CASES = [
    (UNKNOWN, "", "--time none", A),
    (UNKNOWN, "", "--time-format '%Hh on %d.%m.%Y'", A),
    (UNKNOWN, "--time time", "--time-format '%Hh on %d.%m.%Y'", A),
    (PARTS, "--time d+h", "--time-format '%d.%m.%Y %Hh'", A),
    (COARSE, "", "--time none", A),
    (AMBIGUOUS, "", "--date-order dmy", A),
    (AMBIGUOUS, "", "--date-order mdy", A),
    (BLOCK, "", "--layout wide", SQUARE[:, 0]),
    (BLOCK, "", "--layout rows", SQUARE[0]),
    (PAIRS, "", "--decimal ,", WHOLE + WHOLE / 10 + 0.05),
    (PAIRS, "", "--decimal .", 10 * WHOLE + 5),
    (THOUSANDS, "", "--decimal ,", WHOLE + 0.25),
    (THOUSANDS, "", "--decimal .", 1000 * WHOLE + 250),
    (TWICE, "", "--layout wide", np.c_[A, B].ravel()),
    (TURNS, "", "--key side", B),
    (TURNS, "", "--layout wide", np.r_[A, B]),
    (stacked(time=[*TIMES] * 2, n=np.arange(2 * N) // N + 0.5), "--layout wide", "--key n", B),
    (
        stacked(side=["x"] * N + ["y"] * N, time=[*TIMES] * 2),
        "--time time --value value --layout wide",
        "--key side",
        B,
    ),
    (DURATIONS, "", "--time none", B),
    (csv(t1=TIMES, a=A, t2=TIMES + pd.Timedelta("7min"), b=B), "", "--time 3 --value 4", B),
    (COUNTED, "", "--time 'date+n'", A),
    (LISTS, "", "--value y", B),
    (csv(time=TIMES, Давление=A).encode("cp1251"), "", "--encoding cp1251", A),
    (csv(time=TIMES, Température=A).encode("cp1252"), "", "--encoding cp1252", A),
    (workbook(), "", "--sheet b", B),
    (arrays(x=np.c_[A, A], y=np.c_[B, B]), "", "--sheet y", B),
    (arrays(x=np.tile(A, 20), y=B), "", "--sheet y", B),
    (csv(a=np.r_[A, 65535]), "", "--missing 65535", A),
    (csv(a=np.r_[A, [-200] * 3]), "", "--missing -200", A),
]


def outcome(path, options):
    """The reader's message, and the series if it gave any."""
    words = shlex.split(options)
    given = {
        flag[2:].replace("-", "_"): text for flag, text in zip(words[::2], words[1::2], strict=True)
    }
    given |= {name: [given[name]] for name in {"key", "value", "missing"} & set(given)}
    try:
        with Reader([path], Hints.pick(given)) as reader:
            series = [window.series for batch in reader.windows() for window in batch]
            return reader.descriptions[0], [each[~np.isnan(each)] for each in series]
    except InputError as error:
        return str(error), []


@pytest.mark.parametrize(
    ("content", "first", "advice", "expected"), CASES, ids=[c[2] for c in CASES]
)
def test_the_advice_works(write, content, first, advice, expected):
    path = write(content)
    message, _ = outcome(path, first)
    assert advice.split()[0] in message
    if advice.split()[1] in ("none", "wide", "rows", "dmy", "mdy", ",", ".", "3", "'date+n'"):
        assert advice in message
    message, series = outcome(path, f"{first} {advice}")
    assert any(len(each) == len(expected) and np.allclose(each, expected) for each in series), (
        message
    )


def test_every_flag_that_the_source_mentions_exists():
    commands = typer.main.get_command(app).commands.values()
    flags = {
        flag for c in commands for each in c.params for flag in each.opts + each.secondary_opts
    }
    mentioned = {
        flag
        for path in Path(karma_stream.__file__).parent.rglob("*.py")
        if path.parent.name != "report"  # whose style sheets have names like flags
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        for flag in re.findall(r"(?<![\w`-])--[a-z][a-z-]+[a-z]", node.value)
    }
    assert mentioned - flags <= {"--version", "--help"}
