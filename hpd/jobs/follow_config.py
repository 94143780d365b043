"""Bring what is stored into line with an edited config: renamed houses, and plans with no zone."""

import time
from dataclasses import replace

import structlog

from hpd.config import Config
from hpd.core.timegrid import Stamp, local_date
from hpd.domain.plans import Note
from hpd.store.database import Database
from hpd.store.plans import add_plan, next_revision, read_addressees, read_plan, read_unexpired
from hpd.store.renaming import rename_house
from hpd.store.runs import run_of

log = structlog.get_logger()


def rename_houses(config: Config, database: Database, *, now: Stamp) -> None:
    if not config.renamed:
        return
    with database.write() as connection:
        for old, new in config.renamed.items():
            if rename_house(connection, old, new, now):
                log.info(f"House {new} has taken over the history of {old}.")


def withdraw_orphaned_plans(config: Config, database: Database, *, now: Stamp) -> None:
    """End the live plans that no re-plan would replace, by a revision with no house in it.

    Those are a removed zone's, and yesterday's if the time zone has moved east.
    """
    today, zones = local_date(now, config.timezone), {zone.id for zone in config.zones}
    with database.read() as connection:
        strays = [
            (z, day) for z, day in read_unexpired(connection, now) if z not in zones or day < today
        ]
    for zone, day in strays:
        note = Note("withdrawn", "The plan no longer fits the config, and is withdrawn.")
        run = run_of("plan", zone, day, now, time.perf_counter(), [note])
        with database.write() as connection:
            leavers = read_addressees(connection, zone, day)
            if day >= today:  # the others get a plan from their new zones
                leavers -= config.houses.keys()
            revision = next_revision(connection, zone, day, leavers)
            if plan := read_plan(connection, zone, day, houses=()):
                last = replace(plan, revision=revision, known_at=now, notes=run.notes)
                add_plan(connection, last, run, "", (), config.publish.channels, leavers)
        log.info(note.message, zone=zone, day=day.isoformat())
