"""What the heat pumps were told to do."""

from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.feeder import House
from hpd.plans import Plan
from hpd.series import first_known
from hpd.store.plans import read_former_zones, read_plan
from hpd.store.reflex_acts import read_acts
from hpd.timegrid import Grid, Stamp, days, local_date


def read_plans(
    connection: Connection,
    houses: Sequence[House],
    grid: Grid,
    timezone: ZoneInfo,
    as_of: Stamp | None = None,
) -> list[Plan]:
    """Those in force over the grid, for some houses of one zone, and of any that they were in."""
    ids = [house.id for house in houses]
    first, last = local_date(grid.start, timezone), local_date(grid.end - 1, timezone)
    places = [(houses[0].zone, day) for day in days(first, last)]
    places += read_former_zones(connection, houses[0].zone, ids, first, last)
    places.sort(key=lambda place: (place[1], place[0] == houses[0].zone))
    found = (read_plan(connection, *place, as_of=as_of, houses=ids) for place in places)
    return [plan for plan in found if plan]


def read_commands(
    connection: Connection,
    houses: Sequence[House],
    grid: Grid,
    timezone: ZoneInfo,
    as_of: Stamp | None = None,
    plans: Sequence[Plan] | None = None,
) -> Floats:
    """(house, slot): 1 or 0 by the plans and the reflex, and NaN on the thermostat."""
    duty = {house.id: np.full(grid.slots, np.nan) for house in houses}
    for plan in plans or read_plans(connection, houses, grid, timezone, as_of):
        for part in plan.houses:
            if part.controlled and part.house in duty:
                own = np.where(np.arange(len(part.on)) < part.controlled_from, np.nan, part.on)
                duty[part.house] = first_known([plan.on_grid(own, grid), duty[part.house]])
    until = grid.end if as_of is None else min(grid.end, as_of)
    for act in read_acts(connection, duty, grid.start, until):
        duty[act.house][grid.next_edge(act.start) : grid.next_edge(min(act.end, until))] = act.on
    return np.array(list(duty.values()))
