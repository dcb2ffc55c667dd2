from datetime import UTC, datetime

import pytest

from karma_stream.errors import InputError
from karma_stream.times import format_time, parse_dates, parse_time

NOON = datetime(2024, 1, 31, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "value",
    [
        "2024-01-31T12:00:00Z",
        "2024-01-31 13:00+01:00",
        "31/01/2024 12:00",
        "1/31/2024 12:00 PM",
        "31.01.2024 12:00",
        "Wed, 31 Jan 2024 07:00:00 EST",
        "Wed Jan 31 2024 14:00:00 GMT+0200",
        "January 31st, 2024 12:00",
        str(int(NOON * 1000)),
        int(NOON) * 10**9,
        datetime(2024, 1, 31, 12),
    ],
)
def test_one_moment_in_many_spellings(value):
    assert parse_time(value) == NOON


@pytest.mark.parametrize(
    "value", ["01/02/2024", "soon", "2024-02-30", "31 Jan 2024 12:00 IST", True, [1], float("inf")]
)
def test_what_is_not_one_time_is_refused(value):
    with pytest.raises(InputError):
        parse_time(value)


@pytest.mark.parametrize("text", ["2024-04", "Apr 2024", "Apr-24", "2024Q2", "04/2024", "2024M04"])
def test_months_and_quarters(text):
    assert format_time(parse_dates([text])[0]) == "2024-04-01T00:00:00Z"


def test_a_column_is_never_read_day_first_in_part():
    for texts in (["13/01/2024", "01/13/2024"], ["01/13/2024", "13/01/2024"]):
        read = dict(zip(texts, parse_dates(texts, day_first=True) > 0, strict=True))
        assert read == {"13/01/2024": True, "01/13/2024": False}


def test_early_dates_stay_dates_when_known_to_be():
    assert format_time(86_400.0) == "86400"
    assert format_time(86_400.0, dated=True) == "1970-01-02T00:00:00Z"
