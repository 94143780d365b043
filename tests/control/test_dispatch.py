"""One decision after another, for heat pumps of 3 kW with 15 minutes of minimum run and rest."""

from dataclasses import replace

import numpy as np
import pytest

from hpd.control.dispatch import Decision
from hpd.control.memory import Memory
from hpd.control.outage import OutageWatch
from hpd.control.peak_watch import PeakWatch
from hpd.control.situation import Rooms, Situation, feels_heat_in_time
from hpd.domain.command import Command, Commands
from hpd.domain.contract import BlockLedger, Contract
from hpd.thermal.model import State
from tests.support.problems import plain

STEP_S = 300
WORDS = {"1": "on", "0": "off", "t": "thermostat"}
NO_CONTRACT = Contract()


def commands(letters):
    return Commands.stacked([Command(WORDS[letter]) for letter in letters])


class Zone:
    """Commands are written as a letter for each house: 1, 0, or t for its thermostat."""

    def __init__(self, last, contract=NO_CONTRACT):
        self.count, self.now = len(last), 0
        at_rest = State.at_rest(np.zeros(self.count), np.zeros(self.count))
        self.memory = Memory(
            commands(last),
            replace(at_rest, on=commands(last).is_on),
            BlockLedger.unused([contract] * self.count, STEP_S),
            np.full((2, self.count), 900),
            step_s=STEP_S,
            now=0,
        )

    def slot(self, planned, slack_k, *, other_kw=0, metered_kw=None, rooms=None, **more):
        """Return why each departs from its plan. `told` then has the commands."""
        yes, none = np.ones(self.count, bool), np.zeros(self.count)
        drawn_kw = 3.0 * self.memory.is_running
        metered_kw = drawn_kw if metered_kw is None else np.array(metered_kw, float)
        usual_rooms = {
            "is_measured": np.isfinite(slack_k),
            "slack_k": slack_k,
            "under_ceiling_k": none,
            "floor_rise_k": none,
            "planned_fall_k": none,
            "has_missed_heat": ~yes,
        }
        usual = {
            "planned": commands(planned),
            "is_planned_to_run": commands(planned).is_on,
            **dict.fromkeys(["is_scheduled", "is_steerable", "may_boost"], yes),
            "blocks_still_planned": none,
            "modulates": ~yes,
            "feels_heat_in_time": yes,
            "metered_kw": metered_kw,
            "running_kw": none + 3,
            "feeder_kw": other_kw + np.where(np.isnan(metered_kw), drawn_kw, metered_kw).sum(),
            "forecast_other_kw": other_kw,
        }
        given = {name: np.array(v) if isinstance(v, list) else v for name, v in more.items()}
        own = Rooms(**{name: np.array(v) for name, v in (usual_rooms | (rooms or {})).items()})
        decision = Decision(Situation(now=self.now, rooms=own, **(usual | given)), self.memory)
        reasons = decision.propose().commit()
        self.memory.end_slot(at_midnight=False)
        self.now += STEP_S
        return [reasons.get(row) for row in range(self.count)]

    @property
    def told(self):
        letters = {word: letter for letter, word in WORDS.items()}
        return "".join(letters[self.memory.commands.at(row).state] for row in range(self.count))


def test_a_house_at_its_floor_gets_heat_until_it_is_clear_and_has_run_its_minimum():
    zone = Zone("0")
    reasons = [zone.slot("0", [slack_k])[0] for slack_k in (1, 0, 2, 2, 2)]
    assert reasons == [None, "floor", "min_run", "min_run", None]


def test_a_cold_house_finishes_its_rest_first():
    zone = Zone("1")
    zone.slot("0", [1])
    assert [zone.slot("0", [-1])[0] for _ in range(3)] == [None, None, "floor"]


def test_a_full_feeder_holds_back_the_houses_with_most_slack_and_no_more():
    zone = Zone("111")
    assert zone.slot("111", [1, 3, 2], other_kw=10, soft_target_kw=14) == [None, "peak", "peak"]
    assert zone.slot("111", [1, 3, 2]) == [None, "min_rest", "min_rest"]


def test_no_house_near_its_floor_or_in_its_minimum_run_waits_for_the_peak():
    zone = Zone("10")
    zone.slot("11", [0.3, 3])
    assert zone.slot("11", [0.3, 3], other_kw=50, soft_target_kw=10) == [None, None]


def test_a_start_waits_for_a_neighbours_hot_water():
    zone = Zone("00")
    assert zone.slot("10", [2, 2], soft_target_kw=5, metered_kw=[0, 3]) == ["peak", None]
    assert zone.slot("10", [2, 2], soft_target_kw=5) == [None, None]


def test_hot_water_that_has_just_begun_is_expected_at_full_power():
    zone = Zone("10")
    assert zone.slot("10", [2, 2], soft_target_kw=5) == [None, None]
    assert zone.slot("10", [2, 2], soft_target_kw=5, metered_kw=[3, 0.6]) == ["peak", None]


