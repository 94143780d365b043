"""The plan job: forecasts, margins and state in; a verified plan stored and queued."""

import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from datetime import date
from typing import Any

import structlog

from hpd.config import Config
from hpd.executor import Closed, Executor, TaskFailed
from hpd.feeder import Zone
from hpd.inputs.forecast_errors import catch_up
from hpd.inputs.site import Horizon, NoForecast, SiteOutlook, site_outlook
from hpd.inputs.state_estimation import fleet_in_force, wishes_on
from hpd.logs import logged_run
from hpd.planner.problem import Solution
from hpd.plans import Note, Plan, Reason
from hpd.scheduling.plan_builder import after, drafted, unplanned
from hpd.scheduling.problem_builder import Situation, gather
from hpd.scheduling.solver_task import solve_task
from hpd.store.alerts import raise_alert
from hpd.store.database import Database, DatabaseError
from hpd.store.packing import digest_of
from hpd.store.parameters import record_configured
from hpd.store.plans import MarginUsed, add_plan, read_plan, read_revisions
from hpd.store.runs import Run, Status, add_run
from hpd.timegrid import ONE_DAY, Stamp

log = structlog.get_logger()


@dataclass(frozen=True)
class Planned:
    plan: Plan  # the one in force
    is_new: bool
    failure: Note | None = None  # why no schedule was made


@dataclass(frozen=True)
class _Draft:
    plan: Plan
    digest: str
    failure: Note | None = None
    solution: Solution | None = None
    margins_used: list[MarginUsed] = field(default_factory=list)
    inputs: dict[str, Any] = field(default_factory=dict)


def plan_day(
    config: Config,
    database: Database,
    executor: Executor,
    day: date,
    *,
    now: Stamp,
    reason: Reason = "scheduled",
    zones: Sequence[Zone] | None = None,
    why: Sequence[Note] = (),
) -> list[Planned]:
    """Give each zone a plan for the day, or for the rest of it. ``why`` is noted on the plans.

    If no schedule can be made, the houses are told to follow their thermostats. The same inputs
    as before add no revision. A change to today carries over to tomorrow's plan, if there is one.
    """
    horizon = Horizon.of(config, day, now)
    zones = config.zones if zones is None else zones
    with logged_run() as run_id:
        catch_up(config, database, None, as_of=horizon.as_of)
        site: SiteOutlook | NoForecast
        try:
            with database.read() as connection:
                site = site_outlook(connection, config, horizon)
        except NoForecast as error:
            site = error
        job = _Job(config, database, executor, horizon, site, now, reason, tuple(why), run_id)
        results = executor.each(job.plan_zone, zones)

        if horizon.first:
            with database.read() as connection:
                stale = [
                    zone
                    for zone, result in zip(zones, results, strict=True)
                    if result.is_new and read_revisions(connection, zone.id, day + ONE_DAY)
                ]
            if stale:
                tomorrow = day + ONE_DAY
                plan_day(config, database, executor, tomorrow, now=now, reason=reason, zones=stale)
    return results


