"""Numbers that a file itself shows to be no readings, and records that are no samples."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.files.conftest import assert_reads_as, by_key, read

GONE = np.arange(200) % 23 == 5


@pytest.fixture
def air():
    values = np.random.default_rng(0).normal([2, 5], [0.3, 4], (200, 2)).round(2)
    return pd.DataFrame(values, pd.date_range("2026-01-01", periods=200, freq="h"), ["CO", "T"])


def test_a_fill_value_that_several_series_share_is_missing(write, air):
    air.loc[GONE] = -200
    path = write(air.to_csv())
    np.testing.assert_array_equal(by_key(path)["T"], air["T"].mask(GONE))
    assert by_key(path, missing=("none",))["T"] == air["T"].tolist()


@pytest.mark.parametrize(("fill", "columns"), [(-200, ["CO"]), (-1, ["CO", "twice"])])
def test_what_may_be_a_fault_is_kept_and_mentioned(write, air, fill, columns):
    air["twice"] = 2 * air["CO"]
    air.loc[GONE, columns] = fill
    path = write(air.drop(columns="T").to_csv())
    assert by_key(path)["CO"] == air["CO"].tolist()
    assert f"--missing {fill}" in read(path)[1].descriptions[0]


def test_set_points_and_the_floor_of_a_scale_are_values(write, air):
    points = air.assign(CO=np.where(GONE, -100, 100), T=np.where(GONE, -100, 0))
    floors = (air - 60).mask(np.c_[GONE, GONE], -120)
    for frame in (points, floors):
        assert_reads_as(frame, write(frame.to_csv()))


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("valid", True, False),
        ("is_valid", 1, 0),
        ("Validity", 1, -1),
        ("status", "ok", "invalid"),
        ("flag", "Valid", "Invalid"),
        ("qc", "good", "bad"),
    ],
)
def test_a_reading_that_is_marked_invalid_is_missing(write, air, name, good, bad):
    path = write(air.assign(**{name: np.where(GONE, bad, good)}).to_csv())
    found = by_key(path)
    assert set(found) == {"CO", "T"}
    np.testing.assert_array_equal(found["CO"], air["CO"].mask(GONE))


def test_records_that_define_a_metric_are_no_samples_and_tags_no_values(write, air):
    lines = []
    for at, (time, row) in enumerate(air.iterrows()):
        for name, value in row.items():
            about = {"name": name, "thresholds": ["p(95)<500"], "submetrics": [{"name": "x"}]}
            lines += [{"type": "Metric", "data": about, "metric": name}] * (at == 0)
            point = {"time": time.isoformat(), "value": value, "tags": {"status": "200"}}
            lines.append({"metric": name, "type": "Point", "data": point})
    assert_reads_as(air, write("\n".join(map(json.dumps, lines))))
