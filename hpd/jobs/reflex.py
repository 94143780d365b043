"""The reflex job: hold the latest readings against the plan, just before each slot begins.

It works from memory, so it is quick, and goes on while the database is away.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from itertools import compress
from statistics import fmean

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats, finite
from hpd.config import Config
from hpd.feeder import Zone, output_of
from hpd.inputs.comfort import read_faulty
from hpd.inputs.commands import read_commands
from hpd.inputs.measurements import POWER_HOLD_S, TEMPERATURE_BRIDGE_S, Measurements
from hpd.inputs.state_estimation import read_fleet
from hpd.plans import Act, Plan
from hpd.publish.active_schedule import ActiveSchedule
from hpd.quantities import Key, Quantity
from hpd.scheduling.reflex import (
    AS_PLANNED,
    REASONS,
    Moment,
    Reflex,
    answers_in_time,
    feeder_limit_kw,
)
from hpd.series import first_known
from hpd.store.database import Database, DatabaseError
from hpd.store.reflex_acts import add_acts
from hpd.thermal.model import State
from hpd.thermal.operation import last_switch
from hpd.timegrid import HOUR, MINUTE, Grid, Stamp, local_date

Latest = Callable[[Sequence[Key], Stamp], Floats]
"""Each sensor's last value, or NaN if it has had none since the given time."""

_AHEAD_S = 20  # so that relays and `now` topics never show the plan's switch first
_LONGEST_MINIMUM_S = 4 * HOUR
_PREHEATS_S = 4 * HOUR
_LAGS_S = 2 * HOUR  # by which a heated floor trails its heat pump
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
        self._zones: dict[str, _ZoneReflex] = {}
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
                    own.read_models(connection, now, learnt=self._config.learning.enabled)
            self._marks_read_at = now

    def _latest(self, keys: Sequence[Key], since: Stamp) -> Floats:
        return np.where([key in self._faulty for key in keys], np.nan, self._reported(keys, since))

    def _recalled(self, zone: Zone, plan: Plan, start: Stamp, now: Stamp) -> "_ZoneReflex":
        """After a pause or a restart: the day's peak so far, and the last commands."""
        config, count = self._config, len(zone.houses)
        recent = Grid.between(start - _LONGEST_MINIMUM_S, start, plan.grid.step_s)
        on, peak_kw = np.zeros((count, recent.slots), np.bool_), 0.0
        with suppress(DatabaseError), self._database.read() as connection:
            on = read_commands(connection, zone.houses, recent, config.timezone, now) == 1
            today = Grid.between(config.grid(plan.day).start, start, recent.step_s)
            peak_kw = np.nanmax(Measurements(connection, today, now).feeder_kw(zone), initial=0)
        at_rest = State.at_rest(np.zeros(count), np.zeros(count))
        minutes = np.array([[h.min_run_minutes, h.min_rest_minutes] for h in zone.houses]).T
        reflex = Reflex(
            minutes[0] * MINUTE, minutes[1] * MINUTE, *last_switch(on, at_rest, recent.step_s)
        )
        is_hard = config.planning.gives_way == "comfort"
        return _ZoneReflex(zone, plan, reflex, peak_kw, zone.capacity_kw if is_hard else np.inf)


