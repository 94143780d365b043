"""What the heat pumps were told to do."""

from collections.abc import Sequence
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hpd.arrays import Floats
from hpd.contract import Block, BlockLedger
from hpd.feeder import House, unused_ledger
from hpd.plans import DUTIES, Plan
from hpd.series import first_known
from hpd.store.plans import read_former_zones, read_plan
from hpd.store.reflex_acts import read_acts
from hpd.timegrid import DAY, Grid, Stamp, days, local_date, midnight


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

    def back_to_the_start(zone: str, day: date, known_by: Stamp | None) -> list[Plan]:
        """A revision repeats the day so far, unless the one before it had no forecast."""
        if not (plan := read_plan(connection, zone, day, as_of=known_by, houses=ids)):
            return []
        is_whole = plan.revision == 1 or plan.grid.start <= max(grid.start, midnight(day, timezone))
        return [*([] if is_whole else back_to_the_start(zone, day, plan.known_at - 1)), plan]

    return [plan for place in places for plan in back_to_the_start(*place, as_of)]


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
            if part.house in duty and not part.free.all():
                duty[part.house] = first_known([plan.on_grid(part.duty, grid), duty[part.house]])
    until = grid.end if as_of is None else min(grid.end, as_of)
    for act in read_acts(connection, duty, grid.start, until):
        during = slice(grid.next_edge(act.start), grid.next_edge(min(act.end, until)))
        duty[act.house][during] = DUTIES[act.command]
    return np.array(list(duty.values()))


def read_ledger(
    connection: Connection,
    houses: Sequence[House],
    grid: Grid,
    timezone: ZoneInfo,
    as_of: Stamp,
) -> BlockLedger:
    """What the houses have used of their contracts when the grid begins."""
    ledger = unused_ledger(houses, grid.step_s)
    if not ledger.has_limits.any():
        return ledger
    day_start = midnight(local_date(grid.start, timezone), timezone)
    past = Grid.between(day_start - DAY, grid.start, grid.step_s)
    blocked = read_commands(connection, houses, past, timezone, as_of) == 0
    return ledger.through(blocked, past.next_edge(day_start))[0]


def read_blocks(
    connection: Connection, houses: Sequence[House], day: Grid, timezone: ZoneInfo
) -> list[tuple[House, Block]]:
    """One day's, by the plans and the reflex, for the houses whose contracts limit them."""
    if not (limited := [house for house in houses if house.contract.has_limits]):
        return []
    grid = Grid.between(day.start - DAY, day.end, day.step_s)
    blocked = read_commands(connection, limited, grid, timezone) == 0
    return [
        (house, block)
        for house, own in zip(limited, blocked, strict=True)
        for block in house.contract.blocks(own, grid, day.start)
    ]
