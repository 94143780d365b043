"""See that today, and from planning time tomorrow, has a plan in every zone."""

import math
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import takewhile

import structlog
from sqlalchemy import Connection

from hpd.core.timegrid import DAY, HOUR, MINUTE, ONE_DAY, Stamp, is_due, local_date
from hpd.daemon.context import Context
from hpd.domain.feeder import Zone
from hpd.domain.plans import Note
from hpd.inputs.outdated import CONFIG_CHANGED, stand_ins, why_outdated
from hpd.jobs.fetch import fetch_forecasts
from hpd.jobs.follow_config import withdraw_orphaned_plans
from hpd.jobs.guard import guard
from hpd.jobs.plan import plan_day
from hpd.jobs.planning.trigger import Trigger
from hpd.jobs.reduce import follow_reductions
from hpd.store.lock import planning_lock
from hpd.store.overrides import read_overrides
from hpd.store.plans import read_plan, read_revisions
from hpd.store.reductions import LONGEST_S, read_in_force
from hpd.store.runs import read_plan_runs
from hpd.store.summaries import Period, read_plan_days

log = structlog.get_logger()

_TO_FETCH_AND_PUBLISH_S = 15 * MINUTE
_LONGEST_WAIT_S = 2 * HOUR  # for a plan to begin, with the houses on their thermostats


class PlanningDuties:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._config = context.config
        self._revising = context.revising
        self._started_at, self._reviewed_at = context.now(), 0
        self._planned: dict[date, set[str]] = {}
        self._looked_at: Stamp = 0
        self._tried_at: dict[date, Stamp] = {}
        self._orders: list[int] | None = None
        self._overrides: list[int] = []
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
        is_review = (
            abs(now - self._reviewed_at) >= self._config.daemon.source_retry_minutes * MINUTE
        )
        if is_review:
            if self._orders:  # a plan for one of them may have failed
                self._follow_reductions()
            withdraw_orphaned_plans(self._config, self._context.database, now=now)
            for day in (today, today + ONE_DAY):
                self._revise_if_outdated(day)
            self._reviewed_at = now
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

    def follow_operator(self) -> None:
        """Plan again as soon as a reduction, a release or a change of band is ordered or ended."""
        now = self._context.now()
        with self._context.database.read() as connection:
            orders = [order.id for order in read_in_force(connection, now, now + LONGEST_S, now)]
            found = read_overrides(connection, now, now + 2 * DAY, as_of=now)
        overrides = [override.id for override in found if override.author == "operator"]
        if orders != self._orders:
            self._follow_reductions()
            self._orders = orders
        if overrides != self._overrides:
            self.guard()
            self._overrides = overrides

    def _follow_reductions(self) -> None:
        context = self._context
        with planning_lock(context.database), self._revising:  # the command may be doing the same
            follow_reductions(self._config, context.database, context.executor, now=context.now())

    def _revise_if_outdated(self, day: date) -> None:
        context, config = self._context, self._config
        with context.database.read() as connection:
            plans = read_plan_days(connection, Period(day, day))
        awaits_a_source = any(stand_ins(plan.notes) for plan in plans)
        if awaits_a_source and self._has_waited(day, config.daemon.recover_minutes * MINUTE):
            self._fetch(day, fall_back=False)
            self._tried_at[day] = context.now()
        outdated = defaultdict(list)
        with context.database.read() as connection:
            for zone in config.zones if plans else ():
                if why := why_outdated(connection, config, zone, day, context.now()):
                    outdated[why].append(zone)
        if CONFIG_CHANGED in outdated:
            self._fetch(day, fall_back=True)
        for why, zones in outdated.items():
            trigger = Trigger.SCHEDULE if why == CONFIG_CHANGED else Trigger.BETTER_INPUTS
            self._plan(day, zones, trigger, [why])

    def _lacks_plan(self, connection: Connection, zone: Zone, day: date) -> bool:
        """A plan made by hand before planning time does not count.

        Nor does one made while the clock was far ahead, which leaves out hours still to come.
        """
        if zone.id in self._planned[day]:
            return False
        revisions = read_revisions(connection, zone.id, day)
        due_at = self._config.planning_time(day)
        if any(r.known_at >= due_at and r.reason != "guard" for r in revisions):
            plan = read_plan(connection, zone.id, day)
            needed_from = max(self._context.now(), self._config.grid(day).start) + _LONGEST_WAIT_S
            if plan and plan.grid.start <= needed_from:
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
        is_fresh_start = day not in self._tried_at and failed[0].made_at <= self._started_at
        is_time = is_due(retry_at, now, longest_wait_s=doubled_s) and self._has_waited(day, wait_s)
        return is_fresh_start or is_time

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
        self._planned[day].update(zone.id for zone in zones)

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

    def _plan(
        self,
        day: date,
        zones: list[Zone],
        trigger: Trigger = Trigger.SCHEDULE,
        why: Sequence[Note] = (),
    ) -> None:
        config, database, executor = self._config, self._context.database, self._context.executor
        with self._revising:
            if (now := self._context.now()) < config.grid(day).end:
                plan_day(
                    config, database, executor, day, now=now, trigger=trigger, zones=zones, why=why
                )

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
