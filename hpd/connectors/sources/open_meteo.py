"""Open-Meteo: forecasts, its values for the past, and the forecasts of its earlier runs."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from pydantic import BaseModel, NaiveDatetime

from hpd.config import Config
from hpd.connectors.sources.http import Client, Refusal, Reply, SourceError
from hpd.connectors.sources.pv import Weather
from hpd.connectors.sources.values import Place, Seconds, rising, temperatures, within
from hpd.core.arrays import Floats
from hpd.core.quantities import Quantity
from hpd.core.timegrid import DAY, HOUR, MINUTE, Stamp, iso
from hpd.domain.plans import Note

NAME = "open-meteo"

_TEMPERATURE, _GLOBAL, _DIFFUSE = "temperature_2m", "shortwave_radiation", "diffuse_radiation"
_UNITS = {_TEMPERATURE: "°C", _GLOBAL: "W/m²", _DIFFUSE: "W/m²"}
_FURTHEST_AHEAD_S = 15 * DAY
_FURTHEST_BACK_S = 60 * DAY  # the forecast API ends "about" 3 months back
_LIMIT_PERIODS_S = {"Minutely": MINUTE, "Hourly": HOUR, "Daily": DAY}

_Api = Literal["api", "previous-runs-api"]


class _Hourly(BaseModel, extra="allow"):
    time: list[Seconds] | list[NaiveDatetime]
    __pydantic_extra__: dict[str, list[float | None]]


class _Document(BaseModel):
    utc_offset_seconds: int = 0
    hourly_units: dict[str, str] = {}
    hourly: _Hourly

    @property
    def stamps(self) -> list[Stamp]:
        """Seconds are true UTC. Text, which hpd does not ask for, is at one fixed offset."""
        return [
            int(time.replace(tzinfo=UTC).timestamp()) - self.utc_offset_seconds
            if isinstance(time, datetime)
            else time
            for time in self.hourly.time
        ]


class _Error(BaseModel):
    reason: str


def weather(client: Client, config: Config, start: Stamp, end: Stamp, *, diffuse: bool) -> Weather:
    """The newest values, past or future, for the whole UTC days that hold both ends.

    Both APIs join the same model runs. The archive is not asked: its reanalysis is another truth,
    and errors scored against the two cannot be pooled.
    """
    api: _Api = "api" if start > client.now - _FURTHEST_BACK_S else "previous-runs-api"
    last = client.now + _FURTHEST_AHEAD_S
    [found] = _ask(client, config, api, min(start, last), min(end, last), [""], diffuse=diffuse)
    return found


def earlier_runs(
    client: Client, config: Config, start: Stamp, end: Stamp, *, diffuse: bool
) -> dict[int, Weather]:
    """What was forecast for each hour one and two days before it, by that lead in seconds."""
    suffixes = {days * DAY: f"_previous_day{days}" for days in (1, 2)}
    found = _ask(
        client, config, "previous-runs-api", start, end, [*suffixes.values()], diffuse=diffuse
    )
    return dict(zip(suffixes, found, strict=True))


def url_of(config: Config, api: _Api) -> str:
    settings = config.sources.open_meteo
    # One's own server or proxy answers for both, unless the other is named too.
    own = (settings.previous_runs_url if api == "previous-runs-api" else None) or settings.url
    prefix = "customer-" if settings.api_key else ""
    return f"{own or f'https://{prefix}{api}.open-meteo.com'}/v1/forecast"


def _ask(
    client: Client,
    config: Config,
    api: _Api,
    start: Stamp,
    end: Stamp,
    suffixes: Sequence[str],
    *,
    diffuse: bool,
) -> list[Weather]:
    latitude, longitude = Place.of(config.site).text
    variables = list(_UNITS) if diffuse else [_TEMPERATURE, _GLOBAL]
    key = config.sources.open_meteo.api_key
    document, _ = client.get(
        url_of(config, api),
        _Document,
        params={
            "latitude": latitude,
            "longitude": longitude,
            "hourly": ",".join(name + suffix for suffix in suffixes for name in variables),
            "start_date": iso(start)[:10],
            "end_date": iso(end)[:10],
            "timezone": "GMT",  # in any other, stamps beyond a clock change are an hour off
            "timeformat": "unixtime",
        },
        headers={"X-Api-Key": client.reveal(key)} if key else {},
        explain=lambda reply: _explain(reply, client.now),
    )
    assert document
    stamps = rising(client, document.stamps)

    def column(name: str, suffix: str) -> list[float | None]:
        values = (document.hourly.model_extra or {}).get(name + suffix)
        if values is None or len(values) != len(stamps):
            raise client.error(f"sent no {name}{suffix} for each of its times")
        if all(value is None for value in values):  # the model lacks it; its unit is "undefined"
            code = "no_temperature" if name == _TEMPERATURE else "no_irradiance"
            client.remarks.append(Note(code, f"{NAME} has no {name}{suffix} for the time asked."))
        elif (unit := document.hourly_units.get(name + suffix, _UNITS[name])) != _UNITS[name]:
            raise client.error(f"sent {name} in {unit[:20]!r}, not in {_UNITS[name]}")
        return list(values)

    def irradiance(name: str, suffix: str) -> Floats:
        """The temperatures are worth having without it."""
        w_m2 = np.full(len(stamps), np.nan)
        if name in variables:
            try:
                w_m2 = within(client, name, column(name, suffix), Quantity.GHI_W_M2.possible)
            except SourceError as error:
                client.remark_no_irradiance(error)
        return w_m2.clip(min=0)

    return [
        Weather(
            stamps=stamps,
            outdoor_c=temperatures(client, stamps, column(_TEMPERATURE, suffix)),
            global_w_m2=irradiance(_GLOBAL, suffix),
            diffuse_w_m2=irradiance(_DIFFUSE, suffix),
        )
        for suffix in suffixes
    ]


def _explain(reply: Reply, now: Stamp) -> Refusal:
    """Its limits reset once a minute, and in the first minute of each hour and UTC day.

    So a refusal within that minute may come from the period that has just ended.
    """
    if reply.status == 403:
        return Refusal("earlier runs need a key of the Professional plan")
    reason = _Error.model_validate_json(reply.body).reason
    if not (period_s := _LIMIT_PERIODS_S.get(reason.split(" ")[0])):
        return Refusal(reason)
    return Refusal(reason, now + period_s - (now - MINUTE) % period_s)
