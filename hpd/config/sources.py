"""Where forecasts, prices and outcomes come from. A provider's name labels all that it gives."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from hpd.config.base import Secret, Section, between


def _shaped(pattern: str, advice: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(advice)
        return text

    return AfterValidator(check)


_BaseUrl = Annotated[
    str,
    _shaped(r"https?://[^\s/?#@]+(/[^\s?#]*)?", "write it as https://HOST, with no login or query"),
    AfterValidator(lambda url: url.rstrip("/")),
]
_Contact = Annotated[str, _shaped(r"[!-~]+\.[!-~]+", "give an email address or a website")]
_BiddingZone = Annotated[str, _shaped(r"[A-Z]{2}[\w-]*", 'give a zone such as "DE-LU" or "NL"')]
_Product = Annotated[str, _shaped(r"[A-Z\d-]+", 'give a code such as "AGILE-24-10-01"')]
_Region = Annotated[str, _shaped("[A-HJ-NP]", "give the region's capital letter, from A to P")]

_CREDITS = {
    "open-meteo": "Open-Meteo.com (CC BY 4.0)",
    "met-norway": "MET Norway (CC BY 4.0)",
    "forecast-solar": "Forecast.Solar",
    "energy-charts": "Energy-Charts of Fraunhofer ISE",
    "octopus": "Octopus Energy",
}


class OpenMeteo(Section):
    api_key: Secret | None = None
    # Unless they are set, these are the free hosts or, with a key, the customers' hosts.
    url: _BaseUrl | None = None
    previous_runs_url: _BaseUrl | None = None
    archive_url: _BaseUrl | None = None  # released, and so accepted, but not used


class MetNorway(Section):
    contact: _Contact | None = None
    url: _BaseUrl = "https://api.met.no"


class ForecastSolar(Section):
    api_key: Secret | None = None
    url: _BaseUrl = "https://api.forecast.solar"


class EnergyCharts(Section):
    bidding_zone: _BiddingZone | None = None
    url: _BaseUrl = "https://api.energy-charts.info"


class Octopus(Section):
    product: _Product | None = None
    region: _Region | None = None
    url: _BaseUrl = "https://api.octopus.energy"


class Sources(Section):
    """Each list is in order of preference."""

    temperature: tuple[Literal["open-meteo", "met-norway"], ...] = ()
    pv: tuple[Literal["open-meteo", "forecast-solar"], ...] = ()
    prices: tuple[Literal["tariff", "imported", "energy-charts", "octopus"], ...] = ("tariff",)
    outcomes: tuple[Literal["open-meteo"], ...] = ()
    surcharge_per_kwh: Annotated[float, between(-1e4, 1e4)] = 0
    timeout_seconds: Annotated[float, between(0.1, 60)] = 20
    retries: Annotated[int, between(0, 5)] = 2

    open_meteo: OpenMeteo = Field(default=OpenMeteo(), alias="open-meteo")
    met_norway: MetNorway = Field(default=MetNorway(), alias="met-norway")
    forecast_solar: ForecastSolar = Field(default=ForecastSolar(), alias="forecast-solar")
    energy_charts: EnergyCharts = Field(default=EnergyCharts(), alias="energy-charts")
    octopus: Octopus = Octopus()

    @property
    def credits(self) -> str:
        """A sentence for wherever their data is shown."""
        used = {*self.temperature, *self.pv, *self.prices, *self.outcomes}
        names = [credit for name, credit in _CREDITS.items() if name in used]
        return f"Data from {', '.join(names)}." if names else ""

    @field_validator("temperature", "pv", "prices", "outcomes")
    @classmethod
    def _is_an_order(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(names)) < len(names):
            raise ValueError("name each source once")
        if "tariff" in names[:-1]:
            raise ValueError(
                '"tariff" always has a price, so nothing after it is used. Put it last'
            )
        return names

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needs = [
            ("met-norway", "contact", self.met_norway.contact),
            ("energy-charts", "bidding_zone", self.energy_charts.bidding_zone),
            ("octopus", "product", self.octopus.product),
            ("octopus", "region", self.octopus.region),
        ]
        for name, key, value in needs:
            if name in (*self.temperature, *self.prices) and value is None:
                raise ValueError(f"{name} needs {key}. Add it under [sources.{name}]")
        return self
