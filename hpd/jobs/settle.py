"""The settle job: a finished day's realised errors, comfort, peak and cost."""

import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import structlog
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.config import Config
from hpd.errors import InputError, some
from hpd.feeder import Zone, cop_of, fleet_of
from hpd.inputs.forecast_errors import catch_up, score_day
from hpd.inputs.measurements import Measurements
from hpd.inputs.state_estimation import planned_duty
from hpd.logs import logged_run
from hpd.outcomes import ZoneOutcome
from hpd.plans import Note, Plan
from hpd.quantities import Quantity
from hpd.series import bridged, coverage, first_known
from hpd.settlement.outcome import Day
from hpd.store.alerts import raise_alert
from hpd.store.database import Database
from hpd.store.outcomes import add_outcome
from hpd.store.parameters import read_versions, record_configured
from hpd.store.plans import read_plan
from hpd.store.realised_errors import HouseError, add_house_errors
from hpd.store.runs import Run, add_run, read_runs
from hpd.thermal.fitting import MIN_INPUT_COVERAGE, hourly_means
from hpd.thermal.model import State, simulate
from hpd.thermal.operation import Trace
from hpd.timegrid import ONE_DAY, Stamp

_COLD_ALERT_KH = 1.0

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
    with logged_run() as run_id:
        for subject in (None, *config.zones):
            catch_up(config, database, subject, as_of=now, before=day)
            score_day(config, database, subject, day, as_of=now)
        with database.read() as connection:
            done = {run.zone for run in read_runs(connection, day, day) if run.job == "settle"}
        job = _Job(config, database, day, now, run_id, done)
        return [job.settle_zone(zone, truth[zone.id] if truth else None) for zone in config.zones]


@dataclass(frozen=True)
class _Job:
    config: Config
    database: Database
    day: date
    now: Stamp
    run_id: str
    settled_before: set[str]

    def settle_zone(self, zone: Zone, truth: Trace | None) -> Settled:
        began = time.perf_counter()
        with self.database.write() as connection:
            record_configured(connection, zone.houses, self.now)
        with self.database.read() as connection:
            plan = read_plan(connection, zone.id, self.day)
            lived = Day.read(connection, self.config, zone, self.day, self.now, plan, truth)
            errors = _house_errors(connection, self.config, lived, plan, self.now) if plan else []
        outcome, thermostat_end = lived.outcome()
        notes = (*lived.notes, *(_findings(outcome) if outcome else ()))

        with self.database.write() as connection:
            add_house_errors(connection, errors, known_at=lived.grid.end)
            is_new = outcome is not None and add_outcome(
                connection, outcome, thermostat_end, known_at=self.now
            )
            if is_new or zone.id not in self.settled_before:
                add_run(connection, self._run(zone, notes, time.perf_counter() - began))
                log.info("settled", zone=zone.id, day=self.day.isoformat())
            for note in _findings(outcome) if outcome and outcome.basis != "simulated" else ():
                raise_alert(connection, note, subject=zone.id, day=self.day, now=self.now)
        return Settled(zone.id, outcome, is_new, notes)

    def _run(self, zone: Zone, notes: tuple[Note, ...], seconds: float) -> Run:
        return Run(
            run_id=self.run_id,
            job="settle",
            zone=zone.id,
            day=self.day,
            started_at=self.now,
            as_of=self.now,
            status="degraded" if any(note.needs_attention for note in notes) else "ok",
            seconds=seconds,
            notes=notes,
        )


def _findings(outcome: ZoneOutcome) -> list[Note]:
    notes = []
    if cold := [h for h in outcome.houses if (h.comfort.cold_kh or 0) > _COLD_ALERT_KH]:
        message = f"Over {_COLD_ALERT_KH:g} kelvin-hour under the band ({outcome.basis})"
        notes.append(Note("was_cold", f"{message}: {some(house.house for house in cold)}."))
    if outcome.overload_minutes:
        message = (
            f"Above capacity for {outcome.overload_minutes:g} minutes, "
            f"at up to {outcome.peak_kw:.1f} kW ({outcome.basis})."
        )
        notes.append(Note("was_overloaded", message))
    return notes


def _house_errors(
    connection: Connection, config: Config, lived: Day, plan: Plan, now: Stamp
) -> list[HouseError]:
    """How far each room ended up from its model, given the real weather and the real heating."""
    grid, parts = plan.grid, {part.house: part for part in plan.houses}
    houses = [house for house in lived.zone.houses if house.id in parts]
    if not houses or grid.step_s != lived.grid.step_s:
        return []
    if lived.weather_coverage < MIN_INPUT_COVERAGE:
        return []
    measurements = Measurements(connection, grid, now)
    measured_c = measurements.latest_c(houses, Quantity.INDOOR_TEMP_C)
    if np.isnan(measured_c).all():
        return []

    used = [parts[house.id] for house in houses]
    versions = read_versions(connection, [house.id for house in houses])
    fleet = fleet_of(houses, [versions[p.house][p.parameters_version - 1].parameters for p in used])
    indoor_c, tank_c = np.array([[part.indoor_c[0], part.tank_c[0]] for part in used]).T
    start = State.at_rest(indoor_c, tank_c)
    duty = first_known([measurements.duty(houses), planned_duty(connection, config, houses, grid)])
    outdoor_c = lived.outdoor_c[-grid.slots :]
    heat_kw = _filled(duty) * fleet.power_kw[:, None] * cop_of(houses, outdoor_c)
    predicted_c, _ = simulate(fleet, start, heat_kw, outdoor_c, grid.slot_hours)
    hourly_k = hourly_means((measured_c - predicted_c)[:, 1:], grid.slots_per_hour)
    return [
        HouseError(part.house, part.parameters_version, plan.day, errors_k)
        for part, errors_k in zip(used, hourly_k, strict=True)
    ]


def _filled(duty: Floats) -> Floats:
    """Bridge short gaps. After a long one nothing can be predicted, and NaN spreads by itself."""
    return np.array([bridged(row) if coverage(row) >= MIN_INPUT_COVERAGE else row for row in duty])
