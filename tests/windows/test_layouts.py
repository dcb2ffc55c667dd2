"""Every layout of a collection gives what the same series give as a plain list."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from karma_stream import ARMA, KARMA, InputError, OnlineKARMA, fit_arma, grouped_ljung_box
from karma_stream.windows.collection import Windows
from karma_stream.windows.inputs import as_series
from tests.streams import JITTERY, SLOW, mix

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COUNT, LENGTH = 12, 60
NAMES = [f"pump-{i}" for i in range(COUNT)]
HOURS = pd.date_range("2024-01-01", periods=LENGTH, freq="h")
MONTHS = pd.period_range("2000-01", periods=LENGTH, freq="M")


@pytest.fixture
def x(rng):
    return mix(rng, [SLOW, JITTERY], COUNT, length=LENGTH)[0]


@pytest.fixture
def ragged(x):
    return [row[: LENGTH - 2 * i] for i, row in enumerate(x)]


def padded(series):
    return np.array([np.r_[s, np.full(LENGTH - len(s), np.nan)] for s in series])


def wide(series, times=HOURS, names=NAMES):
    return pd.DataFrame(padded(series).T, times, names)


def long(series, names=("unique_id", "ds", "y"), times=HOURS):
    """In shuffled order, but for the first row of each series."""
    parts = [
        pd.DataFrame(dict(zip(names, (key, times[: len(s)], s), strict=True)))
        for key, s in zip(NAMES, series, strict=True)
    ]
    frame = pd.concat(parts)
    rest = frame.drop(index=7).sample(frac=1, random_state=0)
    return pd.concat([frame.loc[7], rest], ignore_index=True)


def nested(series):
    return pd.DataFrame({"dim_0": pd.Series([pd.Series(s) for s in series], NAMES, object)})


def assert_reads_as(data, series, keys=None):
    read = Windows.of(data)
    assert [as_series(row).tolist() for row in read.rows] == [list(s) for s in series]
    assert read.keys == keys


KEYED = {
    "dates": wide,
    "newest first": lambda s: wide(s)[::-1],
    "periods": lambda s: wide(s, MONTHS),
    "durations": lambda s: wide(s, HOURS - HOURS[0]),
    "dates as text": lambda s: wide(s, HOURS.astype(str)),
    "numbered times": lambda s: wide(s, pd.RangeIndex(LENGTH, name="time")),
    "time column": lambda s: wide(s).reset_index(names="when"),
    "step column": lambda s: wide(s, range(LENGTH)).reset_index(names="step"),
    "nullable": lambda s: wide(s).astype("Float64"),
    "polars wide": lambda s: pl.from_pandas(wide(s).reset_index(names="date")),
    "long": long,
    "key, time, value": lambda s: long(s, ("key", "time", "value"), np.arange(LENGTH)),
    "other names": lambda s: long(s, ("well", "taken", "flow")),
    "series as the key": lambda s: long(s, ("series", "t", "value"), np.arange(LENGTH)),
    "categories": lambda s: long(s).astype({"unique_id": "category", "ds": "category"}),
    "long with notes": lambda s: long(s).assign(note="fine"),
    "key in the index": lambda s: long(s).set_index("unique_id"),
    "time in the index": lambda s: long(s).set_index("ds"),
    "polars long": lambda s: pl.from_pandas(long(s, times=HOURS.tz_localize("Asia/Tokyo"))),
    "instance, time": lambda s: long(s, "abc", np.arange(LENGTH)).set_index(["a", "b"]),
    "arrow": lambda s: pa.Table.from_pandas(long(s)),
    "stacked": lambda s: wide(s).stack(),
    "nested": nested,
    "polars nested": lambda s: pl.DataFrame({"id": NAMES, "y": [v.tolist() for v in s]}),
    "named frames": lambda s: [pd.DataFrame({k: v}) for k, v in zip(NAMES, s, strict=True)],
    "groups": lambda s: [group for _, group in long(s).groupby("unique_id", sort=False)],
}
UNKEYED = {
    "aeon": lambda s: padded(s)[:, None, :],
    "tslearn": lambda s: padded(s)[:, :, None],
    "aeon list": lambda s: [v[None] for v in s],
    "tslearn list": lambda s: list(padded(s)[:, :, None]),
    "frames": lambda s: [pd.DataFrame({"y": v}) for v in s],
    "polars frames": lambda s: [pl.DataFrame({"ds": range(len(v)), "y": v}) for v in s],
    "nested, unnamed": lambda s: nested(s).reset_index(drop=True),
}
LAYOUTS = KEYED | UNKEYED


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_series_and_their_names(ragged, name):
    assert_reads_as(LAYOUTS[name](ragged), ragged, NAMES if name in KEYED else None)


@pytest.mark.parametrize("name", ["dates", "long", "polars long", "nested", "aeon", "tslearn"])
def test_every_entry_point_reads_a_layout(ragged, name):
    data, keys = LAYOUTS[name](ragged), NAMES if name in KEYED else None
    model, plain = (KARMA(2, (1, 0, 0), random_state=0).fit(each) for each in (data, ragged))
    assert model.models_ == plain.models_ and model.keys_ == keys
    for method in (model.predict, model.transform, model.score, model.forecast):
        np.testing.assert_array_equal(method(data), method(ragged))
    assert model.diagnose(data).series.index.tolist() == (keys or list(range(COUNT)))
    assert fit_arma(data, (1, 0, 0)) == fit_arma(ragged, (1, 0, 0))
    assert grouped_ljung_box(data, ARMA([0.5]), 5) == grouped_ljung_box(ragged, ARMA([0.5]), 5)
    learner = OnlineKARMA.from_batch(model, data)
    assert list(learner.predict_many(data)) == list(learner.predict_many(ragged))
    assert [a.key for a in learner.process(data).assignments] == (keys or [None] * COUNT)


def test_results_in_pandas_are_labelled_by_series(ragged):
    model = KARMA(2, (1, 0, 0)).set_output(transform="pandas")
    assert model.fit_transform(long(ragged)).index.tolist() == NAMES
    assert OnlineKARMA().predict_many(wide(ragged)).index.tolist() == NAMES


def test_a_series_has_the_time_of_its_last_value(ragged):
    for frame in (wide(ragged), long(ragged), pl.from_pandas(long(ragged))):
        assert Windows.of(frame).times == [HOURS[len(s) - 1] for s in ragged]


def test_the_name_on_a_pivots_columns_says_what_their_numbers_are(x):
    frame = wide(x, names=range(COUNT))
    assert_reads_as(frame.rename_axis(columns="unique_id"), x, list(range(COUNT)))
    assert_reads_as(frame.rename_axis(columns="hour"), x.T)


def test_a_dask_array_may_have_one_channel(ragged):
    model = KARMA(2, (1, 0, 0), random_state=0).fit(ragged)
    blocks = pytest.importorskip("dask.array").from_array(padded(ragged)[:, None], (5, 1, 20))
    np.testing.assert_allclose(model.transform(blocks), model.transform(ragged))


def test_a_key_in_several_columns_is_joined(ragged):
    frame = long(ragged, ("device", "time", "value"))
    frame.insert(0, "site", "north")
    for form in (frame, frame.set_index(["site", "device", "time"])):
        assert_reads_as(form, ragged, [f"north/{name}" for name in NAMES])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: np.stack([x, x], axis=1), "of one channel"),
        (lambda x: [np.stack([row, row]) for row in x], "of one channel"),
        (lambda x: [wide(x).reset_index(drop=True)], "of one channel"),
        (lambda x: long(x).assign(price=1.5), "of one channel"),
        (lambda x: pl.from_pandas(long(x).assign(a=1.5, b=2.5)), "of one channel"),
        (lambda x: long(x).assign(a=1.5, b=2.5).set_index(["unique_id", "ds"]), "of one channel"),
        (lambda x: long(x, ("id", "ds", "x0")).assign(x1=1.5, x2=2.5), "of one channel"),
        (lambda x: long(x, ("key", "n", "y"), np.arange(LENGTH)), 'column named "time"'),
        (lambda x: long(x, ("key", "when", "y"), MONTHS.strftime("%b-%y")), "'when' holds text"),
        (lambda x: nested(x).assign(dim_1=nested(x).dim_0), "of one channel"),
        (lambda x: pd.concat([long(x)] * 2), "two rows at 2024"),
        (lambda x: long(x, ("well", "ds", "y")).assign(well=1), "two rows at 2024"),
        (lambda x: long(x, times=MONTHS.strftime("%m/%Y")), "no certain order"),
        (lambda x: wide(x, HOURS.delete(3).insert(3, pd.NaT)), "row 3 has nothing in the index"),
        (lambda x: wide(x).assign(state="on"), "'state' holds text"),
    ],
)
def test_what_cannot_be_read_is_refused(x, make, message):
    with pytest.raises(InputError, match=message):
        fit_arma(make(x), (1, 0, 0))


def test_a_bad_cell_sets_aside_its_own_series(x):
    frame = long(x).astype({"y": object})
    frame.loc[2, "y"] = "broken"
    assert [r[:2] for r in OnlineKARMA().process(frame).rejections] == [(2, "not numeric")]


@pytest.mark.parametrize(
    "columns", [[f"t{i}" for i in range(LENGTH)], MONTHS, MONTHS.strftime("%b-%y"), HOURS]
)
def test_rows_under_places_in_time_stay_windows(x, columns):
    assert_reads_as(pd.DataFrame(x, HOURS[:COUNT], columns), x)


@pytest.mark.parametrize(
    "make",
    [
        lambda x: wide(x, names=range(COUNT))[::-1],
        lambda x: wide(x, names=[f"x{i}" for i in range(COUNT)]).reset_index(names="time"),
        lambda x: pl.DataFrame(x.T, orient="row").with_columns(time=np.arange(LENGTH)),
        lambda x: wide(x).reset_index(drop=True),
        lambda x: pl.from_pandas(wide(x)),
    ],
)
def test_a_frame_that_reads_both_ways_keeps_its_rows_and_names_the_other_way(x, make):
    frame = make(x)
    with pytest.warns(UserWarning, match="one in each row") as said:
        assert Windows.of(frame).rows.shape == (LENGTH, COUNT)
    assert [warning.filename for warning in said] == [__file__]
    turned = eval(re.search(r"pass (frame.*?)\. If", str(said[0].message))[1])
    np.testing.assert_array_equal(Windows.of(turned).rows, x)


IN_ORDER = {
    "month.year": MONTHS.strftime("%m.%Y"),
    "day, month, year": pd.date_range("2020-01-01", periods=LENGTH).strftime("%d%m%Y"),
    "month ends": MONTHS.to_timestamp(how="end").strftime("%d%m%Y").astype(int),
    "short years": [f"{year % 100:02}" for year in range(1960, 2020)],
    "minutes": [f"m{minute % 60}" for minute in range(20, 80)],
    "t minus": [f"t-{i}" for i in range(LENGTH)][::-1],
    "lags": [f"lag_{i + 1}" for i in range(LENGTH)][::-1],
    "up to t": [f"t-{i}" if i else "t" for i in range(LENGTH)][::-1],
}


@pytest.mark.parametrize("name", IN_ORDER)
def test_columns_in_time_order_stay_in_it(x, name):
    frame = pd.DataFrame(x, columns=IN_ORDER[name])
    assert_reads_as(frame, x)
    assert_reads_as([row for _, row in frame.iterrows()], x)


def test_a_mapping_in_time_order_stays_in_it(x):
    for name in ("month.year", "t minus"):
        assert_reads_as([dict(zip(IN_ORDER[name], x[0], strict=True))], x[:1])


@pytest.mark.parametrize(
    "columns", [range(1950, 2010), HOURS, MONTHS, MONTHS.strftime("%Y%m"), np.arange(2, 62) ** 2]
)
def test_columns_out_of_order_are_sorted(rng, x, columns):
    frame = pd.DataFrame(x, columns=columns)
    assert_reads_as(frame.iloc[:, rng.permutation(LENGTH)], x)
    assert_reads_as(frame.iloc[:, ::-1], x)


def test_a_countdown_is_sorted_with_a_warning(x):
    with pytest.warns(UserWarning, match="count back"):
        assert_reads_as(pd.DataFrame(x).iloc[:, ::-1], x)
    assert_reads_as([pd.Series(x[0], [f"x{i}" for i in range(LENGTH)][::-1])], x[:1])


@pytest.mark.parametrize("columns", [range(LENGTH), MONTHS, MONTHS.strftime("%b-%y")])
@pytest.mark.parametrize("names", [("key", "time"), ("unique_id", "ds"), ("sensor", "day")])
def test_a_key_or_time_is_never_a_sample(x, columns, names):
    keys, times = [5000, 5001] * (COUNT // 2), list(range(COUNT))
    frame = pd.DataFrame(x, columns=columns).assign(**dict(zip(names, (keys, times), strict=True)))
    polars = pl.from_pandas(frame.rename(columns=str))
    rows = [row for _, row in frame.iterrows()]
    for form in (frame, polars, rows, list(frame.itertuples()), list(polars.iter_slices(1))):
        assert_reads_as(form, x, keys)
        assert Windows.of(form).times == times


def test_names_that_only_look_like_a_key_or_time_are_samples(x):
    tickers = ["KEY", "ID", "TS", "DB", *"ABCDEFGT"]
    assert_reads_as(wide(x, names=tickers), x, tickers)
    assert_reads_as([pd.Series(x[0, :COUNT], tickers)], x[:1, :COUNT])
    assert_reads_as([pd.Series(x[0], ["pump"] * LENGTH)], x[:1])


def test_a_row_gives_learn_one_its_key_and_time(x):
    frame = pd.DataFrame({"series": list(x), "key": NAMES, "time": HOURS[:COUNT]})
    whole = OnlineKARMA(1, (1, 0, 0))
    whole.learn_many(frame)
    expected = whole.flush()
    for rows in ([row for _, row in frame.iterrows()], frame.itertuples()):
        model = OnlineKARMA(1, (1, 0, 0))
        for row in rows:
            model.learn_one(row)
        assert model.flush() == expected and expected[-1].key == NAMES[-1]


def test_nan_at_the_end_of_a_flat_row_is_missing_with_a_warning(ragged):
    model, rows = KARMA(1, (1, 0, 0)).fit(padded(ragged)[:, :, None]), padded(ragged)
    assert model.n_features_in_ == LENGTH
    with pytest.warns(UserWarning, match="padding"):
        np.testing.assert_array_equal(model.forecast(rows), model.forecast(list(rows)))
