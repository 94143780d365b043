from datetime import date

import numpy as np
import pytest

from hpd.core.arrays import true_runs
from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, ONE_DAY
from hpd.executor import TaskFailed
from hpd.inputs.plan_forecasts import read_outdoor_forecast
from hpd.jobs.plan import plan_day
from hpd.scheduling.horizon import Horizon
from hpd.store.time_series import add_forecasts, add_readings
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline, codes
from tests.support.publishing import rows
from tests.support.site import make_config


def test_a_plan_is_stored_whole_and_a_repeat_adds_nothing(tmp_path, any_database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), any_database)
    first, again = feeder.plan(), feeder.plan()
    stored = feeder.in_force()
    assert (first.is_new, again.is_new, stored.revision) == (True, False, 1)
    for made, read in zip(first.plan.houses, stored.houses, strict=True):
        assert made.on.any()
        assert (made.on == read.on).all()
        assert read.indoor_c == pytest.approx(made.indoor_c, abs=0.006)
        assert read.indoor_c.min() > 18
    [(status, objective, bound)] = rows(any_database, "SELECT status, objective, bound FROM runs")
    assert status == "ok"
    assert 0.9 * objective < bound <= objective
    assert rows(any_database, "SELECT count(*), min(samples) > 0 FROM margins") == [(3 * 24, True)]


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 9), 23), (date(2024, 11, 3), 25)])
def test_a_day_with_a_clock_change_is_planned_and_settled(tmp_path, database, day, hours):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database, day)
    assert len(feeder.plan().plan.houses[0].on) == 4 * hours
    assert len(feeder.settle().outcome.feeder_kw) == 4 * hours


def test_with_little_history_the_plan_says_that_its_margins_are_priors(config, database):
    plan = Feeder(config, database, before=1).plan().plan
    assert {"prior_temperature_margin", "prior_power_margin"} <= codes(plan)
    assert rows(database, "SELECT DISTINCT margin FROM margins WHERE kind = 'cold'") == [(4,)]


def test_without_a_forecast_the_houses_follow_their_thermostats(feeder):
    result = feeder.plan(DAY + 20 * ONE_DAY)
    assert result.failure.code == "no_forecast"
    assert not result.plan.controls_any
    assert rows(feeder.database, "SELECT code FROM alerts") == [("no_forecast",)]


def test_an_old_forecast_gets_the_margins_of_its_longer_lead(tmp_path, database):
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), database, after=0)
    assert "old_temperature_forecast" in codes(feeder.plan(DAY + ONE_DAY).plan)
    assert rows(database, "SELECT min(lead_h) FROM margins WHERE kind = 'cold'") == [(27,)]


def test_a_house_starts_from_its_last_reading_rolled_forward(feeder):
    feeder.measure(Quantity.INDOOR_TEMP_C, [feeder.grid.start - 2 * HOUR], 12, house="h2")
    plan = feeder.plan().plan
    assert [round(house.indoor_c[0]) for house in plan.houses] == [20, 12, 20]
    assert plan.houses[1].on[:16].all()
    assert any(n.code == "cold_shortfall" and n.message.endswith("h2.") for n in plan.notes)
    assert min(plan.houses[index].indoor_c.min() for index in (0, 2)) > 18


def test_runs_and_rests_keep_their_minimum_across_midnight(tmp_path, database):
    extra = (
        '[[houses]]\nid = "slow"\nr_k_per_kw = 3\nmin_run_minutes = 180\nmin_rest_minutes = 180\n'
    )
    feeder = Feeder(make_config(tmp_path, extra + SHORT_MEMORY), database)
    on = np.concatenate([feeder.plan(DAY + n * ONE_DAY).plan.houses[3].on for n in range(3)])
    stretches = [(a, b) for a, b in true_runs(on) + true_runs(~on) if a > 0 and b < len(on)]
    assert min(b - a for a, b in stretches) >= 12


def test_an_overload_that_cannot_be_avoided_is_named(tmp_path, database):
    plan = Feeder(make_config(tmp_path, SHORT_MEMORY, capacity_kw=6), database).plan().plan
    [message] = [note.message for note in plan.notes if note.code == "overload"]
    assert "above the limit of 6 kW" in message
    assert min(house.indoor_c.min() for house in plan.houses) > 18


