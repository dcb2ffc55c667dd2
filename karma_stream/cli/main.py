"""The `karma-stream` command. Command modules import heavy libraries only when they run."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import Annotated

import typer

from karma_stream import __version__
from karma_stream.cli.demo import demo
from karma_stream.cli.export import export
from karma_stream.cli.fit import fit
from karma_stream.cli.inspect import inspect
from karma_stream.cli.name import name
from karma_stream.cli.option_groups import with_groups_expanded
from karma_stream.cli.replay import replay
from karma_stream.cli.run import run
from karma_stream.cli.segment import segment
from karma_stream.cli.serve import serve
from karma_stream.cli.status import status
from karma_stream.cli.terminal import warn
from karma_stream.errors import KarmaError, SettingError

# At Python's default of 700, searching the libraries' objects for cycles takes a tenth of a run.
_OBJECTS_A_COLLECTION = 50_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

for command in (demo, run, fit, segment, inspect, name, serve, replay, status, export):
    app.command()(with_groups_expanded(command))


def _show_version(asked: bool) -> None:
    if asked:
        print(f"karma-stream {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Group time series by how they behave, and say when that changes.

    Start with: karma-stream demo
    """


def main() -> None:
    """Run a command. Exit with 2 for a bad option, and 1 for bad input or a failed write."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Unwind when asked to stop, so that unfinished output is removed. `serve` sets its own handler.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    # Linear algebra on several threads rounds otherwise, and our matrices are too small to gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    atexit.register(gc.freeze)  # spares a last search of every object
    try:
        app(prog_name="karma-stream")
    except KarmaError as error:
        warn(f"Error: {error}")
        sys.exit(2 if isinstance(error, SettingError) else 1)
    except MemoryError:
        warn("Error: there is not enough memory for this input")
        sys.exit(1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        warn(f"Error: {place}{error.strerror or error}")
        sys.exit(1)
