from dataclasses import replace

import numpy as np
import pytest

from hpd.scheduling.peak_watch import PeakWatch
from hpd.scheduling.reflex import AS_PLANNED, REASONS, Moment, Reflex, answers_in_time
from tests.support.problems import plain

STEP_S = 300


class Street:
    """Heat pumps of 3 kW with 15 minutes of minimum run and rest."""

    def __init__(self, on):
        count, self.is_quick = len(on), True
        self.rise_k, self.fall_k, self.hard_limit_kw = np.zeros(count), np.zeros(count), np.inf
        minimum_s, long_ago_s = np.full(count, 900), np.full(count, np.inf)
        self.reflex = Reflex(minimum_s, minimum_s, np.array(on, bool), long_ago_s)

    def slot(self, planned, slack_k, other_kw=0, limit_kw=99, drawn_kw=None, **more):
        drawn_kw = 3.0 * self.reflex.on if drawn_kw is None else np.array(drawn_kw, float)
        moment = Moment(
            planned=np.array(planned, float),
            slack_k=np.array(slack_k, float),
            rise_k=self.rise_k,
            fall_k=self.fall_k,
            is_quick=self.is_quick,
            drawn_kw=drawn_kw,
            running_kw=np.full(len(planned), 3.0),
            feeder_kw=other_kw + drawn_kw.sum(),
            limit_kw=limit_kw,
            hard_limit_kw=self.hard_limit_kw,
            **{name: np.array(value) for name, value in more.items()},
        )
        return [None if r == AS_PLANNED else REASONS[r] for r in self.reflex.decide(moment, STEP_S)]


def test_a_house_at_its_floor_gets_heat_until_it_is_clear_and_has_run_its_minimum():
    street = Street([0])
    reasons = [street.slot([0], [slack_k])[0] for slack_k in (1, 0, 2, 2, 2)]
    assert reasons == [None, "floor", "min_run", "min_run", None]


def test_a_cold_house_finishes_its_rest_first():
    street = Street([1])
    street.slot([0], [1])
    assert [street.slot([0], [-1])[0] for _ in range(3)] == [None, None, "floor"]


def test_a_full_feeder_holds_back_the_houses_with_most_slack_and_no_more():
    street = Street([1, 1, 1])
    assert street.slot([1, 1, 1], [1, 3, 2], other_kw=10, limit_kw=14) == [None, "peak", "peak"]
    assert street.slot([1, 1, 1], [1, 3, 2]) == [None, "min_rest", "min_rest"]


def test_no_house_near_its_floor_or_in_its_minimum_run_is_held_back():
    street = Street([1, 0])
    street.slot([1, 1], [0.3, 3])
    assert street.slot([1, 1], [0.3, 3], other_kw=50, limit_kw=10) == [None, None]


def test_a_start_waits_for_a_neighbours_hot_water():
    street = Street([0, 0])
    assert street.slot([1, 0], [2, 2], limit_kw=5, drawn_kw=[0, 3]) == ["peak", None]
    assert street.slot([1, 0], [2, 2], limit_kw=5) == [None, None]


def test_a_plan_may_end_its_own_run_early():
    street = Street([0])
    assert [street.slot([on], [2])[0] for on in (1, 0)] == [None, None]


@pytest.mark.parametrize(("planned", "slack_k"), [(np.nan, -3), (1, np.nan), (0, np.nan)])
def test_a_house_on_its_thermostat_or_with_no_reading_is_not_overruled(planned, slack_k):
    assert Street([0]).slot([planned], [slack_k], other_kw=50, limit_kw=10) == [None]


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_runs_and_rests_keep_their_minimum(seed):
    random, street, states = np.random.default_rng(seed), Street([0] * 4), []
    plan = (random.random((40, 4)) < 0.5).repeat(3, axis=0)
    for planned in plan:
        street.slot(planned, random.uniform(-0.2, 3, 4), random.uniform(0, 9), limit_kw=12)
        states.append(street.reflex.on)
    for house in np.array(states).T:
        assert np.diff(np.flatnonzero(np.diff(house))).min() >= 3


def test_a_house_that_preheats_for_a_higher_floor_is_not_held_back():
    street = Street([0, 0])
    street.rise_k = np.array([4.0, 0])
    assert street.slot([1, 1], slack_k=[3, 1], limit_kw=4) == [None, "peak"]


def test_where_comfort_gives_way_no_rescue_overloads_the_feeder():
    street = Street([0, 0])
    street.hard_limit_kw = 4
    assert street.slot([0, 0], slack_k=[-1, 0], limit_kw=4) == ["floor", None]


def test_hot_water_that_has_just_begun_is_expected_at_full_power():
    street = Street([1, 0])
    assert street.slot([1, 0], [2, 2], limit_kw=5) == [None, None]
    assert street.slot([1, 0], [2, 2], limit_kw=5, drawn_kw=[3, 0.6]) == ["peak", None]


def test_a_house_that_its_plan_would_take_under_the_floor_gets_heat_early():
    street = Street([0, 0])
    street.fall_k = np.array([0.5, 0.9])
    assert street.slot([0, 0], [0.8, 0.8]) == [None, "floor"]


def test_a_house_behind_a_large_tank_gets_heat_only_once_it_is_at_its_floor():
    fleet = plain(2).fleet
    street = Street([0, 0])
    street.is_quick = answers_in_time(replace(fleet, tank_c_kwh_per_k=np.array([5, 0.3])))
    assert street.slot([0, 0], [0.1, 0.1]) == [None, "floor"]
    assert street.slot([0, 0], [-0.1, 0.1]) == ["floor", "floor"]


def test_a_block_that_the_contract_forbids_becomes_the_thermostat():
    street = Street([0])
    assert street.slot([0], [1], may_block=[False], may_hold_back=[False]) == ["contract"]
    assert np.isnan(street.reflex.duty).all()


def test_a_cold_house_that_cannot_be_boosted_is_only_released():
    street = Street([0])
    assert street.slot([0], [0], may_boost=[False]) == ["floor"]
    assert np.isnan(street.reflex.duty).all()


def test_only_a_house_with_a_block_to_spare_is_blocked_and_another_loses_its_boost():
    street, can = (
        Street([1, 1, 1]),
        {"may_hold_back": [False, True, False], "may_boost": [False, False, True]},
    )
    reasons = street.slot([1, 1, 1], [3, 2, 1], limit_kw=0, free=[True, True, False], **can)
    assert reasons == [None, "peak", "peak"]
    np.testing.assert_equal(street.reflex.duty, [np.nan, 0, np.nan])


def test_reverse_flow_near_its_limit_brings_in_the_fewest_houses_with_room_for_heat():
    reasons = Street([0, 0, 0]).slot([0] * 3, [1] * 3, -12, least_kw=-10, headroom_k=[0.5, 2, 3])
    assert reasons == [None, None, "export"]


def test_what_a_metering_interval_has_had_too_much_is_made_up_in_its_rest():
    watch = PeakWatch(3, 30, is_monthly=False)
    watch.see(36)
    watch.end_slot(was_billed=True, ends_interval=False)
    assert watch.limit_kw(planned_kw=20, margin_kw=0) == 27
    for ends_interval in (False, True):
        watch.see(33)
        watch.end_slot(was_billed=True, ends_interval=ends_interval)
    assert watch.limit_kw(planned_kw=20, margin_kw=0) == watch.paid_kw == 34
