"""Order, merging, missing values and what is set aside."""

import json
from contextlib import closing

import numpy as np
import pytest

from karma_stream.errors import InputError
from karma_stream.formats.hints import Hints
from karma_stream.sources import packing, series_names, spool
from karma_stream.sources.files import Reader
from tests.files.conftest import KEYS, by_key, read


def listed(windows):
    return [(window.time, window.key, window.series.tolist()) for window in windows]


def lines(records):
    return "".join(json.dumps(record) + "\n" for record in records)


def unused(reader):
    return {each.reason: (each.count, each.example) for each in reader.set_aside}


@pytest.mark.parametrize("seed", range(20))
def test_the_spool_is_a_stable_sort(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(spool, "PAGE", 4)
    monkeypatch.setattr(spool, "SLAB", 16)
    records = np.zeros(500, [("time", "f8"), ("tag", "i8")])
    records["time"], records["tag"] = rng.integers(0, 1 + seed**2, 500), np.arange(500)
    batches = np.split(records, np.sort(rng.integers(0, 500, 6)))
    with closing(spool.Spool()) as store:
        for rank in rng.permutation(7):
            store.add(batches[rank], (0, rank))
        slabs = [np.rec.fromarrays(list(each.values()), records.dtype) for each in store.slabs()]
    assert np.concatenate(slabs).tolist() == sorted(records.tolist())
    assert max(map(len, slabs)) <= 16 + 7 * 4


@pytest.mark.parametrize("seed", range(20))
def test_rows_of_any_width_leave_the_spool_as_samples_in_order(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(spool, "PAGE", 4)
    monkeypatch.setattr(spool, "SLAB", 32)
    expected = []
    with closing(spool.Spool(packing.unpack)) as store:
        for rank, width in enumerate(rng.permutation([1, 2, 3, 9])):
            times, firsts = rng.integers(0, 2 + seed**2, (2, 40))
            values = rng.random((40, width))
            store.add(packing.pack(times, firsts, values), (rank, 0), width)
            for time, first, row in zip(times, firsts, values, strict=True):
                expected += [(time, first + column, value) for column, value in enumerate(row)]
        slabs = [list(zip(*each.values(), strict=True)) for each in store.slabs()]
    assert [sample for slab in slabs for sample in slab] == sorted(expected, key=lambda s: s[0])
    assert max(map(len, slabs)) <= 32 + 9 + 4 * 4


def test_files_with_the_same_columns_in_another_order_keep_their_series_apart(write):
    rows = [(1767225600 + 60 * at, at, -at) for at in range(40)]
    first = "time,host,up,down\n" + "".join(f"{t},a,{up},{down}\n" for t, up, down in rows[:20])
    second = "time,host,down,up\n" + "".join(f"{t},a,{down},{up}\n" for t, up, down in rows[20:])
    with Reader([write(first, "1.csv"), write(second, "2.csv")], Hints(key=["host"])) as reader:
        series = {each.key: each.series.tolist() for each in next(reader.windows())}
    assert series == {"a/up": [*range(40)], "a/down": [*range(0, -40, -1)]}


@pytest.mark.parametrize("step", [48, 20])
def test_windows_do_not_depend_on_the_order_of_rows_or_files(step, wide, long, write, blocks):
    expected = [
        (wide.index[end - 1].timestamp(), key, wide[key].iloc[end - 48 : end].tolist())
        for end in range(48, 401, step)
        for key in KEYS
    ]
    for frames in (
        [long],
        [long[::-1]],
        [long.sort_values(["key", "time"])],
        [long[700:], long[:700]],
        [long[long.key == key] for key in KEYS[::-1]],
        [wide[250:].reset_index(), wide[:250].reset_index()],
        [wide[[key]].reset_index() for key in KEYS],
    ):
        names = KEYS if frames[0].shape[1] == 2 else "abc"
        paths = [
            write(f.to_csv(index=False), f"{n}.csv") for f, n in zip(frames, names, strict=False)
        ]
        assert listed(read(*paths, size=48, step=step)[0]) == expected


def test_like_named_columns_that_overlap_in_time_are_told_apart_by_file(wide, write):
    paths = [write(wide.to_csv(), f"{site}/data.csv") for site in ("east", "west")]
    assert set(by_key(*paths)) == {
        f"{site}/data/{key}" for site in ("east", "west") for key in KEYS
    }


def test_whole_windows_merge_by_time_and_keep_their_order_within_one(rng, write, blocks):
    records = [
        {"key": key, "time": time, "series": rng.normal(size=20).tolist()}
        for time in range(30)
        for key in "ba"
    ]
    expected = [(each["time"], each["key"], each["series"]) for each in records]
    assert listed(read(write(lines(records[::-1])))[0]) == expected
    paths = write(lines(records[::2]), "b.jsonl"), write(lines(records[1::2]), "a.jsonl")
    assert listed(read(*paths)[0]) == expected


def test_long_rows_are_cut_and_take_turns(write):
    path = write(lines([{"key": "a", "series": [1, 2, 3, 4, 5]}, {"key": "b", "series": [6, 7]}]))
    windows, reader = read(path, size=2)
    assert listed(windows) == [(2, "a", [1, 2]), (2, "b", [6, 7]), (4, "a", [3, 4])]
    assert unused(reader) == {"unfinished window": (1, "")}


@pytest.mark.parametrize("word", ["", "NaN", "N/A", "null", "NULL", "#N/A", "-"])
def test_missing_values_are_trimmed_at_the_ends_and_kept_inside(word, wide, write, blocks):
    wide.iloc[[0, 1, 50, 399], 0] = np.nan
    windows, reader = read(write(wide.to_csv(na_rep=word)))
    np.testing.assert_array_equal(windows[0].series, wide.iloc[2:399, 0])
    assert not reader.set_aside


def test_a_missing_value_in_a_bare_column_keeps_its_place(write):
    [window], _ = read(write('x\n1.5\n2\n""\n3\nN/A\n4\n'))
    np.testing.assert_array_equal(window.series, [1.5, 2, np.nan, 3, np.nan, 4])


def test_an_absent_row_is_a_missing_value(wide, write):
    windows, _ = read(write(wide.drop(wide.index[50]).to_csv()))
    assert np.flatnonzero(np.isnan(windows[0].series)).tolist() == [50]


def test_a_column_with_a_slower_clock_is_not_full_of_gaps(wide, write):
    wide.iloc[np.arange(400) % 4 > 0, 0] = np.nan
    assert by_key(write(wide.to_csv()))["Café"] == wide.iloc[::4, 0].tolist()


def test_what_cannot_be_read_is_counted_with_its_line(long, write, blocks):
    rows = long.to_csv(index=False).split("\n")
    rows[1] = "Café,2024-01-10 00:00:00,about 5"
    rows[500] = "\npump 2,yesterday,1"
    rows[900] = ",2024-02-01 00:00:00,1"
    rows[1000] += "\n" + rows[1000]
    assert unused(read(write("\n".join(rows)))[1]) == {
        "not a number": (1, "data.csv line 2, value: 'about 5'"),
        "no readable time": (1, "data.csv line 502"),
        "no key": (1, "data.csv line 902"),
        "repeated timestamp": (1, ""),
    }


def test_bad_json_windows_are_set_aside(write):
    good = lines([{"series": [1, None, float("nan"), "4"]}] * 8)
    bad = lines([{"series": ["x", 1]}, {"series": "12"}, {"series": [[1], [2]]}, {"key": "a"}])
    windows, reader = read(write(good + bad + '{"series": [1, 2'))
    assert len(windows) == 8
    np.testing.assert_array_equal(windows[0].series, [1, np.nan, np.nan, 4])
    assert unused(reader) == {
        "not numeric": (4, "data.csv line 9"),
        "not valid JSON": (1, "data.csv line 13"),
    }


def test_files_that_cannot_be_merged_are_refused(wide, write):
    dated, bare = write(wide.to_csv(), "a.csv"), write(wide.to_csv(index=False), "b.csv")
    with pytest.raises(InputError, match=r"b\.csv: it has samples with no times, but a\.csv"):
        read(dated, bare)
    with pytest.raises(InputError, match="given twice"):
        read(dated, dated)


def test_limits(wide, write, monkeypatch):
    path = write(wide.to_csv())
    with pytest.raises(InputError, match="over 1,000 values"):
        Reader([path], most_values=1_000)
    monkeypatch.setattr(series_names, "MAX_KEYS", 2)
    with pytest.raises(InputError, match="more than 2 series"):
        Reader([path])


@pytest.mark.parametrize(
    ("length", "size"), [(100, None), (1_000, 64), (30_000, 128), (60_000, 256)]
)
def test_the_suggested_window_leaves_enough_to_learn_from(length, size, write):
    with Reader([write("a,b\n" + "1.5,2\n" * length)]) as reader:
        assert reader.suggest_size() == size


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cores", [1, 2])
def test_a_cell_past_the_last_column_is_refused_wherever_its_row_falls(cores, write, monkeypatch):
    monkeypatch.setattr("karma_stream.compiled.threads.cores", lambda: cores)
    monkeypatch.setattr("karma_stream.formats.text_source.BLOCK", 600)
    monkeypatch.setattr("karma_stream.formats.tables.delimited._FOOTER_SIZE", 100)
    monkeypatch.setattr("karma_stream.formats.tables.delimited._LEAST_ROWS", 0)
    rows = [f"{1767225600 + 60 * at},{at % 7}.5,{at % 5}.25" for at in range(200)]
    for at in range(100, 135):  # more rows than a block has
        lines = ["time,up,down", *rows[:at], rows[at] + ",,,9", *rows[at + 1 :]]
        with pytest.raises(InputError, match=f"line {at + 2} has 6 cells"):
            Reader([write("\n".join(lines))])
