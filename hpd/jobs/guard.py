"""The guard: watch the day's readings, and plan the rest of it again when they call for that."""

from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools, Floats
from hpd.config import Config
from hpd.executor import Executor
from hpd.feeder import Zone
from hpd.jobs.houses import wishes_on
from hpd.jobs.observed import Observed
from hpd.jobs.plan import Planned, plan_day
from hpd.jobs.situation import names
from hpd.plans import HousePlan, Note, Plan
from hpd.quantities import Quantity
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.overrides import Override, add_override
from hpd.store.plans import read_plan, read_revisions
from hpd.thermal.operation import RUNNING_DUTY
from hpd.timegrid import DAY, HOUR, MINUTE, Grid, Stamp, local_date

_WATCHED_S = 2 * HOUR
_FRESH_S = 30 * MINUTE
_FORESEEN_S = 4 * HOUR  # a tank takes about this long to turn a room round
_OFF_PLAN_K = 0.15
_CUT_OUT_WITHIN_K = 3
_DISOBEYED_S = HOUR
_RELEASED_FOR_S = DAY


def guard(config: Config, database: Database, executor: Executor, *, now: Stamp) -> list[Planned]:
    """Look at every zone once, and return the plans that were made."""
    day = local_date(now, config.timezone)

    def guard_zone(zone: Zone) -> list[Planned]:
        with database.read() as connection:
            plan = read_plan(connection, zone.id, day)
            watch = plan and _Watch.of(connection, config, zone, plan, now)
            if not watch:
                return []
            # What the operator asks for is not rationed, and holds even with the guard off.
            why = watch.overrides_changed()
            strays = np.zeros(len(zone.houses), dtype=np.bool_)
            if config.guard.enabled and watch.plan.controls_any:
                strays = watch.strays()
                alarms = watch.leaving_band() + watch.near_capacity()
                if alarms and (why or strays.any() or watch.may_replan()):
                    why += alarms
        if strays.any():
            why.append(_release(database, zone, strays, watch))
        if not why:
            return []
        return plan_day(
            config, database, executor, day, now=now, reason="guard", zones=[zone], why=why
        )

    return [planned for plans in executor.each(guard_zone, config.zones) for planned in plans]


