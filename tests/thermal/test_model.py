from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from hpd.estimation.kalman import KalmanFilter
from hpd.thermal import survey
from hpd.thermal.heat_pump import Output
from hpd.thermal.model import State, Weather, exact_step, inputs_of, steady_tank_c
from hpd.thermal.operation import Operation, Thermostat
from tests.support.problems import plain, simulate, winter_day

FLEET, START = plain().fleet, plain().start


@pytest.mark.parametrize("seed", range(10))
def test_the_step_solves_the_differential_equations(seed):
    fleet = replace(winter_day(seed, 1, tank=(0.1, 6)).fleet, tank_efficiency=np.array([0.85]))
    r, c, tank_r, tank_c, efficiency, gain_kw, *_ = (value[0] for value in vars(fleet).values())

    def rates(_, nodes_c):
        emitted_kw = (nodes_c[1] - nodes_c[0]) / tank_r
        lost_kw = (nodes_c[0] + 3) / r
        return (efficiency * emitted_kw + gain_kw - lost_kw) / c, (12 - emitted_kw) / tank_c

    expected = solve_ivp(rates, (0, 6), [20, 36], rtol=1e-10, atol=1e-10).y[:, -1]
    indoor_c, tank_c_ = simulate(fleet, START, np.full((1, 8), 12.0), np.full(8, -3.0), 0.75)
    assert [indoor_c[0, -1], tank_c_[0, -1]] == pytest.approx(expected, abs=1e-6)


def test_the_steady_tank_holds_the_room():
    assert steady_tank_c(FLEET, np.array([20.0]), 0) == pytest.approx([36])
    indoor_c, _ = simulate(FLEET, START, np.full((1, 100), 20 / 3), np.zeros(100), 1)
    assert indoor_c == pytest.approx(20)


def run(fleet, command, slots=288, start=START, modulates=False, **options):
    on_c = np.full((1, slots), 19.0)
    return Operation(
        fleet,
        start,
        thermostat=Thermostat(on_c, on_c + 0.5, modulates=modulates),
        output=Output(np.ones((2, 2, 1, slots)) * np.array([15, 5])[:, None, None]),
        inputs=inputs_of(fleet, np.zeros(slots)),
        slot_hours=1 / 12,
    ).run(np.full((1, slots), command), **options)


@pytest.mark.parametrize("floor_share", [0, 0.9])
def test_mass_floor_and_sun_follow_their_equations(floor_share):
    own = {"mass_share": 0.7, "mass_hours": 3, "floor_share": floor_share, "floor_r_share": 0.4}
    own |= {"solar_m2": 5, "evening_gain_kw": 0.6}
    fleet = replace(FLEET, **{name: np.array([float(value)]) for name, value in own.items()})

    def rates(_, nodes_c):
        room, water, mass, floor = nodes_c
        given = emitted = (water - room) / 2.4
        if floor_share:
            given, emitted = (water - floor) / (0.4 * 2.4), (floor - room) / (0.6 * 2.4)
        stored = 0.7 * 5 * (mass - room) / 3
        return [
            (emitted + stored - (room + 3) / 3 + 5 * 0.2 + 0.3) / (0.3 * 5),
            (12 - given) / ((1 - floor_share) * 5),
            (room - mass) / 3,
            (given - emitted) / (5 * floor_share or 1),
        ]

    expected = solve_ivp(rates, (0, 6), [20, 36, 20, 28], rtol=1e-10, atol=1e-10).y[:, -1]
    weather = Weather(np.full(8, -3.0), np.full(8, 200.0), np.full(8, 16.0))
    found = exact_step(fleet, 0.75).simulate(START.nodes_c, weather.inputs(fleet, 12))[0, -1]
    assert found[:3] == pytest.approx(expected[:3], abs=1e-6)


def test_a_modulating_heat_pump_holds_its_room_at_a_steady_duty():
    trace = run(FLEET, np.nan, slots=2000, modulates=True)
    assert trace.indoor_c[0, -288:] == pytest.approx(19.25, abs=0.01)
    assert trace.duty[0, -288:] == pytest.approx(19.25 / 3 / 15, abs=0.01)


def test_a_heat_pump_cuts_out_at_its_tank_limit():
    trace = run(replace(FLEET, tank_c_kwh_per_k=np.array([0.4]), tank_max_c=np.array([45.0])), 1.0)
    assert trace.tank_c.max() == pytest.approx(45)
    assert trace.duty[0, 0] == 1 > trace.duty[0, -1]


def test_a_thermostat_switches_at_its_two_temperatures():
    trace = run(FLEET, np.nan, slots=2000)
    switches = np.diff(trace.on[0].astype(int))
    assert trace.indoor_c[0, 1:-1][switches > 0] == pytest.approx(19, abs=0.03)
    assert trace.indoor_c[0, 1:-1][switches < 0] == pytest.approx(19.5, abs=0.06)


def test_the_end_of_a_trace_knows_how_long_it_has_been_running():
    trace = run(FLEET, [0.0, 0, 1, 1, 1], slots=5)
    assert trace.end(START, 300).held_s.tolist() == [900]
    assert run(FLEET, 0.0, slots=5).end(START, 300).held_s.tolist() == [np.inf]


def test_the_filter_finds_a_tank_that_has_no_sensor():
    true = run(FLEET, np.nan, start=State.at_rest(np.array([20.0]), np.array([46.0])))
    noise_k = np.random.default_rng(0).normal(0, 0.1, true.indoor_c.shape)
    readings_c = np.array([true.indoor_c + noise_k, true.tank_c * np.nan])
    blind = run(FLEET, true.duty)
    tracked = run(FLEET, true.duty, correct=KalmanFilter(FLEET, readings_c, np.zeros(288), 1 / 12))
    assert abs(blind.tank_c[0, -1] - true.tank_c[0, -1]) > 2
    assert tracked.tank_c[0, -1] == pytest.approx(true.tank_c[0, -1], abs=1)
    assert tracked.indoor_c[0, -1] == pytest.approx(true.indoor_c[0, -1], abs=0.1)


def test_an_installers_figures_become_parameters():
    assert survey.r_from_design_loss(6, -10) == 5
    assert survey.r_from_annual_use(12_000, 2500) == 5
    assert survey.water_c(1000) == pytest.approx(1.163, abs=1e-3)
    assert survey.radiator_c(40, 6) > survey.radiator_c(55, 6)
