"""The night: read the inputs, add margins, solve, and store the plan and queue it for delivery.

`_Job.draft` has the steps in order.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import structlog

from hpd.arrays import Floats
from hpd.config import Config
from hpd.executor import Closed, Executor, TaskFailed
from hpd.feeder import HEAD, MeteredPoint, Zone
from hpd.inputs.comfort import read_band
from hpd.inputs.head import read_head
from hpd.inputs.loading import read_limit_kw
from hpd.inputs.plan_forecasts import NoForecast
from hpd.inputs.state_estimation import read_fleet
from hpd.inputs.zone import read_zone_inputs
from hpd.jobs.head import HeadJob
from hpd.jobs.revisions import Draft, Planned, Reviser, Standing, read_standing
from hpd.jobs.score import catch_up
from hpd.jobs.screen import screen
from hpd.logs import logged_run
from hpd.planner.condensing import condensed
from hpd.planner.problem import Problem, proven_gap
from hpd.plans import Note, Reason
from hpd.scheduling.appraisal import is_worth_a_revision, not_worth_switching
from hpd.scheduling.head_shares import Share
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.margins import margins_for, with_thermostats_kw
from hpd.scheduling.plan_builder import build_plan, thermostat_plan
from hpd.scheduling.problem_builder import build_problem
from hpd.scheduling.returns import with_returns
from hpd.scheduling.solver_task import solve_task
from hpd.scheduling.zone_inputs import ZoneInputs
from hpd.store.database import Database, DatabaseError
from hpd.store.packing import digest_of
from hpd.store.parameters import record_configured
from hpd.store.plans import read_revisions
from hpd.store.runs import add_run, run_of
from hpd.timegrid import MINUTE, ONE_DAY, Stamp
from hpd.waits import progress

log = structlog.get_logger()

_AVERAGE_HOUSES = 20  # of all zones together, by which the feeder head is split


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
        is_optional = optional or if_worthwhile or reason == "manual"
        reviser = Reviser(config, database, horizon, now, reason, why, rationed)
        job = _Job(config, database, executor, horizon, reviser, if_worthwhile, is_optional)
        zones = config.zones if zones is None else zones
        if config.head:
            results = [reviser.conclude(draft) for draft in job.under_head(config.head, zones)]
        else:
            with progress("Zones planned", len(zones)) as advance:
                results = executor.each(lambda z: reviser.conclude(job.attempt(z)), zones, advance)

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
    reviser: Reviser
    if_worthwhile: bool
    is_optional: bool

    def draft(self, standing: Standing, share: Share | None) -> Draft:
        """The night, step by step."""
        config, planning, previous = self.config, self.config.planning, standing.plan
        inputs, ids = self._inputs(standing), standing.zone.house_ids
        margins = margins_for(inputs, config.risk)
        if not inputs.controlled.any():
            digest = digest_of(ids, inputs.left_alone, *(ends_c[:, -1] for ends_c in inputs.band))
            return Draft(standing, build_plan(inputs, margins), digest)

        problem = own = build_problem(inputs, margins, planning, config.head)
        if share and config.head:
            problem = share.applied_to(
                own, config.head.peak_charge.price_at_stake(self.horizon.day)
            )
        digest = digest_of(*problem.parts, ids, planning, inputs.versions)
        if previous and digest == standing.digest:
            return Draft(standing, previous, digest)
        is_rolling = self.if_worthwhile and standing.digest is not None
        last_on = inputs.runs_of(previous) if previous and is_rolling else None
        try:
            solution = self.executor.run(solve_task(problem, planning, last_on))
        except TaskFailed as error:
            failure = Note("solver_failed", f"The solver failed: {error}.")
            digest = digest_of(failure.code, digest)
            return Draft(standing, build_plan(inputs, margins), digest, failure)

        no_saving = not_worth_switching(inputs, margins, problem, solution, previous)
        plan = build_plan(inputs, margins, solution, no_saving)
        if (
            is_rolling
            and previous
            and standing.digest
            and not is_worth_a_revision(inputs, problem, previous, plan, solution)
        ):
            return Draft(standing, previous, standing.digest)
        plan = with_returns(plan, inputs.ledger, config.publish.relay_revert_minutes * MINUTE)
        if self.executor.fallback:
            plan = replace(
                plan, notes=(*plan.notes, Note("cluster_failed", self.executor.fallback))
            )
        provenance = inputs.outdoor_c.provenance | {"houses": len(problem.fleet)}
        provenance["risk"] = {"method": config.risk.method}
        if standing.digest is None:  # or an earlier revision has the same settings
            provenance |= config.model_dump(mode="json", include={"risk", "planning"})
        return Draft(standing, plan, digest, None, own, None, solution, margins.used, provenance)

    def attempt(self, zone: Zone, share: Share | None = None) -> Draft:
        """Whatever is wrong with this zone, its houses get an answer."""
        standing = self._standing(zone)
        try:
            draft = self.draft(standing, share)
        except NoForecast as error:
            draft = self._on_thermostats(standing, Note("no_forecast", str(error)))
        except (Closed, DatabaseError):
            raise
        except Exception as error:
            log.exception("planning failed", zone=zone.id)
            message = f"Planning failed: {type(error).__name__}: {error}."
            draft = self._on_thermostats(standing, Note("planning_failed", message))
        return replace(draft, share=share, is_optional=self.is_optional)

    def under_head(self, point: MeteredPoint, zones: Sequence[Zone]) -> list[Draft]:
        config, horizon, began = self.config, self.horizon, time.perf_counter()
        with self.database.read() as connection:
            head = read_head(connection, config, point, horizon, zones)
        done = HeadJob(
            head, zones, config.planning, self.executor, self._outline, self.attempt
        ).run()
        if done.objective and done.bound is not None and not done.drafts[0].standing.was_run:
            gap = proven_gap(done.objective, done.bound)
            figures = {"objective": done.objective, "bound": done.bound, "gap": gap}
            run = run_of("head", HEAD, horizon.day, self.reviser.now, began, (), **figures)
            with self.database.write() as connection:
                add_run(connection, run)
        return done.drafts

    def _outline(self, zone: Zone) -> Problem | Floats | None:
        config = self.config
        try:
            inputs = self._inputs(self._standing(zone))
            margins = margins_for(inputs, config.risk)
            if not inputs.controlled.any():
                return with_thermostats_kw(inputs, margins, ~inputs.controlled)
            problem = build_problem(inputs, margins, config.planning, config.head)
            return condensed(problem, max(_AVERAGE_HOUSES // len(config.zones), 1))
        except (Closed, DatabaseError):
            raise
        except Exception:  # its own attempt will meet the same, and say so
            return None

    def _standing(self, zone: Zone) -> Standing:
        now, began = self.reviser.now, time.perf_counter()
        with self.database.write() as connection:
            record_configured(connection, zone.houses, now)
            return read_standing(connection, self.config, zone, self.horizon, now, began)

    def _inputs(self, standing: Standing) -> ZoneInputs:
        config, zone, as_of = self.config, standing.zone, self.horizon.as_of
        catch_up(config, self.database, zone, as_of=as_of)
        if self.reviser.reason != "guard":
            screen(config, self.database, zone, until=as_of, as_of=as_of)
        with self.database.read() as connection:
            return read_zone_inputs(connection, config, zone, self.horizon, standing.plan)

    def _on_thermostats(self, standing: Standing, failure: Note) -> Draft:
        config, horizon, zone = self.config, self.horizon, standing.zone
        grid, as_of = horizon.published, horizon.as_of
        with self.database.read() as connection:
            band = read_band(connection, zone, grid, config.timezone, as_of)
            _, versions = read_fleet(connection, zone, as_of, learnt=config.learning.enabled)
            limit_kw = read_limit_kw(connection, config, zone, grid, as_of)
        plan = thermostat_plan(zone, horizon, band, versions, limit_kw)
        return Draft(standing, plan, digest_of(failure.code, zone.house_ids), failure)
