"""Every provider by its name, with what each remembers from one job to the next."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

from hpd.config import Config
from hpd.connectors.sources import (
    energy_charts,
    forecast_solar,
    met_norway,
    octopus,
    open_meteo,
    pv,
)
from hpd.connectors.sources.http import Client
from hpd.connectors.sources.memory import read_state, write_state
from hpd.connectors.sources.values import Place
from hpd.core.arrays import take
from hpd.core.quantities import Key, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, Grid, Stamp
from hpd.domain.plans import Note
from hpd.store.database import Database

Values = dict[Key, Series]

_MARKETS = {energy_charts.NAME: energy_charts.prices, octopus.NAME: octopus.prices}


class Providers:
    """Each method raises `SourceError`, or returns what the provider has within the period."""

    def __init__(
        self,
        config: Config,
        database: Database | None,
        now: Stamp,
        stop: threading.Event | None = None,
    ) -> None:
        self._config = config
        self._database = database
        self._now = now
        self._stop = stop or threading.Event()
        self._has_roofs = any(zone.roofs for zone in config.zones)
        self.remarks: list[Note] = []

    def ask(self, name: str, quantity: Quantity, start: Stamp, end: Stamp) -> Values:
        """A forecast of temperature, which comes with any irradiance; or of PV; or prices."""
        config = self._config
        start, end = _whole_hours(start, end)
        with self._client(name) as client:
            if name == open_meteo.NAME:
                is_pv = quantity == Quantity.PV_KW
                weather = open_meteo.weather(client, config, start, end, diffuse=is_pv)
                found = (
                    self._pv(weather)
                    if is_pv
                    else _site(name, weather.temperature, weather.irradiance)
                )
            elif name == met_norway.NAME:
                found = _site(name, *met_norway.forecast(client, config))
            elif name == forecast_solar.NAME:
                zones = forecast_solar.zone_power(client, config, Grid.between(start, end, HOUR))
                found = {Key(quantity, zone, source=name): kw for zone, kw in zones.items()}
            else:
                found = {Key(quantity, source=name): _MARKETS[name](client, config, start, end)}
        return _cut(found, start, end)

    def outcomes(self, start: Stamp, end: Stamp) -> Values:
        """Open-Meteo's weather and PV for hours that are over. They are not measurements."""
        start, end = _whole_hours(start, end)
        end = min(end, self._now)
        with self._client(open_meteo.NAME) as client:
            weather = open_meteo.weather(client, self._config, start, end, diffuse=self._has_roofs)
        return _cut(self._all_of(weather), start, end)

    def earlier_runs(self, start: Stamp, end: Stamp) -> dict[int, Values]:
        """Open-Meteo's forecasts for past hours, by how many seconds before each they were made."""
        start, end = _whole_hours(start, end)
        end = min(end, self._now)
        with self._client(open_meteo.NAME) as client:
            runs = open_meteo.earlier_runs(
                client, self._config, start, end, diffuse=self._has_roofs
            )
        return {lead_s: _cut(self._all_of(run), start, end) for lead_s, run in runs.items()}

    def _all_of(self, weather: pv.Weather) -> Values:
        return _site(open_meteo.NAME, weather.temperature, weather.irradiance) | self._pv(weather)

    def _pv(self, weather: pv.Weather) -> Values:
        zones = pv.zone_power(weather, Place.of(self._config.site), self._config.zones)
        return {Key(Quantity.PV_KW, zone, source=open_meteo.NAME): kw for zone, kw in zones.items()}

    @contextmanager
    def _client(self, name: str) -> Iterator[Client]:
        stored: dict[str, Any] = {}
        if self._database:
            with self._database.read() as connection:
                stored = read_state(connection, name)
        client = Client(name, self._config.sources, deepcopy(stored), self._now, self._stop)
        try:
            yield client
        finally:
            self.remarks += client.remarks
            if self._database and client.state != stored:
                with self._database.write() as connection:
                    write_state(connection, name, client.state)


def _site(source: str, outdoor_c: Series, ghi_w_m2: Series) -> Values:
    return {
        Key(Quantity.OUTDOOR_TEMP_C, source=source): outdoor_c,
        Key(Quantity.GHI_W_M2, source=source): ghi_w_m2,
    }


def _whole_hours(start: Stamp, end: Stamp) -> tuple[Stamp, Stamp]:
    return start - start % HOUR, end + -end % HOUR


def _cut(found: Values, start: Stamp, end: Stamp) -> Values:
    return {key: take(s, (s.start >= start) & (s.end <= end)) for key, s in found.items()}
