"""Where forecasts, prices and outcomes come from."""

from typing import Annotated, Literal

from hpd.config.base import Section, between


class Sources(Section):
    prices: tuple[Literal["tariff", "imported"], ...] = ("tariff",)
    surcharge_per_kwh: Annotated[float, between(-1e4, 1e4)] = 0
