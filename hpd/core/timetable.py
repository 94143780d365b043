"""Things that follow the wall clock."""

from collections.abc import Iterable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from hpd.core.arrays import Bools, Floats, Ints
from hpd.core.timegrid import Grid, wall_clock


@dataclass(frozen=True)
class Period:
    """A stretch of local time. One that passes midnight belongs to the day on which it starts."""

    from_minute: int
    to_minute: int
    weekdays: tuple[int, ...] = tuple(range(7))

    def covers(self, weekday: Ints, minute: Ints) -> Bools:
        started = np.isin(weekday, self.weekdays) & (minute >= self.from_minute)
        if self.from_minute < self.to_minute:
            return started & (minute < self.to_minute)
        return started | (np.isin((weekday - 1) % 7, self.weekdays) & (minute < self.to_minute))


@dataclass(frozen=True)
class Timetable:
    """A value by local time. Where periods overlap, the later one wins."""

    usual: float
    periods: tuple[tuple[Period, float], ...] = ()

    def on(self, grid: Grid, timezone: ZoneInfo) -> Floats:
        return self.at(*wall_clock(grid.starts, timezone))

    def at(self, weekday: Ints, minute: Ints) -> Floats:
        values = np.full(len(minute), self.usual, dtype=np.float64)
        for period, value in self.periods:
            values[period.covers(weekday, minute)] = value
        return values


def within(periods: Iterable[Period], weekday: Ints, minute: Ints) -> Bools:
    return Timetable(0, tuple((period, 1) for period in periods)).at(weekday, minute) > 0
