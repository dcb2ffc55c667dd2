"""Times that are written in parts, in a pattern of their own, or with something left out."""

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import InputError, SettingError
from karma_stream.formats.tables import missing_year
from karma_stream.sources.files import Reader
from karma_stream.windows.key_names import split_key
from tests.files.conftest import assert_reads_as, read


def frame_at(times):
    values = np.random.default_rng(0).normal(50, 9, (len(times), 2)).round(2)
    return pd.DataFrame(values, pd.DatetimeIndex(times), ["kwh", "kvarh"])


def csv(frame, **time_columns):
    columns = {name: list(cells) for name, cells in time_columns.items()}
    return pd.DataFrame(columns | frame.to_dict("list")).to_csv(index=False)


@pytest.fixture
def today(monkeypatch):
    monkeypatch.setattr(missing_year.time, "time", pd.Timestamp("2027-06-01").timestamp)


@pytest.mark.parametrize("pattern", ["%d %m %Y %H:%M", "%m %d %Y %H:%M:%S", "%Y %m %d %H:%M"])
def test_dates_with_spaces(write, wide, pattern):
    assert_reads_as(wide, write(wide.to_csv(date_format=pattern)))


@pytest.mark.parametrize(
    "pattern", ["%d-%m %H:%M:%S", "%m/%d %H:%M", "%b %d %H:%M:%S", "%d.%m. %H:%M"]
)
@pytest.mark.parametrize("start", ["2027-03-10", "2026-12-20", "2026-05-25", "2024-02-20"])
def test_dates_without_a_year_are_the_latest_that_can_be(write, today, pattern, start):
    frame = frame_at(pd.date_range(start, periods=200, freq="3h"))
    assert_reads_as(frame, write(csv(frame, time=frame.index.strftime(pattern))))


def test_dates_without_a_year_may_be_grouped_by_key_or_take_it_from_the_name(write, today):
    frame = frame_at(pd.date_range("2021-12-20", periods=200, freq="3h", name="time"))
    long = frame.reset_index().melt("time", var_name="key")
    assert_reads_as(
        frame, write(long.to_csv(index=False, date_format="%d/%m %H:%M"), "2022-01-14.csv")
    )


@pytest.mark.parametrize("pattern", ["%d%m%Y%H%M", "day %j of %Y, %Hh", "%y-%d-%m %I%p", "%d%b@%H"])
def test_a_pattern_of_the_users(write, today, pattern):
    frame = frame_at(pd.date_range("2027-01-02", periods=200, freq="3h"))
    path = write(csv(frame, when=frame.index.strftime(pattern)))
    assert_reads_as(frame, path, time_format=pattern)
    assert_reads_as(frame, path, time_format=pattern, time="when")


def test_a_pattern_over_several_columns_with_keys_and_a_zone(write, today):
    frame = frame_at(pd.date_range("2027-01-02", periods=50, freq="3h", tz="Europe/Berlin"))
    lines = [f"{time:%b %d %H:%M} {key} {x}" for (time, key), x in frame.stack().items()]
    options = {"time": "1+2+3", "time_format": "%b %d %H:%M", "timezone": "Europe/Berlin"}
    assert_reads_as(frame, write("\n".join(lines)), **options)


def test_a_pattern_that_is_wrong_is_named(write, wide):
    path = write(wide.to_csv())
    with pytest.raises(InputError, match=r"'%d/%m/%Y' does not fit '2024-01-10 00:00:00'"):
        read(path, time_format="%d/%m/%Y")
    for pattern in ("dd/mm/yyyy", "%Q", "%d%d"):
        with pytest.raises(SettingError, match="is not a pattern such as"):
            read(path, time_format=pattern)


@pytest.mark.parametrize(
    ("name", "first", "step"), [("SETTLEMENT_PERIOD", 1, 30), ("slot", 0, 15), ("PERIODID", 1, 5)]
)
def test_a_period_of_the_day_is_part_of_the_time(write, blocks, name, first, step):
    times = pd.date_range("2026-01-01", "2026-01-04", freq=f"{step}min", inclusive="left")
    periods = first + (times.hour * 60 + times.minute) // step
    frame = frame_at(times)
    assert_reads_as(frame, write(csv(frame, date=times.strftime("%d-%b-%Y"), **{name: periods})))


def test_periods_count_on_through_a_change_of_the_clocks(write):
    times = pd.date_range("2026-10-23", "2026-10-28", freq="30min", tz="Europe/London")[:-1]
    periods = pd.Series(times.date).groupby(times.date).cumcount() + 1
    assert periods.max() == 50
    frame = frame_at(times)
    path = write(csv(frame, date=times.date, period=periods))
    assert_reads_as(frame, path, timezone="Europe/London")


@pytest.mark.parametrize("order", [1, -1])
def test_midnight_may_end_its_day(write, blocks, order):
    frame = frame_at(pd.date_range("2018-01-01 01:00", periods=24 * 9, freq="h"))
    days = (frame.index - pd.Timedelta("1s")).strftime("%Y-%m-%d ")
    for midnight in ("00:00", "24:00"):
        written = days + frame.index.strftime("%H:%M").str.replace("00:00", midnight)
        assert_reads_as(frame, write(csv(frame[::order], date=written[::order])))


def test_midnight_starts_the_day_of_a_key_that_follows_anothers_evening(write):
    frame = frame_at(pd.date_range("2018-01-01", periods=96, freq="15min", name="time"))
    assert_reads_as(
        frame, write(frame.reset_index().melt("time", var_name="key").to_csv(index=False))
    )


@pytest.mark.parametrize(
    ("heading", "zone", "given"),
    [
        ("(PDH-CSV 4.0) (Eastern Daylight Time)(240)", "Etc/GMT+4", "UTC"),
        ("(PDH-CSV 4.0) (Indische Normalzeit)(-330)", "Asia/Kolkata", "UTC"),
        ("Date Time, GMT-05:00", "Etc/GMT+5", "America/New_York"),
        ("time (UTC+2)", "Etc/GMT-2", "UTC"),
        ("time [Europe/Berlin]", "Europe/Berlin", "Asia/Tokyo"),
        ("Timestamp_PST", "Etc/GMT+8", "UTC"),
        ("time (PST)", "America/Los_Angeles", "America/Los_Angeles"),
        ("time (GMT)", "UTC", "Europe/London"),
        ("Date/Time est", "Asia/Tokyo", "Asia/Tokyo"),
    ],
)
def test_a_zone_in_the_header(write, heading, zone, given):
    frame = frame_at(pd.date_range("2026-06-17", periods=50, freq="h", tz=zone))
    path = write(csv(frame, **{heading: frame.index.strftime("%Y-%m-%d %H:%M")}))
    assert_reads_as(frame, path, timezone=given)


def test_the_counters_of_a_windows_host_have_it_as_their_source(write):
    names = [r"\\SRV1\Memory\Pages/sec", r"\\SRV1\Processor(_Total)\% Processor Time"]
    frame = frame_at(pd.date_range("2026-06-17", periods=50, freq="h")).set_axis(names, axis=1)
    with Reader([write(frame.to_csv())]) as reader:
        assert {split_key(each.key)[0] for each in reader.records()} == {"SRV1"}
