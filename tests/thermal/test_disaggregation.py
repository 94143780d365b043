"""A heat pump of 5 kW that gives 15, on a small tank, for six hours of 5-minute slots."""

from dataclasses import replace

import numpy as np
import pytest

from hpd.estimation.disaggregation import disaggregate
from hpd.thermal.heat_pump import HeatPump, Output
from hpd.thermal.model import Weather, exact_step
from tests.support.problems import plain

FLEET = replace(plain().fleet, tank_c_kwh_per_k=np.array([0.6]))
WEATHER = Weather(np.zeros(72), np.zeros(72), np.zeros(72))
HEATING = np.arange(72) // 6 % 2 == 0
TAPPING = np.isin(np.arange(72), [25, 26, 44, 45])  # twice in a run, twice in a rest


def split(meter_kw, heat_kw, command, *, tank_sensor=True, **keys):
    inputs = WEATHER.inputs(FLEET, heat_kw[None])
    readings_c = exact_step(FLEET, 1 / 12).simulate(plain().start.nodes_c, inputs).T[:2].mT
    readings_c = readings_c + np.random.default_rng(0).normal(0, 0.1, readings_c.shape)
    readings_c[1] += 0 if tank_sensor else np.nan
    heat_pump = HeatPump(5, ((0, 3),), **keys)
    return disaggregate(
        meter_kw[None],
        command=np.broadcast_to(command, (1, 72)).astype(float),
        readings_c=readings_c,
        heat_pumps=[heat_pump],
        output=Output(heat_pump.lines(WEATHER.outdoor_c)[:, :, None]),
        fleet=FLEET,
        weather=WEATHER,
        hours=1 / 12,
    )


@pytest.mark.parametrize("command", [HEATING, np.nan], ids=["under a plan", "on its thermostat"])
def test_the_tank_tells_hot_water_from_room_heat(command):
    heat_kw = 15.0 * (HEATING & ~TAPPING)
    found = split(5.0 * (HEATING | TAPPING), heat_kw, command, heats_water=True)
    assert found.heat_kw[0] == pytest.approx(heat_kw)
    assert found.unplanned_kw[0, 44:46] == pytest.approx(5)


def test_hot_water_in_a_rest_is_seen_even_if_the_config_does_not_name_it():
    found = split(5.0 * (HEATING | TAPPING), 15.0 * HEATING, HEATING)
    assert found.duty[0] == pytest.approx(1.0 * HEATING)


def test_without_a_tank_sensor_power_in_a_rest_is_hot_water():
    meter_kw = 5.0 * (HEATING | TAPPING)
    found = split(meter_kw, 15.0 * HEATING, HEATING, tank_sensor=False, heats_water=True)
    assert found.duty[0] == pytest.approx(1.0 * HEATING)


def test_a_heat_pump_that_heats_its_tank_against_orders_is_not_heating_water():
    found = split(5.0 * HEATING, 15.0 * HEATING, 0, heats_water=True)
    assert found.duty[0] == pytest.approx(1.0 * HEATING)


def test_standby_is_load_and_no_heat():
    found = split(np.full(72, 0.08), np.zeros(72), np.nan, tank_sensor=False)
    assert (found.heat_kw.max(), found.unplanned_kw.min()) == (0, 0.08)


def test_a_backup_heater_gives_one_kilowatt_for_each():
    found = split(8.0 * HEATING, 18.0 * HEATING, HEATING, backup_kw=6)
    assert found.heat_kw[0] == pytest.approx(18 * HEATING)
    assert found.unplanned_kw[0] == pytest.approx(3 * HEATING)


def test_a_silent_meter_stays_unknown():
    assert np.isnan(split(np.full(72, np.nan), np.zeros(72), 1).heat_kw).all()
