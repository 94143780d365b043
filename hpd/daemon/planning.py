"""See that today, and from planning time tomorrow, has a plan in every zone."""

import math
import threading
from datetime import date
from itertools import takewhile

import structlog
from sqlalchemy import Connection

from hpd.daemon.context import Context
from hpd.feeder import Zone
from hpd.jobs.fetch import fetch_forecasts
from hpd.jobs.guard import guard
from hpd.jobs.plan import plan_day
from hpd.store.plans import read_plan, read_revisions
from hpd.store.runs import read_plan_runs
from hpd.timegrid import HOUR, MINUTE, ONE_DAY, Stamp, is_due, local_date

log = structlog.get_logger()

_TO_FETCH_AND_PUBLISH_S = 15 * MINUTE
_LONGEST_WAIT_S = 2 * HOUR  # for a plan to begin, with the houses on their thermostats


class PlanningDuties:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._config = context.config
        self._revising = threading.Lock()  # two jobs at once would claim the same revision
        self._planned: dict[date, set[str]] = {}
        self._looked_at: Stamp = 0
        self._tried_at: dict[date, Stamp] = {}
        self.status = "Starting."

    @property
    def longest_s(self) -> float:
        """Ample for the guard and the night to plan two days each, with every solve overrunning."""
        return HOUR + 4 * self._solving_s(workers=1)

    def plan_what_is_due(self) -> None:
        now = self._context.now()
        today = local_date(now, self._config.timezone)
        due = [day for day in (today, today + ONE_DAY) if now >= self._config.planning_time(day)]
        known = self._planned if now >= self._looked_at else {}  # or the clock has stepped back
        self._planned, self._looked_at = {day: known.get(day, set()) for day in due}, now
        for day in due:
            with self._context.database.read() as connection:
                lacking = [z for z in self._config.zones if self._lacks_plan(connection, z, day)]
                unscheduled = [
                    z for z in self._config.zones if self._may_recover(connection, z, day)
                ]
            if lacking:
                self._plan_in_time(day, lacking)
            elif unscheduled:
                self._fetch(day, fall_back=True)
                self._plan(day, unscheduled)
        self._update_status(due)

    def guard(self) -> None:
        context = self._context
        with self._revising:
            guard(self._config, context.database, context.executor, now=context.now())

    def _lacks_plan(self, connection: Connection, zone: Zone, day: date) -> bool:
        """A plan made by hand before planning time does not count, nor one for other houses.

        Nor does one made while the clock was far ahead, which leaves out hours still to come.
        """
        if zone.id in self._planned[day]:
            return False
        revisions = read_revisions(connection, zone.id, day)
        due_at = self._config.planning_time(day)
        if any(r.known_at >= due_at and r.reason != "guard" for r in revisions):
            plan = read_plan(connection, zone.id, day)
            needed_from = max(self._context.now(), self._config.grid(day).start) + _LONGEST_WAIT_S
            if (
                plan
                and {part.house for part in plan.houses} == set(zone.house_ids)
                and plan.grid.start <= needed_from
            ):
                self._planned[day].add(zone.id)
                return False
        return True

    def _may_recover(self, connection: Connection, zone: Zone, day: date) -> bool:
        """Whether to try again for a zone on thermostats. Each failed solve doubles the wait."""
        newest_first = read_revisions(connection, zone.id, day)[::-1]
        failed = list(takewhile(lambda revision: revision.status == "thermostat", newest_first))
        if not failed:
            return False
        wait_s = self._config.daemon.recover_minutes * MINUTE
        doubled_s = wait_s << (len(failed) - 1)
        retry_at, now = failed[0].known_at + doubled_s, self._context.now()
        return is_due(retry_at, now, longest_wait_s=doubled_s) and self._has_waited(day, wait_s)

    def _plan_in_time(self, day: date, zones: list[Zone]) -> None:
        """Wait for the first-choice sources until the deadline, then make do."""
        if self._context.now() >= self._deadline(day):
            self._fetch(day, fall_back=True)
        elif not (
            self._has_waited(day, self._config.daemon.source_retry_minutes * MINUTE)
            and self._fetch(day, fall_back=False)
        ):
            return
        self._plan(day, zones)

    def _deadline(self, day: date) -> Stamp:
        config = self._config
        needed_s = _TO_FETCH_AND_PUBLISH_S + self._solving_s(self._context.executor.width)
        patience_s = config.daemon.source_patience_minutes * MINUTE
        return min(config.planning_time(day) + patience_s, config.grid(day).start - needed_s)

    def _solving_s(self, workers: int) -> int:
        rounds = math.ceil(len(self._config.zones) / workers)
        return rounds * math.ceil(1.5 * self._config.planning.deadline_seconds + MINUTE)

    def _has_waited(self, day: date, seconds: int) -> bool:
        return abs(self._context.now() - self._tried_at.get(day, 0)) >= seconds

    def _fetch(self, day: date, *, fall_back: bool) -> bool:
        context, is_complete = self._context, False
        now = context.now()
        with context.reporting_failure("fetch"):
            is_complete = fetch_forecasts(
                self._config, context.database, day, now=now, fall_back=fall_back, stop=context.stop
            )
        if fall_back or not is_complete:
            self._tried_at[day] = now
        return is_complete

    def _plan(self, day: date, zones: list[Zone]) -> None:
        context = self._context
        with self._revising:
            now = context.now()
            if now < self._config.grid(day).end:
                plan_day(
                    self._config, context.database, context.executor, day, now=now, zones=zones
                )
        self._planned[day].update(zone.id for zone in zones)

    def _update_status(self, due: list[date]) -> None:
        with self._context.database.read() as connection:
            status = " ".join(self._describe(connection, day) for day in due)
        if status != self.status:
            self.status = status
            log.info(status)

    def _describe(self, connection: Connection, day: date) -> str:
        if len(self._planned[day]) < len(self._config.zones):
            return f"{day}: waiting for the sources."
        latest = read_plan_runs(connection, day)
        if unscheduled := [run for run in latest.values() if run.status == "thermostat"]:
            cause = unscheduled[0].notes[0].code.replace("_", " ")
            return f"{day}: {cause}, so houses follow their thermostats."
        return f"{day}: planned."
