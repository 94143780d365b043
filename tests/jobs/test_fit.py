from dataclasses import replace

import numpy as np
import pytest

from hpd.feeder import fleet_of
from hpd.inputs.measurements import Measurements
from hpd.jobs.fit import fit_due, fit_houses
from hpd.quantities import Quantity
from hpd.series import slot_means
from hpd.store.parameters import add_pin, record_configured
from hpd.thermal.model import State
from hpd.timegrid import DAY as DAY_S
from hpd.timegrid import Grid
from tests.support.history import DAY, Inline
from tests.support.problems import simulate
from tests.support.publishing import rows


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
