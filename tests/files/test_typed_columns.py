"""Parquet, WAV, NumPy and MATLAB files give their numbers, dates and text as they are stored."""

import gzip
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet
from scipy.io import savemat, wavfile

from karma_stream.errors import InputError
from karma_stream.formats.hints import Account, Hints
from karma_stream.formats.stored import typed_columns
from karma_stream.formats.text_source import TextSource
from karma_stream.sources.files import Reader
from tests.files.conftest import assert_reads_as, by_key, read

WRITERS = {
    "a.parquet": lambda path, x: pd.DataFrame({"x": x}).to_parquet(path),
    "a.wav": lambda path, x: wavfile.write(path, 8_000, x),
    "a.npy": np.save,
    "a.npz": lambda path, x: np.savez(path, x=x),
    "a.mat": lambda path, x: savemat(path, {"x": x}),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(typed_columns, "BATCH_CELLS", 700)
    monkeypatch.setattr(typed_columns, "_LEAST_BATCH_ROWS", 7)


@pytest.fixture
def save(tmp_path):
    def save(**columns):
        parquet.write_table(pa.table(columns), path := tmp_path / "a.parquet")
        return path

    return save


@pytest.mark.parametrize("kind", ["f8", "f4"])
@pytest.mark.parametrize("name", WRITERS)
def test_values_arrive_exactly(name, kind, rng, tmp_path):
    x = (rng.normal(size=5_000) * 10.0 ** rng.integers(-20, 20, 5_000)).astype(kind)
    WRITERS[name](path := tmp_path / name, x)
    assert by_key(path) == by_key(path, decimal=",") == {"a": x.tolist()}


@pytest.mark.parametrize("name", WRITERS)
def test_compressed_files(name, rng, tmp_path, write):
    WRITERS[name](path := tmp_path / name, x := rng.normal(size=2_000))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, name)
    packed = gzip.compress(path.read_bytes())
    assert by_key(tmp_path / "a.zip") == by_key(write(packed, "a.gz")) == {"a": x.tolist()}
    with pytest.raises(InputError, match=r"a\.gz: .*(cut short|cannot be read)"):
        read(write(packed[:-100], "a.gz"))


def test_decimals_give_the_nearest_floats(rng, save):
    cells = [f"{x:.14f}" for x in rng.normal(size=300)]
    assert by_key(save(x=list(map(Decimal, cells)))) == {"a": list(map(float, cells))}


def test_types_of_time(wide, save):
    index, values = wide.index, wide.to_dict("list")
    for times in (
        {"when": index.as_unit("ns")},
        {"when": index.tz_localize("UTC").tz_convert("Asia/Kolkata")},
        {"date": index.date, "clock": index.time},
        {"when": index.strftime("%d/%m/%Y %H:%M")},
    ):
        assert_reads_as(wide, save(**times, **values))


def test_stored_dates_are_not_parsed(wide, save, monkeypatch):
    monkeypatch.delattr("karma_stream.formats.tables.time_columns.parse_dates")
    assert_reads_as(wide, save(time=wide.index, **wide.to_dict("list")))


