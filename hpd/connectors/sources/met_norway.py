"""MET Norway's Locationforecast 2.0: temperature and clouds. Its terms require the cache here."""

import random
from http import HTTPStatus
from typing import Any, Literal

import numpy as np
from pydantic import AliasPath, AwareDatetime, BaseModel, Field

from hpd.config import Config
from hpd.connectors.sources.http import USER_AGENT, Client, Refusal, Reply
from hpd.connectors.sources.sun import ghi_from_cloud_cover
from hpd.connectors.sources.values import Place, rising, temperatures
from hpd.core.series import Series
from hpd.core.timegrid import HOUR, MINUTE, Stamp

NAME = "met-norway"
WIDEST_STEP_S = 6 * HOUR

_LONGEST_CACHE_S = 6 * HOUR
_USUAL_CACHE_S = 30 * MINUTE
_THROTTLED_S = 10 * MINUTE
_REASONS = {
    403: "it refuses this client. Check sources.met-norway.contact",
    404: "it has no data",
    422: "it does not cover this place",
}


class _Step(BaseModel):
    time: AwareDatetime
    outdoor_c: float | None = Field(
        None, validation_alias=AliasPath("data", "instant", "details", "air_temperature")
    )
    cloud_percent: float | None = Field(
        None, validation_alias=AliasPath("data", "instant", "details", "cloud_area_fraction")
    )


class _Document(BaseModel):
    steps: list[_Step] = Field(validation_alias=AliasPath("properties", "timeseries"))
    unit: Literal["celsius"] = Field(
        "celsius", validation_alias=AliasPath("properties", "meta", "units", "air_temperature")
    )


def forecast(client: Client, config: Config) -> tuple[Series, Series]:
    """From the current hour, the temperature, and the irradiance that the clouds let through.

    Its steps are hourly at first, and then six hours.
    """
    settings = config.sources.met_norway
    subject = [settings.url, *Place.of(config.site).text]
    cache = client.state.get("cache", {})
    if cache.get("subject") != subject or cache["expires"] > client.now + _LONGEST_CACHE_S:
        cache = {"subject": subject, "expires": 0}
    if client.now >= cache["expires"]:
        cache = client.state["cache"] = cache | _refresh(client, config, cache.get("modified"))
    clouds = Series.samples(cache.get("cloud_stamps", []), cache.get("cloud_cover", []))
    ghi_w_m2 = ghi_from_cloud_cover(clouds, Place.of(config.site), bridge_s=WIDEST_STEP_S)
    if not ghi_w_m2:
        client.remark_no_irradiance(client.error("has no cloud cover"))
    return Series.samples(cache["stamps"], cache["outdoor_c"]), ghi_w_m2


def _refresh(client: Client, config: Config, modified: str | None) -> dict[str, Any]:
    if client.now % HOUR < MINUTE:  # it asks clients not to call all at once, on the hour
        client.pause(MINUTE - client.now % HOUR + random.uniform(0, MINUTE))
    settings = config.sources.met_norway
    latitude, longitude = Place.of(config.site).text
    headers = {"User-Agent": f"{USER_AGENT} {settings.contact}"}
    document, reply = client.get(
        f"{settings.url}/weatherapi/locationforecast/2.0/compact",
        _Document,
        params={"lat": latitude, "lon": longitude},
        headers=headers | ({"If-Modified-Since": modified} if modified else {}),
        explain=lambda reply: _explain(reply, client.now),
        empty=(HTTPStatus.NOT_MODIFIED,) if modified else (),
    )
    if reply.status == HTTPStatus.NON_AUTHORITATIVE_INFORMATION:
        client.remark_deprecated()
    expires = reply.time("Expires") or client.now + _USUAL_CACHE_S
    news: dict[str, Any] = {"expires": min(expires, client.now + _LONGEST_CACHE_S)}
    if document is None:
        return news
    client.bar_until(news["expires"])  # which holds even if the reply is not believed
    stamps = rising(client, [int(step.time.timestamp()) for step in document.steps])
    outdoor_c = temperatures(client, stamps, [step.outdoor_c for step in document.steps])
    known = Series.samples(stamps, outdoor_c)
    cover = np.array([step.cloud_percent for step in document.steps], dtype=np.float64) / 100
    clouds = Series.samples(stamps, np.where((cover >= 0) & (cover <= 1), cover, np.nan))
    del client.state["retry_at"]
    return news | {
        "modified": reply.headers.get("Last-Modified"),
        "stamps": known.start.tolist(),
        "outdoor_c": known.value.tolist(),
        "cloud_stamps": clouds.start.tolist(),
        "cloud_cover": clouds.value.tolist(),
    }


def _explain(reply: Reply, now: Stamp) -> Refusal:
    if reply.status == HTTPStatus.TOO_MANY_REQUESTS and "Retry-After" not in reply.headers:
        return Refusal("it is throttling this client", now + _THROTTLED_S)
    return Refusal(_REASONS.get(reply.status, ""))
