import numpy as np
import pandas as pd
import pytest

from karma_stream.formats import text_source
from karma_stream.formats.hints import Hints
from karma_stream.sources import sample_store, series_store, spool
from karma_stream.sources.files import Reader

KEYS = ["Café", "pump 2", "Zürich-1"]


@pytest.fixture
def wide():
    """Three series of 400 values, three-hourly from 10 January."""
    values = np.random.default_rng(0).normal(1200, 900, (400, 3)).round(2)
    times = pd.date_range("2024-01-10", periods=400, freq="3h", name="time")
    return pd.DataFrame(values, times, KEYS)


@pytest.fixture
def long(wide):
    frame = wide.rename_axis(columns="key").stack().rename("value").reset_index()
    return frame[["key", "time", "value"]]


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(params=["one block", "many blocks"])
def blocks(request, monkeypatch):
    """Run a test as it is, and again with buffers so small that every boundary is crossed, and
    with the parser's way for wide tables.
    """
    if request.param == "many blocks":
        monkeypatch.setattr(text_source, "BLOCK", 3_000)
        monkeypatch.setattr("karma_stream.formats.tables.delimited._FOOTER_SIZE", 500)
        monkeypatch.setattr("karma_stream.formats.tables.delimited._LEAST_ROWS", 0)
        monkeypatch.setattr("karma_stream.formats.tables.parser._WIDE", 0)
        monkeypatch.setattr(spool, "PAGE", 8)
        monkeypatch.setattr(spool, "SLAB", 64)
        monkeypatch.setattr(spool, "IN_MEMORY", 100)
        monkeypatch.setattr(sample_store, "_BATCH_SAMPLES", 50)
        monkeypatch.setattr(series_store, "_BATCH_SAMPLES", 4_096)


def read(*paths, size=None, step=None, **hints):
    """Return the windows, and the closed reader."""
    with Reader(paths, Hints(**hints)) as reader:
        return [window for batch in reader.windows(size, step) for window in batch], reader


def by_key(*paths, **hints):
    return {window.key: window.series.tolist() for window in read(*paths, **hints)[0]}


def assert_reads_as(frame, path, timed=True, **hints):
    """Check every value and time of a file against the frame that it was written from."""
    with Reader([path], Hints(**hints)) as reader:
        found = pd.DataFrame(list(reader.records()))
        assert reader.set_aside == []
    if not timed:
        found["time"] = found.groupby("key").cumcount()
    found = found.pivot(index="time", columns="key")["value"]
    assert sorted(found.columns) == sorted(frame.columns)
    np.testing.assert_allclose(found[frame.columns], frame, rtol=1e-14)
    if timed:
        assert found.index.tolist() == [time.timestamp() for time in frame.index]
