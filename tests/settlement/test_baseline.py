from contextlib import closing
from datetime import timedelta

import numpy as np
import pytest

from hpd.core.quantities import Quantity
from hpd.jobs.settle import settle_day
from hpd.store.database import Database
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.living import Living
from tests.support.site import make_config

SAVINGS = """
SELECT simulated_thermostat_cost - heat_pump_cost, simulated_thermostat_peak_kw - peak_kw
FROM v_zone_days ORDER BY day
"""


def test_houses_on_their_thermostats_save_nothing_however_wrong_their_model(tmp_path, database):
    lived = Living(tmp_path, database, 2).run(plans=False, mismatch=0.3)
    assert lived.sql(SAVINGS) == [(0, 0), (0, 0)]


@pytest.mark.parametrize("seed", [0, 1])
def test_the_baseline_is_close_to_what_the_thermostats_really_cost(tmp_path, seed):
    """Under a model that is up to 25 % wrong, and that is not learnt."""
    costs = []
    for plans in (True, False):
        folder = tmp_path / str(plans)
        with closing(Database.at(folder / "hpd.db")) as database:
            lived = Living(folder, database, 2).run(plans=plans, mismatch=0.25, seed=seed)
            costs += lived.sql("SELECT sum(simulated_thermostat_cost) FROM v_zone_days")[0]
    assert costs[0] == pytest.approx(costs[1], rel=0.07)


def test_heat_that_is_taken_from_the_walls_is_no_saving(tmp_path, database):
    lived = Living(tmp_path, database, 1).run(obey=lambda hour, word: "off" if hour > 16 else word)
    [(saved, _)] = lived.sql(SAVINGS)
    [(kwh_a,), (kwh_b,)] = lived.sql("SELECT heat_pump_kwh FROM v_house_days ORDER BY house")
    assert kwh_b - kwh_a > 2
    assert saved < 0.12 * (kwh_a + kwh_b) * 0.3


def test_a_simulated_day_stays_simulated_when_it_is_settled_again(tmp_path, database):
    lived = Living(tmp_path, database, 1).run()
    settle_day(lived.config, database, DAY, now=lived.config.grid(DAY + timedelta(3)).end)
    query = "SELECT basis FROM zone_days UNION SELECT basis FROM house_days"
    assert lived.sql(query) == [("simulated",)]


def test_a_hot_summer_day_is_warm_enough(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    hot_c = 26 + (-1) ** np.arange(97) / 4
    for house in feeder.config.houses:
        feeder.measure(Quantity.INDOOR_TEMP_C, feeder.grid.edges, hot_c, house=house)
        feeder.measure(Quantity.HEAT_PUMP_ON, feeder.grid.edges, np.zeros(97), house=house)
    comfort = feeder.settle().outcome.comfort
    assert (comfort.warm_enough_rate, comfort.comfort_rate, comfort.cold_kh) == (1, 0, 0)
    assert comfort.warm_kh == 3 * 2 * 24
