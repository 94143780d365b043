import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import numpy as np
import pytest

from hpd.connectors.telemetry.collector import Collector
from hpd.connectors.telemetry.posts import ForbiddenError, accept_post
from hpd.connectors.telemetry.values import FaultyReading, ValueFormat, read_time, read_value
from hpd.core.errors import InputError
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import DAY, HOUR
from hpd.store.database import Database, DatabaseError
from hpd.store.time_series import read_readings
from tests.support.publishing import rows
from tests.support.site import make_config

NOW = int(datetime(2024, 11, 3, 6, 30, tzinfo=UTC).timestamp())  # New York's second 01:30
ROOM, PUMP = Key(Quantity.INDOOR_TEMP_C, house="h1"), Key(Quantity.HEAT_PUMP_ON, house="h1")
FAULTS = "SELECT fault, count FROM reading_faults ORDER BY 1"


def stored(database, key, as_of=NOW + DAY):
    with database.read() as connection:
        [series] = read_readings(connection, [key], NOW - DAY, NOW + DAY, as_of=as_of)
    return dict(zip((series.start - NOW).tolist(), series.value.tolist(), strict=True))


@pytest.fixture
def collector(config, database):
    return Collector(config, database, now=lambda: NOW)


@pytest.mark.parametrize(
    ("raw", "quantity", "value_format", "value"),
    [
        (" 68 ", "indoor_temp_c", ValueFormat("F"), 20),
        (273.15, "outdoor_temp_c", ValueFormat("K"), 0),
        (-1500, "pv_kw", ValueFormat("W", scale=-1), 1.5),
        (True, "heat_pump_on", ValueFormat(), 1),
        (0.0, "heat_pump_on", ValueFormat(), 0),
        ("heating", "heat_pump_on", ValueFormat(on_values=["Heating"]), 1),
    ],
)
def test_values_are_converted(raw, quantity, value_format, value):
    assert read_value(raw, Quantity(quantity), value_format) == value


@pytest.mark.parametrize("raw", [NOW, 1000 * NOW, "2024-11-03T07:30+01:00", "2024-11-03T01:30:00"])
def test_times_are_read_in_each_form(config, raw):
    assert read_time(raw, config.timezone, now=NOW + 5) == NOW


@pytest.mark.parametrize("raw", [0, NOW + HOUR, "soon", "0001-01-01", 10**400, True, [NOW]])
def test_a_wrong_clock_is_a_fault(config, raw):
    with pytest.raises(FaultyReading, match="bad_time"):
        read_time(raw, config.timezone, now=NOW)


def test_faults_are_counted_and_never_become_values(config, any_database):
    collector = Collector(config, any_database, now=lambda: NOW)
    for _ in range(2):
        for raw in ("unavailable", None, "", float("nan"), "inf", False, {}, "20,5", -127, 85):
            collector.add(ROOM, raw)
        collector.add(PUMP, 0.5)
        collector.add(ROOM._replace(house="stranger"), 20)
        collector.flush()
    assert rows(any_database, "SELECT * FROM readings") == []
    assert rows(any_database, FAULTS.replace("fault,", "fault, house,") + ", 3") == [
        ("impossible", "h1", 2),
        ("impossible", "h1", 4),
        ("not_a_number", "h1", 10),
        ("unavailable", "h1", 6),
        ("unknown_id", "", 2),
    ]


def test_the_first_of_two_readings_stands_even_across_a_restart(config, any_database):
    for value in (20, 21):
        collector = Collector(config, any_database, now=lambda: NOW)
        for age_s in (60, 0, 0, 60):
            collector.add(ROOM, value, NOW - age_s)
        collector.flush()
    assert stored(any_database, ROOM) == {-60: 20, 0: 20}
    assert rows(any_database, FAULTS) == [("duplicate", 6)]


def test_a_late_reading_is_kept_but_known_only_from_its_arrival(collector, database):
    with database.write() as connection:
        days = "('', '2024-11-01'), ('', '2024-11-02')"
        connection.exec_driver_sql(f"INSERT INTO scored_days (zone, day) VALUES {days}")
    assert collector.add(ROOM, 19, NOW - 5 * HOUR) == "late"
    collector.flush()
    assert stored(database, ROOM, as_of=NOW - 1) == {}
    assert stored(database, ROOM, as_of=NOW) == {-5 * HOUR: 19}
    assert rows(database, "SELECT day FROM scored_days") == [("2024-11-01",)]


