"""Go through the days as the daemon would: plan each evening, guard, settle, fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import date

from hpd.config import Config
from hpd.executor import Executor
from hpd.jobs.fit import fit_due
from hpd.jobs.guard import guard
from hpd.jobs.plan import plan_day
from hpd.jobs.settle import settle_day
from hpd.replay.history import ActualDay
from hpd.replay.plant import SimulatedZone
from hpd.replay.policies import TANK_HYSTERESIS, Policy
from hpd.scheduling.deviations import Deviations
from hpd.store.database import Database
from hpd.store.plans import Revision, read_plan, read_revisions
from hpd.store.replays import Scenario
from hpd.timegrid import MINUTE, ONE_DAY, Grid, Stamp


def simulate_days(
    config: Config,
    database: Database,
    executor: Executor,
    actuals: Sequence[ActualDay],
    *,
    scenario: Scenario,
    policy: Policy,
    on_day: Callable[[], None],
    plan_beyond: bool = False,
) -> None:
    """Leave plans, telemetry and outcomes in ``database``; the plan after the last day if asked."""
    config = policy.applied_to(config, scenario)
    by_tank, outdoor_c = policy.method == TANK_HYSTERESIS, actuals[0].outdoor_c[0]
    zones = [SimulatedZone(config, z, scenario, outdoor_c, by_tank=by_tank) for z in config.zones]
    simulation = _Simulation(config, database, executor, zones)
    if policy.plans:
        plan_day(
            config, database, executor, actuals[0].day, now=config.planning_time(actuals[0].day)
        )
    for today in actuals:
        simulation.pass_day(
            today, plan_next=policy.plans and (plan_beyond or today is not actuals[-1])
        )
        on_day()
        executor.turns.offer()


@dataclass
class _Simulation:
    config: Config
    database: Database
    executor: Executor
    zones: list[SimulatedZone]
    watches: dict[str, tuple[Deviations, list[Revision]]] = field(default_factory=dict)

    def pass_day(self, actuals: ActualDay, *, plan_next: bool) -> None:
        config, database, executor = self.config, self.database, self.executor
        day, grid = actuals.day, actuals.grid
        for zone in self.zones:
            zone.begin(actuals)
            self._obey(zone, day, grid.start)

        planning_time = config.planning_time(day + ONE_DAY)
        rounds = self._guard_rounds(grid) if config.guard.enabled else set()
        for now in sorted(rounds | {planning_time}):
            if now in rounds and any(self._would_wake_guard(zone, now) for zone in self.zones):
                self._report(now)
                revised = guard(config, database, executor, now=now)
                for zone in self.zones:
                    if any(planned.plan.zone == zone.zone.id for planned in revised):
                        self._obey(zone, day, now)
            if now == planning_time and plan_next:
                self._report(now)
                plan_day(config, database, executor, day + ONE_DAY, now=now)

        self._report(grid.end)
        truth = {zone.zone.id: zone.end() for zone in self.zones}
        settle_day(config, database, day, now=grid.end, truth=truth)
        fit_due(config, database, executor, now=grid.end)

    def _guard_rounds(self, grid: Grid) -> set[Stamp]:
        every = Grid.between(0, self.config.guard.every_minutes * MINUTE, grid.step_s).slots
        return set(grid.starts[every::every].tolist())

    def _would_wake_guard(self, zone: SimulatedZone, now: Stamp) -> bool:
        """The guard's own tests, without the database: most of its rounds find nothing."""
        watch, revisions = self.watches[zone.zone.id]
        if not watch.controlled.all():
            return revisions[-1].status != "thermostat"  # a release may have run out
        readings = zone.readings(watch.watched(now))
        made = [revision.known_at for revision in revisions if revision.reason == "guard"]
        is_alarmed = watch.may_replan(made, now) and watch.alarms(readings)
        return bool(is_alarmed or watch.not_following(readings).any())

    def _obey(self, zone: SimulatedZone, day: date, now: Stamp) -> None:
        with self.database.read() as connection:
            if plan := read_plan(connection, zone.zone.id, day):
                watch = Deviations(self.config.guard, zone.zone, plan)
                self.watches[plan.zone] = watch, read_revisions(connection, plan.zone, day)
        zone.obey(plan, now)

    def _report(self, now: Stamp) -> None:
        with self.database.write() as connection:
            for zone in self.zones:
                zone.report(connection, now)
