"""Dates in files, under a time zone."""

import pandas as pd
import pytest

from tests.files.conftest import assert_reads_as, read
from tests.pipeline.test_tuning import BERLIN, autumn, long_form


def spelled(frame, form):
    return frame.set_axis(frame.index.strftime(form).rename("time"))


def two_columns(frame, path):
    parts = {"date": frame.index.strftime("%d.%m.%Y"), "time": frame.index.strftime("%H:%M")}
    frame.assign(**parts)[[*parts, *frame]].to_csv(path, index=False)


def monitoring(frame, path):
    rows = long_form(spelled(frame, "%Y-%m-%dT%H:%M:%S")).itertuples(index=False)
    line = '{{"name": "{1}", "tags": {{}}, "fields": {{"value": {2}}}, "timestamp": "{0}"}}\n'
    path.write_text("".join(line.format(*row) for row in rows))


WRITERS = {
    "local": lambda frame, path: frame.tz_localize(None).to_csv(path),
    "newest first": lambda frame, path: frame.tz_localize(None)[::-1].to_csv(path),
    "long": lambda frame, path: long_form(frame.tz_localize(None)).to_csv(path, index=False),
    "packed": lambda frame, path: spelled(frame, "%Y%m%d%H%M").to_csv(path),
    "two columns": two_columns,
    "parquet": lambda frame, path: frame.tz_localize(None).to_parquet(path),
    "parquet with a zone": lambda frame, path: frame.to_parquet(path),
    "parquet in UTC": lambda frame, path: frame.tz_convert("UTC").to_parquet(path),
    "offsets": lambda frame, path: frame.tz_convert("America/Denver").to_csv(path),
    "epochs": lambda frame, path: frame.rename(index=pd.Timestamp.timestamp).to_csv(path),
    "headed UTC": lambda frame, path: frame.tz_convert(None).rename_axis("time (UTC)").to_csv(path),
}


@pytest.mark.parametrize("step", ["5min", "1h"])
@pytest.mark.parametrize("form", WRITERS)
def test_a_file_loses_nothing_to_the_repeated_hour(form, step, tmp_path):
    WRITERS[form](frame := autumn(step), path := tmp_path / "data")
    assert_reads_as(frame, path, timezone=BERLIN)


def test_a_monitoring_tool_s_dates_are_local_too(tmp_path):
    monitoring(frame := autumn(), path := tmp_path / "data.json")
    path.write_text(path.read_text().replace('"tags": {}', '"tags": {}, "more": []', 1))
    assert_reads_as(frame.add_suffix(" value"), path, timezone=BERLIN)


def test_times_of_day_go_with_the_local_date_in_a_file_s_name(tmp_path):
    frame = autumn(length=800)
    for day, rows in frame.groupby(frame.index.date):
        spelled(rows, "%H:%M:%S").to_csv(tmp_path / f"plant_{day}.csv")
    assert_reads_as(frame, tmp_path, timezone=BERLIN)


def test_recordings_are_dated_by_local_names_unless_those_end_in_z(tmp_path, rng):
    for name in ("2025-07-01T12-00-00", "2025-07-01T12-00-00Z"):
        pd.DataFrame({"x": rng.normal(size=50)}).to_csv(tmp_path / f"rec_{name}.csv", index=False)
    noon = pd.Timestamp("2025-07-01 12:00Z").timestamp()
    assert [each.time for each in read(tmp_path, timezone=BERLIN)[0]] == [noon - 7200, noon]
