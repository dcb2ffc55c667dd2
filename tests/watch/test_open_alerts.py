"""While a key's alert is open, a further change of level pages, and more of the same does not."""

import numpy as np
import pytest

from tests.watch.streams import alerts_of, frame, pages, row, steady

FIRST, SECOND, END = 2500, 2560, 2900
SINCE = np.arange(END - SECOND)[:, None]
OPENINGS = {
    "spike": lambda values: values + 40 * (np.arange(len(values)) == 0)[:, None],
    "step": lambda values: values + 10,
    "noise": lambda values: 50 + 3 * (values - 50),
}
MOVES = {"step up": 20, "step down": -30, "slide": -np.minimum(2 * SINCE, 40)}


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("opening", OPENINGS)
def test_a_further_level_pages_once_as_a_level(rng, opening, move):
    values = steady(rng, END, 1)
    values[FIRST:] = OPENINGS[opening](values[FIRST:])
    values[SECOND:] += MOVES[move]
    first, second = pages(alerts_of(frame(values)))
    assert row(first) < SECOND <= row(second) <= SECOND + 30
    assert second.kind == "level" and second.severity != "info"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_second_step_as_great_as_the_first_tells_its_own_levels_and_time(rng, sign):
    values = steady(rng, END, 1)
    values[FIRST:] += 40 * sign
    values[SECOND:] += 40 * sign
    table = frame(values)
    _, second = pages(alerts_of(table))
    levels = second.evidence["value_before"], second.evidence["value_after"]
    assert levels == pytest.approx((50 + 40 * sign, 50 + 80 * sign), abs=3)
    assert second.evidence["onset_time"] == table.index[SECOND].isoformat()


def test_a_leak_that_grows_in_steps_pages_for_the_first_two_only(rng):
    values = steady(rng, FIRST + 600, 1)
    values[FIRST:, 0] += 20 * (1 + np.arange(600) // 50)
    assert [(row(page) - FIRST) // 50 for page in pages(alerts_of(frame(values)))] == [0, 1]


@pytest.mark.parametrize(
    "later",
    [np.where(SINCE < 100, 0, -25), 15 * (SINCE < 5)],
    ids=["goes part of the way back", "has a lesser burst"],
)
def test_what_stays_near_the_reported_move_is_no_second_page(rng, later):
    values = steady(rng, END, 1)
    values[FIRST:] += 40
    values[SECOND:] += later
    assert [row(page) for page in pages(alerts_of(frame(values)))] == [FIRST + 3]


def test_a_key_that_flaps_pages_twice(rng):
    values = steady(rng, FIRST + 280, 1)
    values[FIRST:, 0] += 40 * (np.arange(280) % 70 < 35)
    assert [row(page) - FIRST for page in pages(alerts_of(frame(values)))] == [3, 73]


def test_a_key_that_undoes_only_its_second_step_is_not_back_to_usual(rng):
    values = steady(rng, END + 300, 1)
    values[FIRST:END] += 40
    values[SECOND : SECOND + 100] += 40
    alerts = alerts_of(frame(values))
    assert [alert.kind for alert in alerts] == ["level", "level", "resolved", "resolved"]
    assert row(alerts[2]) > END


def test_a_leak_pages_while_a_slow_alert_on_loudness_is_open(rng):
    values = steady(rng, FIRST + 900, 1)
    values[FIRST:] = 50 + (values[FIRST:] - 50) / 4
    values[FIRST + 600 :, 0] += np.arange(300) / 25
    assert [page.kind for page in pages(alerts_of(frame(values)))][:2] == ["amplitude", "level"]
