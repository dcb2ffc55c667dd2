"""Tables that are stored as many files, with columns in the names of their folders."""

import pandas as pd
import pytest

from karma_stream.formats.hints import Hints
from karma_stream.sources.files import Reader
from tests.files.conftest import assert_reads_as, by_key


@pytest.fixture
def hosts(wide):
    """A frame by key, and the same as rows of a time, a host and two metrics."""
    parts = {
        host: wide.iloc[:, at : at + 2].set_axis(["cpu", "mem"], axis=1)
        for at, host in enumerate(["web 1", "web-2"])
    }
    keyed = pd.concat([part.add_prefix(f"{host}/") for host, part in parts.items()], axis=1)
    return keyed, pd.concat(parts, names=["host"]).reset_index()


@pytest.mark.parametrize("columns", [["host"], ["month", "host"], ["host", "date"], ["month"]])
def test_partitions_name_series_and_pieces_do_not(tmp_path, hosts, columns):
    keyed, rows = hosts
    extra = {"month": rows.time.dt.month, "date": rows.time.dt.strftime("%Y-%m")}
    rows = rows.assign(**{name: cells for name, cells in extra.items() if name in columns})
    for half in (rows[::2], rows[1::2]):
        half.to_parquet(tmp_path / "set", partition_cols=columns, index=False)
    (tmp_path / "set" / "_SUCCESS").touch()
    assert_reads_as(keyed, tmp_path / "set")
    assert_reads_as(keyed, tmp_path / "set", key=("host",))


def test_a_partition_comes_before_a_column_of_keys_and_may_be_the_source(tmp_path, hosts):
    keyed, rows = hosts
    rows.melt(["host", "time"], var_name="metric").to_parquet(tmp_path, partition_cols=["host"])
    assert_reads_as(keyed, tmp_path)
    with Reader([tmp_path], Hints(source="host")) as reader:
        batch = next(reader.samples(1))
    assert dict(zip(batch.keys, batch.sources, strict=True)) == {k: k.split("/")[0] for k in keyed}


def test_sparks_pieces_overlap_in_time_and_one_may_be_empty(tmp_path, wide):
    for at, piece in enumerate([wide[:0], wide[::2], wide[1::2]]):
        piece.to_parquet(tmp_path / f"part-0000{at}-5f1c9a{at}-c000.snappy.parquet")
    assert_reads_as(wide, tmp_path)


def test_files_with_names_of_their_own_stay_apart_in_a_partition(write, wide):
    paths = [write(wide["Café"].to_csv(), f"site=a/{name}.csv") for name in ("pump", "fan")]
    assert set(by_key(paths[0].parent)) == {"pump", "fan"}
