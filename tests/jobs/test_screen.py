"""Sensors that fail inside their ranges, under the real jobs."""

from datetime import timedelta

import numpy as np
import pytest

from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import HOUR
from hpd.estimation.screening.marks import Mark
from hpd.jobs.mark import mark_readings
from hpd.store.parameters import read_in_force
from tests.support.history import DAY, Inline, codes
from tests.support.living import METER, ROOM, TANK, Living
from tests.support.publishing import rows
from tests.support.site import hpd


@pytest.fixture
def living(tmp_path, database):
    return lambda days, extra="": Living(tmp_path, database, days, extra)


def fault(quantity, first_hour, last_hour, change):
    def report(hour, own):
        if first_hour <= hour <= last_hour and quantity in own:
            own[quantity] = change(own[quantity])

    return report


def sticking_above(offset_k):
    """From the room's temperature when it sticks, which differs among plans of equal cost."""
    first = {}
    return lambda c: first.setdefault("c", round(c + offset_k, 1))


@pytest.mark.parametrize(
    ("change", "kind"),
    [(sticking_above(0.5), "stuck"), (lambda c: c + 5, "jump"), (lambda _: None, "silent")],
)
def test_a_house_with_a_bad_room_sensor_goes_to_its_thermostat_and_comes_back(living, change, kind):
    lived = living(2).run(fault(ROOM, 6, 30, change))
    assert lived.alerts == {(f"indoor_temp_c_{kind}", "a")}
    assert 6 < lived.hours_left_alone[0] <= 16
    assert 30 < lived.hours_left_alone[-1] < 34
    assert min(lived.rooms_c) > 18.3


def test_a_coarse_sensor_in_badly_known_houses_is_healthy(living):
    lived = living(2).run(fault(ROOM, 0, 99, lambda c: round(2 * c) / 2), mismatch=0.2)
    assert (lived.marks, lived.alerts) == (set(), set())


def test_a_sensor_that_reports_only_on_change_is_not_silent_in_a_steady_room(living):
    last = {}

    def on_change(hour, own):
        value = round(own[ROOM])
        own[ROOM], last[ROOM] = None if last.get(ROOM) == value else value, value

    lived = living(1).run(on_change)
    query = "SELECT start FROM readings JOIN series ON id = series_id WHERE house = 'a'"
    sent = lived.sql(f"{query} AND quantity = 'indoor_temp_c' ORDER BY 1")
    assert np.diff(np.ravel(sent)).max() > 3 * HOUR
    assert (lived.marks, lived.alerts) == (set(), set())


def test_one_tank_sample_of_85_is_kept_marked_and_used_nowhere(living):
    lived = living(2).run(fault(TANK, 23, 23, lambda _: 85))
    assert lived.marks == {("tank_temp_c", "a", "spike")}
    assert lived.sql("SELECT max(value) FROM readings") == [(85,)]
    [part] = [
        house for house in lived.feeder.in_force(DAY + timedelta(1)).houses if house.house == "a"
    ]
    assert part.tank_c[0] < 60
    assert (lived.alerts, min(lived.rooms_c) > 19) == (set(), True)


def test_a_room_sample_of_zero_wakes_neither_reflex_nor_guard_and_spoils_no_outcome(living):
    lived = living(1).run(fault(ROOM, 13, 13, lambda _: 0))
    assert lived.sql("SELECT * FROM v_reflex_acts WHERE indoor_c < 18") == []
    assert lived.sql("SELECT * FROM v_runs WHERE as_of_utc LIKE '%T13:00%'") == []
    assert lived.sql("SELECT min_indoor_c > 19 FROM v_zone_days") == [(1,)]


@pytest.mark.parametrize("change", [lambda _: 0, lambda kw: kw / 1000], ids=["at 0 W", "kW as W"])
def test_a_house_whose_meter_is_dead_is_fitted_from_its_commands(living, change):
    lived = living(3).run(fault(METER, 0, 99, change), mismatch=0.2)
    assert ("heat_pump_kw_stuck", "a") in lived.alerts
    assert ("not_following", "a") not in lived.alerts
    [(error_k, why)] = lived.sql(
        "SELECT error_after_k, not_identified FROM house_parameters "
        "WHERE house = 'a' AND origin = 'fit'"
    )
    assert (error_k < 0.6, why) == (True, None)


def test_a_disinfection_cycle_releases_no_house(living):
    def disinfecting(hour, word):
        return "off" if 13 <= hour < 14.5 else word

    lived = living(1).run(fault(METER, 13.25, 14.5, lambda _: 3), disinfecting)
    assert (lived.alerts, lived.hours_left_alone.size) == (set(), 0)


