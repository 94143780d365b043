"""The real daemon on a fast clock, with a real broker, whatever fails."""

import os
import signal
import sqlite3
from contextlib import closing
from datetime import date

import pytest

from hpd.core.timegrid import HOUR, ONE_DAY
from tests.daemon.stepped import Daemon, Ended, read_log
from tests.support.history import codes
from tests.support.postgres import Postgres
from tests.support.publishing import rows
from tests.support.waiting import wait_for


@pytest.mark.parametrize(
    ("first", "change", "hours"),
    [(date(2026, 3, 1), date(2026, 3, 8), 23), (date(2026, 10, 25), date(2026, 11, 1), 25)],
    ids=["spring", "autumn"],
)
def test_fourteen_nights_through_a_clock_change(start, postgres, first, change, hours):
    winter = start(first, url=postgres.new_database() if hours == 25 else None)
    assert winter.plan().grid.slots == 12 * 4  # started at noon, it plans the rest of today
    for _ in range(14):
        winter.night()
    winter.check()
    assert winter.plan(change).grid.slots == 4 * hours
    assert "prior_temperature_margin" in codes(winter.plan(first)) - codes(winter.plan())
    assert winter.daemon.stop() == 0
    assert [line for line in read_log(winter.folder) if line["level"] == "error"] == []


@pytest.mark.parametrize("fault", ["down", "429", "nulls", "cut-off"])
def test_a_failing_provider_is_waited_for_and_then_replaced(start, fault):
    winter = start()
    winter.providers.faults["open-meteo"] = fault
    winter.evening()
    assert winter.plan() is None
    winter.wait(30)
    assert "temperature_source" in codes(winter.plan())
    assert "temperature_source_failed" in winter.alerts
    winter.providers.faults.clear()
    winter.morning()
    assert "temperature_source" not in codes(winter.plan())
    winter.check(revised=1)


def test_with_all_providers_down_the_last_forecast_serves_and_then_thermostats(start):
    winter = start()
    winter.providers.faults = dict.fromkeys(["open-meteo", "met-norway"], "down")
    for _ in range(2):
        winter.night()
    assert winter.plan().controls_any
    assert "old_temperature_forecast" in codes(winter.plan()) & winter.alerts
    for _ in range(2):
        winter.night()
    assert not winter.plan().controls_any
    assert "no_forecast" in winter.alerts
    winter.providers.faults.clear()
    winter.wait(35)
    assert winter.plan().controls_any


def test_a_broker_that_restarts_gets_its_plans_again(start, mosquitto):
    winter = start()
    mosquitto.stop()
    winter.evening()
    winter.wait(6)
    assert "broker_down" in winter.alerts
    mosquitto.start()
    winter.morning()
    winter.check()
    assert f"hpd/h1/plan/{winter.day}" in mosquitto.retained()


def test_postgresql_restarts(start):
    with closing(Postgres()) as server:
        winter = start(url=server.new_database())
        server.stop()
        winter.evening()
        assert "database_failed" in winter.alerts
        server.start()
        winter.wait(1)
        winter.morning()
        winter.check()


def test_the_sqlite_file_is_locked(start):
    winter = start()
    with closing(sqlite3.connect(winter.folder / "hpd.db", isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        winter.evening()
        assert "database_failed" in winter.alerts
    winter.wait(5)
    winter.morning()
    winter.check()


def test_the_plan_folder_cannot_be_written(start):
    winter = start()
    obstacle = winter.folder / "plans" / str(winter.day + ONE_DAY)
    obstacle.touch()  # unlike a permission, this stops root too
    winter.evening()
    for _ in range(3):
        winter.wait(2)
    assert "delivery_failed" in winter.alerts
    obstacle.unlink()
    winter.morning()
    winter.check()


def test_a_hung_solver_is_killed_and_the_day_is_planned_again(start):
    winter = start(planning="deadline_seconds = 1")
    for solver in winter.daemon.solvers():
        os.kill(solver, signal.SIGSTOP)
    winter.evening()
    assert not winter.plan().controls_any
    assert "solver_failed" in winter.alerts
    winter.wait(31)
    winter.morning()
    winter.check(revised=1)


@pytest.mark.parametrize(
    "stages",
    [
        ["INSERT INTO forecasts", "pickle.find_class", "INSERT INTO house_plans"],
        ["os.rename", "UPDATE deliveries", "INSERT INTO house_days"],
    ],
    ids=["fetch, solve, store", "write, deliver, settle"],
)
def test_sigkill_at_each_stage_of_the_night(start, stages):
    winter = start()
    for stage in stages:
        winter.daemon.ask("die_at", stage)
        with pytest.raises(Ended):
            winter.night()
        assert winter.daemon.exit_code() == -signal.SIGKILL
        winter.restart()
        winter.wait(0)
        winter.morning()
    winter.check()


def test_a_source_that_is_mended_before_a_restart_leads_to_a_plan_at_once(start):
    winter = start()
    winter.providers.faults = dict.fromkeys(["open-meteo", "met-norway"], "down")
    for _ in range(4):
        winter.night()
    assert not winter.plan().controls_any
    winter.providers.faults.clear()
    winter.restart()
    winter.wait(1)
    assert winter.plan().controls_any


def test_status_knows_at_once_that_the_daemon_was_killed(start, postgres):
    for url in (None, postgres.new_database()):
        winter = start(url=url)
        assert winter.status().daemon == "running"
        winter.daemon.close()
        wait_for(lambda winter=winter: winter.status().daemon == "silent", most_s=10)
        assert "daemon_down" in [note.code for note in winter.status().attention]


def test_missed_days_are_settled_on_return(start):
    winter = start()
    assert winter.daemon.stop() == 0
    winter.day += 3 * ONE_DAY
    winter.now += 72 * HOUR
    winter.restart()
    winter.wait(0)
    settled = rows(winter.database, "SELECT day FROM v_runs WHERE job = 'settle' ORDER BY day")
    assert settled == [("2026-01-14",), ("2026-01-15",), ("2026-01-16",)]
    assert winter.plan().controls_any


@pytest.mark.parametrize("on_postgres", [False, True])
def test_a_second_daemon_refuses_to_start(start, postgres, on_postgres):
    winter = start(url=postgres.new_database() if on_postgres else None)
    with closing(Daemon(winter.folder, winter.now)) as second:
        assert second.exit_code() == 1
    assert any("already using" in line["event"] for line in read_log(winter.folder))
    winter.wait(1)