def test_a_state_that_changes_twice_in_a_second_ends_right(collector, database):
    for state in ("on", "off"):
        collector.add(PUMP, state)
    collector.flush()
    assert stored(database, PUMP) == {0: 1, 1: 0}


def test_readings_outlast_an_outage_up_to_the_limit(database, tmp_path):
    config = make_config(tmp_path, "[telemetry]\nbuffer_readings = 100")
    with closing(Database(database.url, wait_s=0.01)) as impatient:
        collector = Collector(config, impatient, now=lambda: NOW)
        with closing(sqlite3.connect(database.path)) as other:
            other.execute("BEGIN IMMEDIATE")
            for ages_s in (range(-130, -60), range(-60, 0)):
                for age_s in ages_s:
                    collector.add(ROOM, 20, NOW + age_s)
                with pytest.raises(DatabaseError):
                    collector.flush()
        collector.flush()
    assert list(stored(database, ROOM)) == list(range(-100, 0))
    assert rows(database, FAULTS) == [("dropped", 30)]
    assert rows(database, "SELECT code FROM alerts") == [("readings_dropped",)]


def test_nothing_is_lost_between_threads(collector, database):
    def report(first):
        for age_s in range(first, 800, 4):
            collector.add(ROOM, 20, NOW - age_s)
            if age_s % 97 == 0:
                collector.flush()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(report, range(4)))
    collector.flush()
    assert len(stored(database, ROOM)) == 800


def test_a_house_posts_its_own_readings(collector, database):
    body = [
        {"quantity": "indoor_temp_c", "value": 68, "unit": "F", "time": NOW - HOUR},
        {"quantity": "indoor_temp_c", "value": 21, "house": "h1"},
        {"quantity": "tank_temp_c", "value": "unavailable"},
    ]
    assert accept_post(collector, body, {"h1"}) == (2, {"late": 1, "unavailable": 1})
    collector.flush()
    assert stored(database, ROOM) == {-HOUR: 20, 0: 21}


@pytest.mark.parametrize(
    "entry",
    [
        {"quantity": "indoor_temp_c", "house": "h2"},
        {"quantity": "indoor_temp_c", "house": "nobody"},
        {"quantity": "feeder_kw", "zone": "z1"},
        {"quantity": "outdoor_temp_c"},
    ],
)
def test_a_house_may_post_nothing_else(collector, entry):
    own = {"quantity": "indoor_temp_c", "value": 20}
    with pytest.raises(ForbiddenError):
        accept_post(collector, [own, entry | {"value": 5}], {"h1"})
    assert collector.waiting == 0


@pytest.mark.parametrize(
    ("body", "advice"),
    [
        ("20", "send an object"),
        ({"quantity": "indoor_c", "value": 1}, "Did you mean 'indoor_temp_c'"),
        ({"quantity": "price", "value": 1}, "unknown quantity"),
        ({"quantity": "feeder_kw", "value": 1}, 'Give "zone"'),
        ({"quantity": "feeder_kw", "value": 1, "zone": "z9"}, "no zone 'z9'"),
        ({"quantity": "feeder_kw", "value": 1, "zone": "z1", "unit": "F"}, "kW or W"),
        ({"quantity": "outdoor_temp_c", "value": 1, "tim": 5}, "Did you mean 'time'"),
    ],
)
def test_a_malformed_post_is_explained(collector, body, advice):
    with pytest.raises(InputError, match=advice):
        accept_post(collector, body, None)


def test_a_reading_taken_under_a_clock_that_ran_ahead_is_not_the_latest(config, database):
    clock = [NOW + DAY]
    collector = Collector(config, database, now=lambda: clock[0])
    collector.add(ROOM, 21)
    clock[0] = NOW
    assert np.isnan(collector.latest([ROOM], NOW - HOUR)).all()
    collector.add(ROOM, 17)
    assert collector.latest([ROOM], NOW - HOUR) == [17]
