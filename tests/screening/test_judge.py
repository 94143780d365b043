import numpy as np
import pytest

from hpd.core.quantities import Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, Grid
from hpd.estimation.screening.judge import Checks, judge
from hpd.estimation.screening.marks import Mark, are_bad
from hpd.estimation.screening.stuck import ShouldMove

GRID = Grid(0, 300, 288)
HOURS = GRID.starts / HOUR
SWINGING_C = 20.5 + np.sin(HOURS / 2)
ROOM, OUTDOOR = Quantity.INDOOR_TEMP_C, Quantity.OUTDOOR_TEMP_C


def verdicts(values, quantity=ROOM, model_c=SWINGING_C, standing=(), **options):
    checks = Checks((-50, 99), ShouldMove(lambda _: model_c, 0.5))
    raw = Series.samples(GRID.starts, values)
    marks = judge(quantity, raw, standing, checks, GRID, lasts_until=25 * HOUR, **options)
    return [(mark.kind, round(mark.start / HOUR, 1), round(mark.end / HOUR, 1)) for mark in marks]


def test_a_spike_is_marked_alone_even_as_the_first_or_last_reading():
    values = np.where(np.isin(HOURS, HOURS[[0, 120, -1]]), 0, SWINGING_C)
    assert verdicts(values) == [("spike", 0, 0), ("spike", 10, 10), ("spike", 23.9, 23.9)]


@pytest.mark.parametrize("offset_k", [4, -4])
def test_a_jump_is_marked_until_it_jumps_back(offset_k):
    assert verdicts(SWINGING_C + offset_k * (abs(HOURS - 10) < 4)) == [("jump", 6.1, 13.9)]
    assert verdicts(SWINGING_C + offset_k * (HOURS >= 6)) == [("jump", 6, 25)]


def test_a_jump_from_before_the_window_goes_on():
    assert verdicts(SWINGING_C + 5, trusted=(-9 * HOUR, 20.5)) == [("jump", 0, 25)]


def test_a_held_value_is_stuck_only_if_the_room_should_have_moved():
    held = np.where(HOURS >= 12, 20.2, SWINGING_C.round(1))
    [(kind, start, end)] = verdicts(held)
    assert (kind, start, end) == ("stuck", pytest.approx(12, abs=0.2), 25)
    assert verdicts(held, model_c=20 + HOURS / 20) == []  # a slow drift of the model is no evidence


def test_a_sensor_that_was_stuck_stays_so_and_only_the_new_part_is_marked():
    standing = [Mark("stuck", -HOUR, 23 * HOUR)]
    assert verdicts(0 * HOURS + 22, model_c=0 * HOURS, standing=standing) == [("stuck", 23, 25)]


@pytest.mark.parametrize("flicker_k", [0, 0.1])
def test_a_house_that_cools_slowly_shows_up_a_stuck_sensor(flicker_k):
    held = 22 + flicker_k * (np.arange(288) % 7 == 3)
    assert verdicts(held, model_c=22 - HOURS / 4) == [("stuck", 0, 25)]


def test_a_stuck_sensor_that_comes_back_has_not_jumped_and_is_not_marked_on():
    values = np.where(HOURS < 23, 24, SWINGING_C)
    assert verdicts(values, standing=[Mark("stuck", -HOUR, 23.5 * HOUR)]) == []


def test_a_lone_leap_of_the_feeder_is_a_spike_and_a_lasting_load_is_not():
    values = np.where((HOURS == 3) | (abs(HOURS - 9) < 0.2), 40, 5)
    raw, checks = Series.samples(GRID.starts, values), Checks((0, 45), leap=15)
    marks = judge(Quantity.FEEDER_KW, raw, [], checks, GRID, lasts_until=25 * HOUR)
    assert marks == [Mark("spike", 3 * HOUR, 3 * HOUR + 1)]


def test_an_open_window_and_a_cold_front_are_real():
    airing = np.where(
        HOURS < 8.5, -np.expm1(-(HOURS - 8).clip(0) * 6), np.exp(8.5 - HOURS.clip(8.5))
    )
    assert verdicts(SWINGING_C - 5 * airing) == []
    assert verdicts(5 + np.sin(HOURS) - 15 * (HOURS - 8).clip(0, 1), OUTDOOR) == []


@pytest.mark.parametrize("step_k", [0.1, 0.5, 5 / 9, 1])
def test_healthy_coarse_sensors_raise_no_false_alarm(step_k):
    """100 days each, of rooms from dead steady to lively, held against a model with errors."""
    random, alarms = np.random.default_rng(0), 0
    for _ in range(100):
        swing_k, period_h = random.uniform(0, 1) ** 2, random.uniform(2, 24)
        room_c = random.uniform(19, 22) + swing_k * np.sin(2 * np.pi * HOURS / period_h)
        model_c = room_c + np.cumsum(random.normal(0, 0.02, 288)) + random.normal(0, 0.05) * HOURS
        sent = np.round((room_c + random.normal(0, 0.02, 288)) / step_k) * step_k
        on_change = np.where((np.diff(sent, prepend=0) != 0) | (HOURS % 1 == 0), sent, np.nan)
        alarms += bool(verdicts(on_change, model_c=model_c))
    assert alarms == 0


def test_the_operator_overrules_hpd_and_the_later_verdict_the_earlier():
    marks = [Mark("bad", 0, 3), Mark("good", 2, 5), Mark("stuck", 4, 7)]
    assert are_bad(np.arange(8), marks).tolist() == [1, 1, 0, 0, 0, 1, 1, 0]
