"""Tables as loggers, historians and dashboards export them."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import InputError
from karma_stream.formats.tables import cells
from tests.files.conftest import KEYS, assert_reads_as, by_key, read


def unused(reader):
    return {each.reason: each.count for each in reader.set_aside}


def long_of(wide, key="key", offsets=(0, 0, 0)):
    """Each key's rows in turn, with its clock moved by some milliseconds."""
    parts = [
        pd.DataFrame({key: name, "time": wide.index + pd.Timedelta(shift, "ms"), "x": wide[name]})
        for name, shift in zip(wide, offsets, strict=True)
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize("heading", ["CPU", "tagid", "depth", "Messstelle"])
@pytest.mark.parametrize("numbers", [(-1, 0, 1), (11, 12, 13), (0.5, 1.5, 2.5)])
@pytest.mark.parametrize("offsets", [(0, 0, 0), (11, 12, 13)])
@pytest.mark.parametrize("order", ["in blocks", "by time"])
def test_a_key_of_numbers(heading, numbers, offsets, order, wide, write):
    wide.columns = numbers
    frame = long_of(wide, heading, offsets)
    frame = frame.sort_values("time", kind="stable") if order == "by time" else frame
    assert by_key(write(frame.to_csv(index=False))) == wide.rename(columns=str).to_dict("list")


@pytest.mark.parametrize("keys", [(7, 8, 9), ("x", "y", "z")])
@pytest.mark.parametrize("as_json", [False, True])
def test_a_key_that_first_changes_past_the_head(keys, as_json, rng, write):
    times = pd.date_range("2024-01-01", periods=4_500, freq="min")
    wide = pd.DataFrame(rng.normal(size=(4_500, 3)).round(3), times, keys)
    frame = long_of(wide, "thing", (1, 2, 3)).astype({"time": str})
    text = frame.to_json(orient="records", lines=True) if as_json else frame.to_csv(index=False)
    assert by_key(write(text)) == wide.rename(columns=str).to_dict("list")


def test_two_keys_of_numbers_and_an_interval(wide, write):
    frame = long_of(wide.set_axis([1, 2, 3], axis=1), "item")
    both = pd.concat([frame.assign(store=1), frame.assign(store=2, x=-frame.x)])
    both = both.assign(interval=10_800)[["interval", "store", "item", "time", "x"]]
    found = by_key(write(both.to_csv(index=False)))
    assert len(found) == 6
    assert found["2/1"] == (-wide[KEYS[0]]).tolist()


def test_numbers_that_may_be_a_key_on_an_irregular_clock_need_the_option(rng, write):
    times = 1.7e9 + rng.exponential(60, 300).cumsum()
    frame = pd.DataFrame({"time": times, "point": rng.integers(1, 4, 300), "value": times % 7})
    path = write(frame.to_csv(index=False))
    with pytest.raises(InputError, match="point tells series apart, name it with --key"):
        read(path)
    assert sorted(by_key(path, key=("point",))) == ["1", "2", "3"]


def test_whole_measurements_and_states_are_no_key(wide, rng, write):
    wide = wide.assign(mode=np.arange(400) // 100, running=rng.integers(0, 2, 400), humid=50)
    assert_reads_as(wide, write(wide.to_csv()))


def test_a_constant_column_does_not_hide_a_missing_key(long, write):
    frame = long.assign(limit=1.5)[["time", "limit", "value"]].rename(columns={"value": "x"})
    with pytest.raises(InputError, match="second value at the same time"):
        read(write(frame.to_csv(index=False)))


BANNERS = {
    "wider": '"TOA5","Hill","CR300","77","CR300.Std.9","CPU:a.CR3","12","Hourly"\n',
    "names and values": "latitude,longitude,height,offset,zone,short\n52.5,13.4,38.0,0,GMT,GMT\n\n",
    "as wide": "Logger,Model X,Serial 12,Firmware B\n\n",
    "pairs": "Device,Flow meter\nSerial,20419\nStart,2024-01-10 00:00\n[Data]\n",
}


@pytest.mark.parametrize("banner", BANNERS)
@pytest.mark.parametrize("heading", ["time", "Zeitpunkt"])
def test_banners_above_the_header(banner, heading, wide, write):
    assert_reads_as(wide, write(BANNERS[banner] + wide.rename_axis(heading).to_csv()))


def test_a_logger_s_units_and_record_numbers(wide, write):
    header, rest = wide.assign(RECORD=range(50, 450)).to_csv().split("\n", 1)
    assert_reads_as(wide, write(f"{BANNERS['wider']}{header}\nTS,V,V,%,RN\n,Avg,Avg,Smp,\n{rest}"))


@pytest.mark.parametrize(
    "names", [["%user", "%system", "%idle"], ["tps", "rkB/s", "wkB/s", "%util"]]
)
def test_names_that_look_like_units_beat_a_banner_as_wide(names, rng, write):
    lines = ["Linux 6.1.0-9-amd64 (db) \t01/10/2024 \t_x86_64_\t(2 CPU)", ""]
    lines.append("09:59:00     DEV  " + "  ".join(names))
    for minute, row in enumerate(rng.uniform(0, 50, (50, len(names)))):
        lines.append(f"10:{minute:02}:00     sda  " + "  ".join(f"{x:.2f}" for x in row))
    assert by_key(write("\n".join(lines))).keys() == set(names)


@pytest.mark.parametrize("clock", ["%H:%M:%S", "%I:%M:%S %p"])
@pytest.mark.parametrize("cpus", [["all"], ["all", "0", "1"]])
def test_sar(clock, cpus, rng, write):
    names = ["%user", "%nice", "%system", "%iowait", "%steal", "%idle"]
    values = rng.uniform(0, 50, (300, len(cpus), 6)).round(2)
    lines = ["Linux 6.1.0-9-amd64 (db) \t01/10/2024 \t_x86_64_\t(2 CPU)"]
    for row, time in enumerate(pd.date_range("2024-01-10 10:00", periods=300, freq="min")):
        if row % 50 == 0:
            lines += ["", f"{time:{clock}}     CPU" + "".join(f"{name:>10}" for name in names)]
        for cpu, each in zip(cpus, values[row], strict=True):
            lines.append(f"{time:{clock}} {cpu:>7}" + "".join(f"{x:10.2f}" for x in each))
    lines += [f"Average:    {cpu:>7}" + "      1.00" * 6 for cpu in cpus]
    found = by_key(write("\n".join(lines)))
    assert len(found) == 6 * len(cpus)
    assert found["1/%idle" if len(cpus) > 1 else "%idle"] == values[:, -1, -1].tolist()


@pytest.mark.parametrize("lower", [("in", "out"), (10, 20)])
def test_two_header_rows(lower, wide, write):
    wide["d"] = -wide.iloc[:, 0]
    wide.columns = pd.MultiIndex.from_product([["a", "b"], lower], names=["host", "metric"])
    flat = wide.set_axis([f"{host}/{metric}" for host, metric in wide.columns], axis=1)
    rest = wide.to_csv().split("\n", 3)[3]
    merged = "time,a,,b,\n,{0},{1},{0},{1}\n".format(*lower)
    for text in (wide.to_csv(), wide.rename_axis(None).to_csv(), merged + rest):
        assert_reads_as(flat, write(text))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["45 ms", "1.5 s", "250 µs", "2 mins"], [0.045, 1.5, 250e-6, 120]),
        (["512 B", "1000 MiB", "1.5 GiB", "2 kB"], [512, 1000 * 2**20, 1.5 * 2**30, 2000]),
        (["990", "1.01 K", "2.5 Mil", "0"], [990, 1010, 2.5e6, 0]),
        (["900.5M", "1.2B", "35.1K", "7.0M"], [900.5e6, 1.2e9, 35.1e3, 7e6]),
        (["250m", "1", "1500m", "2"], [0.25, 1, 1.5, 2]),
        (["512Mi", "1.5Gi", "900Mi", "64Ki"], [2**29, 1.5 * 2**30, 900 * 2**20, 2**16]),
        (["950 req/s", "1.2K req/s", "1.5 kreq/s", "3 req/s"], [950, 1200, 1500, 3]),
        (["9.5 Mb/s", "800 kb/s", "1.1 Gb/s", "12 b/s"], [9.5e6, 8e5, 1.1e9, 12]),
        (["-5.5 °C", "20.1°C", "0.0 °C", "3.2 °C"], [-5.5, 20.1, 0, 3.2]),
        (["55.5 mph", "60.1 mph", "3.0 mph", "9.9 mph"], [55.5, 60.1, 3, 9.9]),
        (["5.5 m", "1.2 km", "80 cm", "3 m"], [5.5, 1200, 0.8, 3]),
    ],
    ids=lambda each: str(each[0]),
)
def test_units_and_prefixes_go_on_one_scale(cells, values, write):
    frame = pd.DataFrame({"x": cells * 10}, pd.date_range("2024-01-01", periods=40, name="time"))
    for text in (frame.to_csv(), frame.to_csv(sep="\t"), frame.to_csv(index=False)):
        assert by_key(write(text))["data"] == pytest.approx(values * 10)


