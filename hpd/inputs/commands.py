"""What the heat pumps were told to do."""

from collections.abc import Iterator, Sequence
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.feeder import House
from hpd.plans import Plan
from hpd.series import first_known
from hpd.store.plans import read_plan
from hpd.timegrid import Grid, Stamp, days, local_date


def read_plans(
    connection: Connection,
    houses: Sequence[House],
    grid: Grid,
    timezone: ZoneInfo,
    as_of: Stamp | None = None,
) -> Iterator[Plan]:
    """Those in force over the grid, for some houses of one zone."""
    ids = [house.id for house in houses]
    for day in days(local_date(grid.start, timezone), local_date(grid.end - 1, timezone)):
        if plan := read_plan(connection, houses[0].zone, day, as_of=as_of, houses=ids):
            yield plan


def planned_duty(
    connection: Connection,
    houses: Sequence[House],
    grid: Grid,
    timezone: ZoneInfo,
    as_of: Stamp | None = None,
) -> Floats:
    """(house, slot): 1 or 0 by the plans in force, and NaN where a house was not under one."""
    duty = {house.id: np.full(grid.slots, np.nan) for house in houses}
    for plan in read_plans(connection, houses, grid, timezone, as_of):
        for part in plan.houses:
            if part.controlled:
                own = plan.on_grid(part.on.astype(np.float64), grid)
                duty[part.house] = first_known([own, duty[part.house]])
    return np.array(list(duty.values()))
