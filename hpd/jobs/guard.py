"""The guard: plan the rest of the day again when the readings or the operator call for that."""

from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools
from hpd.config import Config
from hpd.executor import Executor
from hpd.feeder import Zone
from hpd.inputs.comfort import read_band, read_controlled
from hpd.inputs.measurements import Measurements
from hpd.jobs.plan import Planned, plan_day
from hpd.plans import Note
from hpd.quantities import Quantity
from hpd.scheduling.deviations import Deviations, Readings
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.overrides import Override, add_override
from hpd.store.plans import read_plan, read_revisions
from hpd.timegrid import DAY, ONE_DAY, Stamp, local_date

_RELEASED_FOR_S = DAY


def guard(config: Config, database: Database, executor: Executor, *, now: Stamp) -> list[Planned]:
    """Check every zone once, and return the plans that were made."""
    today = local_date(now, config.timezone)

    def guard_day(zone: Zone, day: date) -> list[Planned]:
        with database.read() as connection:
            why, disobeying = _inspect(connection, config, zone, day, now)
        if disobeying.any():
            _release(database, zone, disobeying, day, now)
            why.append(Note("replanned", f"Not following the plan: {zone.names(disobeying)}."))
        if not why:
            return []
        return plan_day(
            config, database, executor, day, now=now, reason="guard", zones=[zone], why=why
        )

    def guard_zone(zone: Zone) -> list[Planned]:
        return guard_day(zone, today) + guard_day(zone, today + ONE_DAY)

    return [planned for plans in executor.each(guard_zone, config.zones) for planned in plans]


def _inspect(
    connection: Connection, config: Config, zone: Zone, day: date, now: Stamp
) -> tuple[list[Note], Bools]:
    """The reasons to plan the day again, and the houses that do not follow its plan."""
    nobody = np.zeros(len(zone.houses), dtype=np.bool_)
    plan = read_plan(connection, zone.id, day)
    if plan is None or not {part.house for part in plan.houses} >= set(zone.house_ids):
        return [], nobody
    revisions = read_revisions(connection, zone.id, day)
    rest = plan.grid.part(plan.grid.next_edge(now), plan.grid.slots)
    if not rest.slots or revisions[-1].status == "thermostat":
        return [], nobody

    # What the operator asks for is not rationed, and holds even with the guard off.
    deviations = Deviations(config.guard, zone, plan)
    band = read_band(connection, zone, rest, config.timezone, now)
    why = deviations.outdated_by(band, read_controlled(connection, zone, rest, now))
    if not (config.guard.enabled and plan.controls_any and now >= plan.grid.start):
        return why, nobody
    measurements = Measurements(connection, deviations.watched(now), now)
    readings = Readings(
        grid=measurements.grid,
        indoor_c=measurements.latest_c(zone.houses, Quantity.INDOOR_TEMP_C),
        tank_c=measurements.latest_c(zone.houses, Quantity.TANK_TEMP_C),
        duty=measurements.duty(zone.houses),
        feeder_kw=measurements.feeder_kw(zone),
    )
    disobeying = deviations.not_following(readings)
    made = [revision.known_at for revision in revisions if revision.reason == "guard"]
    if why or disobeying.any() or deviations.may_replan(made, now):
        why += deviations.alarms(readings)
    return why, disobeying


def _release(database: Database, zone: Zone, disobeying: Bools, day: date, now: Stamp) -> None:
    """Leave the houses to their thermostats for a day, after which control is tried again."""
    with database.write() as connection:
        for row in np.flatnonzero(disobeying):
            house = zone.houses[row].id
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
