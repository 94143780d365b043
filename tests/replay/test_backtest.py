from datetime import timedelta

import numpy as np
import pytest

from hpd.core.errors import InputError
from hpd.core.quantities import IMPORTED, Key, Quantity
from hpd.core.series import Series, slot_means
from hpd.core.timegrid import ONE_DAY, days
from hpd.inputs.forecasts import expected_outdoor
from hpd.simulation.replay.backtest import replay
from hpd.simulation.replay.history import read_actuals
from hpd.simulation.replay.policies import policies_of
from hpd.store.plans import read_plan
from hpd.store.replays import Scenario, open_archive, read_replays
from hpd.store.time_series import add_forecasts, add_readings
from tests.support.history import DAY, SELDOM_GUARDED, SHORT_MEMORY, Feeder, Inline
from tests.support.publishing import rows
from tests.support.site import make_config


@pytest.fixture
def feeder(tmp_path, database):
    return Feeder(make_config(tmp_path, SELDOM_GUARDED), database, after=16)


def run(feeder, length, methods=("kde",), risks=(), **traits):
    scenario = Scenario(first_day=DAY, last_day=DAY + timedelta(length - 1), **traits)
    policies = policies_of(methods, risks)
    done = replay(feeder.config, feeder.database, Inline(), scenario, policies, now=0)
    return done.id, list(done.policies.values()), done.scenario.left_out


def schedules(feeder, replay_id, length):
    with feeder.database.read() as connection:
        [found] = [r for r in read_replays(connection) if r.id == replay_id]
    with (
        open_archive(feeder.database, min(found.policies)) as archive,
        archive.read() as connection,
    ):
        plans = [
            read_plan(connection, "z1", day, as_of=feeder.config.planning_time(day))
            for day in days(DAY, DAY + timedelta(length - 1))
        ]
    return [np.array([house.on for house in plan.houses]).tolist() for plan in plans]


def test_a_replay_is_reproducible_and_stays_out_of_live_history(tmp_path, any_database):
    feeder = Feeder(make_config(tmp_path, SELDOM_GUARDED), any_database, after=3)
    methods = "kde", "thermostat", "tank-hysteresis"
    first = run(feeder, 2, methods, mismatch=0.1)
    assert run(feeder, 2, methods, mismatch=0.1) == first
    kde, thermostat, _ = first[1]
    assert kde.mean_peak_kw < thermostat.mean_peak_kw
    assert rows(any_database, "SELECT count(*), min(basis) FROM v_replays") == [(3, "simulated")]
    for table in ("runs", "plans", "deliveries", "zone_days", "alerts", "house_parameters"):
        assert rows(any_database, f"SELECT * FROM {table}") == []
    assert not (tmp_path / "plans").exists()


def test_altering_what_was_known_only_later_changes_no_earlier_plan(feeder):
    before = schedules(feeder, run(feeder, 4, mismatch=0.15)[0], 4)
    due = feeder.config.planning_time(DAY + 2 * ONE_DAY)
    hours = feeder.config.grid(DAY + 2 * ONE_DAY).hourly.part(-1, 48)
    assert hours.start == due
    with feeder.database.write() as connection:
        frost = Series.samples(hours.edges[1:], [-12] * hours.slots)
        add_readings(connection, Key(Quantity.OUTDOOR_TEMP_C), frost)
        add_readings(
            connection, Key(Quantity.LOAD_KW, "z1"), Series.means(hours, [15] * hours.slots)
        )
        add_forecasts(connection, Key(Quantity.OUTDOOR_TEMP_C, source=IMPORTED), due + 1, frost)
    after = schedules(feeder, run(feeder, 4, mismatch=0.15)[0], 4)
    assert after[:3] == before[:3]
    assert after[3] != before[3]


def test_learning_and_the_guard_make_badly_known_houses_warmer(feeder):
    """Without margins, which would hide most of the difference."""
    traits = {"methods": ["deterministic"], "mismatch": 0.35, "seed": 2}
    [own] = run(feeder, 8, **traits)[1]
    [bare] = run(feeder, 8, learning=False, guard=False, **traits)[1]
    assert own.comfort_rate > bare.comfort_rate + 0.1
    assert own.min_indoor_c > bare.min_indoor_c + 1
    assert own.replans > 0 == bare.replans


def test_houses_with_a_third_node_and_defrost_pauses_stay_warm(feeder):
    [own] = run(feeder, 12, mismatch=0.15, unmodelled=True)[1]
    assert own.comfort_rate > 0.9
    assert own.min_indoor_c > 17


