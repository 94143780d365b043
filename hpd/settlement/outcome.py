"""Add up a finished day, from measurements where there are enough and simulation where not."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.config import Config
from hpd.feeder import Zone, cop_of
from hpd.inputs.measurements import TEMPERATURE_BRIDGE_S, Measurements, slot_means
from hpd.inputs.prices import prices_on
from hpd.inputs.state_estimation import fleet_in_force, follow, room_thermostat, wishes_on
from hpd.outcomes import Basis, HouseOutcome, ZoneOutcome, comfort_of, worst_of
from hpd.plans import Note, Plan
from hpd.quantities import MEASURED, Quantity
from hpd.series import bridged, coverage, first_known
from hpd.store.outcomes import ThermostatEnd, read_thermostat_end
from hpd.store.packing import finite
from hpd.thermal.model import Fleet, State
from hpd.thermal.operation import RUNNING_DUTY, Trace, operate
from hpd.timegrid import ONE_DAY, Grid, Stamp

ENOUGH_COVERAGE = 0.5
"""A figure rests on data for at least this share of the day, or it is not given."""


@dataclass(frozen=True, kw_only=True)
class Day:
    """One zone's day. Arrays are (house, slot) or per slot, with NaN for what is unknown."""

    config: Config
    zone: Zone
    day: date
    grid: Grid
    fleet: Fleet
    outdoor_c: Floats  # with its gaps bridged
    weather_coverage: float
    price_per_kwh: Floats
    comfort_min_c: Floats
    comfort_max_c: Floats
    measured_c: Floats
    measured_duty: Floats
    modelled: Trace
    was_on: Floats  # by house, in the slot before the day
    metered_kw: Floats
    net_load_kw: Floats
    thermostat_start: ThermostatEnd
    notes: list[Note]

    @classmethod
    def read(
        cls,
        connection: Connection,
        config: Config,
        zone: Zone,
        day: date,
        now: Stamp,
        plan: Plan | None,
        truth: Trace | None,
    ) -> "Day":
        grid = config.grid(day)
        measurements = Measurements(connection, grid, now)
        weather = measurements.outdoor_c()
        outdoor_c = slot_means(bridged(weather.value))
        weather_coverage = coverage(weather.value[:-1])
        fleet, _ = fleet_in_force(connection, config, zone, grid.start)
        prices = prices_on(connection, config, grid, day_end=grid.end, as_of=now)
        wishes = wishes_on(connection, config, zone, grid, grid.end)
        band = wishes.comfort_min_c, wishes.comfort_max_c
        if plan:  # which remembers a band that was in force for a while, and then cancelled
            band = _band_of_plan(plan, zone, grid, band)

        unknown = np.full((len(fleet), grid.slots + 1), np.nan)
        measured_c, measured_duty, metered_kw = unknown[:, 1:], unknown[:, 1:], unknown[0, 1:]
        modelled = truth or Trace(unknown[:, 1:], unknown, unknown)
        if truth is None:
            rooms = measurements.temperatures(zone.houses, Quantity.INDOOR_TEMP_C)
            ends = grid.edges[1:]
            measured_c = np.array([room.at(ends, bridge_s=TEMPERATURE_BRIDGE_S) for room in rooms])
            measured_duty, metered_kw = measurements.duty(zone.houses), measurements.feeder_kw(zone)
            if weather_coverage >= ENOUGH_COVERAGE:
                modelled = follow(measurements, config, zone, fleet, outdoor_c).known_trace

        eve = Measurements(connection, grid.part(-1, 0), now)
        return cls(
            config=config,
            zone=zone,
            day=day,
            grid=grid,
            fleet=fleet,
            outdoor_c=outdoor_c,
            weather_coverage=weather_coverage,
            price_per_kwh=prices.per_kwh,
            comfort_min_c=band[0],
            comfort_max_c=band[1],
            measured_c=measured_c,
            measured_duty=measured_duty,
            modelled=modelled,
            was_on=first_known([eve.duty(zone.houses)[:, 0], modelled.duty[:, 0]]),
            metered_kw=metered_kw,
            net_load_kw=measurements.net_load_kw(zone, modelled.duty).value,
            thermostat_start=read_thermostat_end(connection, zone.id, day - ONE_DAY),
            notes=[*_weather_notes(weather.source, weather.value), *prices.notes],
        )

    def outcome(self) -> tuple[ZoneOutcome | None, ThermostatEnd]:
        duty = first_known([self.measured_duty, self.modelled.duty])
        houses = tuple(self._house(row, duty[row]) for row in range(len(self.fleet)))
        feeder_kw = first_known([self.metered_kw, self.net_load_kw + self.fleet.power_kw @ duty])
        comfort = worst_of([house.comfort for house in houses])
        if comfort.comfort_rate is None and np.isnan(feeder_kw).all() and np.isnan(duty).all():
            return None, {}

        bases = {house.basis for house in houses}
        if np.isfinite(self.metered_kw).any():
            bases.add("measured")
        peak_kw = _peak(feeder_kw)
        over_kw = np.maximum(feeder_kw - self.zone.capacity_kw, 0)
        known, hours = peak_kw is not None, self.grid.slot_hours
        alone_kw, thermostat_end = self._on_thermostats()
        outcome = ZoneOutcome(
            zone=self.zone.id,
            day=self.day,
            grid=self.grid,
            basis=bases.pop() if len(bases) == 1 else "mixed",
            coverage=min(coverage(feeder_kw), float(np.mean([h.coverage for h in houses]))),
            comfort=comfort,
            capacity_kw=self.zone.capacity_kw,
            peak_kw=peak_kw,
            overload_minutes=float((over_kw > 1e-6).sum() * hours * 60) if known else None,
            overload_kwh=float(np.nansum(over_kw) * hours) if known else None,
            energy_kwh=_total([house.energy_kwh for house in houses]),
            cost=_total([house.cost for house in houses]),
            peak_cost=None if peak_kw is None else peak_kw * self.zone.peak_price_per_kw,
            thermostat_peak_kw=_peak(self.net_load_kw + alone_kw),
            thermostat_cost=finite(float(alone_kw @ self.price_per_kwh) * hours),
            feeder_kw=feeder_kw,
            houses=houses,
        )
        return outcome, thermostat_end

    def _house(self, row: int, duty: Floats) -> HouseOutcome:
        shares = [coverage(self.measured_c[row]), coverage(self.measured_duty[row])]
        indoor_c = self.measured_c[row]
        if shares[0] < ENOUGH_COVERAGE:
            indoor_c = first_known([indoor_c, self.modelled.indoor_c[row, 1:]])
        basis: Basis = "mixed" if any(shares) else "simulated"
        if min(shares) >= ENOUGH_COVERAGE:
            basis = "measured"
        if basis == "simulated":
            shares = [self.weather_coverage, coverage(duty)]

        hours = self.grid.slot_hours
        energy_kwh = duty * self.fleet.power_kw[row] * hours
        on = np.append(self.was_on[row], duty) >= RUNNING_DUTY
        return HouseOutcome(
            house=self.zone.houses[row].id,
            basis=basis,
            coverage=min(share for share in shares if share) if any(shares) else 0,
            comfort=comfort_of(indoor_c, self.comfort_min_c[row], self.comfort_max_c[row], hours),
            energy_kwh=finite(energy_kwh.sum()),
            cost=finite(energy_kwh @ self.price_per_kwh),
            starts=int((on[1:] & ~on[:-1]).sum()) if np.isfinite(duty).all() else None,
            indoor_c=indoor_c,
        )

    def _on_thermostats(self) -> tuple[Floats, ThermostatEnd]:
        """The heat pumps' power had they been left alone, all along and not just on this day.

        Starting them from the real houses each day would credit them with the heat that a plan
        had stored.
        """
        real = np.column_stack(
            [self.modelled.indoor_c[:, 0], self.modelled.tank_c[:, 0], np.zeros(len(self.fleet))]
        )
        ids = self.zone.house_ids
        rows = np.array([self.thermostat_start.get(h, real[row]) for row, h in enumerate(ids)])
        if np.isnan(rows).any() or self.weather_coverage < ENOUGH_COVERAGE:
            return np.full(self.grid.slots, np.nan), {}
        start = State(rows[:, 0], rows[:, 1], rows[:, 2] > 0, np.full(len(ids), np.inf))
        trace = operate(
            self.fleet,
            start,
            np.full(self.measured_duty.shape, np.nan),
            thermostat=room_thermostat(self.config, self.comfort_min_c),
            cop=cop_of(self.zone.houses, self.outdoor_c),
            outdoor_c=self.outdoor_c,
            slot_hours=self.grid.slot_hours,
        )
        ends = np.column_stack([trace.indoor_c[:, -1], trace.tank_c[:, -1], trace.on[:, -1]])
        return self.fleet.power_kw @ trace.duty, dict(zip(ids, ends.round(2).tolist(), strict=True))


