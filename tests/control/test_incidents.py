"""Things that happen on real feeders, judged by what reaches the houses."""

import numpy as np
import pytest

from hpd.core.quantities import Quantity
from hpd.jobs.clear_alerts import clear_alerts
from hpd.report.reductions import read_reduction_rows
from tests.support.closed_loop import SLOTS_PER_HOUR, Street, config_text

HARD = 'gives_way = "comfort"'


@pytest.fixture
def street_of(tmp_path, database):
    def build(names, keys="", capacity_kw=30, **tables):
        zones = {"z1": f"capacity_kw = {capacity_kw}"}
        text = config_text(dict.fromkeys(names, keys), zones=zones, **tables)
        return Street(tmp_path, database, text)

    return build


def test_a_car_charger_that_no_forecast_knew_overloads_no_hard_capacity(street_of):
    street = street_of("abc", capacity_kw=15, planning=HARD)
    street.surge_kw = lambda zone, hour: 8 * (8 <= hour < 21)
    assert street.live().minutes_over(15) <= 20
    assert min(rooms_c.min() for rooms_c in street.room_c.values()) > 18


def in_a_cut(hour):
    return 8 <= hour < 13


def test_a_power_cut_that_silences_every_sensor_is_one_event_and_ends_with_it(street_of):
    street = street_of("abcd", capacity_kw=13, planning=HARD)
    street.has_power = lambda hour: not in_a_cut(hour)
    street.hear = lambda key, hour, value: None if in_a_cut(hour) else value
    assert street.live().minutes_over(13, first_hour=13, last_hour=16) == 0
    assert street.minutes_over(13) <= 20
    assert {subject for _, subject in street.alerts} == {"z1"}
    assert ("sensors_silent", "z1") in street.alerts
    left_alone = "SELECT DISTINCT left_alone FROM house_plans WHERE left_alone IS NOT NULL"
    assert street.sql(left_alone) == [("outage",)]
    assert not any(
        (told[14 * SLOTS_PER_HOUR :] == "thermostat").any() for told in street.told.values()
    )
    assert street.sql("SELECT count(*) FROM v_readings WHERE fault IS NOT NULL") == [(0,)]
    clear_alerts(street.config, street.database, now=street.feeder.grid.end)
    assert (
        street.sql("SELECT 1 FROM alerts WHERE code = 'sensors_silent' AND cleared_at IS NULL")
        == []
    )


def test_after_a_power_cut_the_houses_start_in_turn(street_of):
    street = street_of("abcd", more="[publish]\nrelay_revert_minutes = 30")
    street.has_power = lambda hour: not 3 <= hour < 10
    street.hear = lambda key, hour, value: None if 3 <= hour < 9.8 else value
    told = np.array(list(street.live().told.values()))[:, 10 * SLOTS_PER_HOUR :]
    assert [(told[:, slot] != "off").sum() for slot in range(4)] == [1, 2, 3, 4]


def test_a_power_cut_that_the_meters_report_releases_no_house(street_of):
    street = street_of("ab")
    street.has_power = lambda hour: not in_a_cut(hour)
    assert not {code for code, _ in street.live().alerts} & {"not_following", "many_not_following"}


def test_when_most_relays_fail_together_no_house_is_blamed_and_control_goes_on(street_of):
    street = street_of("abc")
    street.obey = lambda house, hour, told: "off" if in_a_cut(hour) else told
    street.live()
    query = "SELECT code, subject, cleared_at IS NOT NULL FROM alerts WHERE code LIKE '%following'"
    assert street.sql(query) == [("many_not_following", "z1", True)]
    assert not any((told == "thermostat").any() for told in street.told.values())


def test_no_block_ends_a_rest_before_its_minimum(street_of):
    street = street_of("abc", 'control = "block"\nmax_block_minutes = 120\nmin_rest_minutes = 30')
    street.live()
    rests = [
        end - first
        for house, told in street.told.items()
        for is_run, first, end in street.stretches(house)
        if not is_run and told[first] == "off"
    ]
    assert len(rests) > 3 and min(rests) >= 3


def test_a_reduction_that_cannot_be_kept_is_missed_by_little_and_announced(street_of):
    street = street_of("abc")
    street.order(1, 10, 3.5)
    street.live()
    [(message,)] = street.sql("SELECT message FROM alerts WHERE code = 'reduction_missed'")
    with street.database.read() as connection:
        [row] = read_reduction_rows(connection, street.config, street.feeder.grid.end)
    assert "above its limit of 3.5 kW" in message
    assert 3.5 < row["max_kw"] < 3.5 + 2 * 3  # never all three at once


def test_houses_with_no_sensors_share_a_hard_limit_and_get_their_missed_heat_back(street_of):
    street = street_of("abc", capacity_kw=12, planning=HARD)
    street.hear = lambda key, hour, value: value if key.quantity == Quantity.FEEDER_KW else None
    street.surge_kw = lambda zone, hour: 8 * (1 <= hour < 6)
    assert street.live().minutes_over(12) <= 20
    assert street.sql("SELECT count(*) > 0 FROM v_commands WHERE reason = 'limit'") == [(1,)]
    assert min(rooms_c[-1] for rooms_c in street.room_c.values()) > 19
