"""The night: read the inputs, add margins, solve, and store the plan and queue it for delivery.

`_Job.draft` has the steps in order.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import structlog

from hpd.config import Config
from hpd.executor import Closed, Executor, TaskFailed
from hpd.feeder import Zone
from hpd.inputs.comfort import read_band
from hpd.inputs.plan_forecasts import NoForecast
from hpd.inputs.state_estimation import read_fleet
from hpd.inputs.zone import read_zone_inputs
from hpd.jobs.score import catch_up
from hpd.jobs.screen import screen
from hpd.logs import logged_run
from hpd.planner.problem import Solution
from hpd.plans import MarginUsed, Note, Plan, Reason
from hpd.scheduling.appraisal import is_worth_a_revision, not_worth_switching
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.margins import margins_for
from hpd.scheduling.plan_builder import build_plan, thermostat_plan, with_the_past
from hpd.scheduling.problem_builder import build_problem
from hpd.scheduling.solver_task import solve_task
from hpd.scheduling.trial import arm_of
from hpd.store.alerts import raise_alert
from hpd.store.database import Database, DatabaseError
from hpd.store.outcomes import read_outcomes
from hpd.store.packing import digest_of
from hpd.store.parameters import record_configured
from hpd.store.plans import add_plan, next_revision, read_addressees, read_plan, read_revisions
from hpd.store.runs import Run, add_run, run_of
from hpd.timegrid import ONE_DAY, Stamp

log = structlog.get_logger()


@dataclass(frozen=True)
class Planned:
    plan: Plan  # the one in force
    is_new: bool
    failure: Note | None = None  # why no schedule was made
    what_if: Run | None = None  # then the plan is not the one in force, and neither is stored


@dataclass(frozen=True)
class _Draft:
    plan: Plan
    digest: str  # of its inputs
    failure: Note | None = None
    solution: Solution | None = None
    margins_used: list[MarginUsed] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)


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
    if_worthwhile: bool = False,
    rationed: bool = False,
    optional: bool = False,
) -> list[Planned]:
    """Give each zone a plan for the day, or for the rest of it. ``why`` is noted on the plans.

    If no schedule can be made, the houses are told to follow their thermostats, unless they have
    one and the try was ``optional``. The same inputs as before add no revision, nor does a small
    gain ``if_worthwhile``.
    A change to today carries over to tomorrow's plan, if there is one.
    A day that was really run keeps its plans: planning it again only asks what if.
    """
    horizon, tomorrow = Horizon.of(config, day, now), day + ONE_DAY
    with logged_run():
        catch_up(config, database, None, as_of=horizon.as_of)
        if reason != "guard":  # which has just done it
            screen(config, database, None, until=horizon.as_of, as_of=horizon.as_of)
        terms = tuple(why), if_worthwhile, rationed, optional or if_worthwhile or reason == "manual"
        job = _Job(config, database, executor, horizon, now, reason, *terms)
        results = executor.each(job.plan_zone, config.zones if zones is None else zones)

        revised = [result.plan.zone for result in results if result.is_new and horizon.first]
        with database.read() as connection:
            stale = [config.zone(z) for z in revised if read_revisions(connection, z, tomorrow)]
        if stale:
            plan_day(
                config,
                database,
                executor,
                tomorrow,
                now=now,
                reason=reason,
                zones=stale,
                if_worthwhile=if_worthwhile,
                optional=optional,
            )
    return results


@dataclass(frozen=True)
class _Job:
    config: Config
    database: Database
    executor: Executor
    horizon: Horizon
    now: Stamp
    reason: Reason
    why: tuple[Note, ...]
    if_worthwhile: bool
    rationed: bool  # it counts towards the guard's limit
    optional: bool

    def draft(self, zone: Zone, previous: Plan | None, last_digest: str | None) -> _Draft:
        """The night, step by step."""
        config, planning, as_of = self.config, self.config.planning, self.horizon.as_of
        catch_up(config, self.database, zone, as_of=as_of)
        if self.reason != "guard":
            screen(config, self.database, zone, until=as_of, as_of=as_of)
        with self.database.read() as connection:
            inputs = read_zone_inputs(connection, config, zone, self.horizon, previous)
        margins = margins_for(inputs, config.risk)
        if not inputs.controlled.any():
            return _Draft(
                build_plan(inputs, margins),
                digest_of(
                    zone.house_ids,
                    inputs.left_alone,
                    inputs.band.min_c[:, -1],
                    inputs.band.max_c[:, -1],
                ),
            )

        problem = build_problem(inputs, margins, planning)
        digest = digest_of(*problem.parts, zone.house_ids, planning, inputs.versions)
        if previous and digest == last_digest:
            return _Draft(previous, digest)
        try:
            solution = self.executor.run(solve_task(problem, planning))
        except TaskFailed as error:
            failure = Note("solver_failed", f"The solver failed: {error}.")
            return _Draft(build_plan(inputs, margins), digest_of(failure.code, digest), failure)

        no_saving = not_worth_switching(inputs, margins, problem, solution.on, previous)
        plan = build_plan(inputs, margins, solution, no_saving)
        if (
            self.if_worthwhile
            and previous
            and last_digest
            and not is_worth_a_revision(inputs, problem, previous, plan, solution.on)
        ):
            return _Draft(previous, last_digest)
        provenance = inputs.outdoor_c.provenance | {"houses": len(problem.fleet)}
        provenance["risk"] = {"method": config.risk.method}
        if last_digest is None:  # or an earlier revision has the same settings
            provenance |= config.model_dump(mode="json", include={"risk", "planning"})
        return _Draft(plan, digest, None, solution, margins.used, provenance)

    def plan_zone(self, zone: Zone) -> Planned:
        began = time.perf_counter()
        with self.database.write() as connection:
            record_configured(connection, zone.houses, self.now)
            previous = read_plan(connection, zone.id, self.horizon.day)
            revisions = read_revisions(connection, zone.id, self.horizon.day)
            outcomes = read_outcomes(connection, self.horizon.day, self.horizon.day, houses=[])
        end = self.horizon.published.end
        on_thermostats = not revisions and any(outcome.zone == zone.id for outcome in outcomes)
        was_run = self.now >= end and (on_thermostats or any(r.made_at < end for r in revisions))
        last_digest = revisions[-1].digest if revisions and not was_run else None
        still_fits = previous is not None and previous.fits(zone.house_ids, self.horizon.published)
        if not (still_fits and revisions[-1].is_made_for(self.config.bearing_on(zone))):
            last_digest = None
        try:
            draft = self.draft(zone, previous, last_digest)
        except NoForecast as error:
            draft = self._on_thermostats(zone, Note("no_forecast", str(error)))
        except (Closed, DatabaseError):
            raise
        except Exception as error:  # whatever is wrong with this zone, its houses need an answer
            log.exception("planning failed", zone=zone.id)
            message = f"Planning failed: {type(error).__name__}: {error}."
            draft = self._on_thermostats(zone, Note("planning_failed", message))

        if previous and draft.digest == last_digest:
            return Planned(previous, is_new=False, failure=draft.failure)
        run = self._run(zone, draft, began)
        if was_run:
            plan = replace(draft.plan, revision=0, notes=run.notes)
            return Planned(plan, is_new=False, failure=draft.failure, what_if=run)
        if draft.failure and self.optional and previous and previous.controls_any and still_fits:
            with self.database.write() as connection:
                add_run(connection, replace(run, status="failed"))
            return Planned(previous, is_new=False, failure=draft.failure)
        plan = replace(with_the_past(previous, draft.plan), reason=self.reason, notes=run.notes)
        return Planned(self._store(plan, run, draft), is_new=True, failure=draft.failure)

    def _on_thermostats(self, zone: Zone, failure: Note) -> _Draft:
        config, horizon = self.config, self.horizon
        with self.database.read() as connection:
            band = read_band(connection, zone, horizon.published, config.timezone, horizon.as_of)
            _, versions = read_fleet(
                connection, zone, horizon.as_of, learnt=config.learning.enabled
            )
        plan = thermostat_plan(zone, horizon, band, versions)
        return _Draft(plan, digest_of(failure.code, zone.house_ids), failure)

    def _run(self, zone: Zone, draft: _Draft, began: float) -> Run:
        notes = [*self.why, *draft.plan.notes]
        trial, inputs = self.config.trial, draft.provenance | {"rationed": self.rationed}
        inputs["config"] = digest_of(*self.config.bearing_on(zone))
        if trial.enabled:
            arm = arm_of(self.horizon.day, trial.block_days, self.config.planning.seed)
            inputs["trial"] = {"arm": arm, "block_days": trial.block_days}
        more: dict[str, Any] = {"as_of": self.horizon.as_of, "inputs": inputs}
        if draft.failure:
            notes.insert(0, draft.failure)
            more |= {"status": "thermostat", "error": draft.failure.message}
        if found := draft.solution:
            more |= {"objective": found.objective, "bound": found.bound, "gap": found.gap}
            if self.executor.fallback:
                notes.append(Note("cluster_failed", self.executor.fallback))
        return run_of("plan", zone.id, self.horizon.day, self.now, began, notes, **more)

    def _store(self, plan: Plan, run: Run, draft: _Draft) -> Plan:
        margins, channels = draft.margins_used, self.config.publish.channels
        with self.database.write() as connection:
            houses = [part.house for part in plan.houses]
            plan = replace(plan, revision=next_revision(connection, plan.zone, plan.day, houses))
            leavers = read_addressees(connection, plan.zone, plan.day) - self.config.houses.keys()
            add_plan(connection, plan, run, draft.digest, margins, channels, leavers)
            for note in plan.notes:
                if note.needs_attention and self.now < plan.grid.end:
                    raise_alert(connection, note, subject=plan.zone, day=plan.day, now=self.now)
        day = plan.day.isoformat()
        log.info("planned", zone=plan.zone, day=day, revision=plan.revision, status=run.status)
        return plan