def test_a_dead_relay_is_named_within_the_day(living):
    assert living(1).run(obey=lambda *_: "thermostat").alerts == {("not_following", "a")}


@pytest.mark.parametrize(
    ("reading_kw", "note"),
    [(50_000, None), (25, "outliers_left_out")],
    ids=["absurd", "only unlikely"],
)
def test_one_feeder_sample_does_not_own_the_margin(feeder, reading_kw, note):
    past = feeder.grid.part(-5 * 96, 0)
    load_kw = np.where(np.arange(past.slots) == 148, reading_kw, 2 + np.sin(past.starts) / 4)
    feeder.measure(Quantity.FEEDER_KW, past.starts, load_kw, zone="z1")
    for house in feeder.config.houses:
        feeder.measure(Quantity.HEAT_PUMP_ON, past.starts[::8], 0, house=house)
    plan = feeder.plan().plan
    assert plan.power_margin_kw.max() < 5
    assert codes(plan) & {"outliers_left_out"} == {note} - {None}


@pytest.mark.parametrize(
    ("quantity", "change", "code"),
    [
        (Quantity.FEEDER_KW, lambda kw: 1000 * kw, "feeder_kw_implausible"),
        (Quantity.FEEDER_KW, lambda kw: 0 * kw + 4, "feeder_kw_stuck"),
        (Quantity.FEEDER_KW, lambda kw: kw / 1000, "feeder_kw_stuck"),
        (Quantity.OUTDOOR_TEMP_C, lambda kw: 0 * kw + 36, "outdoor_temp_c_implausible"),
        (Quantity.OUTDOOR_TEMP_C, lambda kw: 0 * kw + 1.3, "outdoor_temp_c_stuck"),
    ],
)
def test_the_feeder_and_the_outdoor_sensor_are_judged_too(feeder, quantity, change, code):
    day = feeder.config.grid(DAY - timedelta(1))
    pump_kw = 4.5 * (np.arange(96) // 6 % 2)
    feeder.measure(Quantity.HEAT_PUMP_KW, day.starts, pump_kw, house="h1")
    owner = {"zone": "z1"} if quantity == Quantity.FEEDER_KW else {}
    feeder.measure(quantity, day.starts, change(2 + pump_kw), **owner)
    feeder.plan()
    assert (code,) in rows(feeder.database, "SELECT code FROM alerts")


def test_the_operators_verdict_is_worked_into_outcomes_errors_and_fits(living):
    lived = living(4).run(fault(ROOM, 26, 60, lambda c: c - 1.5), plans=False)
    start, end = lived.feeder.grid.start + 26 * HOUR, lived.feeder.grid.start + 61 * HOUR
    coldest = "SELECT min(min_indoor_c) FROM v_house_days WHERE house = 'a'"
    in_force = "SELECT error_after_k FROM house_parameters WHERE house = 'a' ORDER BY version DESC"

    def mark(verdict, hour):
        now = end + hour * HOUR
        key = Key(ROOM, house="a")
        return mark_readings(
            lived.config,
            lived.database,
            Inline(),
            key,
            Mark(verdict, start, end),
            reason="",
            now=now,
        )

    [(before_c,)], (before_k,) = lived.sql(coldest), lived.sql(in_force)[0]

    def in_force_before():
        with lived.database.read() as connection:
            return read_in_force(connection, ["a"], as_of=end + 39 * HOUR, learnt=True)

    earlier, done = in_force_before(), mark("bad", 40)
    assert in_force_before() == earlier
    assert (done.readings, len(done.settled), len(done.fits)) == (140, 3, 1)
    assert lived.sql(coldest)[0][0] > before_c + 1
    assert lived.sql(in_force)[0] != (before_k,)
    mark("good", 41)
    assert lived.sql(coldest) == [(before_c,)]


def test_the_command_marks_readings_and_names_what_is_wrong(feeder, tmp_path):
    feeder.measure(ROOM, feeder.grid.edges, 20, house="h1")
    words = "readings", "mark", "bad", "indoor_temp_c", "--from", "2025-01-21 06:00"
    done = hpd(tmp_path, *words, "--until", "2025-01-21 07:00", "--house", "h1", "--reason", "sun")
    assert "Readings marked as bad: 4." in done.stdout
    assert rows(feeder.database, "SELECT kind, reason FROM v_reading_marks") == [("bad", "sun")]
    assert "Give --house" in hpd(tmp_path, *words).stderr
