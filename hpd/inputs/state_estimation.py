"""Each house's model and temperatures: by its readings where there are any, else by simulation."""

from dataclasses import dataclass, replace

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Bools, Floats
from hpd.config import Config
from hpd.feeder import Zone, band_of, fleet_of, heat_of, initial_state
from hpd.inputs.commands import planned_duty, read_plans
from hpd.inputs.forecasts import expected_outdoor
from hpd.inputs.measurements import Measurements
from hpd.plans import Note, Plan
from hpd.quantities import Quantity
from hpd.scheduling.horizon import Horizon
from hpd.series import bridged, first_known, slot_means
from hpd.store.parameters import read_in_force
from hpd.thermal.kalman import KalmanFilter
from hpd.thermal.model import Fleet, State, inputs_of
from hpd.thermal.operation import Trace, operate
from hpd.timegrid import HOUR, Grid, Stamp, local_date, midnight

_READINGS_REACH_S = 12 * HOUR


@dataclass(frozen=True)
class Estimate:
    trace: Trace  # NaN before a house's first plan or reading
    end: State
    sensed: Bools  # by house: has an indoor reading


def read_fleet(
    connection: Connection, zone: Zone, as_of: Stamp, *, learnt: bool
) -> tuple[Fleet, list[int]]:
    """With the parameters in force, and their versions."""
    versions = read_in_force(connection, zone.house_ids, as_of=as_of, learnt=learnt)
    return fleet_of(zone.houses, [v.parameters for v in versions]), [v.version for v in versions]


def estimate_start(
    connection: Connection, config: Config, zone: Zone, horizon: Horizon, fleet: Fleet, now_c: float
) -> tuple[State, list[Note]]:
    """Roll the houses forward to the horizon's start, at which it is ``now_c`` outdoors."""
    begins, as_of, timezone = horizon.grid.start, horizon.as_of, config.timezone
    since = midnight(local_date(min(as_of, begins) - _READINGS_REACH_S, timezone), timezone)
    measured = Measurements(connection, Grid.between(since, begins, horizon.grid.step_s), as_of)
    expected = expected_outdoor(connection, measured.grid, as_of)
    edges_c = bridged(np.append(first_known([measured.outdoor_c().value, expected.value]), now_c))
    found = estimate(measured, config, zone, fleet, slot_means(edges_c[:-1]))

    state, known = found.end, np.isfinite(found.trace.indoor_c[:, -1])
    origins = {
        ("assumed_start", "the configured temperatures"): ~known,
        ("simulated_start", "simulation"): known & ~found.sensed,
    }
    return replace(state, on=state.on & known, held_s=np.where(known, state.held_s, np.inf)), [
        Note(code, f"With no recent reading, these start from {origin}: {zone.names(houses)}.")
        for (code, origin), houses in origins.items()
        if houses.any()
    ]


def estimate(
    measured: Measurements, config: Config, zone: Zone, fleet: Fleet, outdoor_c: Floats
) -> Estimate:
    """Roll the houses through the grid, from the plan of its first day and by their readings."""
    grid, sensors = measured.grid, (Quantity.INDOOR_TEMP_C, Quantity.TANK_TEMP_C)
    plans = read_plans(measured.connection, zone.houses, grid, config.timezone, measured.as_of)
    readings_c = np.array([measured.latest_c(zone.houses, sensor) for sensor in sensors])
    sensed = np.isfinite(readings_c[0]).any(axis=1)
    for plan in plans:
        _start_from_plan(readings_c, zone, grid.next_edge(plan.grid.start), plan)

    start = initial_state(zone.houses, fleet, outdoor_c[-1])
    trace = operate(
        fleet,
        start,
        first_known([measured.duty(zone.houses), planned_duty(plans, zone.houses, grid)]),
        thermostat=config.thermostat.hysteresis(band_of(zone.houses, grid, config.timezone).min_c),
        heat_kw=heat_of(zone.houses, outdoor_c),
        inputs=inputs_of(fleet, outdoor_c),
        slot_hours=grid.slot_hours,
        correct=KalmanFilter(fleet, readings_c, outdoor_c, grid.slot_hours),
    )
    anchored = np.logical_or.accumulate(np.isfinite(readings_c).any(axis=0), axis=1)
    unknown = np.where(anchored, 0, np.nan)
    known = Trace(trace.duty + unknown[:, :-1], trace.nodes_c + unknown[:, :, None])
    return Estimate(known, trace.end(start, grid.step_s), sensed)


def _start_from_plan(readings_c: Floats, zone: Zone, edge: int, plan: Plan) -> None:
    """Give each house that has no reading by then the start of the plan in place of one."""
    row = {house: index for index, house in enumerate(zone.house_ids)}
    for part in plan.houses:
        if np.isnan(readings_c[:, row[part.house], :edge]).all():
            cells = readings_c[:, row[part.house], edge]
            cells[:] = first_known([cells, np.array([part.indoor_c[0], part.tank_c[0]])])