def test_a_lower_risk_costs_more(feeder):
    """By the plan's objective. One day's bill also depends on the heat that it leaves stored."""
    run(feeder, 1, risks=(0.9, 0.0001), guard=False)
    with feeder.database.read() as connection:
        [found] = read_replays(connection)
    costs = {}
    for policy, summary in found.policies.items():
        with open_archive(feeder.database, policy) as archive:
            [costs[summary.risk]] = rows(archive, "SELECT bound, objective FROM runs WHERE bound")
    assert costs[0.9][1] < costs[0.0001][0]


def cut(feeder, table, quantity, start, end, column="start"):
    series = f"SELECT id FROM series WHERE quantity = '{quantity}'"
    with feeder.database.write() as connection:
        connection.exec_driver_sql(
            f"DELETE FROM {table} WHERE series_id IN ({series}) "
            f"AND {column} >= {start} AND {column} < {end}"
        )


@pytest.mark.parametrize(
    ("table", "quantity", "lack"),
    [
        ("readings", "outdoor_temp_c", "the outdoor temperature"),
        ("readings", "load_kw", "the load or PV of zone z1"),
        ("forecasts", "outdoor_temp_c", "a temperature forecast"),
    ],
)
def test_a_day_with_a_hole_is_named_and_counts_for_no_policy(feeder, table, quantity, lack):
    hole = feeder.config.grid(DAY + ONE_DAY)
    cut(feeder, table, quantity, hole.start + 1, hole.end)
    replay_id, summaries, left_out = run(feeder, 3, ("kde", "thermostat"))
    assert left_out == {lack: ["2025-01-22"]}
    assert [summary.days for summary in summaries] == [2, 2]
    assert summaries[0].min_indoor_c > 17.5
    with open_archive(feeder.database, replay_id) as archive:
        [(mean_kw,)] = rows(archive, "SELECT avg(peak_kw) FROM zone_days")
    assert summaries[0].mean_peak_kw == pytest.approx(mean_kw)


@pytest.mark.parametrize("sources", ['["imported"]', '["imported", "tariff"]'])
def test_a_day_without_market_prices_is_left_out(tmp_path, database, sources):
    config = make_config(tmp_path, SHORT_MEMORY + f"[sources]\nprices = {sources}\n")
    feeder = Feeder(config, database, after=3)
    with database.write() as connection:
        for hours in (config.grid(day).hourly for day in (DAY, DAY + 2 * ONE_DAY)):
            prices = Series.means(hours, [0.3] * 24)
            add_readings(connection, Key(Quantity.PRICE, source=IMPORTED), prices, known_at=0)
    assert run(feeder, 3, ["thermostat"])[2] == {"prices": ["2025-01-22"]}


def test_the_forecast_stands_in_for_missing_weather(feeder):
    whole = read_actuals(feeder.config, feeder.database, DAY, DAY + 2 * ONE_DAY)
    cut(feeder, "readings", "outdoor_temp_c", whole[1].grid.start + 1, whole[1].grid.end)
    holed = read_actuals(feeder.config, feeder.database, DAY, DAY + 2 * ONE_DAY)
    with feeder.database.read() as connection:
        forecast_c = expected_outdoor(connection, whole[1].grid, 2**40).value
    assert holed[1].weather.outdoor_c[1:-1] == pytest.approx(slot_means(forecast_c)[1:-1])
    assert holed[0].weather.outdoor_c == pytest.approx(whole[0].weather.outdoor_c)


def test_a_period_that_is_mostly_missing_is_refused_by_name(feeder):
    with pytest.raises(InputError, match=r"lacks the outdoor temperature for 2025-02-07"):
        run(feeder, 40)


def test_a_replay_on_weather_that_was_fetched_after_each_day_learns_its_errors(feeder):
    with feeder.database.write() as connection:  # known at 00:20 of the next local day
        connection.exec_driver_sql(
            "UPDATE readings SET delay_s = 87600 - (start - 18000) % 86400 WHERE series_id IN "
            "(SELECT id FROM series WHERE quantity = 'outdoor_temp_c')"
        )
    with open_archive(feeder.database, run(feeder, 3)[0]) as archive:
        query = "SELECT DISTINCT day FROM {} AND day >= '2025-01-21' ORDER BY day"
        for table in ("forecast_errors WHERE quantity = 'outdoor_temp_c'", "house_errors WHERE 1"):
            assert rows(archive, query.format(table))[:2] == [("2025-01-21",), ("2025-01-22",)]
