from datetime import timedelta

import numpy as np
import pytest

from hpd.errors import InputError
from hpd.quantities import IMPORTED, Key, Quantity
from hpd.replay.backtest import replay
from hpd.replay.policies import policies_of
from hpd.series import Series
from hpd.store.plans import read_plan
from hpd.store.replays import Scenario, open_archive, read_replays
from hpd.store.time_series import add_forecasts, add_readings
from hpd.timegrid import ONE_DAY, days
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.publishing import rows
from tests.support.site import make_config


@pytest.fixture
def feeder(tmp_path, database):
    return Feeder(make_config(tmp_path, SHORT_MEMORY), database, after=16)


def run(feeder, length, methods=("kde",), risks=(), **traits):
    scenario = Scenario(first_day=DAY, last_day=DAY + timedelta(length - 1), **traits)
    policies = policies_of(methods, risks)
    return replay(feeder.config, feeder.database, Inline(), scenario, policies, now=0)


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
    feeder = Feeder(make_config(tmp_path, SHORT_MEMORY), any_database, after=3)
    methods = "kde", "thermostat", "tank-hysteresis"
    first = run(feeder, 3, methods, mismatch=0.1)
    assert run(feeder, 3, methods, mismatch=0.1) == first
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
    bold, careful, _ = run(feeder, 2, ("kde", "thermostat"), (0.9, 0.0001))[1]
    assert (bold.risk, careful.risk) == (0.9, 0.0001)
    assert bold.mean_total_cost < careful.mean_total_cost


def test_days_without_data_are_refused_by_name(feeder):
    with pytest.raises(InputError, match=r"lacks .* 2025-02-07"):
        run(feeder, 30)
