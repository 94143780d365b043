"""A failed fit's alert, with the real scheduler waking the duty."""

import threading
from contextlib import contextmanager

from hpd.connectors.publish.alerts import Alerter
from hpd.core.errors import HpdError
from hpd.core.timegrid import HOUR
from hpd.daemon import settlement
from hpd.daemon.context import Context
from hpd.daemon.scheduler import Clock, Duty, Scheduler
from hpd.store.alerts import read_open_alerts
from tests.support.history import DAY, Inline
from tests.support.waiting import wait_for


@contextmanager
def running(scheduler):
    scheduler.start()
    try:
        yield
    finally:
        scheduler.stop()
        scheduler.wait_until_idle(60)


def test_it_has_the_subject_fit_and_stays_open_until_a_fit_succeeds(config, database, monkeypatch):
    def fail(*_, **__):
        raise HpdError("The worker died.")

    now = config.grid(DAY).start + 20 * HOUR
    alerter = Alerter(config, database, now=lambda: now)
    context = Context(
        config, database, Inline(), alerter, lambda: now, threading.Event(), threading.Lock()
    )

    def open_after_some_turns(duties):
        turns, scheduler = [], Scheduler(Clock(), alerter)
        scheduler.assign([Duty("fit", lambda: turns.append(duties.fit_once_a_day()), 0.01)])
        with running(scheduler):
            wait_for(lambda: len(turns) > 2)
        alerter.send()
        with database.read() as connection:
            return [alert.trouble for alert in read_open_alerts(connection)]

    duties = settlement.SettlementDuties(context)
    duties.settle_what_is_due()
    with monkeypatch.context() as patch:
        patch.setattr(settlement, "fit_due", fail)
        assert open_after_some_turns(duties) == [("job_failed", "fit")]
    reloaded = settlement.SettlementDuties(context)
    assert open_after_some_turns(reloaded) == [("job_failed", "fit")]
    reloaded.settle_what_is_due()
    assert open_after_some_turns(reloaded) == []
