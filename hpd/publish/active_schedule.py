"""What the plans in force ask of each house from moment to moment.

It is kept in memory, so the houses are switched on time while the database is away.
"""

from collections import defaultdict
from datetime import date
from itertools import pairwise
from typing import Literal, NamedTuple

from hpd.config import Config
from hpd.plans import HousePlan, Plan
from hpd.store.database import Database
from hpd.store.outbox import plans_in_force
from hpd.store.plans import read_plan_by_id
from hpd.timegrid import ONE_DAY, Stamp, local_date

State = Literal["on", "off", "thermostat"]


class StateInterval(NamedTuple):
    start: Stamp
    end: Stamp
    state: State
    day: date
    revision: int


class ActiveSchedule:
    def __init__(self, config: Config, database: Database) -> None:
        self._config = config
        self._database = database
        self._plan_ids: list[int] | None = None
        self._intervals: dict[str, list[StateInterval]] = {}
        self.edition = 0  # rises with each change; 0 until the plans have been read

    def refresh(self, now: Stamp) -> None:
        today = local_date(now, self._config.timezone)
        with self._database.read() as connection:
            plan_ids = plans_in_force(connection, today, today + ONE_DAY)
            if plan_ids == self._plan_ids:
                return
            plans = [read_plan_by_id(connection, plan_id) for plan_id in plan_ids]
        intervals: dict[str, list[StateInterval]] = defaultdict(list)
        for plan in plans:
            for part in plan.houses:
                house = self._config.houses.get(part.house)
                if house and house.zone == plan.zone:
                    intervals[house.id] += _intervals(plan, part)
        self._intervals, self._plan_ids = dict(intervals), plan_ids
        self.edition += 1

    def ahead(self, house: str, now: Stamp) -> list[StateInterval]:
        """The intervals that are not over, in order. Between them, the thermostat decides."""
        return [interval for interval in self._intervals.get(house, ()) if interval.end > now]


def state_at(intervals: list[StateInterval], time: Stamp) -> State:
    return next((s.state for s in intervals if s.start <= time < s.end), "thermostat")


def next_switch(intervals: list[StateInterval], now: Stamp) -> Stamp | None:
    state = state_at(intervals, now)
    edges = (
        edge for interval in intervals for edge in (interval.start, interval.end) if edge > now
    )
    return next((edge for edge in edges if state_at(intervals, edge) != state), None)


def _intervals(plan: Plan, part: HousePlan) -> list[StateInterval]:
    grid = plan.grid
    if not part.controlled:
        return [StateInterval(grid.start, grid.end, "thermostat", plan.day, plan.revision)]
    edges = [grid.start, *(edge for run in part.on_intervals(grid) for edge in run), grid.end]
    return [
        StateInterval(start, end, "on" if index % 2 else "off", plan.day, plan.revision)
        for index, (start, end) in enumerate(pairwise(edges))
        if start < end
    ]