def test_durations_are_seconds(rng, save, tmp_path):
    columns = {"time": np.arange(0, 50_000, 500).astype("m8[ms]"), "x": rng.normal(size=100)}
    np.save(tmp_path / "a.npy", np.rec.fromarrays(columns.values(), names="time,x"))
    for path in (save(**columns), tmp_path / "a.npy"):
        assert read(path)[0][0].time == 49.5


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        (pa.array([2**60, 2**60 + 1]), [str(2**60), str(2**60 + 1)]),
        (pa.array([1.0, 2.5]), ["1", "2.5"]),
        (pa.array(["NA", 'a,"b"']).dictionary_encode(), ["NA", 'a,"b"']),
        (pa.array([b"ab", b"\xff\x01"]), ["ab", "ff01"]),
    ],
)
def test_types_of_key(keys, names, rng, save):
    x = rng.normal(size=(400, 2))
    path = save(key=keys.take([0, 1] * 400), time=np.arange(800) // 2, value=x.ravel())
    assert by_key(path) == dict(zip(names, x.T.tolist(), strict=True))


@pytest.mark.parametrize("text", ["U9", "S9"])
def test_a_structured_array(text, wide, long, tmp_path):
    keys = [key.encode() if text == "S9" else key for key in long.key]
    fields = [np.array(keys, text), long.time.to_numpy(), long.value.to_numpy(">f8")]
    np.save(path := tmp_path / "a.npy", np.rec.fromarrays(fields, names="key,time,value"))
    assert_reads_as(wide, path)


def test_a_key_that_changes_after_the_head(rng, save):
    times, x = np.tile(np.arange(4_500), 2), rng.normal(size=(2, 4_500))
    path = save(time=times, rig=np.repeat([7, 8], 4_500), load=x.ravel())
    assert by_key(path) == {"7": x[0].tolist(), "8": x[1].tolist()}


def test_rows_that_are_set_aside_are_placed(long, save):
    long.loc[900, "key"], long.loc[1_000, "time"] = None, None
    long.loc[[0, 5]] = None
    _, reader = read(save(**long))
    assert [(each.reason, each.example) for each in reader.set_aside] == [
        ("no key", "a.parquet line 902"),
        ("no readable time", "a.parquet line 1,002"),
    ]
    assert "1,198 rows" in reader.descriptions[0]


def test_markers_in_single_precision(rng, save):
    x = rng.normal(size=300).astype("f4")
    x[[5, 9]] = -999.9, 7.1
    for columns in ({"x": x}, {"series": [x]}):
        series = read(save(**columns), missing=("7.1",))[0][0].series
        assert np.flatnonzero(np.isnan(series)).tolist() == [5, 9]


def test_a_series_a_row(rng, save, tmp_path):
    x, years = rng.normal(size=(30, 40)), np.arange(2020, 1980, -1)
    keys = [str(row + 1) for row in range(30)]
    np.save(tmp_path / "a.npy", np.vstack([years, x]))
    for path in (
        save(key=keys, **dict(zip(map(str, years), x.T, strict=True))),
        tmp_path / "a.npy",
    ):
        assert by_key(path, layout="rows") == dict(zip(keys, x[:, ::-1].tolist(), strict=True))


def test_lists_and_structures(rng, save):
    x = rng.normal(size=(30, 50))
    about = [{"host": f"web-{row}"} for row in range(31)]
    path = save(about=about, tags=[["new"]] * 31, readings=[None, *x])
    windows, reader = read(path)
    assert [window.key for window in windows] == [each["host"] for each in about[1:]]
    np.testing.assert_array_equal([window.series for window in windows], x)
    assert "key 'about.host'" in reader.descriptions[0]
    assert [each.example for each in reader.set_aside] == ["a.parquet line 1"]


def test_records_of_a_monitoring_tool(save):
    points = [[1.7e9 + second, second % 7] for second in range(50)]
    path = save(metric=[{"__name__": "up"}] * 2, values=[points[:25], points[25:]])
    assert by_key(path) == {"up": [value for _, value in points]}


def test_parquet_is_read_in_batches(rng, save):
    for columns in ({"x": rng.normal(size=7_000)}, {"series": list(rng.normal(size=(100, 70)))}):
        shares = []
        Reader([save(**columns)], progress=shares.append).close()
        assert len(shares) == 10


def test_recordings_keep_the_layout_of_the_first(rng, tmp_path):
    x = rng.normal(size=(3, 100, 2))
    x[1, :, 0] = np.arange(100)  # alone, this would be taken for the time
    for number, channels in enumerate([x[0], x[1], x[2, :, :1]]):
        np.save(tmp_path / f"rec_{number}.npy", channels)
    found = [window.series.tolist() for window in read(tmp_path)[0]]
    assert found == x.transpose(0, 2, 1).reshape(6, -1)[:5].tolist()


@pytest.mark.parametrize(
    ("cells", "message"), [([], "the file is empty"), (["on", "off"], "no rows of numbers")]
)
def test_files_without_numbers_are_refused(cells, message, save):
    with pytest.raises(InputError, match=rf"a\.parquet: .*{message}"):
        read(save(x=cells))


def test_typed_columns_cannot_be_followed(tmp_path):
    np.save(path := tmp_path / "a.npy", np.arange(9))
    with pytest.raises(InputError, match=r"NumPy .*--follow"):
        TextSource(path.read_bytes(), Hints(), Account("")).text()