def test_not_even_the_plan_ends_a_run_early():
    zone = Zone("0")
    assert [zone.slot(planned, [2])[0] for planned in "1000"] == [None, "min_run", "min_run", None]


def test_a_block_waits_for_a_thermostats_run_and_then_lasts_a_whole_rest():
    zone, told = Zone("t"), ""
    for planned, kw in zip("t0000ttt", [0, 3, 3, 3, 3, 0, 0, 0], strict=True):
        zone.slot(planned, [2], metered_kw=[kw])
        told += zone.told
    assert told == "tttt000t"


@pytest.mark.parametrize(
    "house",
    [{"slack_k": [3], "is_scheduled": [False]}, {"slack_k": [np.nan]}],
    ids=["left alone", "no reading"],
)
def test_a_house_that_is_left_alone_or_unseen_waits_for_a_hard_limit_but_not_for_the_peak(house):
    running = {"metered_kw": [3], "other_kw": 9, **house}
    zone = Zone("t")
    assert [zone.slot("t", soft_target_kw=10, **running) for _ in range(4)] == [[None]] * 4
    assert zone.slot("t", hard_kw=10, **running) == ["limit"]


def test_a_house_that_is_left_alone_waits_for_a_reduction_while_it_is_warm_enough():
    zone, alone = Zone("tt"), {"is_scheduled": [False, False], "metered_kw": [3, 3]}
    for _ in range(3):
        zone.slot("tt", [1, 0.2], **alone)
    assert zone.slot("tt", [1, 0.2], ordered_kw=1, **alone) == ["limit", None]


def test_for_a_hard_limit_even_planned_runs_in_cold_rooms_wait_the_warmest_first():
    zone = Zone("1111")
    zone.slot("1111", [0.4, -1, 0.1, -0.5], other_kw=6, hard_kw=13)
    assert zone.told == "0101"


def test_with_no_feeder_reading_the_forecast_and_its_whole_margin_stand_in():
    zone = Zone("0000")
    zone.slot("0000", [0, -1, 0.1, -2], other_kw=4, feeder_kw=np.nan, margin_kw=3, hard_kw=14)
    assert zone.told == "0101"


def test_a_resting_thermostat_whose_start_would_not_fit_is_kept_from_starting():
    zone = Zone("1t")
    assert zone.slot("1t", [1, 0.8], hard_kw=6.5) == [None, None]
    assert zone.slot("1t", [1, 0.8], hard_kw=5) == [None, "limit"]
    assert zone.slot("1t", [1, 0.7], hard_kw=5) == [None, "limit"]
    assert zone.slot("1t", [1, 0.5], hard_kw=5) == ["limit", None]  # by now it calls for heat


def test_thermostats_that_are_due_to_start_together_take_turns():
    due = {"is_planned_to_run": [True] * 3, "is_scheduled": [False] * 3}
    assert Zone("ttt").slot("ttt", [1, 1.2, 1.1], hard_kw=7, **due) == [None, "limit", None]


def test_houses_of_which_nothing_is_known_take_turns_under_a_hard_limit():
    zone, blocked = Zone("ttt"), []
    for _ in range(72):
        zone.slot("ttt", [np.nan] * 3, metered_kw=[np.nan] * 3, feeder_kw=np.nan, hard_kw=7)
        blocked.append(zone.memory.commands.is_off)
    assert (np.sum(blocked, axis=1) >= 1).all()
    assert np.ptp(np.sum(blocked, axis=0)) <= 12


def test_an_overload_that_lasts_holds_back_every_heat_pump_that_has_no_meter():
    zone = Zone("111")
    unseen = {"metered_kw": [np.nan] * 3, "feeder_kw": 11, "hard_kw": 10}
    zone.slot("111", [1, 2, 3], **unseen)
    assert zone.told == "110"
    zone.slot("111", [1, 2, 3], **unseen)
    assert zone.told == "000"


def test_but_not_if_the_overload_lasted_only_because_none_could_be_stopped():
    zone, no_meters = Zone("000"), [np.nan] * 3
    zone.slot("111", [1, 2, 3], metered_kw=no_meters, hard_kw=10)
    for _ in range(3):
        zone.slot("111", [1, 2, 3], metered_kw=no_meters, feeder_kw=11, hard_kw=10)
    assert zone.told == "110"


def test_a_house_that_dispatch_cannot_reach_counts_and_another_waits_in_its_place():
    zone = Zone("11")
    assert zone.slot("11", [3, 1], hard_kw=4, is_steerable=[False, True]) == [None, "limit"]


@pytest.mark.parametrize("seed", range(20))
def test_whatever_happens_runs_and_rests_keep_their_minimum(seed):
    random, zone, states = np.random.default_rng(seed), Zone("0000"), []
    for planned in random.choice(["0", "1"], (120, 4)):
        limits = {"soft_target_kw": 12, "hard_kw": 14}
        zone.slot(planned, random.uniform(-0.2, 3, 4), other_kw=random.uniform(0, 9), **limits)
        states.append(zone.memory.commands.is_on)
    for house in np.array(states).T:
        assert np.diff(np.flatnonzero(np.diff(house))).min() >= 3


