"""Each column gets the job that a person would give it, or the reader asks."""

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import InputError
from tests.files.conftest import assert_reads_as, by_key, read


@pytest.fixture
def matrix(rng):
    return pd.DataFrame(rng.normal(size=(20, 30)).round(3))


def series_of(path, **hints):
    return [window.series.tolist() for window in read(path, **hints)[0]]


def test_a_timestamp_is_preferred_to_a_column_of_its_dates(wide, write):
    frame = wide.rename_axis("ts").reset_index()
    frame.insert(0, "date", frame["ts"].dt.date)
    assert_reads_as(wide, write(frame.to_csv(index=False)))


def test_long_tables(wide, long, write, blocks):
    for frame in (
        long.set_axis(["unique_id", "ds", "y"], axis=1),
        long.set_axis(["Anlage", "Wann", "Leistung"], axis=1),
        long.set_axis(["Anlage", "Wann", "Leistung"], axis=1).sort_values(["Anlage", "Wann"]),
        long.iloc[:, ::-1].assign(status=["ok", "low"] * 600, unit="kW"),
        long.sample(frac=1, random_state=0),
        long.rename(columns={"value": "kW"}).assign(id=range(1200)),
    ):
        assert_reads_as(wide, write(frame.to_csv(index=False)))
    assert_reads_as(wide, write(long.rename(columns={"value": "kW"}).to_csv()))
    assert_reads_as(wide, write(long.to_csv(index=False, header=False)))