def test_each_key_of_a_long_table_has_its_own_unit(wide, long, write):
    spelled = long.value.astype(str) + pd.Series([" kW", "%", " ms"] * 400)
    assert_reads_as(wide * [1000, 1, 0.001], write(long.assign(value=spelled).to_csv(index=False)))


def test_labels_that_look_like_quantities_stay_labels(wide, write):
    depths = wide.set_axis(["10 cm", "20 cm", "1.5 m"], axis=1)
    assert_reads_as(depths, write(depths.to_csv(index=False)), timed=False)
    for names in (depths.columns, ["1A", "2A", "3A"], ["1 North", "2 South", "3 West"]):
        named = wide.set_axis(names, axis=1)
        assert_reads_as(named, write(long_of(named, "where").to_csv(index=False)))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("DataQuality", "Good", "Bad"),
        ("Status", "Good", "BadCommunicationError"),
        ("quality", 192, 24),
        ("dataintegrity", 192, 0),
        ("Quality", 0, 1),
        ("Quality", 100, 0),
    ],
)
def test_readings_of_bad_quality_are_missing(heading, good, bad, wide, long, write):
    rated = long.assign(**{heading: good})
    rated.loc[30::90, ["value", heading]] = 0, bad
    path = write(rated.to_csv(index=False))
    windows, reader = read(path)
    assert np.flatnonzero(np.isnan(windows[0].series)).tolist() == list(range(10, 400, 30))
    assert unused(reader) == {"bad quality": 13}
    assert by_key(path, missing=("none",))[KEYS[0]][10] == 0


