import numpy as np
import pytest

from hpd.core.errors import InputError
from hpd.core.quantities import Quantity
from hpd.jobs.settle import settle_day
from tests.support.history import DAY, SHORT_MEMORY, Feeder
from tests.support.publishing import rows
from tests.support.site import make_config


def test_without_readings_a_day_is_simulated_and_says_so(tmp_path, any_database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), any_database)
    plan = feeder.plan().plan
    first, again = feeder.settle(), feeder.settle()
    assert (first.outcome.basis, first.is_new, again.is_new) == ("simulated", True, False)
    assert first.outcome.cost == pytest.approx(plan.heat_pump_cost)
    assert first.outcome.thermostat_peak_kw > 0
    assert rows(any_database, "SELECT count(*) FROM zone_days") == [(1,)]
    query = (
        f"SELECT count(DISTINCT time) FROM forecast_errors WHERE day = '{DAY}' "
        "AND quantity <> 'ghi_w_m2' GROUP BY quantity"
    )
    assert rows(any_database, query) == [(24,), (24,)]


def test_readings_are_what_counts(feeder):
    feeder.plan()
    edges, wobble = feeder.grid.edges, np.arange(97) % 2 / 4
    for house in feeder.config.houses:
        cold = (house == "h2") & (np.arange(97) > 72)
        feeder.measure(Quantity.INDOOR_TEMP_C, edges, np.where(cold, 17, 20) - wobble, house=house)
        feeder.measure(Quantity.HEAT_PUMP_ON, edges, np.arange(97) < 8, house=house)
    feeder.measure(
        Quantity.FEEDER_KW, edges, np.where(np.arange(97) == 50, 34, 10 + wobble), zone="z1"
    )
    outcome = feeder.settle().outcome
    assert (outcome.basis, outcome.coverage) == ("measured", 1)
    assert (outcome.comfort.comfort_rate, outcome.comfort.cold_kh) == (0.75, 6.75)
    assert (outcome.peak_kw, outcome.overload_minutes, outcome.overload_kwh) == (34, 15, 1)
    assert (outcome.energy_kwh, outcome.cost) == (3 * 2 * 4.5, 3 * 2 * 4.5 * 0.5)
    assert {"was_cold", "was_overloaded"} <= {
        a for (a,) in rows(feeder.database, "SELECT code FROM alerts")
    }


def test_late_readings_replace_the_simulation(feeder):
    feeder.plan()
    feeder.settle()
    feeder.measure(Quantity.INDOOR_TEMP_C, feeder.grid.edges, 16, house="h1")
    assert feeder.settle().outcome.basis == "mixed"
    assert rows(feeder.database, "SELECT min_indoor_c FROM v_zone_days") == [(16,)]


def test_a_house_that_runs_colder_than_its_model_gets_a_wider_margin(feeder):
    plan = feeder.plan().plan
    for house, off_k in zip(plan.houses, (0, 2, 0), strict=True):
        drift_k = np.linspace(0, off_k, 97)
        feeder.measure(
            Quantity.INDOOR_TEMP_C, plan.grid.edges, house.indoor_c - drift_k, house=house.house
        )
    feeder.settle()
    well, badly, _ = feeder.plan(DAY.replace(day=23)).plan.houses
    assert well.model_margin_k < plan.houses[0].model_margin_k < badly.model_margin_k


def test_of_a_day_without_plan_or_readings_nothing_is_made_up(feeder):
    assert feeder.settle().outcome is None


def test_a_day_that_is_not_over_is_refused(feeder):
    with pytest.raises(InputError, match="not over"):
        settle_day(feeder.config, feeder.database, DAY, now=feeder.grid.end - 1)
