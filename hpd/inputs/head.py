"""The feeder head through a horizon, with the shares that some zones keep."""

from collections.abc import Sequence

import numpy as np
from sqlalchemy import Connection

from hpd.config import Config
from hpd.core.arrays import Floats
from hpd.core.series import first_known
from hpd.core.timegrid import DAY, ONE_DAY, Grid
from hpd.domain.feeder import MeteredPoint, Zone
from hpd.inputs.loading import read_terms
from hpd.planner.problem import Head
from hpd.scheduling.head_shares import weights_of
from hpd.scheduling.horizon import Horizon
from hpd.store.plans import read_plan


def read_head(
    connection: Connection,
    config: Config,
    point: MeteredPoint,
    horizon: Horizon,
    planned: Sequence[Zone],
) -> Head:
    """Zones that are not being ``planned`` keep their shares, or get one by their weight."""
    grid, terms = horizon.grid, read_terms(connection, config, point, horizon)
    others_kw, ids = np.zeros((2, grid.slots)), {zone.id for zone in planned}
    for zone, weight in zip(config.zones, weights_of(config.zones), strict=True):
        if zone.id not in ids:
            kept_kw, peak_kw = _kept_kw(connection, zone, horizon)
            kept_kw = first_known([kept_kw, weight * terms.limits.limit_kw])
            others_kw += [kept_kw, first_known([peak_kw, kept_kw])]
    return Head(
        slot_hours=grid.slot_hours,
        day_slots=horizon.published.slots,
        other_kw=others_kw[0],
        other_peak_kw=others_kw[1],
        **terms.for_the_planner(grid.step_s),
    )


def _kept_kw(connection: Connection, zone: Zone, horizon: Horizon) -> Floats:
    """Its two shares. Those of a tomorrow with no plan are taken to be today's."""
    grid, found = horizon.grid, []
    a_day_earlier = Grid(grid.start - DAY, grid.step_s, grid.slots)
    today, tomorrow = (
        read_plan(connection, zone.id, day, houses=())
        for day in (horizon.day, horizon.day + ONE_DAY)
    )
    for plan, times in ((today, grid), (tomorrow, grid), (today, a_day_earlier)):
        if plan:
            shares_kw = [
                plan.on_grid(kw, times) for kw in (plan.head_share_kw, plan.head_peak_share_kw)
            ]
            found.append(np.where(np.isinf(shares_kw), np.nan, shares_kw))
    return first_known([*found, np.full((2, grid.slots), np.nan)])