class _ZoneReflex:
    def __init__(
        self, zone: Zone, plan: Plan, reflex: Reflex, peak_kw: float, hard_limit_kw: float
    ) -> None:
        self._hard_limit_kw, self._decided = hard_limit_kw, -1
        self._seen_kw: list[float] = []
        self._zone, self._reflex, self._peak_kw = zone, reflex, peak_kw
        self._acts: dict[str, Act] = {}
        self._rooms, self._tanks, self._meters = (
            [Key(quantity, house=house) for house in zone.house_ids]
            for quantity in (Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C, Quantity.HEAT_PUMP_KW)
        )
        self._feeder = Key(Quantity.FEEDER_KW, zone.id)
        self.sensors = [self._feeder, *self._rooms, *self._tanks, *self._meters]
        self._is_quick, self._models_read_on = np.ones(len(zone.houses), np.bool_), date.min
        self._follow(plan)

    def read_models(self, connection: Connection, now: Stamp, *, learnt: bool) -> None:
        """Once a day."""
        plan = self._plan
        if self._models_read_on != plan.day and plan.fits(self._zone.house_ids, plan.grid):
            fleet, _ = read_fleet(connection, self._zone, now, learnt=learnt)
            self._is_quick, self._models_read_on = answers_in_time(fleet), plan.day

    def act(self, plan: Plan, start: Stamp, latest: Latest) -> list[Act]:
        """Decide each slot once, and again if a revision changes it afterwards."""
        step_s, slot = plan.grid.step_s, plan.grid.next_edge(start)
        temperatures_since, powers_since = (
            start - TEMPERATURE_BRIDGE_S,
            start - max(POWER_HOLD_S, step_s),
        )
        [feeder_kw] = latest([self._feeder], powers_since)
        self._seen_kw += [feeder_kw] if np.isfinite(feeder_kw) else []
        is_again = start == self._decided
        if is_again and (plan is self._plan or plan.revised_from > start):
            return []
        if not is_again:  # the peak is priced on a slot's mean
            self._peak_kw = np.fmax(self._peak_kw, fmean(self._seen_kw or [0])) * (
                plan.day == self._plan.day
            )
            self._decided, self._seen_kw = start, []
        if plan is not self._plan:
            self._follow(plan)
        floor_c = self._floor_c[:, slot : slot + _PREHEATS_S // step_s]
        planned_slack_k = self._slack_k[:, slot : slot + _LAGS_S // step_s + 1]
        room_c = latest(self._rooms, temperatures_since)
        tank_c = first_known([latest(self._tanks, temperatures_since), self._tank_c[:, slot]])
        limit_kw = feeder_limit_kw(self._peak_kw, self._planned_kw, plan.power_margin_kw[slot])
        moment = Moment(
            planned=self._planned[:, slot],
            slack_k=room_c - floor_c[:, 0],
            rise_k=floor_c.max(axis=1) - floor_c[:, 0],
            fall_k=planned_slack_k[:, 0] - planned_slack_k.min(axis=1),
            is_quick=self._is_quick,
            drawn_kw=latest(self._meters, powers_since),
            running_kw=self._output.at(tank_c, slot)[1],
            feeder_kw=feeder_kw,
            limit_kw=min(limit_kw, self._zone.capacity_kw),
            hard_limit_kw=self._hard_limit_kw,
        )
        reasons, before = self._reflex.decide(moment, 0 if is_again else step_s), self._acts
        self._acts = {}
        for row in np.flatnonzero(reasons != AS_PLANNED):
            house, reason, on = (
                self._zone.houses[row].id,
                REASONS[reasons[row]],
                self._reflex.on[row],
            )
            seen = finite(room_c[row]), finite(feeder_kw)
            act = Act(house, start, start + step_s, plan.zone, plan.day, bool(on), reason, *seen)
            if (last := before.get(house)) and (last.day, last.reason) == (act.day, reason):
                act = last._replace(end=act.end)
            self._acts[house] = act
        return list(self._acts.values())

    def _follow(self, plan: Plan) -> None:
        self._plan, self._output = plan, output_of(self._zone.houses, plan.outdoor_c)
        ids, first = self._zone.house_ids, plan.grid.next_edge(plan.revised_from)
        self._planned_kw = float((plan.feeder_kw + plan.power_margin_kw)[first:].max())
        is_taken = np.arange(plan.grid.slots) >= plan.by_house(ids, "controlled_from")[:, None]
        controlled = is_taken & (plan.by_house(ids, "controlled") == 1)[:, None]
        self._planned = np.where(controlled, plan.by_house(ids, "on"), np.nan)
        self._floor_c, self._tank_c = (plan.by_house(ids, c) for c in ("comfort_min_c", "tank_c"))
        self._slack_k = plan.by_house(ids, "indoor_c")[:, :-1] - self._floor_c
