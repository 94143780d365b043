"""Whether a zone's draft becomes a revision of its plan, and the record of that."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import structlog
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats, finite
from hpd.core.timegrid import Stamp
from hpd.domain.feeder import Zone
from hpd.domain.plans import MarginUsed, Note, Plan
from hpd.inputs.comfort import read_band_changes
from hpd.inputs.commands import read_ledger
from hpd.inputs.loading import read_orders
from hpd.inputs.trial import keep_draw, read_arm
from hpd.jobs.planning.trigger import Trigger
from hpd.planner.problem import Problem, Solution
from hpd.scheduling.head_shares import Share
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.plan_builder import with_the_past
from hpd.scheduling.trial import Arm
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.outcomes import read_outcomes
from hpd.store.packing import digest_of
from hpd.store.plans import add_plan, next_revision, read_addressees, read_plan, read_revisions
from hpd.store.runs import Run, add_run, run_of

log = structlog.get_logger()


@dataclass(frozen=True)
class Planned:
    plan: Plan  # the one in force
    is_new: bool
    failure: Note | None = None  # why no schedule was made
    what_if: Run | None = None  # then the plan is not the one in force, and neither is stored
    problem: Problem | None = None  # as the solver was given it, if any house was controlled


@dataclass(frozen=True)
class PlanInForce:
    """A zone's plan for the day, if it has one, and whether that may be kept."""

    zone: Zone
    began: float  # by `time.perf_counter`
    plan: Plan | None
    still_fits: bool  # its houses, its slots and their contracts
    digest: str | None  # of that plan's inputs, if it may be kept
    was_run: bool
    orders: list[int]
    knows_its_orders: bool
    band_changes: list[int]
    trial_arm: Arm | None


@dataclass(frozen=True)
class Draft:
    in_force: PlanInForce
    plan: Plan
    digest: str  # of its inputs
    failure: Note | None = None
    stated: Problem | None = None  # the problem that the solver is given
    own_problem: Problem | None = None  # the same without its share of the head
    load_kw: Floats | None = None  # as evaluated, with the margin, through the look-ahead
    share: Share | None = None
    solution: Solution | None = None
    margins_used: list[MarginUsed] = field(default_factory=list)
    provenance: dict[str, Any] = field(default_factory=dict)
    is_optional: bool = False

    @property
    def is_unchanged(self) -> bool:
        return self.digest == self.in_force.digest

    @property
    def kept(self) -> Plan | None:
        """The plan in force, if that stays: for the same inputs, or after a failure."""
        plan, may_fail = self.in_force.plan, self.is_optional and self.in_force.still_fits
        outlasts = self.failure and may_fail and plan and plan.controls_any
        return plan if self.is_unchanged or outlasts else None


def read_plan_in_force(
    connection: Connection, config: Config, zone: Zone, horizon: Horizon, now: Stamp, began: float
) -> PlanInForce:
    day, grid = horizon.day, horizon.published
    plan, revisions = read_plan(connection, zone.id, day), read_revisions(connection, zone.id, day)
    on_thermostats = not revisions and read_outcomes(connection, day, day, zone=zone.id, houses=[])
    was_run = now >= grid.end and bool(
        on_thermostats or any(r.made_at < grid.end for r in revisions)
    )
    fits = plan is not None and plan.fits(zone.house_ids, grid)
    if plan and fits and any(house.contract.has_limits for house in zone.houses):
        ledger = read_ledger(connection, zone.houses, grid, config.timezone, horizon.as_of)
        blocked = plan.commands_of(zone.house_ids).is_off[:, -grid.slots :]
        fits = bool(ledger.through(blocked, grid.slots)[1].all())
    orders, bands = (
        read_orders(connection, zone, horizon),
        read_band_changes(connection, zone, horizon),
    )
    knows_its_orders = not revisions or revisions[-1].orders == orders
    may_be_kept = (
        fits
        and not was_run
        and knows_its_orders
        and revisions[-1].band_changes == bands
        and revisions[-1].is_made_for(config.bearing_on(zone))
    )
    digest = revisions[-1].digest if may_be_kept else None
    arm = read_arm(connection, config, day)
    return PlanInForce(
        zone, began, plan, fits, digest, was_run, orders, knows_its_orders, bands, arm
    )


@dataclass(frozen=True)
class Reviser:
    config: Config
    database: Database
    horizon: Horizon
    now: Stamp
    trigger: Trigger
    why: Sequence[Note]

    def conclude(self, draft: Draft) -> Planned:
        return replace(self._revise(draft), problem=draft.stated)

    def _revise(self, draft: Draft) -> Planned:
        previous, failure = draft.in_force.plan, draft.failure
        if previous and draft.is_unchanged:
            return Planned(previous, is_new=False, failure=failure)
        run = self._run(draft)
        if draft.in_force.was_run:
            plan = replace(draft.plan, revision=0, notes=run.notes)
            return Planned(plan, is_new=False, failure=failure, what_if=run)
        if previous and draft.kept:
            with self.database.write() as connection:
                add_run(connection, replace(run, status="failed"))
                if not draft.in_force.knows_its_orders:
                    message = "Planning for a reduction failed, so the zone keeps its old plan."
                    note, day = Note("reduction_not_planned", message), self.horizon.day
                    raise_alert(connection, note, subject=previous.zone, day=day, now=self.now)
            return Planned(previous, is_new=False, failure=failure)
        plan = replace(
            with_the_past(previous, draft.plan), reason=self.trigger.reason, notes=run.notes
        )
        return Planned(self._store(plan, run, draft), is_new=True, failure=failure)

    def _run(self, draft: Draft) -> Run:
        notes, zone, trial = [*self.why, *draft.plan.notes], draft.in_force.zone, self.config.trial
        inputs = draft.provenance | {"rationed": self.trigger.is_rationed}
        if self.trigger is Trigger.ROUTINE:
            inputs["routine"] = True
        inputs["config"] = digest_of(*self.config.bearing_on(zone))
        if draft.in_force.orders:
            inputs["reductions"] = draft.in_force.orders
        if draft.in_force.band_changes:
            inputs["band_changes"] = draft.in_force.band_changes
        if arm := draft.in_force.trial_arm:
            inputs["trial"] = {"arm": arm, "block_days": trial.block_days}
        more: dict[str, Any] = {"as_of": self.horizon.as_of, "inputs": inputs}
        if draft.failure:
            notes.insert(0, draft.failure)
            more |= {"status": "thermostat", "error": draft.failure.message}
        if found := draft.solution:
            more["objective"] = found.objective
            more |= {"bound": finite(found.bound), "gap": finite(found.gap)}
        began = draft.in_force.began
        return run_of("plan", zone.id, self.horizon.day, self.now, began, notes, **more)

    def _store(self, plan: Plan, run: Run, draft: Draft) -> Plan:
        margins, channels = draft.margins_used, self.config.publish.channels
        with self.database.write() as connection:
            houses = [part.house for part in plan.houses]
            plan = replace(plan, revision=next_revision(connection, plan.zone, plan.day, houses))
            leavers = read_addressees(connection, plan.zone, plan.day) - self.config.houses.keys()
            add_plan(connection, plan, run, draft.digest, margins, channels, leavers)
            keep_draw(connection, self.config)
            for note in plan.notes:
                if note.needs_attention and self.now < plan.grid.end:
                    raise_alert(connection, note, subject=plan.zone, day=plan.day, now=self.now)
        day = plan.day.isoformat()
        log.info("planned", zone=plan.zone, day=day, revision=plan.revision, status=run.status)
        return plan
