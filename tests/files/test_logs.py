"""Logs of a command's repeated output, and lines that are not rows."""

import numpy as np
import pandas as pd
import pytest

from karma_stream.formats.hints import Hints
from karma_stream.formats.messages.advice import Advice
from karma_stream.sources.files import Reader
from karma_stream.sources.lines import LiveReader
from tests.files.conftest import assert_reads_as, read

ROUNDS = 40
TIMES = pd.date_range("2026-03-17 10:00", periods=ROUNDS, freq="5s")


def table(*names):
    values = np.random.default_rng(len(names)).normal(50, 9, (ROUNDS, len(names))).round(2)
    return pd.DataFrame(values, TIMES, names)


CPU = table("%user", "%idle", "%iowait")
DISKS = table(*(f"{disk}/{name}" for disk in ("sda", "sdb") for name in ("r/s", "w/s", "%util")))


def cells(row, separator="   "):
    return separator.join(map(str, row))


def disk_log(stamp="%m/%d/%Y %I:%M:%S %p"):
    lines = ["Linux 6.1.0 (db1)   03/17/2026   _x86_64_   (2 CPU)", ""]
    for time in TIMES:
        disks = DISKS.loc[time].to_numpy().reshape(2, 3)
        lines += [time.strftime(stamp), "avg-cpu:  %user  %idle  %iowait"]
        lines += ["      " + cells(CPU.loc[time]), "", "Device  r/s  w/s  %util"]
        lines += [f"sda  {cells(disks[0])}", f"sdb  {cells(disks[1])}", ""]
    return "\n".join(lines)


@pytest.mark.parametrize(
    "stamp", ["%m/%d/%Y %I:%M:%S %p", "%a %b %d %H:%M:%S UTC %Y", "%Y-%m-%dT%H:%M:%S+0000"]
)
def test_rows_take_the_time_above_them_and_each_device_is_a_series(write, blocks, stamp):
    assert_reads_as(DISKS, write(disk_log(stamp)))


def test_without_times_the_rows_go_in_order(write):
    assert_reads_as(DISKS, write(disk_log("")), timed=False)


def test_the_other_table_is_named_and_can_be_chosen(write):
    path = write(disk_log())
    assert "--sheet avg-cpu: takes it" in read(path)[1].descriptions[0]
    assert_reads_as(CPU, path, sheet="avg-cpu:")


def test_a_followed_log_keeps_its_time_and_table_from_line_to_line():
    reader, found = LiveReader(Hints(), Advice(lambda sentence: None)), []
    lines = [f"{line}\n".encode() for line in disk_log().split("\n")]
    for piece in [b"".join(lines[:200]), *lines[200:]]:
        for batch in reader.take(piece):
            keys = [batch.keys[code] for code in batch.codes]
            found += zip(keys, batch.times, batch.values, strict=True)
    expected = [(key, time.timestamp(), value) for (time, key), value in DISKS.stack().items()]
    assert found == expected


def test_several_rows_under_one_time_and_no_label_go_in_order(write):
    lines = []
    for start in range(0, ROUNDS, 5):
        lines += [f"Tue Mar 17 10:{start:02}:01 UTC 2026", "procs ---cpu---", cells(CPU.columns)]
        lines += map(cells, CPU.to_numpy()[start : start + 5])
    assert_reads_as(CPU, write("\n".join(lines)), timed=False)


def test_commas_epochs_and_a_row_of_states_under_a_single_header(write):
    lines = ["pump,flow,head"]
    for at, time in enumerate(TIMES):
        second = "Shutdown,off" if at % 9 == 4 else f"{at}.5,3"
        lines += [str(int(time.timestamp())), f"b,{second}", f"a,{at},{2 * at}"]
    with Reader([write("\n".join(lines))]) as reader:
        found = [each for each in reader.records() if each.key == "a/head"]
    assert found == [("a/head", time.timestamp(), 2 * at) for at, time in enumerate(TIMES)]


def test_names_and_cells_with_spaces_and_rows_without_a_name(write):
    mounts, memory = [], []
    for at, time in enumerate(TIMES):
        mounts += [str(time), "Size Used Mounted on", f"90 {at} /my disk", f"80 {at + 1} /var"]
        memory += [str(time), "total used free", f"Mem: 9 {at} 4", "Swap: 2 1"]
    used = {window.key: window.series[-1] for window in read(write("\n".join(mounts)))[0]}
    assert (used["/my disk/Used"], used["/var/Used"]) == (ROUNDS - 1, ROUNDS)
    used = {window.key: window.series[-1] for window in read(write("\n".join(memory)))[0]}
    assert used["Mem:/used"] == ROUNDS - 1
    assert "Swap:/free" not in used


def test_one_line_of_words_with_a_number_gives_no_sample(write):
    frame = table("a", "b", "c", "d", "e", "f")
    lines = [cells(frame.columns), *map(cells, frame.to_numpy())]
    lines.insert(20, "logger restarted after 17 failed reads")
    windows, reader = read(write("\n".join(lines)))
    values = windows[3].series
    assert values[~np.isnan(values)].tolist() == frame["d"].tolist()
    assert ("not a row of the table", 1) in [(each.reason, each.count) for each in reader.set_aside]


def test_times_in_a_banner_and_values_like_epochs_are_no_stamps(write, long, wide):
    assert_reads_as(wide, write("2024-01-10 00:00\n2024-03-01 00:00\n" + long.to_csv(index=False)))
    sizes = np.random.default_rng(0).integers(5e8, 1.3e9, 100)
    assert read(write("bytes\n" + cells(sizes, "\n")))[0][0].series.tolist() == sizes.tolist()


def test_one_name_over_a_date_and_its_time_of_day(write):
    rows = [cells([*row, time], " ") for time, row in CPU.iterrows()]
    header = " ".join([*CPU.columns, "UTC"])
    assert_reads_as(CPU, write("\n".join([header, *rows[:20], header, *rows[20:]])))


def test_idle_time_that_rarely_changes_is_no_key(write):
    frame = table("r", "b", "us", "sy", "id", "wa").assign(id=[0] * 15 + [7] + [0] * 24)
    assert_reads_as(frame, write(frame.to_csv(index=False, sep=" ")), timed=False)
