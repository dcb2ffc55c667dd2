"""What one frame leaves behind must not change how the next is read."""

import numpy as np
import pandas as pd
import pytest

from karma_stream.errors import InputError
from karma_stream.pipeline.sample_input import many


def row_under(names, dtype):
    return pd.DataFrame([range(len(names))], columns=pd.Index(names, dtype=dtype))


@pytest.mark.parametrize("dtype", ["string", object])
def test_each_frame_has_the_keys_of_its_own_columns(dtype):
    for names in ["ab", "ba", "abc", "ab", "ac"]:
        assert many(row_under(list(names), dtype)).keys == list(names)
    with pytest.raises(InputError, match="'a' is there twice"):
        many(row_under(["a", "a"], dtype))


def test_a_name_that_is_overwritten_in_place_is_noticed():
    names = pd.array(["left", "right"], "string")
    for first in ("left", "middle"):
        names[0] = first
        frame = pd.DataFrame([[1, 2]], columns=pd.Index(names, copy=False))
        assert many(frame).keys == [first, "right"]


def test_equal_names_of_two_types_are_two_keys():
    assert many(row_under([1, 2], object)).keys == [1, 2]
    assert many(row_under([1.0, 2.0], object)).keys == ["1.0", "2.0"]


@pytest.mark.parametrize("dtypes", [("f4", "i8"), ("f8", "?"), ("Int64", "f8"), ("category", "u1")])
def test_one_row_is_read_as_it_is_among_many(dtypes):
    index = pd.date_range("2026-01-01", periods=9, freq="min", tz="Europe/Paris")
    frame = pd.DataFrame({"a": [*range(8), None], "b": np.arange(9) % 2}, index)
    frame = frame.astype(dict(zip("ab", dtypes, strict=True)))
    rows, whole = [many(frame.iloc[at : at + 1]) for at in range(9)], many(frame)
    np.testing.assert_array_equal(np.concatenate([row.values for row in rows]), whole.values)
    times = [time for row in rows for time in row.given_times([0, 1])]
    assert times == whole.given_times(list(range(18))) == list(index.repeat(2))
