"""Arrays, sound, and folders with a file for each recording."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat, wavfile

from karma_stream.errors import InputError
from tests.files.conftest import by_key, read

START = pd.Timestamp("2024-05-14 23:59:30")
WHEN = [START + pd.Timedelta(seconds=10 * number) for number in range(6)]


@pytest.fixture
def bursts(rng):
    """Six recordings of two channels."""
    return rng.normal(size=(6, 100, 2)).round(3)


def table(values, **options):
    return pd.DataFrame(values).to_csv(**{"index": False, "header": False} | options)


def assert_recordings(windows, bursts, keys, times):
    assert [(w.key, w.time) for w in windows] == [(key, time) for time in times for key in keys]
    np.testing.assert_allclose([w.series for w in windows], np.hstack(bursts).T)


@pytest.mark.parametrize(
    ("name", "prefix"),
    [
        ("%Y.%m.%d.%H.%M.%S", ""),
        ("vibration-%Y%m%dT%H%M%SZ.csv", "vibration/"),
        ("pump 3_%Y-%m-%d_%H-%M-%S.txt", "pump 3/"),
        ("%Y-%m-%d/%H%M%S.csv", ""),
    ],
)
def test_the_time_is_in_the_file_s_name(name, prefix, bursts, write, tmp_path):
    for time, burst in zip(WHEN, bursts, strict=True):
        write(table(burst, sep="\t"), time.strftime(name))
    write("Made on a test rig.", "README.txt")
    windows, reader = read(tmp_path)
    keys = [f"{prefix}column 1", f"{prefix}column 2"]
    assert_recordings(windows, bursts, keys, [time.timestamp() for time in WHEN])
    assert reader.dated
    assert len(reader.descriptions) == 1


def test_the_time_is_split_over_columns_and_passes_midnight(bursts, write, tmp_path):
    for number, (time, burst) in enumerate(zip(WHEN, bursts, strict=True)):
        clock = [[time.hour, time.minute, time.second, 65_000 + 40 * at] for at in range(100)]
        text = table(np.hstack([clock, burst]), float_format="%g", sep=",;"[number == 4])
        write(text, f"x_{number + 8}.csv")
    times = [86_370.065 + 10 * number for number in range(6)]
    assert_recordings(
        read(tmp_path)[0], bursts, ["x/column 5", "x/column 6"], map(pytest.approx, times)
    )


def test_each_machine_s_recordings_keep_its_name(bursts, write, tmp_path):
    for machine in ("a", "b"):
        for number, burst in enumerate(bursts, 1):
            write(table(burst, header=["x", "y"]), f"{machine}/rec_{number:03}.csv")
    windows, _ = read(tmp_path, exclude=("b/*",))
    assert_recordings(windows, bursts, ["a/rec/x", "a/rec/y"], range(1, 7))


def test_numbered_files_are_machines_unless_said_to_be_recordings(bursts, write):
    paths = [
        write(table(burst, header=["x", "y"]), f"{n}.csv") for n, burst in enumerate(bursts, 1)
    ]
    assert len(by_key(*paths)) == 12
    assert_recordings(read(*paths, recordings=True)[0], bursts, ["x", "y"], range(1, 7))


def test_a_bad_recording_is_named(bursts, write, tmp_path):
    for time, burst in zip(WHEN, bursts, strict=True):
        write("" if time == WHEN[4] else table(burst), f"{time:%Y%m%d%H%M%S}.csv")
    with pytest.raises(InputError, match=r"20240515000010\.csv: the file is empty"):
        read(tmp_path)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%H:%M"])
def test_a_file_a_day_makes_one_series(spelling, wide, write, tmp_path):
    for day, rows in wide.iloc[:40, :1].groupby(wide.index[:40].date):
        write(rows.to_csv(date_format=spelling), f"boiler_{day}.csv")
    [window], _ = read(tmp_path)
    assert (window.key, window.time) == ("boiler", wide.index[39].timestamp())
    assert window.series.tolist() == wide.iloc[:40, 0].tolist()
    assert len(by_key(tmp_path, recordings=False)) == 5


@pytest.mark.parametrize(("kind", "scale"), [("i2", 2**15), ("i4", 2**31), ("f4", 1)])
def test_wav(kind, scale, rng, tmp_path):
    sound = rng.uniform(-0.5, 0.5, (400, 2))
    wavfile.write(path := tmp_path / "a.wav", 8_000, (scale * sound).astype(kind))
    windows, _ = read(path)
    assert [(w.key, w.time) for w in windows] == [(f"channel {n}", 399 / 8_000) for n in (1, 2)]
    np.testing.assert_allclose([w.series for w in windows], sound.T, atol=1e-4)


def test_npy(rng, tmp_path):
    rows, path = rng.normal(size=(20, 40)), tmp_path / "a.npy"
    for array, expected, hints in [
        (rows[0], rows[:1], {}),
        (rows[:3], rows[:3], {}),
        (rows[:3].T.astype(">f8"), rows[:3], {}),
        (rows[:, None, :], rows, {"layout": "rows"}),
        (np.rec.fromarrays([np.arange(40), rows[0]], names="time,x"), rows[:1], {}),
    ]:
        np.save(path, array)
        np.testing.assert_allclose([w.series for w in read(path, **hints)[0]], expected)
    np.save(path, np.array([{"a": 1}]))
    with pytest.raises(InputError, match="pickled objects"):
        read(path)


@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_named_arrays(name, rng, tmp_path):
    def save(arrays):
        savemat(path, arrays) if name == "a.mat" else np.savez(path, **arrays)

    path, x = tmp_path / name, rng.normal(size=(3, 50)).round(3)
    save({"X1_DE_time": x[0, :, None], "X1_FE_time": x[1, :40], "RPM": 1797})
    assert by_key(path) == {"X1_DE_time": x[0].tolist(), "X1_FE_time": x[1, :40].tolist()}
    save({"good": x, "worn": -x})
    with pytest.raises(InputError, match=r"'good' .*'worn' .*--sheet"):
        read(path)
    assert list(by_key(path, sheet="worn").values()) == (-x).tolist()


def test_a_matlab_structure(rng, tmp_path):
    x = rng.normal(size=(2, 50)).round(3)
    savemat(path := tmp_path / "a.mat", {"rig": {"rate": 48_828, "x": x[0], "y": x[1], "by": "me"}})
    assert by_key(path) == {"rig.x": x[0].tolist(), "rig.y": x[1].tolist()}


@pytest.mark.parametrize(
    "start",
    [b"RIFF\0\0\0\0WAVEfmt ", b"\x93NUMPY\1\0", b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"],
)
def test_damaged_arrays_are_refused(start, write):
    with pytest.raises(InputError, match=r"cannot be read|-v7"):
        read(write(start + b"\xff" * 200))


@pytest.mark.parametrize("name", ["{}_%Y-%m-%d.csv", "{}_%d-%m-%Y.csv", "%Y/%m/%d/{}.csv"])
def test_a_file_a_day_for_each_machine(name, wide, tmp_path):
    wide = wide.iloc[:40, :2].set_axis(["x", "y"], axis=1)
    for machine, sign in (("a", 1), ("b", -1)):
        for day, rows in wide.groupby(wide.index.date):
            path = tmp_path / day.strftime(name.format(machine))
            path.parent.mkdir(parents=True, exist_ok=True)
            (sign * rows).to_csv(path, date_format="%H:%M")
    found = by_key(tmp_path)
    assert (list(found), found["b/y"]) == (["a/x", "a/y", "b/x", "b/y"], (-wide.y).tolist())
