"""Tables with so many columns that they are parsed another way, and in joined blocks."""

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import InputError
from karma_stream.formats import text_source
from karma_stream.formats.tables import delimited
from tests.files.conftest import by_key

ROWS, METRICS = 120, [f"m{at}" for at in range(80)]


@pytest.fixture
def table(rng, monkeypatch):
    """Three sites, two of which are named like a missing value."""
    monkeypatch.setattr(text_source, "BLOCK", 5_000)
    monkeypatch.setattr(delimited, "_FOOTER_SIZE", 500)
    frame = pd.DataFrame(rng.normal(50, 9, (ROWS, len(METRICS))).round(2), columns=METRICS)
    frame["m1"] = rng.integers(1000, size=ROWS)
    frame.loc[[30, 61], "m2"] = np.nan
    frame.insert(0, "site", ["NA", "null", "EU"] * (ROWS // 3))
    frame.insert(0, "time", pd.date_range("2026-01-01", periods=ROWS // 3, freq="min").repeat(3))
    return frame


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"na_rep": "#N/A"}])
def test_every_cell_is_read_as_it_was_written(table, write, options):
    found = by_key(write(table.to_csv(index=False, **options)), key=("site",))
    assert len(found) == 3 * len(METRICS)
    for site, rows in table.groupby("site"):
        for metric in METRICS:
            np.testing.assert_array_equal(found[f"{site}/{metric}"], rows[metric])


@pytest.mark.parametrize("extra", ["7", "NA"])
def test_a_cell_too_many_is_refused_by_its_line(table, write, monkeypatch, extra):
    monkeypatch.setattr(delimited, "HEAD_ROWS", 40)
    lines = table.to_csv(index=False).split("\n")
    lines[100] += f",{extra}"
    with pytest.raises(InputError, match="line 101 has 83 cells where the table has 82"):
        by_key(write("\n".join(lines)), key=("site",))


def test_only_a_few_blocks_are_joined(table, write, monkeypatch):
    sizes, parse = [], delimited.parse
    monkeypatch.setattr(
        delimited, "parse", lambda text, *rest: sizes.append(len(text)) or parse(text, *rest)
    )
    by_key(write(table.to_csv(index=False)), key=("site",))
    assert 2 * text_source.BLOCK < max(sizes) < 6 * text_source.BLOCK < sum(sizes)
