"""Put the daemon together, run it, and take it apart again."""

import threading
from contextlib import closing

import structlog

from hpd import __version__
from hpd.config import Config
from hpd.config.cross_checks import check_messaging
from hpd.daemon.clock_steps import ClockWatch
from hpd.daemon.context import Context
from hpd.daemon.dashboard import Dashboard
from hpd.daemon.messaging import MessagingDuties
from hpd.daemon.planning import PlanningDuties
from hpd.daemon.scheduler import Clock, Duty, Scheduler
from hpd.daemon.settlement import SettlementDuties
from hpd.daemon.systemd import notify, watchdog_period_s
from hpd.executor import open_executor
from hpd.plans import Note
from hpd.publish.alerts import Alerter
from hpd.publish.webhook import check_webhooks
from hpd.store.database import Database, DatabaseError
from hpd.store.key_value import read_stored, write_stored
from hpd.store.lock import AlreadyRunning, Lock, daemon_lock
from hpd.timegrid import DAY, HOUR, MINUTE, Stamp
from hpd.web.service import Service

log = structlog.get_logger()

_PULSE_S = 5
_FINISH_S = 2


def run(config: Config, database: Database, stop: threading.Event, clock: Clock) -> None:
    """Work until ``stop`` is set. Raise if another daemon has the database, or takes it."""
    check_messaging(config)
    check_webhooks(config)
    with closing(daemon_lock(database)) as lock, open_executor(config.executor) as executor:
        lock.hold()
        alerter = Alerter(config, database, now=clock.now)
        _Daemon(Context(config, database, executor, alerter, clock.now, stop), lock, clock).run()


class _Daemon:
    def __init__(self, context: Context, lock: Lock, clock: Clock) -> None:
        self._context = context
        self._lock = lock
        self._started_at = context.now()
        self._ousted: AlreadyRunning | None = None
        self._planning = PlanningDuties(context)
        self._messaging = MessagingDuties(context)
        self._clock_watch = ClockWatch(context, clock.booted_at, self._messaging.resend_plans)
        collector = self._messaging.collector
        web = Service(context.config, context.database, collector, context.now, self._is_healthy)
        self._dashboard = Dashboard(web, context.stop)
        self._scheduler = Scheduler(self._duties(), clock, context.alerter)

    def run(self) -> None:
        with closing(self._dashboard):
            self._dashboard.open_if_possible()
            self._messaging.start()
            self._scheduler.start()
            try:
                notify(READY=1)
                houses = len(self._context.config.houses)
                log.info("hpd is running.", version=__version__, houses=houses)
                self._context.stop.wait()
            finally:
                self._stop_working()
        self._sign_off()
        if self._ousted:
            raise self._ousted

    def _duties(self) -> list[Duty]:
        context, planning = self._context, self._planning
        settlement = SettlementDuties(context)
        guard_s = context.config.guard.every_minutes * MINUTE
        return [
            Duty("pulse", self._pulse, min(_PULSE_S, (watchdog_period_s() or HOUR) / 2)),
            Duty("hold the lock", self._hold_lock, 5),
            Duty("watch the clock", self._clock_watch.check, 2),
            Duty("heartbeat", self._write_heartbeat, MINUTE),
            Duty("plan", planning.plan_what_is_due, 10, planning.longest_s),
            Duty("guard", planning.guard, guard_s, planning.longest_s),
            Duty("settle", settlement.settle_what_is_due, 10, 6 * HOUR),
            Duty("fit", settlement.fit_once_a_day, MINUTE, DAY),
            Duty("serve the dashboard", self._dashboard.open, 10),
            Duty("send alerts", context.alerter.send, 5),
            *self._messaging.duties(),
        ]

    def _is_healthy(self) -> bool:
        return not (self._scheduler.stalled() or self._context.stop.is_set())

    def _pulse(self) -> None:
        """A duty like the others, so the watchdog goes hungry if the scheduler stops."""
        if stalled := self._scheduler.stalled():
            message = f"The job {stalled!r} is stuck, so hpd needs a restart."
            self._context.alerter.report(Note("stalled", message), stalled)
            notify(STATUS=message)
        elif watchdog_period_s():
            notify(WATCHDOG=1, STATUS=self._planning.status)
        else:
            notify(STATUS=self._planning.status)

    def _hold_lock(self) -> None:
        try:
            self._lock.hold()
        except AlreadyRunning as error:
            self._ousted = error
            self._context.stop.set()

    def _write_heartbeat(self, stopped_at: Stamp | None = None) -> None:
        with self._context.database.write() as connection:
            if last := read_stored(connection, "daemon"):
                self._clock_watch.check_against(last["heartbeat"])
            if stopped_at or not self._context.stop.is_set():
                times = {"heartbeat": self._context.now(), "started_at": self._started_at}
                write_stored(connection, "daemon", times | {"stopped_at": stopped_at})

    def _stop_working(self) -> None:
        """The houses come first: what follows may be cut short."""
        self._context.stop.set()
        self._messaging.close()
        notify(STOPPING=1)
        self._scheduler.stop()
        self._context.executor.close()

    def _sign_off(self) -> None:
        self._scheduler.wait_until_idle(_FINISH_S)
        collector = self._messaging.collector
        try:
            collector.flush()
            if not self._ousted:
                self._write_heartbeat(stopped_at=self._context.now())
        except DatabaseError as error:
            log.error(str(error), readings_lost=collector.waiting)
        log.info("hpd has stopped.")
