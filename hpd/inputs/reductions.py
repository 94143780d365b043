"""The load during an ordered reduction: what was expected, and what came."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats, finite
from hpd.core.series import Series, first_known
from hpd.core.timegrid import Grid, Stamp, days, local_date
from hpd.domain.feeder import HEAD
from hpd.domain.outcomes import Basis, Delivered, common_basis
from hpd.inputs.measurements import Measurements
from hpd.settlement.loading import delivered_of
from hpd.store.outcomes import read_outcomes
from hpd.store.plans import read_plan
from hpd.store.reductions import Reduction
from hpd.store.simulated import is_simulated


def read_planned_kw(
    connection: Connection, config: Config, zone: str, start: Stamp, end: Stamp
) -> tuple[Grid, Floats]:
    """By the plans in force, in each slot that touches the period. NaN where there is none."""
    day, step_s = config.grid(local_date(start, config.timezone)), config.planning.step_s
    grid = Grid.between(start - (start - day.start) % step_s, end, step_s)
    dates = list(days(local_date(start, config.timezone), local_date(end - 1, config.timezone)))

    def of(zone: str) -> Floats:
        plans = (read_plan(connection, zone, date, houses=()) for date in dates)
        curves = [plan.on_grid(plan.feeder_kw, grid) for plan in plans if plan]
        return first_known([*curves, np.full(grid.slots, np.nan)])

    return grid, np.asarray(np.sum([of(own) for own in _zones(config, zone)], axis=0))


def read_planned_since_kw(
    connection: Connection, config: Config, order: Reduction, since: Stamp
) -> Floats:
    """In the order's slots from then on. One that was under way had been planned already."""
    start = max(order.start, since)
    grid, planned_kw = read_planned_kw(connection, config, order.zone, start, order.end)
    return planned_kw[grid.starts >= since] if grid.starts[-1] >= since else planned_kw


def read_shortfall_kw(
    connection: Connection, config: Config, order: Reduction, now: Stamp
) -> float | None:
    """By how much the load is expected to pass the limit in what is left of the period, or 0.

    None if the order has not been planned for yet, is over, or lies beyond the forecasts.
    """
    if order.assessed_at is None or now >= order.ended_at:
        return None
    ahead_kw = read_planned_since_kw(connection, config, order, now)
    if np.isnan(ahead_kw).any() and order.previewed_max_kw is not None:
        ahead_kw = np.append(ahead_kw, order.previewed_max_kw)
    most_kw = np.fmax.reduce(ahead_kw)
    return finite(np.round(np.maximum(most_kw - order.limit_kw, 0), 1))


def read_delivered(
    connection: Connection, config: Config, order: Reduction, now: Stamp
) -> Delivered:
    """Over the whole slots that have passed: by the meters, or else as the days were settled."""
    first, step_s = local_date(order.start, config.timezone), config.planning.step_s
    start = config.grid(first).edge(config.grid(first).next_edge(order.start))
    grid = Grid(start, step_s, max(min(order.ended_at, now) - start, 0) // step_s)
    bases: set[Basis] = set()
    zones = [zone for zone in config.zones if zone.id in _zones(config, order.zone)]
    total_kw = np.full(grid.slots, 0 if zones else np.nan, np.float64)
    for zone in zones if grid.slots else ():
        load_kw = Measurements(connection, grid, now).feeder_kw(zone)
        if np.isfinite(load_kw).any():
            bases.add("simulated" if is_simulated(connection, grid) else "measured")
        last = local_date(grid.end - 1, config.timezone)
        for day in read_outcomes(connection, first, last, zone=zone.id, houses=()):
            settled_kw = Series.means(day.grid, day.feeder_kw).mean(grid)
            if (np.isnan(load_kw) & np.isfinite(settled_kw)).any():
                load_kw, bases = first_known([load_kw, settled_kw]), bases | {day.basis}
        total_kw += load_kw
    expected_kw = Series.of(*order.expected).mean(grid)
    return delivered_of(
        total_kw, expected_kw, grid, order.limit_kw, common_basis(bases or ["measured"])
    )


def _zones(config: Config, zone: str) -> Sequence[str]:
    return [own.id for own in config.zones] if zone == HEAD else [zone]
