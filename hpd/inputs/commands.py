"""What the heat pumps were told to do."""

from collections.abc import Iterable, Sequence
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
) -> list[Plan]:
    """Those in force over the grid, for some houses of one zone."""
    ids = [house.id for house in houses]
    within = days(local_date(grid.start, timezone), local_date(grid.end - 1, timezone))
    found = (read_plan(connection, houses[0].zone, day, as_of=as_of, houses=ids) for day in within)
    return [plan for plan in found if plan]


def planned_duty(plans: Iterable[Plan], houses: Sequence[House], grid: Grid) -> Floats:
    """(house, slot): 1 or 0 by these plans, and NaN where a house was not under one."""
    duty = {house.id: np.full(grid.slots, np.nan) for house in houses}
    for plan in plans:
        for part in plan.houses:
            if part.controlled and part.house in duty:
                own = plan.on_grid(part.on.astype(np.float64), grid)
                duty[part.house] = first_known([own, duty[part.house]])
    return np.array(list(duty.values()))
