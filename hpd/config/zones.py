"""Zones and the feeder head as the config gives them."""

from typing import Annotated, Literal

from hpd.config.base import Id, PeriodEntry, Section, between
from hpd.core.timetable import Timetable
from hpd.domain.billing import BillingPeriod, PeakCharge
from hpd.domain.feeder import Roof

_CapacityKw = Annotated[float, between(1, 1e6)]
_PeakPrice = Annotated[float, between(0, 1e6)]


class RoofEntry(Section):
    pv_kwp: Annotated[float, between(0, 1e5)] = 0
    pv_tilt_deg: Annotated[float, between(0, 90)] = 30
    pv_azimuth_deg: Annotated[float, between(0, 360)] | None = None

    def roof(self, latitude: float | None) -> Roof | None:
        """It faces the equator unless it is said not to."""
        sunward_deg = 0 if (latitude or 0) < 0 else 180
        azimuth_deg = sunward_deg if self.pv_azimuth_deg is None else self.pv_azimuth_deg
        return Roof(self.pv_kwp, self.pv_tilt_deg, azimuth_deg) if self.pv_kwp else None


class CapacityPeriod(PeriodEntry):
    capacity_kw: _CapacityKw


class MeteredEntry(Section):
    capacity_kw: _CapacityKw
    capacity_periods: tuple[CapacityPeriod, ...] = ()
    peak_price_per_kw: _PeakPrice = 0
    peak_period: BillingPeriod = "day"
    peak_windows: tuple[PeriodEntry, ...] = ()
    peak_minutes: Literal[1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60] | None = None

    @property
    def capacity(self) -> Timetable:
        periods = tuple((entry.period, entry.capacity_kw) for entry in self.capacity_periods)
        return Timetable(self.capacity_kw, periods)

    def peak_charge(self, slot_minutes: int) -> PeakCharge:
        """Raises ValueError."""
        if (minutes := self.peak_minutes or slot_minutes) % slot_minutes:
            raise ValueError(
                f"peak_minutes is {minutes}, which is no whole number of slots. "
                f"Set planning.slot_minutes, now {slot_minutes}, to a divisor of it"
            )
        windows = tuple(entry.period for entry in self.peak_windows)
        return PeakCharge(self.peak_price_per_kw, self.peak_period, windows, minutes)


class ZoneEntry(MeteredEntry, RoofEntry):
    id: Id
    capacity_kw: Annotated[float, between(1, 1e5)]
    peak_price_per_kw: _PeakPrice
    export_limit_kw: Annotated[float, between(0, 1e5)] | None = None
