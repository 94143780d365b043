"""The reflex job: hold the latest readings against the plan, just before each slot begins.

It works from memory, so it is quick, and goes on while the database is away.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from hpd.arrays import Floats
from hpd.config import Config
from hpd.feeder import Zone, unused_ledger
from hpd.inputs.comfort import read_faulty
from hpd.inputs.commands import read_commands, read_ledger
from hpd.inputs.loading import read_paid_peak_kw
from hpd.inputs.state_estimation import read_fleet
from hpd.jobs.zone_reflex import ZoneReflex
from hpd.plans import Act, Plan
from hpd.publish.active_schedule import ActiveSchedule
from hpd.quantities import Key, Latest
from hpd.scheduling.reflex import Reflex
from hpd.store.database import Database, DatabaseError
from hpd.store.reflex_acts import add_acts
from hpd.thermal.model import State
from hpd.thermal.operation import last_switch
from hpd.timegrid import HOUR, MINUTE, Grid, Stamp, local_date

_AHEAD_S = 20  # so that relays and `now` topics never show the plan's switch first
_LONGEST_MINIMUM_S = 4 * HOUR
_CHECKS_MARKS_S = 15 * MINUTE


class ReflexJob:
    def __init__(
        self, config: Config, database: Database, schedule: ActiveSchedule, latest: Latest
    ) -> None:
        self._config = self._acted_under = config
        self._database = database
        self._schedule, self._reported = schedule, latest
        self._faulty: set[Key] = set()
        self._marks_read_at: Stamp = 0
        self._zones: dict[str, ZoneReflex] = {}
        self._decided: Stamp | None = None
        self._unstored: dict[tuple[str, Stamp], Act] = {}

    def follow(self, config: Config) -> None:
        self._config = config

    def act(self, now: Stamp) -> None:
        """Decide the slot that is about to begin, or has begun undecided."""
        config, step_s = self._config, self._config.planning.step_s
        day = local_date(now + _AHEAD_S, config.timezone)
        start = now + _AHEAD_S - (now + _AHEAD_S - config.grid(day).start) % step_s
        if not (config.guard.enabled and self._schedule.edition):
            return
        if config is not self._acted_under:
            before = self._acted_under
            is_alike = config.planning == before.planning
            same = [zone for zone in config.zones if is_alike and zone in before.zones]
            self._zones = {z.id: self._zones[z.id] for z in same if z.id in self._zones}
            self._acted_under = config
        is_decided, is_next = self._decided == start, self._decided == start - step_s
        self._decided, acts = start, []
        for zone in config.zones:
            plan = self._schedule.plan(zone.id, day)
            if not (
                plan
                and plan.controls_any
                and plan.grid.step_s == step_s
                and plan.grid.start <= start < plan.grid.end
            ):
                self._zones.pop(zone.id, None)
                continue
            if not ((is_decided or is_next) and zone.id in self._zones):
                self._zones[zone.id] = self._recalled(zone, plan, start, now)
            acts += self._zones[zone.id].act(plan, start, self._latest)
        if acts or not is_decided:
            self._schedule.overrule(acts, now)
            self._unstored |= {(act.house, act.start): act for act in acts}

    def store(self) -> None:
        """Write the acts down, and look up faulty sensors and new fits. All of it can wait."""
        if waiting := dict(self._unstored):
            with self._database.write() as connection:
                add_acts(connection, waiting.values())
            for key, act in waiting.items():
                if self._unstored[key] == act:
                    del self._unstored[key]
        if (now := self._decided) and abs(now - self._marks_read_at) >= _CHECKS_MARKS_S:
            sensors = [key for own in list(self._zones.values()) for key in own.sensors]
            with self._database.read() as connection:
                self._faulty = set(compress(sensors, read_faulty(connection, sensors, now)))
                for own in list(self._zones.values()):
                    if own.needs_models:
                        learnt = self._config.learning.enabled
                        own.take_models(read_fleet(connection, own.zone, now, learnt=learnt)[0])
            self._marks_read_at = now

    def _latest(self, keys: Sequence[Key], since: Stamp) -> Floats:
        return np.where([key in self._faulty for key in keys], np.nan, self._reported(keys, since))

    def _recalled(self, zone: Zone, plan: Plan, start: Stamp, now: Stamp) -> ZoneReflex:
        """After a pause or a restart: the peak so far, and the last commands."""
        config, count = self._config, len(zone.houses)
        recent = Grid.between(start - _LONGEST_MINIMUM_S, start, plan.grid.step_s)
        on, paid_kw = np.zeros((count, recent.slots), np.bool_), 0.0
        ledger = unused_ledger(zone.houses, recent.step_s)
        ledger = replace(ledger, free_for=0 * ledger.free_for)  # if nothing can be read
        with suppress(DatabaseError), self._database.read() as connection:
            on = read_commands(connection, zone.houses, recent, config.timezone, now) == 1
            paid_kw = read_paid_peak_kw(connection, config, zone, start, now)
            coming = Grid(start, recent.step_s, 1)
            ledger = read_ledger(connection, zone.houses, coming, config.timezone, now)
        at_rest = State.at_rest(np.zeros(count), np.zeros(count))
        minutes = np.array([[h.min_run_minutes, h.min_rest_minutes] for h in zone.houses]).T
        reflex = Reflex(
            minutes[0] * MINUTE, minutes[1] * MINUTE, *last_switch(on, at_rest, recent.step_s)
        )
        return ZoneReflex(config, zone, plan, reflex, ledger, paid_kw)
