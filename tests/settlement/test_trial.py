from datetime import timedelta

import numpy as np
import pytest

from hpd.inputs.trial_days import read_trial_days
from hpd.report.document import write_report
from hpd.scheduling.trial import arm_of
from hpd.settlement.trial import TrialDay, trial_result
from hpd.simulation.replay.backtest import replay, trial_of
from hpd.simulation.replay.policies import policies_of
from hpd.store.replays import Scenario
from tests.support.history import DAY, SHORT_MEMORY, Feeder, Inline
from tests.support.living import Living
from tests.support.site import make_config


def winter(seed, days=48):
    """hpd takes 8 kW off a peak that follows the weather. Each block's first day is spoilt."""
    random, outdoor_c = np.random.default_rng(seed), 0
    for day in (DAY + timedelta(n) for n in range(days)):
        outdoor_c, into = 0.8 * outdoor_c + random.normal(0, 3), day.toordinal() % 3
        planned = arm_of(day, 3, seed) == "hpd"
        peak_kw = (
            40 - 1.5 * outdoor_c - 8 * planned + random.normal(0, 2) + 30 * (not into) * planned
        )
        yield TrialDay(day.toordinal() - into, not into, planned, outdoor_c, peak_kw, 1, 1, 1)


def test_the_interval_covers_the_truth_about_as_often_as_it_says():
    peaks = [trial_result(winter(seed)).changes[0] for seed in range(300)]
    assert np.mean([peak.low < -8 < peak.high for peak in peaks]) == pytest.approx(0.95, abs=0.03)
    assert np.mean([peak.high < 0 for peak in peaks]) > 0.95


def test_two_weeks_are_too_few_to_tell():
    assert trial_result(winter(0, 14)).changes == []


def test_a_trial_leaves_whole_blocks_to_the_thermostats_and_reports(tmp_path, database):
    lived = Living(tmp_path, database, 4, "[trial]\nenabled = true\nblock_days = 2").run()
    arms = [arm_of(DAY + timedelta(n), 2, 0) for n in range(4)]
    assert [set(day) == {"thermostat"} for day in np.reshape(lived.commands, (4, -1))] == [
        arm == "thermostats" for arm in arms
    ]
    with database.read() as connection:
        days = read_trial_days(connection, DAY, DAY + timedelta(9))
    assert [day.is_planned for day in days] == [arm == "hpd" for arm in arms]
    assert len(set(arms)) == 2
    write_report(lived.config, database, tmp_path / "r.html", now=lived.config.grid(DAY).end * 2)
    assert "Too few days to tell" in (tmp_path / "r.html").read_text()


def test_a_replayed_trial_counts_its_blocks_though_it_keeps_no_readings(tmp_path, database):
    config = make_config(tmp_path, SHORT_MEMORY)
    Feeder(config, database, after=4)
    scenario = Scenario(first_day=DAY, last_day=DAY + timedelta(3), trial=2, guard=False)
    done = replay(config, database, Inline(), scenario, policies_of(["kde"], [0.1]), now=0)
    result = trial_of(database, *done.policies)
    assert result.planned_blocks + result.thermostat_blocks == 2
