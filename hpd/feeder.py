"""The feeder: zones, their houses, and the things that follow the wall clock."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from zoneinfo import ZoneInfo

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.thermal.model import Fleet, Parameters
from hpd.timegrid import Grid, wall_clock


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


@dataclass(frozen=True)
class Roof:
    kwp: float
    tilt_deg: float
    azimuth_deg: float  # by the compass: 90 is east, 180 south


@dataclass(frozen=True, kw_only=True)
class House:
    id: str
    zone: str
    parameters: Parameters
    tank_efficiency: float
    power_kw: float
    cop_curve: tuple[tuple[float, float], ...]  # (outdoor_c, cop), rising in outdoor_c
    tank_max_c: float
    min_run_minutes: float
    min_rest_minutes: float
    comfort_min_c: Timetable
    comfort_max_c: Timetable
    roof: Roof | None
    initial_indoor_c: float  # assumed until there is a reading or a plan to go by
    initial_tank_c: float | None


@dataclass(frozen=True, kw_only=True)
class Zone:
    """One transformer and all that hangs on it."""

    id: str
    capacity_kw: float
    peak_price_per_kw: float
    houses: tuple[House, ...]
    roofs: tuple[Roof, ...]  # those of its houses, and its own

    @property
    def house_ids(self) -> list[str]:
        return [house.id for house in self.houses]


def fleet_of(houses: Sequence[House], parameters: Sequence[Parameters] | None = None) -> Fleet:
    """The houses as arrays, with their configured parameters unless others are given."""
    rows = [astuple(p) for p in parameters or [house.parameters for house in houses]]
    columns = np.array(rows, dtype=np.float64).reshape(len(houses), len(fields(Parameters))).T
    return Fleet(
        **{field.name: column for field, column in zip(fields(Parameters), columns, strict=True)},
        tank_efficiency=np.array([house.tank_efficiency for house in houses]),
        power_kw=np.array([house.power_kw for house in houses]),
        tank_max_c=np.array([house.tank_max_c for house in houses]),
    )


def cop_of(houses: Sequence[House], outdoor_c: Floats) -> Floats:
    """The (house, slot) coefficient of performance, flat beyond the ends of each curve."""
    curves = (np.array(house.cop_curve).T for house in houses)
    return np.array([np.interp(outdoor_c, at_c, cop) for at_c, cop in curves])


def band_of(houses: Sequence[House], grid: Grid, timezone: ZoneInfo) -> tuple[Floats, Floats]:
    """The (house, slot) lower and upper ends of the configured comfort bands."""
    clock = wall_clock(grid.starts, timezone)
    return (
        np.array([house.comfort_min_c.at(*clock) for house in houses]),
        np.array([house.comfort_max_c.at(*clock) for house in houses]),
    )
