"""Order a lower limit for a period, and plan again for it."""

import math
from collections import defaultdict

import numpy as np

from hpd.config import Config
from hpd.core.arrays import finite
from hpd.core.errors import InputError
from hpd.core.series import Series
from hpd.core.timegrid import ONE_DAY, Stamp, local_date
from hpd.domain.feeder import HEAD
from hpd.domain.plans import Note, Plan
from hpd.executor import Executor
from hpd.inputs.loading import read_orders
from hpd.inputs.reductions import read_planned_kw
from hpd.jobs.plan import plan_day, preview_day
from hpd.jobs.planning.revisions import Planned
from hpd.jobs.planning.shortfalls import alert_missed_reductions
from hpd.jobs.planning.trigger import Trigger
from hpd.scheduling.horizon import Horizon
from hpd.store.database import Database
from hpd.store.plans import read_revisions
from hpd.store.reductions import (
    LONGEST_S,
    Reduction,
    add_reduction,
    cancel_reduction,
    read_in_force,
    read_reductions,
    record_assessment,
)

_LONGEST_REASON = 200
_CHANGED = Note("replanned", "A reduction was ordered or cancelled.")


def order_reduction(
    config: Config,
    database: Database,
    *,
    zone: str | None,
    start: Stamp,
    end: Stamp,
    to_kw: float | None,
    by_kw: float | None,
    reason: str,
    now: Stamp,
    is_firm: bool = False,
) -> int:
    """Return its number. With no zone it is for the whole feeder."""
    if zone is None and not config.head and len(config.zones) > 1:
        raise InputError("Name the zone. A limit on all of them together needs a [head] table.")
    point = HEAD if zone is None and config.head else config.zone(zone or config.zones[0].id).id
    start, amounts_kw = max(start, now), [kw for kw in (to_kw, by_kw) if kw is not None]
    if not start < end <= now + LONGEST_S:
        raise InputError("The period must end after it starts, after now, and within 31 days.")
    if len(amounts_kw) != 1 or not (math.isfinite(amounts_kw[0]) and amounts_kw[0] >= 0):
        raise InputError("Give either the kW to reduce to, or the kW to reduce by: 0 or more.")
    if len(reason) > _LONGEST_REASON or not reason.isprintable():
        raise InputError(f"Give the reason as one line of up to {_LONGEST_REASON} characters.")
    with database.write() as connection:
        grid, planned_kw = read_planned_kw(connection, config, point, start, end)
        # A first plan begins after the slot in which it is made.
        ahead_kw = planned_kw[1:] if np.isnan(planned_kw[0]) and grid.slots > 1 else planned_kw
        expected_kw = finite(ahead_kw.mean())
        if to_kw is None:
            if expected_kw is None:
                raise InputError(
                    "Part of the period has no planned load to reduce from. "
                    "Give the kW to reduce to, or run `hpd plan` first."
                )
            if (to_kw := expected_kw - amounts_kw[0]) < 0:
                raise InputError(f"Reduce by at most the planned mean of {expected_kw:.1f} kW.")
        order = Reduction(
            zone=point,
            reason=reason,
            known_at=now,
            start=start,
            end=end,
            limit_kw=round(to_kw, 3),
            is_firm=is_firm,
            expected_kw=expected_kw,
            expected=[own.tolist() for own in vars(Series.means(grid, planned_kw)).values()],
        )
        return add_reduction(connection, order)


def cancel(database: Database, number: int, *, now: Stamp) -> None:
    with database.write() as connection:
        if not (0 < number < 2**31 and cancel_reduction(connection, number, now)):
            raise InputError(f"There is no reduction {number} that is still to end.")


def follow_reductions(
    config: Config, database: Database, executor: Executor, *, now: Stamp
) -> list[Planned]:
    """Revise the plans that know other orders than those which now stand, and assess new ones."""
    today, results = local_date(now, config.timezone), []
    with database.read() as connection:
        in_force = read_in_force(connection, now, now + LONGEST_S, now)
    for day in (today, today + ONE_DAY):
        horizon = Horizon.of(config, day, now)
        with database.read() as connection:
            is_touched = read_reductions(connection, horizon.whole.start, horizon.whole.end)
            zones = [
                zone
                for zone in (config.zones if is_touched else ())
                if (revisions := read_revisions(connection, zone.id, day))
                and revisions[-1].orders != read_orders(connection, zone, horizon)
            ]
        if zones:
            zones = list(config.zones) if config.head else zones  # the head is split anew
            trigger, why = Trigger.OPERATOR, [_CHANGED]
            results += plan_day(
                config, database, executor, day, now=now, trigger=trigger, zones=zones, why=why
            )
    if new := [order for order in in_force if order.assessed_at is None]:
        _assess(config, database, executor, new, now)
    return results


def _assess(
    config: Config, database: Database, executor: Executor, new: list[Reduction], now: Stamp
) -> None:
    """Today or tomorrow may have no plan yet. An order for it is then tried on a preview."""
    today, previews = local_date(now, config.timezone), list[Plan]()
    for day in (today, today + ONE_DAY):
        grid = config.grid(day)
        with database.read() as connection:
            is_planned = all(read_revisions(connection, zone.id, day) for zone in config.zones)
        if not is_planned and any(o.start < grid.end and o.end > grid.start for o in new):
            previews += [d.plan for d in preview_day(config, database, executor, day, now=now)]
    with database.write() as connection:
        for order in new:
            record_assessment(connection, order.id, _highest_load_kw(order, previews), now)
    alert_missed_reductions(config, database, now=now)


def _highest_load_kw(order: Reduction, plans: list[Plan]) -> float | None:
    loads_kw = defaultdict(list)
    for plan in (plan for plan in plans if order.zone in (plan.zone, HEAD)):
        during = (plan.grid.edges[1:] > order.start) & (plan.grid.starts < order.end)
        loads_kw[plan.day].append(plan.feeder_kw[during])
    totals_kw = [kw for by_zone in loads_kw.values() for kw in np.sum(by_zone, axis=0)]
    return finite(np.fmax.reduce([np.nan, *totals_kw]))
