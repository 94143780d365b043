"""The feeder: zones, their houses, and the things that follow the wall clock."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hpd.arrays import Bools, Floats, Ints
from hpd.errors import some
from hpd.series import first_known
from hpd.thermal.heat_pump import HeatPump, Output
from hpd.thermal.model import Fleet, Parameters, State, steady_tank_c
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
    parameters: Parameters  # as configured: the paper's two nodes
    prior: Parameters  # where learning starts: the same, with mass, floor and sun
    is_surveyed: bool  # its parameters are only guessed from an installer's figures
    tank_efficiency: float
    heat_pump: HeatPump
    tank_max_c: float
    min_run_minutes: float
    min_rest_minutes: float
    comfort_min_c: Timetable
    comfort_max_c: Timetable
    set_point_c: float | None  # of its own thermostat, outside comfort periods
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

    def names(self, chosen: Bools) -> str:
        """The chosen houses, for a message."""
        return some(self.houses[index].id for index in np.flatnonzero(chosen))


class Band(NamedTuple):
    """The comfort bands of some houses, as (house, slot)."""

    min_c: Floats
    max_c: Floats


def fleet_of(houses: Sequence[House], parameters: Sequence[Parameters] | None = None) -> Fleet:
    """The houses as arrays, with their configured parameters unless others are given."""
    rows = [astuple(p) for p in parameters or [house.parameters for house in houses]]
    columns = np.array(rows, dtype=np.float64).reshape(len(houses), len(fields(Parameters))).T
    return Fleet(
        **{field.name: column for field, column in zip(fields(Parameters), columns, strict=True)},
        tank_efficiency=np.array([house.tank_efficiency for house in houses]),
        power_kw=np.array([house.heat_pump.power_kw for house in houses]),
        tank_max_c=np.array([house.tank_max_c for house in houses]),
    )


def ratings_kw(houses: Sequence[House]) -> Floats:
    """As a column."""
    return np.array([[house.heat_pump.power_kw] for house in houses])


def output_of(houses: Sequence[House], outdoor_c: Floats) -> Output:
    """Their heat pumps at full speed, in each slot."""
    return Output(np.stack([house.heat_pump.lines(outdoor_c) for house in houses], axis=-2))


def band_of(houses: Sequence[House], grid: Grid, timezone: ZoneInfo) -> Band:
    """As configured, without the operator's overrides."""
    clock = wall_clock(grid.starts, timezone)
    return Band(
        np.array([house.comfort_min_c.at(*clock) for house in houses]),
        np.array([house.comfort_max_c.at(*clock) for house in houses]),
    )


def initial_state(houses: Sequence[House], fleet: Fleet, outdoor_c: float) -> State:
    """The configured temperatures; with none for the tank, the one that holds the room steady."""
    indoor_c = np.array([house.initial_indoor_c for house in houses], dtype=np.float64)
    tank_c = np.array([house.initial_tank_c for house in houses], dtype=np.float64)
    return State.at_rest(indoor_c, first_known([tank_c, steady_tank_c(fleet, indoor_c, outdoor_c)]))
