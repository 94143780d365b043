"""Go through the days as the daemon would: take readings, plan, guard, command, settle and fit."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from hpd.config import Config
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.publish.command_log import CommandLog
from hpd.connectors.telemetry.collector import Collector
from hpd.core.quantities import Key, Quantity
from hpd.core.timegrid import DAY, HOUR, MINUTE, ONE_DAY, Grid
from hpd.executor import Executor
from hpd.jobs.dispatch import DispatchJob
from hpd.jobs.fit import fit_due
from hpd.jobs.guard import guard
from hpd.jobs.plan import plan_day
from hpd.jobs.reduce import follow_reductions
from hpd.jobs.settle import settle_day
from hpd.simulation.replay.history import ActualDay
from hpd.simulation.replay.plant import Plant
from hpd.store.database import Database
from hpd.store.reductions import read_reductions
from hpd.store.simulated import mark_simulated


class Simulation:
    """Leaves plans, telemetry and outcomes in ``database``. Only its clock is not the daemon's."""

    def __init__(
        self, config: Config, database: Database, executor: Executor, plant: Plant, *, plans: bool
    ) -> None:
        config = config.model_copy(update={"is_replayed": True})
        self._config, self._database, self._executor = config, database, executor
        self._plant, self._plans, self._now = plant, plans, 0
        self._settle_again: Callable[..., object] | None = None
        self._collector = Collector(config, database, now=lambda: self._now)
        self._schedule = ActiveSchedule(config, database, self._collector.latest)
        self._dispatch = DispatchJob(config, database, self._schedule, self._collector.latest)
        self._log = CommandLog(config, database, self._schedule)

    def run(
        self, days: Sequence[ActualDay], on_day: Callable[[], None], *, plan_beyond: bool = False
    ) -> None:
        """With ``plan_beyond``, the day after the last is planned too."""
        config, database, executor, first = self._config, self._database, self._executor, days[0]
        with database.write() as connection:
            mark_simulated(connection, first.grid.start, days[-1].grid.end)
        self._take_readings(first, 0)
        self._collector.flush()
        if self._plans:
            plan_day(config, database, executor, first.day, now=config.planning_time(first.day))
        for today in days:
            self._pass_day(today, plan_next=self._plans and (plan_beyond or today is not days[-1]))
            self._store()
            settle = partial(settle_day, config, database, today.day, truth=self._plant.truth())
            notes = [note.code for settled in settle(now=self._now) for note in settled.notes]
            self._settle_again = settle if "no_weather" in notes else None
            fit_due(config, database, executor, now=self._now)
            on_day()
            executor.turns.offer()

    def _pass_day(self, today: ActualDay, *, plan_next: bool) -> None:
        config, database, executor, grid = self._config, self._database, self._executor, today.grid
        planning_time = config.planning_time(today.day + ONE_DAY)
        every = Grid.between(0, config.guard.every_minutes * MINUTE, grid.step_s).slots
        self._schedule.refresh(grid.start)
        with database.read() as connection:
            is_reduced = self._plans and read_reductions(connection, grid.start, grid.end + DAY)
        for slot, now in enumerate(grid.starts.tolist()):
            if is_reduced:
                self._store()
                if follow_reductions(config, database, executor, now=now):
                    self._schedule.refresh(now)
            if config.guard.enabled and slot % every == 0:
                self._store()
                if guard(config, database, executor, now=now):
                    self._schedule.refresh(now)
            if self._settle_again and now - grid.start >= config.daemon.settle_again_hours * HOUR:
                self._settle_again(now=now)  # a provider's weather comes after the day
                self._settle_again = None
            self._dispatch.act(now)
            if self._plans:
                self._log.record(now, now + grid.step_s)
            if plan_next and now <= planning_time < now + grid.step_s:
                self._store()
                plan_day(config, database, executor, today.day + ONE_DAY, now=planning_time)
            self._plant.step({house: self._schedule.command(house, now) for house in config.houses})
            self._take_readings(today, slot + 1)

    def _take_readings(self, today: ActualDay, edge: int) -> None:
        """The feeder's meter is the stored net load plus the heat pumps' readings."""
        self._now, step_s, collector = today.grid.edge(edge), today.grid.step_s, self._collector
        for house, own in self._plant.read(self._now).items():
            for quantity, value in own.items():
                is_mean = quantity.endswith("_kw")
                if value is not None and (edge or not is_mean):
                    collector.add(Key(quantity, house=house), value, mean_of_s=step_s * is_mean)
        for zone in self._config.zones if edge else ():
            meters = [Key(Quantity.HEAT_PUMP_KW, house=house) for house in zone.house_ids]
            pumps_kw = collector.latest(meters, self._now).sum()
            if math.isfinite(feeder_kw := float(today.net_load_kw[zone.id][edge - 1] + pumps_kw)):
                collector.add(Key(Quantity.FEEDER_KW, zone.id), feeder_kw, mean_of_s=step_s)

    def _store(self) -> None:
        self._collector.flush()
        self._log.store()
        self._dispatch.refresh(self._now)