def test_a_quality_column_may_rate_one_column_and_a_score_is_a_series(wide, rng, write):
    wide.insert(1, f"{KEYS[0]} Quality", ["Good"] * 9 + ["Bad"] + ["Good"] * 390)
    found = by_key(write(wide.assign(air_quality=0, quality=rng.integers(3, 9, 400)).to_csv()))
    holes = {key: np.flatnonzero(np.isnan(values)).tolist() for key, values in found.items()}
    assert holes == {key: [] for key in [*KEYS, "air_quality", "quality"]} | {KEYS[0]: [9]}


@pytest.mark.parametrize("marker", [-9999, -999.9, -99, -32768, 9.96921e36])
def test_markers_are_missing_values(marker, wide, write):
    wide = wide / 100
    wide.iloc[[5, 70], 0] = marker
    for text in (wide.to_csv(), wide.T.to_csv()):
        windows, reader = read(write(text))
        assert np.flatnonzero(np.isnan(windows[0].series)).tolist() == [5, 70]
        assert list(unused(reader).values()) == [2]
    assert by_key(write(text), missing=("none",))[KEYS[0]][5] == pytest.approx(marker)


def test_a_marker_among_like_values_is_a_value_and_a_high_one_is_mentioned(wide, write):
    wide.iloc[5] = -999, 65535, 1.5
    path = write(wide.to_csv())
    assert_reads_as(wide, path)
    assert "--missing 65535" in read(path)[1].descriptions[0]
    assert np.isnan(by_key(path, missing=("65535",))[KEYS[1]][5])


@pytest.mark.parametrize("rows", [300, 4_500])
def test_a_column_that_begins_with_a_state(rows, rng, write):
    times = pd.date_range("2024-01-01", periods=rows + 200, freq="min", name="time")
    frame = pd.DataFrame(rng.normal(size=(len(times), 2)).round(3), times, ["a", "b"])
    spoiled = frame.astype(object)
    spoiled.iloc[:rows, 0] = "Shutdown"
    expected = {"a": frame.a[rows:].tolist(), "b": frame.b.tolist()}
    assert by_key(write(spoiled.to_csv())) == expected


