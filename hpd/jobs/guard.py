"""The guard: plan the rest of the day again when the readings or the operator call for that."""

from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.config import Config
from hpd.executor import Executor
from hpd.feeder import Zone, ratings_kw
from hpd.inputs.comfort import read_band, read_controlled, read_distrusted
from hpd.inputs.commands import read_commands
from hpd.inputs.heating import read_heating
from hpd.inputs.measurements import Measurements
from hpd.inputs.weather import read_weather
from hpd.jobs.plan import plan_day
from hpd.jobs.revisions import Planned
from hpd.jobs.screen import EVERY_S, screen
from hpd.plans import Note
from hpd.scheduling.deviations import Deviations, Readings
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.overrides import Override, add_override
from hpd.store.plans import read_plan, read_revisions
from hpd.timegrid import DAY, HOUR, MINUTE, ONE_DAY, Stamp, local_date

_RELEASED_FOR_S = DAY
_RUN_IN_S = 8 * HOUR


@dataclass
class _Findings:
    """Reasons to plan a day again."""

    needed: list[Note] = field(default_factory=list)  # whatever the limit on re-plans says
    alarms: list[Note] = field(default_factory=list)
    rolling: list[Note] = field(default_factory=list)  # worth a try
    disobeying: list[str] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.needed or self.alarms or self.rolling)


def guard(config: Config, database: Database, executor: Executor, *, now: Stamp) -> list[Planned]:
    """Check every zone once, and return the plans that were made."""
    today = local_date(now, config.timezone)
    if is_due := (now - config.grid(today).start) % EVERY_S < config.guard.every_minutes * MINUTE:
        screen(config, database, None, until=now, as_of=now)

    def inspect(zone: Zone, day: date) -> _Findings:
        with database.read() as connection:
            return _inspect(connection, config, zone, day, now)

    def guard_zone(zone: Zone) -> list[Planned]:
        if not (is_due or inspect(zone, today) or inspect(zone, today + ONE_DAY)):
            return []
        screen(config, database, zone, until=now, as_of=now, live=True)  # before acting on any
        return guard_day(zone, today) + guard_day(zone, today + ONE_DAY)

    def guard_day(zone: Zone, day: date) -> list[Planned]:
        if not (found := inspect(zone, day)):
            return []
        _release(database, found.disobeying, day, now)
        why = found.needed + found.alarms
        return plan_day(
            config,
            database,
            executor,
            day,
            now=now,
            reason="guard",
            zones=[zone],
            why=why or found.rolling,
            if_worthwhile=not why,
            rationed=not found.needed,
        )

    return [planned for plans in executor.each(guard_zone, config.zones) for planned in plans]


def _inspect(
    connection: Connection, config: Config, zone: Zone, day: date, now: Stamp
) -> _Findings:
    revisions = read_revisions(connection, zone.id, day)
    plan = read_plan(connection, zone.id, day) if revisions else None
    if plan is None or not plan.fits(zone.house_ids, config.grid(day)):
        return _Findings()
    rest = plan.grid.part(plan.grid.next_edge(now), plan.grid.slots)
    if not rest.slots or revisions[-1].status == "thermostat":
        return _Findings()

    # What the operator asks for holds even with the guard off.
    deviations = Deviations(config.guard, zone, plan)
    band = read_band(connection, zone, rest, config.timezone, now)
    wanted, distrusted = (
        read_controlled(connection, zone, rest, now),
        read_distrusted(connection, zone, now),
    )
    found = _Findings(deviations.outdated_by(band, wanted, distrusted))
    if not (config.guard.enabled and now >= plan.grid.start):
        return found
    measured = Measurements(connection, deviations.watched(now), now)
    indoor_c, tank_c = measured.room_and_tank_c(zone.houses)
    readings = Readings(
        grid=measured.grid,
        indoor_c=indoor_c,
        tank_c=tank_c,
        duty=measured.heat_pump_kw(zone.houses) / ratings_kw(zone.houses),
        command=read_commands(connection, zone.houses, measured.grid, config.timezone, now, [plan]),
        feeder_kw=measured.feeder_kw(zone),
    )
    if (disobeying := deviations.not_following(readings)).any():
        space_duty = _space_heating_duty(measured, config, zone)
        duty = np.where(readings.command == 0, space_duty, readings.duty)
        disobeying = deviations.not_following(replace(readings, duty=duty))
    if disobeying.any():
        found.disobeying = [zone.houses[row].id for row in np.flatnonzero(disobeying)]
        found.needed.append(Note("replanned", f"Not following the plan: {zone.names(disobeying)}."))
    found.needed += deviations.left_cold(readings)
    made = [revision.known_at for revision in revisions if revision.inputs.get("rationed")]
    if deviations.may_replan(made, now):
        found.alarms = deviations.alarms(readings)
    if deviations.may_replan(made, now, rolling=True):
        found.rolling = deviations.rolling(readings, config.grid(day).start, now)
    return found


def _space_heating_duty(measured: Measurements, config: Config, zone: Zone) -> Floats:
    """Without hot water and disinfection, which no command stops."""
    grid = measured.grid
    longer = replace(measured, grid=grid.part(-_RUN_IN_S // grid.step_s, grid.slots))
    command = read_commands(
        longer.connection, zone.houses, longer.grid, config.timezone, longer.as_of
    )
    heating = read_heating(longer, zone.houses, read_weather(longer, config), command)
    return heating.duty[:, -grid.slots :]


def _release(database: Database, houses: list[str], day: date, now: Stamp) -> None:
    """Leave the houses to their thermostats for a day, after which control is tried again."""
    for house in houses:
        with database.write() as connection:
            override = Override(
                house=house,
                author="guard",
                reason="It does not follow its plan.",
                known_at=now,
                start=now,
                end=now + _RELEASED_FOR_S,
                released=True,
            )
            add_override(connection, override)
            note = Note("not_following", f"{house} does not follow its plan. Check its relay.")
            raise_alert(connection, note, subject=house, day=day, now=now)