def test_imported_history_feeds_the_very_next_plan(feeder):
    query = "SELECT avg(margin) FROM margins WHERE kind = 'cold' GROUP BY plan_id ORDER BY plan_id"
    feeder.plan()
    hours = feeder.config.grid(DAY - 3 * ONE_DAY).hourly.starts
    feeder.measure(Quantity.OUTDOOR_TEMP_C, hours, -8 + np.sin(np.arange(24)))
    assert feeder.plan().plan.revision == 2
    (before,), (after,) = rows(feeder.database, query)
    assert after > before + 5


def test_what_became_known_later_does_not_change_a_past_plan(feeder):
    feeder.plan()
    later, hours = feeder.config.planning_time(DAY) + 1, feeder.grid.hourly
    with feeder.database.write() as connection:
        key = Key(Quantity.OUTDOOR_TEMP_C, source=IMPORTED)
        add_forecasts(connection, key, later, Series.samples(hours.edges, [-30] * 25))
        add_readings(connection, Key(Quantity.LOAD_KW, "z1"), Series.means(hours, [25] * 24))
    feeder.measure(Quantity.INDOOR_TEMP_C, [later], 5, house="h1")
    assert not feeder.plan(now=feeder.grid.end + 100 * HOUR).is_new


def test_one_zones_failure_costs_no_other_its_plan(tmp_path, database):
    class FailsForOneHouse(Inline):
        def _run(self, task):
            if len(task.call.args[0].fleet) == 1:
                raise TaskFailed("it was stopped")
            return task.call()

    zone = '[[zones]]\nid = "z2"\ncapacity_kw = 9\npeak_price_per_kw = 1\n'
    house = '[[houses]]\nid = "lone"\nzone = "z2"\nr_k_per_kw = 3\n'
    config = Feeder(make_config(tmp_path, zone + house + SHORT_MEMORY), database).config
    good, bad = plan_day(config, database, FailsForOneHouse(), DAY, now=config.planning_time(DAY))
    assert (good.failure, good.plan.controls_any) == (None, True)
    assert (bad.failure.code, bad.plan.controls_any) == ("solver_failed", False)


def test_a_forecast_that_runs_cold_is_corrected_and_its_margins_stay_those_of_the_raw_one(feeder):
    with feeder.database.read() as connection:
        horizon = Horizon.of(feeder.config, DAY, feeder.config.planning_time(DAY))
        raw = read_outdoor_forecast(connection, feeder.config, horizon)
    before = feeder.plan().plan
    with feeder.database.write() as connection:
        connection.exec_driver_sql(
            "UPDATE forecast_errors SET actual = forecast + 2 WHERE quantity = 'outdoor_temp_c'"
        )
    plan, evening = feeder.plan().plan, slice(72, 96)  # by when the present error has faded
    assert plan.outdoor_c[evening] == pytest.approx(raw.value[evening] + 2, abs=0.08)
    assert plan.heat_pumps_kw.sum() < before.heat_pumps_kw.sum()
    query = "SELECT min(margin_k), max(margin_k) FROM v_margins WHERE kind = 'cold'"
    assert rows(feeder.database, query) == [pytest.approx((-1.8, -1.8), abs=0.1)]


@pytest.mark.parametrize(("colder_k", "believed_k"), [(2, 2), (4.5, 3)])
def test_the_forecasts_present_error_fades_over_some_hours(
    tmp_path, database, colder_k, believed_k
):
    config = make_config(tmp_path)
    grid = config.grid(DAY)
    hours, now = np.arange(grid.start - 6 * HOUR, grid.end + 13 * HOUR, HOUR), grid.start + 6 * HOUR
    with database.write() as connection:
        key = Key(Quantity.OUTDOOR_TEMP_C, source="imported")
        add_forecasts(connection, key, int(hours[0]), Series.samples(hours, 0.0 * hours))
        add_readings(connection, Key(key.quantity), Series.samples([now], [-colder_k]))
    [planned] = plan_day(config, database, Inline(), DAY, now=now)
    assert planned.plan.outdoor_c[[0, 24]] == pytest.approx(
        [-believed_k, -believed_k / np.e], abs=0.04
    )