@pytest.mark.parametrize("rows", [2_000, 4_500])
def test_an_entity_that_is_only_on_or_off_is_set_aside(rows, wide, long, write):
    times = pd.date_range("2024-01-10", periods=rows, freq="min")
    door = pd.DataFrame({"key": "door", "time": times, "value": ["on", "off"] * (rows // 2)})
    frame = pd.concat([door, long]).set_axis(["entity_id", "last_changed", "state"], axis=1)
    path = write(frame.to_csv(index=False))
    assert by_key(path) == wide.to_dict("list")
    assert unused(read(path)[1]) == {"not a number": rows}
    assert unused(read(path, exclude=("door",))[1]) == {}


@pytest.mark.parametrize("spell", ["{:d}", "{:.7e}"])
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("heading", [False, True])
def test_a_class_is_no_sample(spell, first, heading, rng, write):
    matrix = pd.DataFrame(rng.normal(size=(40, 30)).round(3))
    labelled = matrix.add_prefix("att")
    labelled.insert(0 if first else 30, "y", [spell.format(each) for each in [-1, 1] * 20])
    windows, _ = read(write(labelled.to_csv(index=False, header=heading)), layout="rows")
    assert [window.series.tolist() for window in windows] == matrix.to_numpy().tolist()


def test_a_class_is_no_part_of_a_key(wide, long, write):
    frame = long.rename(columns={"key": "sensor"}).assign(class_name=["ok"] * 600 + ["worn"] * 600)
    assert_reads_as(wide, write(frame.to_csv(index=False)))


def test_the_sktime_format(write):
    head = "# made up\n@problemName x\n@classLabel true a b\n@data\n"
    found = by_key(write(head + "1,2,?,4:a\n5,6:b\n"))
    np.testing.assert_equal(found, {"1": [1, 2, np.nan, 4], "2": [5, 6]})
    assert by_key(write(head + "(0,1),(1,2):(0,3),(1,4):a\n")) == {"1/1": [1, 2], "1/2": [3, 4]}


def test_a_zip_of_one_file_is_read(wide, write):
    def archive(*names):
        with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
            for name in names:
                packed.writestr(name, wide.to_csv())
        return write(data.getvalue(), "export.zip")

    assert_reads_as(wide, archive("a.csv", "__MACOSX/._a.csv"))
    with pytest.raises(InputError, match="unpack"):
        read(archive("a.csv", "b.csv"))


def test_too_many_columns_are_refused_before_their_cells_are_looked_at(write):
    cells.kind_of.cache_clear()
    with pytest.raises(InputError, match="200,000 columns"):
        read(write(",".join(map(str, range(200_000)))))
    assert cells.kind_of.cache_info().misses < 1_000


@pytest.mark.parametrize("names", [["Hour", "Minute", "Second", "Microsecond"], None])
def test_a_time_of_day_in_parts(names, wide, write):
    times = pd.date_range("2024-01-10 09:59:58", periods=400, freq="12500us")
    parts = pd.DataFrame([times.hour, times.minute, times.second, times.microsecond]).T
    frame = parts.join(wide.reset_index(drop=True))
    text = frame.to_csv(index=False, header=bool(names) and names + KEYS)
    windows, _ = read(write(text))
    assert [window.series.tolist() for window in windows] == wide.T.to_numpy().tolist()
    assert windows[0].time == pytest.approx(35_998 + 399 * 0.0125)


def test_a_date_beside_an_hour(wide, write):
    parts = {"date": wide.index.date, "hour": wide.index.hour}
    assert_reads_as(wide, write(wide.assign(**parts).to_csv(index=False)))


def test_patterns_choose_keys_and_what_they_leave_out_is_not_set_aside(wide, long, write):
    for text in (wide.to_csv(), long.to_csv(index=False), wide.T.to_csv()):
        windows, reader = read(write(text), include=("*-1", "Caf?"), exclude=("Z*",))
        assert ([window.key for window in windows], reader.set_aside) == (["Café"], [])
    with pytest.raises(InputError, match="that the patterns leave in"):
        read(write(text), include=("none such",))


@pytest.mark.parametrize("timed", [True, False])
def test_devices_that_are_polled_in_turn_under_one_name(timed, wide, write):
    wide.columns = [0, 1, 2]
    frame = long_of(wide, "gpu", (0, 3, 6)).sort_values("time").assign(name="card")
    text = frame.drop(columns=[] if timed else "time").to_csv(index=False)
    assert by_key(write(text)) == {f"{gpu}/card": wide[gpu].tolist() for gpu in wide}


def test_a_cycle_on_one_clock_is_no_key(wide, write):
    wide["phase"] = np.arange(400) % 4
    assert_reads_as(wide, write(wide.to_csv()))


def test_a_clock_that_covers_its_time_twice_is_refused_but_not_pages_out_of_order(wide, write):
    path = write(long_of(wide, offsets=(0, 7, 14))[["time", "x"]].to_csv(index=False))
    with pytest.raises(InputError, match=r"same time twice.*--key.*--layout wide"):
        read(path)
    assert len(by_key(path, layout="wide")["data"]) == 1_200
    assert_reads_as(
        wide, write(pd.concat([wide[200:300], wide[:100], wide[300:], wide[100:200]]).to_csv())
    )


def test_tables_that_are_not_one_are_refused(wide, write):
    stacked = wide.to_csv() + "\n" + wide.set_axis(list("xyz"), axis=1).to_csv()
    with pytest.raises(InputError, match="line 403 starts another table"):
        read(write(stacked))
    own = {"t1": wide.index, "a": wide[KEYS[0]], "t2": wide.index.shift(1), "b": wide[KEYS[1]]}
    path = write(pd.DataFrame(own).to_csv(index=False))
    with pytest.raises(InputError, match="--time 3 --value 4"):
        read(path)
    assert by_key(path, time="3", value=("4",)) == {"data": wide[KEYS[1]].tolist()}


def test_metadata_with_numbers_in_the_columns(wide, write):
    above = "Unit\tV\tV\tV\nAxis\tTime\tTime\tTime\nStart\t0.0\t0.0\t0.0\nEnd\t\t\t\n"
    seconds = wide.set_axis(np.arange(400) / 1000).rename_axis("X_Value")
    assert_reads_as(wide, write(above + seconds.to_csv(sep="\t")), timed=False)


def test_aligned_columns_with_spaces_in_cells_and_a_header_on_every_page(write):
    page = (
        "NAME   CPU %   MEM USAGE / LIMIT\n"
        "web   {0}.5%   {0}.5MiB / 8GiB\ndb   1.5%   1GiB / 8GiB\n"
    )
    found = by_key(write("".join(page.format(n) for n in range(60))))
    assert found["web/MEM USAGE / LIMIT"] == [(n + 0.5) * 2**20 for n in range(60)]
    assert len(found) == 4


def test_semicolons_in_the_cells_of_a_table_of_commas(wide, write):
    wide.columns = ["ns=2;s=a", "ns=2;s=b", "ns=2;s=c"]
    assert_reads_as(wide, write(long_of(wide)[["time", "key", "x"]].to_csv(index=False)))


def test_short_names_for_the_parts_of_a_time(wide, write):
    at = wide.index
    for parts in (
        {"#YY": at.year, "MM": at.month, "DD": at.day, "hh": at.hour, "mm": at.minute},
        {"YEAR": at.year, "DOY": at.day_of_year, "HR": at.hour},
        {"YYYYMMDD": at.strftime("%Y%m%d"), "HH": at.hour},
        {"start_ts": at.as_unit("s").asi8, "end_ts": at.as_unit("s").asi8 + 60},
    ):
        assert_reads_as(wide, write(wide.assign(**parts)[[*parts, *KEYS]].to_csv(index=False)))


def test_like_keys_in_files_of_one_period_are_mentioned(long, write):
    later = long.assign(time=long.time + pd.Timedelta(seconds=10))
    paths = write(long.to_csv(index=False), "a.csv"), write(later.to_csv(index=False), "b.csv")
    assert "--key file" in read(*paths)[1].descriptions[1]
    assert set(by_key(*paths, key=("file",))) == {f"{f}/{key}" for f in "ab" for key in KEYS}


def test_measurements_with_names_like_those_of_a_clock_stay_series(rng, write):
    names = ["h", "min", "ms", "interval", "cpu_time"]
    days = pd.date_range("2024-01-01", periods=200, name="time")
    wide = pd.DataFrame(rng.integers(0, 20, (200, 5)), days, names) + np.array(
        [0, 0, 0, 0, 5 * 10**9]
    )
    both = pd.concat([wide.assign(host="a"), (wide + 1).assign(host="b")])
    expected = pd.concat([wide.add_prefix("a/"), (wide + 1).add_prefix("b/")], axis=1)
    assert_reads_as(expected, write(both.to_csv()))
