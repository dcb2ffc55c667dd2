"""`karma-stream inspect`."""

import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Argument

from karma_stream.cli.terminal import say
from karma_stream.words.flags import spell_value
from karma_stream.words.text import count


def inspect(
    model: Annotated[
        Path, Argument(metavar="MODEL", help="A model.karma file, or the folder that holds one.")
    ],
) -> None:
    """Show a saved model: its settings and its clusters."""
    from karma_stream.alerts.rules import describe
    from karma_stream.cli.output_folder import model_file
    from karma_stream.cli.summary import behaviours, show_table
    from karma_stream.pipeline.learner import OnlineKARMA, model_of

    learner = OnlineKARMA.load(model_file(model))
    seen = count(learner.n_windows, "window")
    if learner.ready:
        say(f"{count(len(learner.models), 'cluster')}, after {seen}.")
    else:
        say(f"Still warming up, after {seen}.")
    if learner.choice:
        say(learner.choice)
    settings = {name: learner.metadata.get(name) for name in ("window", "step", "joint")}
    settings |= asdict(model_of(learner).engine.settings)
    rules = settings.pop("rules") or ()
    pairs = [f"{name}={spell_value(v)}" for name, v in settings.items() if v is not None]
    for line in textwrap.wrap(f"Settings: {' '.join(pairs)}", 100, subsequent_indent="  "):
        say(line)
    for number, rule in enumerate(rules, 1):
        say(describe(number, rule))
    if learner.ready:
        rows = [("Cluster", "Windows", "Recent share", "Outliers", "Behaviour", "Model")]
        phrases = behaviours(status := learner.status())
        for each in status:
            numbers = (str(each.id), f"{each.windows:,}", f"{each.share:.0%}", f"{each.outliers:,}")
            rows.append((*numbers, phrases[each.id], str(each.model)))
        show_table(rows, numeric=4)
