"""The system clock steps back and forward."""

import threading
from datetime import datetime, timedelta

import pytest

from hpd.connectors.publish.alerts import Alerter
from hpd.core.timegrid import DAY, HOUR, MINUTE
from hpd.daemon.scheduler import Clock, Duty, Scheduler
from tests.support.publishing import rows
from tests.support.waiting import wait_for


@pytest.mark.parametrize("days", [-1, 20_000])
def test_the_duties_go_on(monkeypatch, config, database, days):
    class Stepped(datetime):
        step = timedelta()

        @classmethod
        def now(cls, tz=None):
            return datetime.now(tz) + cls.step

    for module in ("apscheduler.schedulers.base", "hpd.daemon.scheduler"):
        monkeypatch.setattr(f"{module}.datetime", Stepped)
    done = threading.Semaphore(0)
    scheduler = Scheduler(Clock(), Alerter(config, database, now=int))
    scheduler.assign([Duty("renew", done.release, 0.01)])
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


def test_a_clock_that_was_far_out_leaves_no_day_undone_and_makes_up_none(start):
    winter = start()
    for error_s in (2 * DAY, -9000 * DAY):
        winter.set_clock(winter.now + error_s)
        winter.set_clock(winter.now - error_s)
        winter.night()
        assert winter.plan().grid == winter.config.grid(winter.day)
    assert steps(winter)[:2] == ["clock forward", "clock back"]
    settled = "SELECT day, count(*) FROM v_house_days GROUP BY day ORDER BY day"
    assert rows(winter.database, settled) == [("2026-01-14", 3), ("2026-01-15", 3)]
    assert rows(winter.database, "SELECT min(day) FROM runs WHERE job = 'settle'") == [
        ("2026-01-14",)
    ]