@dataclass(frozen=True)
class _Watch:
    config: Config
    zone: Zone
    plan: Plan
    parts: list[HousePlan]  # in the zone's order
    observed: Observed  # the last hours, up to the plan's next edge
    edge: int  # that edge

    @classmethod
    def of(
        cls, connection: Connection, config: Config, zone: Zone, plan: Plan, now: Stamp
    ) -> "_Watch | None":
        """None if the day is all but over, or the zone has houses that the plan does not know."""
        grid, parts = plan.grid, {part.house: part for part in plan.houses}
        edge = grid.next_edge(now)
        if edge == grid.slots or not parts.keys() >= set(zone.house_ids):
            return None
        observed = Observed(
            connection, grid.part(max(0, edge - _WATCHED_S // grid.step_s), edge), now
        )
        return cls(config, zone, plan, [parts[house] for house in zone.house_ids], observed, edge)

    def may_replan(self) -> bool:
        revisions = read_revisions(self.observed.connection, self.zone.id, self.plan.day)
        made = [revision.known_at for revision in revisions if revision.reason == "guard"]
        settings = self.config.guard
        rested = not made or self.observed.as_of - made[-1] >= settings.min_gap_minutes * MINUTE
        return rested and len(made) < settings.max_replans_per_day

    def overrides_changed(self) -> list[Note]:
        rest = self.plan.grid.part(self.edge, self.plan.grid.slots)
        connection, now = self.observed.connection, self.observed.as_of
        wishes = wishes_on(connection, self.config, self.zone, rest, now)
        changed = wishes.controlled(self.zone.houses, rest) != self._controlled
        for name in ("comfort_min_c", "comfort_max_c"):
            planned_c = self._curves(name)[:, self.edge :]
            changed |= (abs(getattr(wishes, name) - planned_c) > 0.01).any(axis=1)
        if not changed.any():
            return []
        if read_revisions(connection, self.zone.id, self.plan.day)[-1].status == "thermostat":
            return []  # it is not for want of asking that the houses are on their own
        return [Note("replanned", f"Band or control changed for {names(self.zone, changed)}.")]

    def leaving_band(self) -> list[Note]:
        """Carry each room's present distance from its plan through the next hours."""
        readings_c = self.observed.latest_c(self.zone.houses, Quantity.INDOOR_TEMP_C)
        planned_c = self._curves("indoor_c")
        off_k = readings_c - planned_c[:, self._first : self.edge + 1]
        off_k = _recent_mean(off_k[:, self._since_revision], self._slots(_FRESH_S) + 1)

        ahead = slice(self.edge, self.edge + self._slots(_FORESEEN_S))
        expected_c = planned_c[:, 1:][:, ahead] + off_k[:, None]
        cold = (expected_c < self._curves("comfort_min_c")[:, ahead]).any(axis=1)
        warm = (expected_c > self._curves("comfort_max_c")[:, ahead]).any(axis=1)
        can_ease_off = self._curves("on")[:, ahead].any(axis=1)
        leaving = (cold & (off_k < -_OFF_PLAN_K)) | (warm & can_ease_off & (off_k > _OFF_PLAN_K))
        if not (leaving := leaving & self._controlled).any():
            return []
        return [Note("replanned", f"Leaving the comfort band: {names(self.zone, leaving)}.")]

    def near_capacity(self) -> list[Note]:
        plan = self.plan
        above_kw = self.observed.feeder_kw(self.zone) - plan.feeder_kw[self._first : self.edge]
        [above] = _recent_mean(above_kw[None], self._slots(_FRESH_S // 2) + 1)
        coming_kw = plan.feeder_kw[max(0, self.edge - 1) : self.edge + self._slots(HOUR)].max()
        limit_kw = self.config.guard.near_capacity_share * self.zone.capacity_kw
        if above > max(plan.power_margin_kw[self.edge], 0) and coming_kw + above >= limit_kw:
            return [Note("replanned", f"Near capacity, and {above:.1f} kW above the plan.")]
        return []

    def strays(self) -> Bools:
        """The houses whose heat pumps went against the plan for most of the last two hours."""
        duty = self.observed.duty(self.zone.houses)
        planned = self._curves("on")[:, self._first : self.edge] > 0
        against = np.isfinite(duty) & ((duty >= RUNNING_DUTY) != planned)
        against &= self._since_revision[:-1]
        if against.any():  # a heat pump that cuts out at its tank limit is doing as it should
            measured_c = self.observed.latest_c(self.zone.houses, Quantity.TANK_TEMP_C)
            tank_c = np.fmax(measured_c, self._curves("tank_c")[:, self._first : self.edge + 1])
            limit_c = np.array([[house.tank_max_c] for house in self.zone.houses])
            against &= ~(planned & (tank_c[:, 1:] > limit_c - _CUT_OUT_WITHIN_K))
        return np.asarray(self._controlled & (against.sum(axis=1) > self._slots(_DISOBEYED_S)))

    @property
    def _first(self) -> int:
        return self.edge - self.observed.grid.slots

    @property
    def _since_revision(self) -> Bools:
        """By watched edge. What came earlier, this revision has already answered."""
        return self.observed.grid.edges >= self.plan.revised_from

    @property
    def _controlled(self) -> Bools:
        return np.array([part.controlled for part in self.parts])

    def _curves(self, name: str) -> Floats:
        return np.array([getattr(part, name) for part in self.parts], dtype=np.float64)

    def _slots(self, seconds: int) -> int:
        return Grid.between(0, seconds, self.plan.grid.step_s).slots


def _recent_mean(values: Floats, count: int) -> Floats:
    """By row, the mean of what is known among the last values; NaN if nothing is."""
    recent = values[:, -count:]
    known = np.isfinite(recent).sum(axis=1)
    return np.asarray(np.nansum(recent, axis=1) / np.where(known > 0, known, np.nan))


def _release(database: Database, zone: Zone, strays: Bools, watch: _Watch) -> Note:
    """Leave the houses to their thermostats for a day, after which control is tried again."""
    now, reason = watch.observed.as_of, "It does not follow its plan."
    with database.write() as connection:
        for row in np.flatnonzero(strays):
            house = zone.houses[row].id
            override = Override(
                house=house,
                author="guard",
                reason=reason,
                known_at=now,
                start=now,
                end=now + _RELEASED_FOR_S,
                released=True,
            )
            add_override(connection, override)
            note = Note("not_following", f"{house} does not follow its plan. Check its relay.")
            raise_alert(connection, note, subject=house, day=watch.plan.day, now=now)
    return Note("replanned", f"Not following the plan: {names(zone, strays)}.")
