"""What the plans in force and the reflex ask of each house from moment to moment.

It is kept in memory, so the houses are switched on time while the database is away.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from itertools import pairwise
from typing import Literal, NamedTuple

from hpd.config import Config
from hpd.plans import Act, ActReason, HousePlan, Plan
from hpd.store.database import Database
from hpd.store.outbox import plans_in_force
from hpd.store.plans import read_plan_by_id
from hpd.timegrid import ONE_DAY, Stamp, local_date

Command = Literal["on", "off", "thermostat"]

_CUT_OFF_AFTER_S = 5


class StateInterval(NamedTuple):
    start: Stamp
    end: Stamp
    state: Command
    day: date
    revision: int
    reason: ActReason | None = None  # why the reflex overrules the plan


class ActiveSchedule:
    def __init__(self, config: Config, database: Database) -> None:
        self._config = config
        self._database = database
        self._read_for: tuple[int, list[int]] | None = None
        self._configs = 0
        self._intervals: dict[str, list[StateInterval]] = {}
        self._plans: dict[tuple[str, date], Plan] = {}
        self._acts: dict[str, list[Act]] = {}
        self._changing = threading.Lock()
        self._answered_at = 0.0
        self.edition = 0  # rises with each change; 0 until the plans have been read

    def follow(self, config: Config) -> None:
        """From the next `refresh` on. The reflex's acts stand."""
        self._config, self._configs = config, self._configs + 1

    def refresh(self, now: Stamp) -> None:
        configs, today = self._configs, local_date(now, self._config.timezone)
        with self._database.read() as connection:
            plan_ids = plans_in_force(connection, today, today + ONE_DAY)
            self._answered_at = time.monotonic()
            if (configs, plan_ids) == self._read_for:
                return
            plans = [read_plan_by_id(connection, plan_id) for plan_id in plan_ids]
        intervals: dict[str, list[StateInterval]] = defaultdict(list)
        for plan in plans:
            for part in plan.houses:
                house = self._config.houses.get(part.house)
                if house and house.zone == plan.zone:
                    intervals[house.id] += intervals_of(plan, part)
        with self._changing:
            self._intervals, self._read_for = dict(intervals), (configs, plan_ids)
            self._plans = {(plan.zone, plan.day): plan for plan in plans}
            self.edition += 1

    @property
    def is_cut_off(self) -> bool:
        """Whether the database has not answered for some time."""
        return time.monotonic() - self._answered_at > _CUT_OFF_AFTER_S

    def plan(self, zone: str, day: date) -> Plan | None:
        return self._plans.get((zone, day))

    def overrule(self, acts: Sequence[Act], now: Stamp) -> None:
        """Each act ends with its slot, so the plan takes over again if the reflex should stop."""
        standing = [act for own in self._acts.values() for act in own if act.end > now]
        by_house: dict[str, list[Act]] = {}
        for act in {(act.house, act.start): act for act in (*standing, *acts)}.values():
            by_house.setdefault(act.house, []).append(act)
        with self._changing:
            self._acts, self.edition = by_house, self.edition + bool(acts)

    def ahead(self, house: str, now: Stamp) -> list[StateInterval]:
        """The intervals that are not over, in order. Between them, the thermostat decides."""
        return still_ahead(self._intervals.get(house, []), self._acts.get(house, ()), now)

    def command(self, house: str, now: Stamp) -> Command:
        return state_at(self.ahead(house, now), now)


def still_ahead(
    intervals: list[StateInterval], acts: Sequence[Act], now: Stamp
) -> list[StateInterval]:
    for act in acts:
        intervals = [part for interval in intervals for part in _overruled(interval, act)]
    return [interval for interval in intervals if interval.end > now]


def state_at(intervals: list[StateInterval], time: Stamp) -> Command:
    return next((s.state for s in intervals if s.start <= time < s.end), "thermostat")


def next_switch(intervals: list[StateInterval], now: Stamp) -> Stamp | None:
    state = state_at(intervals, now)
    edges = (
        edge for interval in intervals for edge in (interval.start, interval.end) if edge > now
    )
    return next((edge for edge in edges if state_at(intervals, edge) != state), None)


def _overruled(interval: StateInterval, act: Act) -> list[StateInterval]:
    start, end = max(interval.start, act.start), min(interval.end, act.end)
    if start >= end or interval.state == "thermostat":
        return [interval]
    state: Command = "on" if act.on else "off"
    during = interval._replace(start=start, end=end, state=state, reason=act.reason)
    parts = interval._replace(end=start), during, interval._replace(start=end)
    return [part for part in parts if part.start < part.end]


def intervals_of(plan: Plan, part: HousePlan) -> list[StateInterval]:
    grid, origin = plan.grid, (plan.day, plan.revision)
    taken_at = grid.edge(part.controlled_from) if part.controlled else grid.end
    runs = (max(edge, taken_at) for run in part.on_intervals(grid) for edge in run)
    switched = [
        StateInterval(start, end, "on" if index % 2 else "off", *origin)
        for index, (start, end) in enumerate(pairwise([taken_at, *runs, grid.end]))
    ]
    alone = StateInterval(grid.start, taken_at, "thermostat", *origin)
    return [interval for interval in (alone, *switched) if interval.start < interval.end]
