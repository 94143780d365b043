import numpy as np
import pytest

from hpd.inputs.measurements import Measurements
from hpd.jobs.prune import prune
from hpd.quantities import Quantity
from tests.support.history import SHORT_MEMORY, Feeder
from tests.support.publishing import rows
from tests.support.site import make_config

KEPT = "forecast_errors", "plans", "house_plans", "margins", "zone_days", "house_days"


def test_thinning_keeps_energy_temperatures_and_all_results(tmp_path, any_database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), any_database)
    minutes, random = np.arange(feeder.grid.start, feeder.grid.end, 60), np.random.default_rng(0)
    feeder.measure(Quantity.HEAT_PUMP_KW, minutes, random.uniform(0, 4, 1440), house="h1")
    feeder.measure(Quantity.INDOOR_TEMP_C, minutes, random.uniform(19, 21, 1440), house="h1")
    feeder.plan()
    feeder.settle()

    def state():
        with any_database.read() as connection:
            seen, houses = (
                Measurements(connection, feeder.grid, feeder.grid.end),
                [feeder.config.house("h1")],
            )
            curves = np.hstack(
                [seen.heat_pump_kw(houses), seen.latest_c(houses, Quantity.INDOOR_TEMP_C)]
            )
        return curves, [rows(any_database, f"SELECT * FROM {table}") for table in KEPT]

    def thin():
        return prune(any_database, before=feeder.grid.edge(80), step_s=900, progress=lambda _: None)

    curves, results = state()
    assert thin() == pytest.approx(2 * 80 * 14, abs=5)
    assert thin() == 0
    assert state()[0] == pytest.approx(curves)
    assert state()[1] == results
