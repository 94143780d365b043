"""The system clock steps back and forward."""

import threading
from datetime import datetime, timedelta

import pytest

from hpd.daemon.scheduler import Clock, Duty, Scheduler
from hpd.timegrid import DAY, HOUR, MINUTE, ONE_DAY
from tests.support.publishing import rows
from tests.support.waiting import wait_for


@pytest.mark.parametrize("days", [-1, 20_000])
def test_the_duties_go_on(monkeypatch, days):
    class Stepped(datetime):
        step = timedelta()

        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + cls.step

    for module in ("apscheduler.schedulers.base", "hpd.daemon.scheduler"):
        monkeypatch.setattr(f"{module}.datetime", Stepped)
    done = threading.Semaphore(0)
    scheduler = Scheduler([Duty("renew", done.release, 0.01)], Clock(), alerter=None)
    scheduler.start()
    assert done.acquire(timeout=60)
    Stepped.step = timedelta(days=days)
    while done.acquire(blocking=False):
        pass
    assert all(done.acquire(timeout=60) for _ in range(5))
    scheduler.stop()


def steps(winter):
    documents = winter.hook.documents
    return [alert["subject"] for alert in documents if alert["code"] == "clock_stepped"]


def test_steps_back_plan_no_day_twice_and_raise_an_alert(start):
    winter = start()
    winter.set_clock(winter.now - 10 * MINUTE)  # to before its first plan begins
    winter.night()
    assert steps(winter) == ["clock back"]
    winter.set_clock(winter.now - 3 * HOUR)  # to before midnight, and planning time
    winter.step(winter.config.planning_time(winter.day))
    winter.morning()
    winter.check()

    assert winter.daemon.stop() == 0
    winter.now -= 20 * MINUTE
    winter.restart()
    wait_for(lambda: len(steps(winter)) == 2, lambda: winter.wait(0), most_s=30)


def test_days_that_a_wrong_clock_has_visited_are_planned_and_settled_when_they_come(start):
    winter = start()
    winter.set_clock(winter.now + 2 * DAY)
    winter.set_clock(winter.now - 2 * DAY)
    assert steps(winter) == ["clock forward", "clock back"]
    for _ in range(2):
        winter.night()
        assert winter.plan().grid == winter.config.grid(winter.day)
    settled = f"SELECT count(*) FROM v_house_days WHERE day = '{winter.day - ONE_DAY}'"
    assert rows(winter.database, settled) == [(3,)]


def test_a_clock_that_starts_from_long_ago_makes_up_no_history(start):
    winter = start()
    winter.night()
    winter.set_clock(winter.now - 9000 * DAY)
    winter.set_clock(winter.now + 9000 * DAY)
    winter.night()
    settled = "SELECT DISTINCT day FROM v_runs WHERE job = 'settle' ORDER BY day"
    assert rows(winter.database, settled) == [("2026-01-14",), ("2026-01-15",)]
