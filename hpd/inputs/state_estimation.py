"""What is known of a zone's houses: their parameters, their bands, and what they have done."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools, Floats
from hpd.config import Config
from hpd.feeder import House, Zone, band_of, cop_of, fleet_of
from hpd.inputs.measurements import Measurements
from hpd.plans import Plan
from hpd.quantities import Quantity
from hpd.series import first_known
from hpd.store.overrides import Override, read_overrides
from hpd.store.parameters import Version, read_in_force
from hpd.store.plans import read_plan
from hpd.thermal.kalman import Tracker
from hpd.thermal.model import Fleet, State, steady_tank_c
from hpd.thermal.operation import Hysteresis, Trace, operate
from hpd.timegrid import Grid, Stamp, days, local_date


@dataclass(frozen=True)
class Wishes:
    """The config and the overrides together."""

    comfort_min_c: Floats  # (house, slot)
    comfort_max_c: Floats
    releases: list[Override]

    def controlled(self, houses: Sequence[House], grid: Grid) -> Bools:
        """A house that is released for any part of the grid is left alone for all of it."""
        released = {o.house for o in self.releases if o.start < grid.end and o.end > grid.start}
        return np.array([house.id not in released for house in houses])


@dataclass(frozen=True)
class Followed:
    """The best account of the houses over a grid: readings where there are any, else the model."""

    start: State
    trace: Trace
    anchored: Bools  # (house, edge): from its first plan or reading on; before that it is assumed
    sensed: Bools  # by house: has an indoor reading

    @property
    def known_trace(self) -> Trace:
        """The trace, with NaN for what is only assumed."""
        unknown = np.where(self.anchored, 0, np.nan)
        trace = self.trace
        return Trace(trace.duty + unknown[:, :-1], trace.indoor_c + unknown, trace.tank_c + unknown)


def wishes_on(
    connection: Connection, config: Config, zone: Zone, grid: Grid, as_of: Stamp
) -> Wishes:
    min_c, max_c = band_of(zone.houses, grid, config.timezone)
    row = {house: index for index, house in enumerate(zone.house_ids)}
    found = read_overrides(connection, grid.start, grid.end, as_of=as_of)
    overrides = [override for override in found if override.house in row]
    for override in overrides:
        cells = row[override.house], (grid.starts >= override.start) & (grid.starts < override.end)
        if override.comfort_min_c is not None:
            min_c[cells] = override.comfort_min_c
        if override.comfort_max_c is not None:
            max_c[cells] = override.comfort_max_c
    return Wishes(min_c, max_c, [override for override in overrides if override.released])


def room_thermostat(config: Config, comfort_min_c: Floats) -> Hysteresis:
    on_c = comfort_min_c + config.thermostat.on_above_min_k
    return Hysteresis(on_c, on_c + config.thermostat.deadband_k)


def fleet_in_force(
    connection: Connection, config: Config, zone: Zone, as_of: Stamp
) -> tuple[Fleet, list[Version]]:
    learnt = config.learning.enabled
    versions = read_in_force(connection, zone.house_ids, as_of=as_of, learnt=learnt)
    return fleet_of(zone.houses, [version.parameters for version in versions]), versions


def initial_state(houses: Sequence[House], fleet: Fleet, outdoor_c: float) -> State:
    """The configured temperatures; with none for the tank, the one that holds the room steady."""
    indoor_c = np.array([house.initial_indoor_c for house in houses], dtype=np.float64)
    tank_c = np.array([house.initial_tank_c for house in houses], dtype=np.float64)
    tank_c = first_known([tank_c, steady_tank_c(fleet, indoor_c, outdoor_c)])
    return State.at_rest(indoor_c, tank_c)


def planned_duty(
    connection: Connection,
    config: Config,
    houses: Sequence[House],
    grid: Grid,
    as_of: Stamp | None = None,
) -> Floats:
    """(house, slot): 1 or 0 by the plans in force, and NaN where a house was not under one."""
    duty = np.full((len(houses), grid.slots), np.nan)
    row = {house.id: index for index, house in enumerate(houses)}
    for day in _days_of(config, grid):
        if plan := read_plan(connection, houses[0].zone, day, as_of=as_of, houses=row):
            for part in plan.houses:
                if part.controlled:
                    own = plan.on_grid(part.on.astype(np.float64), grid)
                    duty[row[part.house]] = first_known([own, duty[row[part.house]]])
    return duty


def follow(
    measurements: Measurements, config: Config, zone: Zone, fleet: Fleet, outdoor_c: Floats
) -> Followed:
    """Roll the houses through the grid, from the plan of its first day and by their readings."""
    connection, grid, as_of = measurements.connection, measurements.grid, measurements.as_of
    plans = [read_plan(connection, zone.id, day, as_of=as_of) for day in _days_of(config, grid)]
    readings_c = np.array(
        [
            measurements.latest_c(zone.houses, q)
            for q in (Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C)
        ]
    )
    sensed = np.isfinite(readings_c[0]).any(axis=1)
    _anchor_on_plans(readings_c, zone, grid, [plan for plan in plans if plan])

    start = initial_state(zone.houses, fleet, outdoor_c[-1])
    planned = planned_duty(connection, config, zone.houses, grid, as_of)
    trace = operate(
        fleet,
        start,
        first_known([measurements.duty(zone.houses), planned]),
        thermostat=room_thermostat(config, band_of(zone.houses, grid, config.timezone)[0]),
        cop=cop_of(zone.houses, outdoor_c),
        outdoor_c=outdoor_c,
        slot_hours=grid.slot_hours,
        correct=Tracker(fleet, readings_c, outdoor_c, grid.slot_hours),
    )
    anchored = np.logical_or.accumulate(np.isfinite(readings_c).any(axis=0), axis=1)
    return Followed(start, trace, anchored, sensed)


def _anchor_on_plans(readings_c: Floats, zone: Zone, grid: Grid, plans: list[Plan]) -> None:
    """Give each house that has no reading by then the start of its first plan in place of one."""
    row = {house: index for index, house in enumerate(zone.house_ids)}
    for plan in plans:
        edge = grid.next_edge(plan.grid.start)
        for part in plan.houses:
            if part.house in row and np.isnan(readings_c[:, row[part.house], :edge]).all():
                cells = readings_c[:, row[part.house], edge]
                cells[:] = first_known([cells, np.array([part.indoor_c[0], part.tank_c[0]])])


def _days_of(config: Config, grid: Grid) -> list[date]:
    return list(days(*(local_date(s, config.timezone) for s in (grid.start, grid.end - 1))))
