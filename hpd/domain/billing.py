"""What a load costs: the charge on its peak, and energy where PV would otherwise be exported."""

from calendar import monthrange
from dataclasses import dataclass
from datetime import date
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np

from hpd.core.arrays import Bools, Floats
from hpd.core.timegrid import MINUTE, Grid, wall_clock
from hpd.core.timetable import Period, within

BillingPeriod = Literal["day", "month"]

_DAYS_A_MONTH = 30


@dataclass(frozen=True)
class PeakCharge:
    """A price on the highest metered mean of each day or month."""

    price_per_kw: float
    period: BillingPeriod = "day"
    windows: tuple[Period, ...] = ()  # with none, all times count
    metering_minutes: int = 1

    @property
    def daily_price_per_kw(self) -> float:
        return self.price_per_kw / (_DAYS_A_MONTH if self.period == "month" else 1)

    def price_at_stake(self, day: date) -> float:
        """What a kW above the period's peak so far will add to the bill, on average.

        The highest of the first k of n like days is the highest of them all k times in n.
        """
        first = self.first_day(day)
        return (
            self.price_per_kw * ((day - first).days + 1) / ((self.last_day(day) - first).days + 1)
        )

    def first_day(self, day: date) -> date:
        """Of the billing period that ``day`` is in."""
        return day.replace(day=1) if self.period == "month" else day

    def last_day(self, day: date) -> date:
        return (
            day.replace(day=monthrange(day.year, day.month)[1]) if self.period == "month" else day
        )

    def metering_slots(self, step_s: int) -> int:
        return max(self.metering_minutes * MINUTE // step_s, 1)

    def is_billed(self, grid: Grid, timezone: ZoneInfo) -> Bools:
        """By slot: whether its metering interval begins in a window."""
        if not self.windows:
            return np.ones(grid.slots, np.bool_)
        weekday, minute = wall_clock(grid.starts, timezone)
        return within(self.windows, weekday, minute - minute % self.metering_minutes)

    def peak_kw(self, load_kw: Floats, grid: Grid, timezone: ZoneInfo) -> float:
        """Of the billed intervals that end within the grid, and are at least half known; or 0."""
        slots = self.metering_slots(grid.step_s)
        if slots > 1 and grid.slots:
            into = wall_clock(grid.starts[:1], timezone)[1][0] * MINUTE // grid.step_s % slots
            load_kw = np.append(np.full(into, np.nan), load_kw)
            grid = grid.part(-into, grid.slots)
        whole = grid.slots // slots * slots
        by_interval, is_billed = load_kw[:whole].reshape(-1, slots), self.is_billed(grid, timezone)
        counts = is_billed[:whole:slots] & (np.isfinite(by_interval).mean(axis=1) >= 0.5)
        return float(np.nanmean(by_interval[counts], axis=1).max(initial=0))

    def cost(self, peak_kw: float, paid_kw: float) -> float:
        """What a day adds to the bill of a period whose peak was ``paid_kw`` before it."""
        return self.price_per_kw * max(peak_kw - paid_kw, 0)


def price_with_export(
    price_per_kwh: Floats, export_price_per_kwh: Floats | float, net_kw: Floats, pumps_kw: Floats
) -> Floats:
    """The heat pumps' mean price in each slot. Surplus PV costs what its export would have earned.

    Where the export price or the net load is NaN, they pay the full price.
    """
    surplus_share = np.clip(-net_kw / np.maximum(pumps_kw, 1e-9), 0, 1)
    return price_per_kwh - np.nan_to_num(surplus_share * (price_per_kwh - export_price_per_kwh))
