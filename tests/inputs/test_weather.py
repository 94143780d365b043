from datetime import timedelta

import numpy as np
import pytest

from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import Series
from hpd.inputs.weather import expected_irradiance
from hpd.inputs.zone import read_zone_inputs
from hpd.jobs.score import catch_up_errors
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.margins import margins_for
from hpd.store.parameters import record_configured
from hpd.store.time_series import add_forecasts, add_readings
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.publishing import rows
from tests.support.site import make_config

BY_DAY = np.abs(np.arange(24) - 12) < 3


@pytest.fixture
def feeder(tmp_path, database):
    return Feeder(make_config(tmp_path, SHORT_MEMORY), database)


def test_without_irradiance_the_pv_forecast_stands_in(feeder):
    with feeder.database.read() as connection:
        found = expected_irradiance(connection, feeder.config, feeder.grid, feeder.grid.start)
    assert found.sources == ("PV",)
    assert found.value[0] == 0 < found.value[48] < 1000


def test_a_forecast_that_was_always_too_sunny_is_corrected_and_has_a_margin(feeder):
    config, due = feeder.config, feeder.config.planning_time(DAY)
    with feeder.database.write() as connection:
        record_configured(connection, config.zones[0].houses, 0)
        for day in (DAY - timedelta(back) for back in range(8)):
            hours, key = config.grid(day).hourly, Key(Quantity.GHI_W_M2, source=IMPORTED)
            add_forecasts(
                connection, key, config.planning_time(day), Series.means(hours, 400 * BY_DAY)
            )
            add_readings(connection, Key(Quantity.GHI_W_M2), Series.means(hours, 300 * BY_DAY))
    catch_up_errors(config, feeder.database, as_of=due)
    with feeder.database.read() as connection:
        inputs = read_zone_inputs(
            connection, config, config.zones[0], Horizon.of(config, DAY, due), None
        )
    dim_w_m2 = margins_for(inputs, config.risk).dim_w_m2
    assert (dim_w_m2[0], dim_w_m2[48]) == pytest.approx((0, 21.5), abs=0.1)  # 10 √(2 ln 10)
    assert inputs.ghi_w_m2.value[[0, 48]] == pytest.approx([0, 300], abs=0.1)
    query = "SELECT DISTINCT error_w_m2 FROM v_forecast_errors WHERE quantity = 'ghi_w_m2'"
    assert rows(feeder.database, query) == [(-100,)]
