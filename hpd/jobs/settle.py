"""The settle job: a finished day's realised errors, comfort, peak and cost."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import structlog

from hpd.config import Config
from hpd.errors import InputError
from hpd.feeder import Zone
from hpd.inputs.comfort import read_thermostat
from hpd.inputs.finished_day import read_day_record
from hpd.inputs.measurements import Measurements
from hpd.inputs.model_errors import model_errors
from hpd.jobs.score import catch_up, score_day
from hpd.logs import logged_run
from hpd.outcomes import ZoneOutcome
from hpd.plans import Note
from hpd.settlement.baseline import on_thermostats
from hpd.settlement.outcome import findings_of, outcome_of
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.outcomes import add_outcome, read_thermostat_end
from hpd.store.parameters import record_configured
from hpd.store.plans import read_plan
from hpd.store.realised_errors import add_house_errors
from hpd.store.runs import add_run, read_runs, run_of
from hpd.store.time_series import last_known_at
from hpd.thermal.operation import Trace
from hpd.timegrid import ONE_DAY, Stamp

log = structlog.get_logger()


@dataclass(frozen=True)
class Settled:
    zone: str
    outcome: ZoneOutcome | None  # None if nothing is known of the day
    is_new: bool
    notes: tuple[Note, ...]


def settle_day(
    config: Config,
    database: Database,
    day: date,
    *,
    now: Stamp,
    truth: Mapping[str, Trace] | None = None,
) -> list[Settled]:
    """Settle each zone from all that is known by now. Replay gives its houses' ``truth``."""
    if now < config.grid(day).end:
        raise InputError(f"{day} is not over yet. Settle it from {day + ONE_DAY} on.")
    with logged_run():
        for subject in (None, *config.zones):
            catch_up(config, database, subject, as_of=now, before=day)
            score_day(config, database, subject, day, as_of=now)
        return [
            _settle_zone(config, database, zone, day, now, truth[zone.id] if truth else None)
            for zone in config.zones
        ]


def _settle_zone(
    config: Config, database: Database, zone: Zone, day: date, now: Stamp, truth: Trace | None
) -> Settled:
    began, errors = time.perf_counter(), []
    with database.write() as connection:
        record_configured(connection, zone.houses, now)
    with database.read() as connection:
        plan = read_plan(connection, zone.id, day)
        record = read_day_record(connection, config, zone, day, now, plan, truth)
        day_before = read_thermostat_end(connection, zone.id, day - ONE_DAY)
        if plan:
            errors = model_errors(Measurements(connection, plan.grid, now), config, record, plan)
        thermostat = read_thermostat(connection, config, zone, record.band.min_c, record.grid.start)
        known_at = min(
            now,
            last_known_at(
                connection, [zone.id], zone.house_ids, record.grid.start, record.grid.end
            ),
        )
        runs = {(run.job, run.zone) for run in read_runs(connection, day, day)}

    baseline = on_thermostats(record, thermostat, day_before)
    outcome = outcome_of(record, baseline)
    findings = findings_of(outcome) if outcome else []
    notes = (*record.notes, *findings)

    with database.write() as connection:
        add_house_errors(connection, errors, known_at=known_at)
        is_new = outcome is not None and add_outcome(
            connection, outcome, baseline.end, known_at=now
        )
        if is_new or ("settle", zone.id) not in runs:
            add_run(connection, run_of("settle", zone.id, day, now, began, notes))
            log.info("settled", zone=zone.id, day=day.isoformat())
        for note in findings if outcome and outcome.basis != "simulated" else ():
            raise_alert(connection, note, subject=zone.id, day=day, now=now)
    return Settled(zone.id, outcome, is_new, notes)