def test_a_house_that_preheats_for_a_higher_floor_is_not_held_back():
    rising = {"floor_rise_k": [4, 0]}
    assert Zone("00").slot("11", [3, 1], soft_target_kw=4, rooms=rising) == [None, "peak"]


def test_a_house_that_its_plan_would_take_under_the_floor_gets_heat_early():
    falling = {"planned_fall_k": [0.5, 0.9]}
    assert Zone("00").slot("00", [0.8, 0.8], rooms=falling) == [None, "floor"]


def test_a_house_behind_a_large_tank_gets_heat_only_once_it_is_at_its_floor():
    fleet, zone = replace(plain(2).fleet, tank_c_kwh_per_k=np.array([5, 0.3])), Zone("00")
    in_time = feels_heat_in_time(fleet)
    assert zone.slot("00", [0.1, 0.1], feels_heat_in_time=in_time) == [None, "floor"]
    assert zone.slot("00", [-0.1, 0.1], feels_heat_in_time=in_time) == ["floor", "floor"]


def test_a_house_with_no_sensor_is_rescued_only_from_heat_that_it_has_missed():
    unseen = {"is_measured": [False, False], "has_missed_heat": [False, True]}
    assert Zone("00").slot("00", [0, 0], rooms=unseen) == [None, "floor"]


@pytest.mark.parametrize("contract", [Contract(max_blocks_per_day=0), Contract(10)])
def test_a_block_that_the_contract_forbids_or_would_cut_under_a_rest_is_not_begun(contract):
    zone = Zone("t", contract)
    assert (zone.slot("0", [1], hard_kw=0), zone.told) == (["contract"], "t")


def test_a_cold_house_that_cannot_be_boosted_is_only_released():
    zone = Zone("0")
    assert (zone.slot("0", [0], may_boost=[False]), zone.told) == (["floor"], "t")


def test_only_a_house_with_a_block_to_spare_is_blocked_and_another_loses_its_boost():
    zone = Zone("111", Contract(max_blocks_per_day=1))
    runs = {"is_planned_to_run": [True] * 3, "may_boost": [False, False, True]}
    reasons = zone.slot("tt1", [3, 2, 1], soft_target_kw=0, blocks_still_planned=[1, 0, 1], **runs)
    assert (reasons, zone.told) == ([None, "peak", "peak"], "t0t")


def test_a_lost_boost_is_not_counted_on_while_the_thermostat_may_go_on():
    zone = Zone("11", Contract(max_blocks_per_day=1))
    zone.slot("11", [3, 2], soft_target_kw=4, blocks_still_planned=[1, 0])
    assert zone.told == "t0"


def test_in_warm_weather_a_house_over_its_band_is_free_to_cool():
    rooms, zone = {"under_ceiling_k": [-0.5, 0.5]}, Zone("00")
    assert zone.slot("00", [5, 4], rooms=rooms) == [None, None]
    assert zone.slot("00", [5, 4], rooms=rooms, is_cooling_weather=True) == ["cooling", None]


def test_reverse_flow_near_its_limit_brings_in_the_fewest_houses_that_can_take_heat():
    rooms = {"under_ceiling_k": [0.5, 2, 3]}
    reasons = Zone("000").slot("000", [1] * 3, other_kw=-12, export_floor_kw=-10, rooms=rooms)
    assert reasons == [None, None, "export"]


def test_after_an_outage_of_most_houses_the_coldest_starts_first():
    watch, slack_k = OutageWatch(4, 600), np.array([1, -1, 0, 2])
    watch.listen(np.ones(4, bool), slack_k, 0)
    watch.listen(np.array([0, 1, 1, 1], bool), slack_k, 1000)
    assert not watch.is_under_way
    watch.listen(np.array([0, 0, 0, 1], bool), slack_k, 2000)
    assert watch.listen(np.ones(4, bool), slack_k, 3000).tolist() == [True, True, True, False]
    waiting = [watch.awaits_its_turn(now).tolist() for now in (3000, 3300, 3600)]
    assert waiting == [[True, False, True, False], [True, False, False, False], [False] * 4]


def test_what_a_metering_interval_has_had_too_much_is_made_up_in_its_rest():
    watch = PeakWatch(3, 30, is_monthly=False)
    watch.see(36)
    watch.end_slot(was_billed=True, ends_interval=False)
    assert watch.limit_kw(planned_kw=20, margin_kw=0) == 27
    for ends_interval in (False, True):
        watch.see(33)
        watch.end_slot(was_billed=True, ends_interval=ends_interval)
    assert watch.limit_kw(planned_kw=20, margin_kw=0) == watch.paid_kw == 34
