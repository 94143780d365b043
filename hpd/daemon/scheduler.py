"""The duties and their scheduler. Each has a thread, so that none waits for another.

Only intervals are used, in UTC. What hangs on the wall clock is for the duties to work out, out of
reach of cron triggers and their trouble with clock changes.

APScheduler times even its intervals by the system clock, and holds that to be the user's problem.
`_Every` keeps the duties going when that clock steps forward, and `_keep_pace` when it steps back.
"""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import structlog
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.jobstores.base import JobLookupError
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from hpd.connectors.publish.alerts import Alerter
from hpd.core.errors import HpdError
from hpd.core.logs import logged_run
from hpd.core.timegrid import MINUTE, Stamp
from hpd.domain.plans import Note
from hpd.executor import Closed
from hpd.store.database import DatabaseError

log = structlog.get_logger()

_ASLEEP_AFTER_S = 2 * MINUTE
_PACE_S = 1
_MOST_DUTIES = 32
_UPTIME = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


@dataclass(frozen=True)
class Clock:
    """Tells the time, and wakes the duties."""

    now: Callable[[], Stamp] = lambda: int(time.time())
    monotonic: Callable[[], float] = time.monotonic
    # By the system clock. It changes only when that is set, not when the machine sleeps.
    booted_at: Callable[[], float] = lambda: time.time() - time.clock_gettime(_UPTIME)
    scheduler: BackgroundScheduler = field(
        default_factory=lambda: BackgroundScheduler(timezone=UTC)
    )


@dataclass
class Duty:
    name: str
    work: Callable[[], object]
    every_s: float
    longest_s: float = 15 * MINUTE  # beyond this it counts as stuck
    busy_since: float | None = field(default=None, init=False)
    failure: str | None = field(default=None, init=False)


class _Every(BaseTrigger):  # type: ignore[misc]
    """Counts from now. An interval trigger would first list every time that a step has skipped."""

    def __init__(self, seconds: float) -> None:
        self.interval = timedelta(seconds=seconds)

    def get_next_fire_time(self, _previous: datetime | None, now: datetime) -> datetime:
        return now + self.interval


class Scheduler:
    def __init__(self, clock: Clock, alerter: Alerter) -> None:
        self._duties: dict[str, Duty] = {}
        self._alerter = alerter
        self._monotonic = clock.monotonic
        self._woken_at = clock.monotonic()
        self._stopping = threading.Event()
        self._pacer = threading.Thread(target=self._keep_pace, name="pace", daemon=True)
        # It warns of each wake-up that finds a duty still at work, which here is normal.
        logging.getLogger("apscheduler").setLevel(logging.ERROR)
        self._scheduler = clock.scheduler
        self._scheduler.add_executor(ThreadPoolExecutor(_MOST_DUTIES))

    def assign(self, duties: Sequence[Duty]) -> None:
        """Each takes over from the one of its name, once that has finished what it is doing."""
        for name in self._duties.keys() - {duty.name for duty in duties}:
            self._scheduler.remove_job(name)
        known, self._duties = self._duties, {d.name: self._duties.get(d.name, d) for d in duties}
        for duty in duties:
            own, timing = self._duties[duty.name], {"next_run_time": datetime.now(UTC)}
            own.work, own.longest_s = duty.work, duty.longest_s
            if duty.name in known:
                self._scheduler.modify_job(duty.name, trigger=_Every(duty.every_s), **timing)
            else:
                self._scheduler.add_job(
                    self._perform,
                    _Every(duty.every_s),
                    [own],
                    id=duty.name,
                    misfire_grace_time=None,
                    **timing,
                )

    def start(self) -> None:
        self._scheduler.start()
        self._pacer.start()

    def stop(self) -> None:
        self._stopping.set()
        self._pacer.join()
        self._scheduler.shutdown(wait=False)

    def wait_until_idle(self, most_s: float) -> None:
        give_up_at = time.monotonic() + most_s
        while (
            any(duty.busy_since for duty in self._duties.values()) and time.monotonic() < give_up_at
        ):
            time.sleep(0.02)

    def stalled(self) -> str | None:
        """What has stalled, if anything has."""
        now = self._monotonic()
        if now - self._woken_at > _ASLEEP_AFTER_S:
            return "the scheduler"
        stuck = (d.name for d in self._duties.values() if now - (d.busy_since or now) > d.longest_s)
        return next(stuck, None)

    def _keep_pace(self) -> None:
        """Wake any duty that is further off than its interval. This wait is monotonic."""
        while not self._stopping.wait(_PACE_S):
            for job in self._scheduler.get_jobs():
                if job.next_run_time > datetime.now(UTC) + job.trigger.interval:
                    with suppress(JobLookupError):  # a reload has just ended it
                        job.modify(next_run_time=datetime.now(UTC))

    def _perform(self, duty: Duty) -> None:
        duty.busy_since = self._woken_at = self._monotonic()
        with logged_run():
            try:
                duty.work()
            except Closed:
                pass
            except Exception as error:
                report_failure(self._alerter, duty.name, error, is_news=str(error) != duty.failure)
                duty.failure = str(error)
            else:
                duty.failure = None
                for code in ("job_failed", "stalled"):
                    self._alerter.report_state(code, duty.name, None)
            finally:
                duty.busy_since = None


def report_failure(alerter: Alerter, job: str, error: Exception, *, is_news: bool = True) -> None:
    is_foreseen = isinstance(error, HpdError)
    # The text of an error that nobody foresaw may hold anything, so only the log gets it.
    cause = str(error) if is_foreseen else f"{type(error).__name__}. The log has the traceback."
    message = f"The job {job!r} failed: {cause}"
    if is_news:
        log.error(message, exc_info=None if is_foreseen else error)
    if isinstance(error, DatabaseError):
        alerter.report_database(error)
    else:
        alerter.report(Note("job_failed", message), job)