def test_long_tables_with_numbers_for_keys_and_times(wide, long, write):
    numbered = long.assign(key=[7, 8, 9] * 400, time=np.arange(1200) // 3)
    expected = wide.set_axis(["7", "8", "9"], axis=1)
    for frame in (numbered, numbered.sort_values(["key", "time"])):
        for header in (True, False, ["store", "week", "sales"], ["id", "t", "x"]):
            assert_reads_as(expected, write(frame.to_csv(index=False, header=header)), timed=False)


def test_a_key_may_need_two_columns_and_have_two_values(long, write):
    both = pd.concat([long.assign(metric="in"), long.assign(metric="out", value=-long.value)])
    found = by_key(write(both.rename(columns={"key": "host"}).to_csv(index=False)))
    assert len(found) == 6
    assert found["Café/out"] == [-x for x in found["Café/in"]]
    two = long.rename(columns={"value": "in"}).assign(out=-long.value)
    assert by_key(write(two.to_csv(index=False))) == found
    assert by_key(write(both.sort_values("time").to_csv(index=False))) == found


def test_keys_stay_as_written(write):
    keys = ["007", "7", "NA", "null", "=1+1", "a,b", "1e3"]
    frame = pd.DataFrame({"key": keys * 5, "time": np.arange(35) // 7, "value": np.arange(35.0)})
    assert sorted(by_key(write(frame.to_csv(index=False)))) == sorted(keys)


def test_wide_tables(wide, write):
    assert_reads_as(wide, write(wide.assign(note=["", "checked"] * 200).to_csv()))
    assert_reads_as(wide, write(wide.reset_index().to_csv()))
    assert_reads_as(wide, write(wide.rename_axis(None).to_csv()))
    assert_reads_as(wide, write(wide.to_csv(index=False)), timed=False)
    assert_reads_as(wide, write(wide.reset_index(drop=True).to_csv()), timed=False)
    assert_reads_as(wide, write(wide.reset_index().to_csv(index_label=False)))
    for names in (["101", "205", "317"], ["ID", "NO", "T"], ["x", "y", "response_time"]):
        renamed = wide.round().astype(int).abs().set_axis(names, axis=1)
        assert_reads_as(renamed, write(renamed.to_csv()))
    spaced = wide.set_axis(list("abc"), axis=1)
    assert_reads_as(spaced, write(spaced.to_string(index=False)), timed=False)


def test_repeated_text_is_a_key_only_if_the_times_bear_it_out(rng, write):
    def keys_of(times, texts):
        frame = pd.DataFrame({"time": times, "thing": texts, "load": rng.normal(size=300)})
        return sorted(by_key(write(frame.to_csv(index=False))))

    random_text = rng.choice(["a", "b", "c"], 300)
    assert keys_of(np.arange(300), random_text) == ["data"]
    assert keys_of(np.arange(300), ["a", "b", "c"] * 100) == ["a", "b", "c"]
    with pytest.raises(InputError, match=r"--key.*--layout wide"):
        keys_of(rng.exponential(size=300).cumsum(), random_text)


def test_headers_that_numpy_and_pandas_write(matrix, write):
    two = matrix.iloc[:, :2]
    assert by_key(write(two.to_csv())) == two.rename(columns=str).to_dict("list")
    assert series_of(write(two[0].to_csv(index=False))) == [two[0].tolist()]
    text = "# a b\n" + two.to_csv(sep=" ", header=False, index=False)
    assert by_key(write(text)) == {"a": two[0].tolist(), "b": two[1].tolist()}


def test_a_class_before_each_row_is_not_a_value(matrix, write):
    path = write(matrix.set_axis([1, 2] * 10).to_csv(header=False))
    windows, _ = read(path, layout="rows")
    assert [window.key for window in windows] == ["1", "2"] * 10
    assert [window.series.tolist() for window in windows] == matrix.to_numpy().tolist()


def test_columns_that_share_a_name_stay_apart(write):
    assert by_key(write("a,a\n1.5,2\n3,4\n5,6\n")) == {"a (1)": [1.5, 3, 5], "a (2)": [2, 4, 6]}


@pytest.mark.parametrize(
    "text",
    ["1.5\n-2\n3.25\n", "load\n1.5\n-2\n\n3.25", "Last in kW\n1,5\n-2\n3,25\n", "[1.5, -2, 3.25]"],
)
def test_one_bare_column(text, write):
    assert series_of(write(text)) == [[1.5, -2, 3.25]]


def test_a_series_a_row(matrix, write, blocks):
    named = matrix.set_axis([f"site {n}" for n in range(20)])
    expected = named.T.to_dict("list")
    days = pd.date_range("2020-01-22", periods=30)
    for frame in (
        named,
        named.add_prefix("t"),
        named.add_prefix("V").rename_axis("name"),
        named.set_axis(range(1990, 2020), axis=1),
        named.set_axis(range(1990, 2020), axis=1).iloc[:, ::-1],
        named.set_axis([f"Y{year}" for year in range(1990, 2020)], axis=1).assign(code=range(20)),
        named.set_axis(days.strftime("%m/%d/%y"), axis=1).assign(Lat=1.5),
    ):
        assert by_key(write(frame.to_csv())) == expected
    assert by_key(write(named.to_csv(header=False))) == expected
    header, rest = named.set_axis(range(1990, 2020), axis=1).to_csv().split("\n", 1)
    for unit in (",(USD)", ",-"):
        assert by_key(write(f"Income\n{header}\n{unit * 30}\n{rest}")) == expected


def test_rows_of_unequal_length(rng, write):
    rows = [rng.normal(size=length).round(2).tolist() for length in range(20, 60)]
    assert series_of(write("".join(",".join(map(str, row)) + "\n" for row in rows))) == rows


@pytest.mark.parametrize("header", [False, True])
def test_a_bare_matrix_needs_the_option(header, matrix, write):
    path = write(matrix.to_csv(index=False, header=header))
    with pytest.raises(InputError, match=r"--layout wide .* --layout rows"):
        read(path)
    assert series_of(path, layout="rows") == matrix.to_numpy().tolist()
    assert series_of(path, layout="wide") == matrix.to_numpy().T.tolist()


def test_a_narrow_matrix_can_only_run_one_way(matrix, write):
    for frame in (matrix.iloc[:4], matrix.iloc[:4].T):
        path = write(frame.to_csv(index=False, header=False))
        assert series_of(path) == matrix.iloc[:4].to_numpy().tolist()


def test_options_settle_the_columns(wide, long, write):
    frame = long.assign(other=1.5, seen=long.time[0]).set_axis(list("abcde"), axis=1)
    path = write(frame.to_csv(index=False))
    assert_reads_as(wide, path, key=("A",), time="2", value=("c",))
    with pytest.raises(InputError, match="--value 'z' is not among the columns: a, b, c, d, e"):
        read(path, value=("z",))


def test_a_missing_key_is_noticed(long, write):
    path = write(long[["time", "value"]].to_csv(index=False))
    with pytest.raises(InputError, match=r"second value at the same time.*--key.*--time none"):
        read(path)
    assert series_of(path, time="none") == [long.value.tolist()]


@pytest.mark.parametrize(
    ("name", "count", "lengths", "key", "start"),
    [
        ("exports/income_rows.csv", 48, {81}, "Alabama", [323, 267]),
        ("exports/income_with_footer.csv", 60, {40}, "Alabama", [2734, 2962]),
        ("exports/population_long_no_header.csv", 51, {76, 126}, "AK", [135000, 158000]),
        ("exports/pump_semicolons.csv", 10, {1200}, "Current", [1.3302, 1.35399]),
        ("income.csv", 25, {71}, "ID", [499, 488]),
    ],
)
def test_published_files(name, count, lengths, key, start, data):
    found = by_key(data / name)
    assert (len(found), set(map(len, found.values()))) == (count, lengths)
    assert found[key][:2] == start


@pytest.mark.parametrize("rows", [50, 5000])
def test_numbered_series_one_after_another_without_times(write, rows):
    lines = (f"{engine},{engine + t % 7 / 10}" for engine in (3, 4) for t in range(rows))
    found = by_key(write("\n".join(["engine,value", *lines])))
    assert {key: (len(x), x[0]) for key, x in found.items()} == {"3": (rows, 3), "4": (rows, 4)}


def test_a_measurement_named_time_is_not_sorted_by(write, rng):
    frame = pd.DataFrame(rng.gamma(2, 1, (300, 2)).round(4), columns=["time", "cpu"])
    path = write(frame.to_csv(index=False))
    with pytest.raises(InputError, match=r"neither in order.*--time none"):
        read(path)
    assert series_of(path, time="none") == [frame.cpu.tolist()]
    frame["time"] = rng.permutation(300) / 10
    assert series_of(write(frame.to_csv(index=False))) == [frame.sort_values("time").cpu.tolist()]
