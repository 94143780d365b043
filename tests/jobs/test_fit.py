from dataclasses import replace

import numpy as np
import pytest

from hpd.config import load_config
from hpd.core.quantities import Quantity
from hpd.core.series import slot_means
from hpd.core.timegrid import DAY as DAY_S
from hpd.core.timegrid import Grid
from hpd.domain.feeder import fleet_of
from hpd.inputs.comfort import read_thermostat
from hpd.inputs.measurements import Measurements
from hpd.jobs.fit import fit_due, fit_houses
from hpd.store.parameters import add_pin, record_configured
from hpd.thermal.model import State
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.living import Living
from tests.support.problems import simulate
from tests.support.publishing import rows
from tests.support.site import make_config


@pytest.fixture
def metered(feeder):
    """Only h1 has sensors, and it loses far more heat than its config says."""
    grid = Grid.between(feeder.grid.start - 6 * DAY_S, feeder.grid.start, 900)
    with feeder.database.read() as connection:
        outdoor_c = slot_means(Measurements(connection, grid, grid.end).outdoor_c().value)
    fleet = replace(fleet_of([feeder.config.house("h1")]), r_k_per_kw=np.array([2.2]))
    on = np.repeat(np.random.default_rng(0).random(grid.slots // 8) < 0.55, 8)
    start = State.at_rest(np.array([20.0]), np.array([38.0]))
    indoor_c, tank_c = simulate(fleet, start, 13.5 * on[None], outdoor_c, 0.25)
    feeder.measure(Quantity.INDOOR_TEMP_C, grid.edges, indoor_c[0], house="h1")
    feeder.measure(Quantity.TANK_TEMP_C, grid.edges, tank_c[0], house="h1")
    feeder.measure(Quantity.HEAT_PUMP_ON, grid.starts, on, house="h1")
    return feeder


def fit(feeder):
    houses = list(feeder.config.houses.values())
    return fit_houses(feeder.config, feeder.database, Inline(), houses, now=feeder.grid.start)


def versions_planned(feeder, day):
    return [house.parameters_version for house in feeder.plan(day).plan.houses]


def test_a_better_fit_is_adopted_once_and_later_plans_name_it(metered):
    learnt, *others = fit(metered)
    assert learnt.verdict == "adopted"
    assert learnt.fit.parameters.r_k_per_kw == pytest.approx(2.2, rel=0.1)
    assert [other.verdict for other in others] == ["too little data"] * 2
    assert fit(metered)[0].verdict == "no better"
    assert rows(metered.database, "SELECT count(*) FROM house_parameters WHERE house = 'h1'") == [
        (2,)
    ]
    assert versions_planned(metered, DAY) == [1, 1, 1]  # made an hour before the fit
    assert versions_planned(metered, DAY.replace(day=22)) == [2, 1, 1]


def test_a_pinned_house_keeps_its_version(metered):
    with metered.database.write() as connection:
        record_configured(connection, [metered.config.house("h1")], 0)
        add_pin(connection, "h1", 1, 0)
    assert fit(metered)[0].verdict == "pinned"
    assert versions_planned(metered, DAY.replace(day=22)) == [1, 1, 1]


def test_a_house_is_not_fitted_again_the_next_day(metered):
    def due(days_on):
        now = metered.grid.start + days_on * DAY_S
        return "h1" in [
            r.house for r in fit_due(metered.config, metered.database, Inline(), now=now)
        ]

    assert [due(0), due(1), due(7), due(8)] == [True, False, True, False]


def test_a_set_point_is_learnt_from_days_on_the_thermostat(tmp_path, database):
    lived = Living(tmp_path, database, 3, "set_point_c = 22\ninitial_indoor_c = 22").run(
        plans=False
    )
    found = dict(
        lived.sql("SELECT house, set_point_c FROM v_house_parameters WHERE origin = 'fit'")
    )
    assert found == pytest.approx({"a": 22, "b": 20.25}, abs=0.15)
    path = tmp_path / "hpd.toml"
    path.write_text(path.read_text().replace("set_point_c = 22", ""))
    config = load_config(path)
    with database.read() as connection:
        thermostat = read_thermostat(
            connection, config, config.zones[0], np.full((2, 1), 19), 2**40
        )
    assert thermostat.on_c[1] == pytest.approx(21.75, abs=0.15)


def test_a_backup_heater_on_the_meter_does_not_spoil_the_fit(tmp_path, database):
    """It doubles the power at night, and adds a third to the heat. The config does not name it."""
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    grid = feeder.grid.part(-6 * 96, 0)
    with database.read() as connection:
        outdoor_c = slot_means(Measurements(connection, grid, grid.end).outdoor_c().value)
    on = np.repeat(np.random.default_rng(0).random(grid.slots // 4) < 0.4, 4)
    heater_kw = 4.5 * on * (np.arange(grid.slots) % 96 < 40)
    fleet, start = (
        fleet_of([feeder.config.house("h1")]),
        State.at_rest(np.array([20.0]), np.array([36.0])),
    )
    indoor_c, tank_c = simulate(fleet, start, (13.5 * on + heater_kw)[None], outdoor_c, 0.25)
    feeder.measure(Quantity.INDOOR_TEMP_C, grid.edges, indoor_c[0], house="h1")
    feeder.measure(Quantity.TANK_TEMP_C, grid.edges, tank_c[0], house="h1")
    feeder.measure(Quantity.HEAT_PUMP_KW, grid.starts, 4.5 * on + heater_kw, house="h1")
    assert fit(feeder)[0].fit.parameters.r_k_per_kw == pytest.approx(2.9, rel=0.03)


def test_weeks_of_standby_teach_nothing(feeder):
    grid = feeder.grid.part(-6 * 96, 0)
    for quantity in (Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C):
        feeder.measure(quantity, grid.edges, 23 + np.sin(grid.edges / 14_000) / 3, house="h1")
    feeder.measure(Quantity.HEAT_PUMP_KW, grid.starts, 0.08, house="h1")
    result = fit(feeder)[0]
    assert (result.verdict, result.why) == (
        "not identified",
        "There was too little heating to learn from.",
    )
    assert versions_planned(feeder, DAY.replace(day=22)) == [1, 1, 1]
