"""Small inputs that would take far more memory than their size."""

import bz2
import gzip
import io
import json
import struct
import tracemalloc
import zipfile
import zlib
from contextlib import suppress

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat, wavfile

from karma_stream.errors import InputError
from karma_stream.formats import unpacking
from karma_stream.sources.files import Reader
from tests.files.conftest import assert_reads_as, by_key, read

MAT_HEADER = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\x01IM"


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(kind, shape, *rest):
    head = element(6, struct.pack("<II", kind, 0)) + element(5, struct.pack("<ii", *shape))
    return element(14, head + element(1, b"x") + b"".join(rest))


def nested(depth):
    inner = matrix(6, (1, 1), element(9, bytes(8)))
    for _ in range(depth):
        inner = matrix(1, (1, 1), inner)
    return inner


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def workbook(file):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", " " * 2_000_000)


@pytest.mark.parametrize(
    "variable",
    [
        matrix(1, (20_000, 20_000)),
        matrix(2, (20_000, 20_000), element(5, struct.pack("<i", 8)), element(1, b"")),
        matrix(2, (20_000, 20_000), element(5, struct.pack("<i", 8)), element(1, b"a" * 8)),
        matrix(4, (20_000, 20_000), element(16, b"")),
        matrix(6, (1, 1), element(8, bytes(8))),
        nested(500),
    ],
    ids=["cells", "no fields", "fields", "text", "no such type", "deep"],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_a_matlab_variable_must_hold_what_it_claims(write, variable, compressed):
    packed = zlib.compress(variable)
    content = struct.pack("<II", 15, len(packed)) + packed if compressed else variable
    with pytest.raises(InputError, match=r"does not hold what its header says|nested over 50 deep"):
        read(write(MAT_HEADER + content, "a.mat"))


@pytest.mark.parametrize("options", [{"format": "4"}, {}, {"do_compression": True}])
def test_honest_matlab_files_of_every_kind_of_variable_pass(write, wide, options):
    variables = {"x": wide["Café"].to_numpy(), "name": "pump", "z": 1j, "s": sparse.eye(3).tocsc()}
    if "format" not in options:
        variables |= {"about": {"a": [], "b": {}}, "cell": np.array(["a", 1, ""], object), "e": ""}
    path = write(saved(lambda file: savemat(file, variables, **options)), "a.mat")
    assert by_key(path) == {"a": wide["Café"].tolist()}


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(saved(lambda file: wavfile.write(file, 8000, np.zeros(10**6, np.int16)))),
        saved(lambda file: np.savez_compressed(file, x=np.zeros(250_000))),
        saved(lambda file: savemat(file, {"x": np.zeros(250_000)}, do_compression=True)),
        saved(workbook),
    ],
    ids=["wav", "npz", "mat", "xlsx"],
)
def test_what_is_held_in_memory_may_unpack_only_so_far(write, monkeypatch, content):
    monkeypatch.setattr(unpacking, "_ALWAYS_UNPACKED", 1 << 20)
    with pytest.raises(InputError, match="unpacks to over 100 times its size"):
        read(write(content))


LONG, FIELDS = "x" * 100_000, [f"f{at}" for at in range(3_000)]


@pytest.mark.parametrize(
    "line",
    [
        f"m,t={LONG} " + ",".join(f"{field}=1" for field in FIELDS) + " 1767225600",
        json.dumps({"name": LONG, "fields": dict.fromkeys(FIELDS, 1), "timestamp": 1767225600}),
        f"a/{LONG} " + json.dumps(dict.fromkeys(FIELDS, 1)),
        json.dumps({LONG: dict.fromkeys(FIELDS, 1)}),
        json.dumps({"name": LONG, "time": [1767225600, 1767225660]} | {f: [1, 2] for f in FIELDS}),
        json.dumps({"name": "a", "b": [{"time": 1767225600, LONG: dict.fromkeys(FIELDS, 1)}]}),
        json.dumps(
            {"a": [{"time": 1767225600 + at, field: [1]} for at, field in enumerate(FIELDS)]}
        ),
    ],
    ids=["line protocol", "telegraf", "mqtt", "nested", "lists", "records", "a field a record"],
)
def test_a_long_name_is_not_copied_for_every_field(write, line):
    path = write(line + "\n")
    tracemalloc.start()
    try:
        with suppress(InputError):
            Reader([path]).close()
        assert tracemalloc.get_traced_memory()[1] < len(LONG) * len(FIELDS) / 5
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("level", [1, 6])
def test_bzip2_at_any_level(write, wide, level):
    assert_reads_as(wide, write(bz2.compress(wide.to_csv().encode(), level)))


def test_a_line_that_is_nearly_the_header_is_not_tried_in_every_way(write):
    names = [f"n{at}" for at in range(40)]
    rows = [[at + row / 8 for at in range(40)] for row in range(9)]
    lines = [names, *rows, [*names[:-1], "x"], names]
    text = "\n".join(" " * 8 + (" " * 8).join(map(str, line)) for line in [*lines, *rows])
    assert by_key(write(text))["n3"][:2] == [3, 3.125]


def test_an_endless_number_in_a_date_and_an_unknown_kind_of_zip_are_named(write, wide):
    text = wide.to_csv().replace("2024-01-10 06:00:00", "2024-01-10 06:" + "9" * 40)
    assert [each.reason for each in read(write(text))[1].set_aside] == ["no readable time"]
    archive = bytearray(saved(workbook))
    archive[archive.rfind(b"PK\x01\x02") + 6] = 92  # the version that is needed to unpack it
    with pytest.raises(InputError, match="damaged"):
        read(write(bytes(archive)))