def _band_of_plan(
    plan: Plan, zone: Zone, grid: Grid, configured: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    min_c, max_c = configured
    parts = {part.house: part for part in plan.houses}
    for row, house in enumerate(zone.house_ids):
        if part := parts.get(house):
            min_c[row] = first_known([plan.on_grid(part.comfort_min_c, grid), min_c[row]])
            max_c[row] = first_known([plan.on_grid(part.comfort_max_c, grid), max_c[row]])
    return min_c, max_c


def _weather_notes(sources: list[str], values: Floats) -> list[Note]:
    notes = []
    used = {source for source, value in zip(sources, values, strict=True) if np.isfinite(value)}
    if providers := sorted(used - {MEASURED}):
        message = f"The outdoor temperature is the model value of {providers[0]}, not a reading."
        notes.append(Note("modelled_weather", message))
    if (share := coverage(values[:-1])) < 1:
        code = "weather_gap" if share >= ENOUGH_COVERAGE else "no_weather"
        notes.append(Note(code, f"The outdoor temperature is known for {share:.0%} of the day."))
    return notes


def _peak(power_kw: Floats) -> float | None:
    return float(np.nanmax(power_kw)) if coverage(power_kw) >= ENOUGH_COVERAGE else None


def _total(values: list[float | None]) -> float | None:
    return finite(np.array(values, dtype=np.float64).sum())
