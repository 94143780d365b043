"""Forecast.Solar: PV power, one call for each plane of panels."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from urllib.parse import quote

import numpy as np
from pydantic import AliasPath, AwareDatetime, BaseModel, Field

from hpd.config import Config
from hpd.connectors.sources.http import Client, Quota, Refusal, Reply
from hpd.connectors.sources.values import Place, rising, within
from hpd.core.arrays import Floats
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, MINUTE, Grid, Stamp, local_date
from hpd.domain.feeder import Roof, Zone

NAME = "forecast-solar"

_KEYLESS, _WITH_KEY = Quota(12, HOUR), Quota(60, HOUR)
_MOST_PLANES = 6  # so that the keyless quota allows a second try
_MOST_W_PER_KWP = 1300


class _Document(BaseModel):
    watts: dict[AwareDatetime, float | None] = Field(validation_alias=AliasPath("result", "watts"))


class _Error(BaseModel):
    text: str = Field(default="", validation_alias=AliasPath("message", "text"))
    retry_at: AwareDatetime | None = Field(
        default=None, validation_alias=AliasPath("message", "ratelimit", "retry-at")
    )


def zone_power(client: Client, config: Config, grid: Grid) -> dict[str, Series]:
    """Mean kW for each zone that has roofs. The days that a reply leaves out are missing."""
    quota = _WITH_KEY if config.sources.forecast_solar.api_key else _KEYLESS
    groups = _groups(config.zones)
    client.require_calls(len(groups), quota)  # some of the planes would be of no use
    total_kw = {zone.id: np.zeros(grid.slots) for zone in config.zones if zone.roofs}
    for group in groups:
        plane = _as_one([roof for _, roof in group])
        per_kwp = _estimate(client, config, plane, grid, quota) / plane.kwp
        for zone_id, roof in group:
            total_kw[zone_id] += roof.kwp * per_kwp
    return {zone_id: Series.means(grid, kw.round(3)) for zone_id, kw in total_kw.items()}


def _groups(zones: Sequence[Zone]) -> list[list[tuple[str, Roof]]]:
    """Roofs by plane or, if there are too many planes, by the sector that they face."""
    by_plane, by_sector = defaultdict(list), defaultdict(list)
    for zone in zones:
        for roof in zone.roofs:
            by_plane[round(roof.tilt_deg), round(roof.azimuth_deg) % 360].append((zone.id, roof))
            sector = round(roof.azimuth_deg * _MOST_PLANES / 360) % _MOST_PLANES
            by_sector[sector].append((zone.id, roof))
    return list(by_plane.values() if len(by_plane) <= _MOST_PLANES else by_sector.values())


def _as_one(roofs: Sequence[Roof]) -> Roof:
    kwp = np.array([roof.kwp for roof in roofs])
    facing = kwp @ np.exp(1j * np.radians([roof.azimuth_deg for roof in roofs]))
    tilt_deg = np.average([roof.tilt_deg for roof in roofs], weights=kwp)
    size_kwp = max(round(float(kwp.sum()), 3), 0.001)
    return Roof(size_kwp, float(tilt_deg), float(np.angle(facing, deg=True)) % 360)


def _estimate(client: Client, config: Config, plane: Roof, grid: Grid, quota: Quota) -> Floats:
    settings = config.sources.forecast_solar
    key = [quote(client.reveal(settings.api_key), safe="")] if settings.api_key else []
    from_south_deg = round(plane.azimuth_deg) - 180
    geometry = f"{round(plane.tilt_deg)}/{from_south_deg}/{plane.kwp:.10g}"
    document, _ = client.get(
        "/".join([settings.url, *key, "estimate", *Place.of(config.site).text, geometry]),
        _Document,
        params={"time": "iso8601"},  # otherwise its stamps have no offset
        quota=quota,
        explain=lambda reply: _explain(reply, client.now),
    )
    assert document
    stamps = rising(client, [int(time.timestamp()) for time in document.watts])
    limits = 0, _MOST_W_PER_KWP * plane.kwp
    watts = within(client, "power in W", list(document.watts.values()), limits)
    if not len(stamps):
        return np.full(grid.slots, np.nan)

    # The values are points, from sunrise to sunset. A night has none, and is zero.
    minutes = grid.starts[:, None] + np.arange(MINUTE // 2, grid.step_s, MINUTE)
    mean_kw = np.interp(minutes, stamps, watts, left=0, right=0).mean(axis=1) / 1000
    days = {local_date(stamp, config.timezone) for stamp in stamps[np.isfinite(watts)].tolist()}
    is_sent = [local_date(stamp, config.timezone) in days for stamp in grid.starts.tolist()]
    return np.where(is_sent, mean_kw, np.nan)


def _explain(reply: Reply, now: Stamp) -> Refusal:
    error = _Error()
    with suppress(ValueError):
        error = _Error.model_validate_json(reply.body)
    if reply.status != 429:
        return Refusal(error.text)
    retry_at = error.retry_at
    with suppress(ValueError):
        retry_at = retry_at or datetime.fromisoformat(reply.headers.get("X-Ratelimit-Retry-At", ""))
    return Refusal(error.text, int(retry_at.timestamp()) if retry_at else now + HOUR)
