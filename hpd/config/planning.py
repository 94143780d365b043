"""The sections that shape a plan: site, tariff, risk, planning, learning and the guard."""

from collections.abc import Mapping, Sequence
from datetime import time
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import StringConstraints, field_validator

from hpd.config.base import ClockTime, PeriodEntry, Section, between
from hpd.core.arrays import Floats
from hpd.core.errors import suggest
from hpd.core.timetable import Timetable
from hpd.domain.feeder import House
from hpd.forecasting.dro import Method
from hpd.planner.problem import Effort, GivesWay
from hpd.thermal import operation

Price = Annotated[float, between(-1e4, 1e4)]
RiskLevel = Annotated[float, between(1e-6, 0.99)]
_Penalty = Annotated[float, between(0, 1e9)]


class Site(Section):
    timezone: ZoneInfo
    name: str = "Feeder"
    latitude: Annotated[float, between(-90, 90)] | None = None
    longitude: Annotated[float, between(-180, 180)] | None = None
    currency: str = ""

    @field_validator("timezone", mode="before")
    @classmethod
    def _is_known(cls, name: object) -> ZoneInfo:
        try:
            return ZoneInfo(str(name))
        except (KeyError, ValueError, OSError):
            hint = suggest(str(name), sorted(available_timezones()))
            raise ValueError(f"{name!r} is not a time zone. {hint}") from None


class TariffPeriod(PeriodEntry):
    price_per_kwh: Price


class Tariff(Section):
    price_per_kwh: Price = 1
    periods: tuple[TariffPeriod, ...] = ()
    export_price_per_kwh: Price | None = None

    @property
    def timetable(self) -> Timetable:
        periods = tuple((entry.period, entry.price_per_kwh) for entry in self.periods)
        return Timetable(self.price_per_kwh, periods)


class TemperatureRisk(Section):
    level: RiskLevel = 0.1
    bandwidth_k: Annotated[float, between(0.001, 5)] = 0.1
    prior_k: Annotated[float, between(0, 20)] = 4


class PowerRisk(Section):
    level: RiskLevel = 0.1
    bandwidth_kw: Annotated[float, between(0.001, 1000)] = 0.2
    prior_kw_per_house: Annotated[float, between(0, 20)] = 0.8


class HouseRisk(Section):
    level: RiskLevel = 0.1
    bandwidth_k: Annotated[float, between(0.001, 5)] = 0.03
    prior_k: Annotated[float, between(0, 5)] = 1


class Risk(Section):
    method: Method = "kde"
    window_days: Annotated[int, between(2, 730)] = 60
    min_days: Annotated[int, between(2, 730)] = 10
    temperature: TemperatureRisk = TemperatureRisk()
    power: PowerRisk = PowerRisk()
    house: HouseRisk = HouseRisk()


class Planning(Section):
    time: ClockTime = time(23)
    slot_minutes: Literal[1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60] = 5
    lookahead_hours: Annotated[int, between(0, 24)] = 12
    hold_tank: bool = False
    gives_way: GivesWay = "capacity"
    effort: Effort = "standard"
    seed: Annotated[int, between(0, 2**31 - 1)] = 0
    deadline_seconds: Annotated[float, between(0.1, 3000)] = 120
    # Unless they are set, these follow the price of energy, so that they suit any currency.
    cold_price_per_kh: _Penalty | None = None
    warm_price_per_kh: _Penalty | None = None
    start_cost: _Penalty | None = None
    prior_load_kw_per_house: Annotated[float, between(0, 50)] = 1
    solver: Annotated[str, StringConstraints(min_length=1)] | None = None

    @property
    def step_s(self) -> int:
        return 60 * self.slot_minutes


class Thermostat(Section):
    """How a house behaves when it is left alone."""

    on_above_min_k: Annotated[float, between(0, 10)] = 1
    deadband_k: Annotated[float, between(0.1, 5)] = 0.5

    def of(
        self, houses: Sequence[House], comfort_min_c: Floats, learnt_c: Mapping[str, float] = {}
    ) -> operation.Thermostat:
        """Around each house's learnt or configured set point, which moves with its band's floor."""

        def above_min_k(house: House) -> float:
            if (set_point_c := learnt_c.get(house.id, house.set_point_c)) is None:
                return self.on_above_min_k
            return set_point_c - self.deadband_k / 2 - house.comfort_min_c.usual

        on_c = comfort_min_c + np.array([[above_min_k(house)] for house in houses])
        modulates = np.array([house.heat_pump.modulates for house in houses])
        return operation.Thermostat(on_c, on_c + self.deadband_k, modulates=modulates)


class Learning(Section):
    enabled: bool = True
    window_days: Annotated[int, between(4, 120)] = 28
    every_days: Annotated[int, between(1, 90)] = 7


class Trial(Section):
    enabled: bool = False
    block_days: Annotated[int, between(2, 28)] = 3


class Guard(Section):
    enabled: bool = True
    every_minutes: Annotated[int, between(5, 240)] = 15
    min_gap_minutes: Annotated[int, between(5, 1440)] = 120
    max_replans_per_day: Annotated[int, between(0, 96)] = 10
    near_capacity_share: Annotated[float, between(0.5, 1.5)] = 0.95
