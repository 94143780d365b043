"""What a transformer or the feeder head may carry, and the peak that it has had."""

from collections.abc import Iterable, Sequence
from datetime import date

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.series import first_known
from hpd.core.timegrid import ONE_DAY, Grid, Stamp, days, local_date
from hpd.domain.command import Commands
from hpd.domain.feeder import HEAD, MeteredPoint, Zone, ratings_kw
from hpd.domain.limits import Limits, Order
from hpd.domain.plans import Plan
from hpd.inputs.commands import read_commands
from hpd.inputs.measurements import Measurements
from hpd.scheduling.horizon import Horizon
from hpd.scheduling.terms import SupplyTerms
from hpd.store.outcomes import read_billed_peaks
from hpd.store.plans import read_plan
from hpd.store.reductions import Reduction, read_in_force, read_reductions


def read_terms(
    connection: Connection, config: Config, point: MeteredPoint, horizon: Horizon
) -> SupplyTerms:
    grid, charge, day = horizon.grid, point.peak_charge, horizon.day
    paid_kw = read_paid_peak_kw(connection, config, point, grid.start, horizon.as_of)
    return SupplyTerms(
        limits=read_limits(connection, config, point, grid, horizon.as_of),
        charge=charge,
        price_per_kw=charge.price_at_stake(day),
        price_tomorrow_per_kw=charge.price_at_stake(day + ONE_DAY),
        is_billed=charge.is_billed(grid, config.timezone),
        paid_kw=paid_kw,
        paid_tomorrow_kw=paid_kw * (charge.first_day(day + ONE_DAY) <= day),
    )


def read_limits(
    connection: Connection, config: Config, point: MeteredPoint, grid: Grid, as_of: Stamp
) -> Limits:
    return limits_of(config, point, grid, read_reductions(connection, grid.start, grid.end), as_of)


def limits_of(
    config: Config, point: MeteredPoint, grid: Grid, reductions: Iterable[Reduction], as_of: Stamp
) -> Limits:
    """Its capacity, and the reductions of it that were known."""
    orders = [
        Order(own.start, end, own.limit_kw, bool(own.is_firm))
        for own in reductions
        if own.zone == point.id and own.known_at <= as_of
        if (end := own.ended_at if (own.cancelled_at or 0) <= as_of else own.end) > own.start
    ]
    capacity_kw = point.capacity.on(grid, config.timezone)
    return Limits.of(capacity_kw, orders, grid, are_all_hard=config.planning.gives_way == "comfort")


def read_orders(connection: Connection, zone: Zone, horizon: Horizon) -> list[int]:
    """The numbers of the reductions that bear on a zone's day or on its look-ahead."""
    in_force = read_in_force(connection, horizon.whole.start, horizon.whole.end, horizon.as_of)
    return [order.id for order in in_force if order.zone in (zone.id, HEAD)]


def read_other_load_kw(measured: Measurements, config: Config, zone: Zone, plan: Plan) -> Floats:
    """By slot, what the feeder's meter showed beside the heat pumps."""
    grid, houses, feeder_kw = measured.grid, zone.houses, measured.feeder_kw(zone)
    if np.isnan(feeder_kw).all():
        return feeder_kw
    sent = read_commands(measured.connection, houses, grid, config.timezone, measured.as_of)
    return feeder_kw - heat_pumps_total_kw(measured.heat_pump_kw(houses), sent, zone, plan, grid)


def heat_pumps_total_kw(
    metered_kw: Floats, sent: Commands, zone: Zone, plan: Plan, grid: Grid
) -> Floats:
    """One with no meter is taken to have done what it was told, or else what the plan predicted."""
    if np.isnan(metered_kw).any():
        predicted = np.array([plan.on_grid(on, grid) for on in plan.by_house(zone.house_ids, "on")])
        assumed_kw = first_known([sent.duty, predicted]) * ratings_kw(zone.houses)
        metered_kw = first_known([metered_kw, assumed_kw])
    return np.asarray(metered_kw.sum(axis=0))


def read_paid_peak_kw(
    connection: Connection, config: Config, point: MeteredPoint, until: Stamp, as_of: Stamp
) -> float:
    """The peak so far of the billing period of ``until``: as settled, or else by the load."""
    charge, today = point.peak_charge, local_date(until, config.timezone)
    first = charge.first_day(today)
    settled = (
        read_billed_peaks(connection, point.id, first, today - ONE_DAY, as_of)
        if first < today
        else {}
    )
    peaks_kw = list(settled.values())
    for day in (day for day in days(first, today) if day not in settled):
        whole = config.grid(day)
        if (past := whole.part(0, whole.next_edge(until))).slots:
            load_kw = _load_kw(connection, zones_under(config, point), day, past, as_of)
            peaks_kw.append(charge.peak_kw(load_kw, past, config.timezone))
    return max(peaks_kw, default=0.0)


def zones_under(config: Config, point: MeteredPoint) -> Sequence[Zone]:
    return [point] if isinstance(point, Zone) else config.zones


def _load_kw(
    connection: Connection, zones: Sequence[Zone], day: date, grid: Grid, as_of: Stamp
) -> Floats:
    """Summed over the zones: by each one's meter, or else its plan."""
    total_kw = np.zeros(grid.slots)
    for zone in zones:
        load_kw = Measurements(connection, grid, as_of).feeder_kw(zone)
        if np.isnan(load_kw).any() and (
            plan := read_plan(connection, zone.id, day, as_of=as_of, houses=())
        ):
            load_kw = first_known([load_kw, plan.on_grid(plan.feeder_kw, grid)])
        total_kw += load_kw
    return total_kw