@dataclass(frozen=True)
class _Job:
    config: Config
    database: Database
    executor: Executor
    horizon: Horizon
    site: SiteOutlook | NoForecast
    now: Stamp
    reason: Reason
    why: tuple[Note, ...]
    run_id: str

    def plan_zone(self, zone: Zone) -> Planned:
        began = time.perf_counter()
        with self.database.write() as connection:
            record_configured(connection, zone.houses, self.now)
            previous = read_plan(connection, zone.id, self.horizon.day)
            revisions = read_revisions(connection, zone.id, self.horizon.day)
        last_digest = revisions[-1].digest if revisions else None
        try:
            draft = self._draft(zone, previous, last_digest)
        except NoForecast as error:
            draft = self._without_schedule(zone, Note("no_forecast", str(error)))
        except (Closed, DatabaseError):
            raise
        except Exception as error:  # whatever is wrong with this zone, its houses need an answer
            log.exception("planning failed", zone=zone.id)
            message = f"Planning failed: {type(error).__name__}: {error}."
            draft = self._without_schedule(zone, Note("planning_failed", message))

        if previous and draft.digest == last_digest:
            return Planned(previous, is_new=False, failure=draft.failure)
        run = self._run(zone, draft, time.perf_counter() - began)
        if draft.failure and previous and previous.controls_any and self.reason == "manual":
            with self.database.write() as connection:  # a failed try by hand spoils no good plan
                add_run(connection, replace(run, status="failed"))
            return Planned(previous, is_new=False, failure=draft.failure)
        plan = replace(after(previous, draft.plan), reason=self.reason, notes=run.notes)
        self._store(plan, run, draft)
        return Planned(plan, is_new=True, failure=draft.failure)

    def _draft(self, zone: Zone, previous: Plan | None, last_digest: str | None) -> _Draft:
        if isinstance(self.site, NoForecast):
            raise self.site
        config, planning = self.config, self.config.planning
        catch_up(config, self.database, zone, as_of=self.horizon.as_of)
        with self.database.read() as connection:
            situation = gather(connection, config, zone, self.horizon, self.site, previous)
        if not situation.controlled.any():
            return _Draft(drafted(situation, None), digest_of("all released", zone.house_ids))

        problem = situation.problem()
        stated = asdict(problem)
        parts = [*stated.pop("fleet").values(), *stated.pop("start").values(), *stated.values()]
        digest = digest_of(
            *parts, zone.house_ids, planning, [v.version for v in situation.versions]
        )
        if previous and digest == last_digest:
            return _Draft(previous, digest)
        try:
            solution = self.executor.run(solve_task(problem, planning))
        except TaskFailed as error:
            failure = Note("solver_failed", f"The solver failed: {error}.")
            return _Draft(drafted(situation, None), digest_of(failure.code, digest), failure)
        margins_used = [*self.site.margins_used, *situation.outlook.margins_used]
        plan = drafted(situation, solution)
        return _Draft(plan, digest, None, solution, margins_used, self._inputs(situation))

    def _without_schedule(self, zone: Zone, failure: Note) -> _Draft:
        horizon = self.horizon
        with self.database.read() as connection:
            wishes = wishes_on(connection, self.config, zone, horizon.published, horizon.as_of)
            _, versions = fleet_in_force(connection, self.config, zone, horizon.as_of)
        plan = unplanned(zone, horizon, wishes, versions)
        return _Draft(plan, digest_of(failure.code, zone.house_ids), failure)

    def _inputs(self, situation: Situation) -> dict[str, Any]:
        return {
            **situation.site.inputs,
            "houses": int(situation.controlled.sum()),
            "risk": self.config.risk.model_dump(mode="json"),
            "planning": self.config.planning.model_dump(mode="json"),
        }

    def _run(self, zone: Zone, draft: _Draft, seconds: float) -> Run:
        notes, solution = [*self.why, *draft.plan.notes], draft.solution
        if draft.failure:
            notes.insert(0, draft.failure)
        if solution and solution.hit_deadline:
            notes.append(Note("deadline", "The solver ran out of time; this is its best so far."))
        if solution and self.executor.fallback:
            notes.append(Note("cluster_failed", self.executor.fallback))
        status: Status = "degraded" if any(note.needs_attention for note in notes) else "ok"
        return Run(
            run_id=self.run_id,
            job="plan",
            zone=zone.id,
            day=self.horizon.day,
            started_at=self.now,
            as_of=self.horizon.as_of,
            status="thermostat" if draft.failure else status,
            seconds=seconds,
            objective=solution.objective if solution else None,
            bound=solution.bound if solution else None,
            gap=solution.gap if solution else None,
            inputs=draft.inputs,
            notes=tuple(notes),
            error=draft.failure.message if draft.failure else None,
        )

    def _store(self, plan: Plan, run: Run, draft: _Draft) -> None:
        with self.database.write() as connection:
            add_plan(
                connection,
                plan,
                run,
                digest=draft.digest,
                margins_used=draft.margins_used,
                channels=self.config.publish.channels,
            )
            for note in plan.notes:
                if note.needs_attention and self.now < plan.grid.end:
                    raise_alert(connection, note, subject=plan.zone, day=plan.day, now=self.now)
        day = plan.day.isoformat()
        log.info("planned", zone=plan.zone, day=day, revision=plan.revision, status=run.status)
