from datetime import timedelta

import numpy as np
import pytest

from hpd.core.quantities import Quantity
from hpd.scheduling.unplanned_load import unplanned_samples_kw
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.site import make_config


def test_hot_water_enters_the_load_by_its_mean_and_the_margin_by_its_slots(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database)
    plain = feeder.plan().plan
    for back in range(2, 6):  # one slot in four at 07:00, with a tank that only cools
        grid = feeder.config.grid(DAY - timedelta(back))
        feeder.measure(Quantity.HEAT_PUMP_KW, grid.starts, 4.5 * (np.arange(96) == 29), house="h1")
        feeder.measure(Quantity.TANK_TEMP_C, grid.edges, 36 - 2 * (np.arange(97) >= 30), house="h1")
    wet = feeder.plan().plan
    assert (wet.net_load_kw - plain.net_load_kw)[[20, 28, 31]] == pytest.approx(
        [0, 4.5 / 4, 4.5 / 4], abs=0.01
    )
    at_seven = [plan.net_load_kw[28] + plan.power_margin_kw[28] for plan in (plain, wet)]
    assert at_seven[1] - at_seven[0] > 3.5


def test_before_any_history_houses_that_heat_water_have_a_prior(tmp_path):
    config = make_config(tmp_path, '[[houses]]\nid = "wet"\nr_k_per_kw = 3\nheats_water = true')
    samples_kw = unplanned_samples_kw([], config.zones[0], config.grid(DAY), config.timezone, 10)
    assert set(samples_kw.ravel()) == {0, 4.5}
    assert samples_kw.mean() == pytest.approx(0.45, abs=0.1)
