"""Energy-Charts, of Fraunhofer ISE: European day-ahead prices."""

from http import HTTPStatus

import numpy as np
from pydantic import BaseModel

from hpd.config import Config
from hpd.plans import Note
from hpd.series import EMPTY, Series
from hpd.sources.http import Client, Quota, Refusal, Reply
from hpd.sources.values import PRICE_RANGE, Seconds, rising, within
from hpd.timegrid import HOUR, MINUTE, Stamp, local_date

NAME = "energy-charts"

_QUOTA = Quota(2, MINUTE)
_UNITS = "EUR/MWh", "NoUnit"  # without spaces. It has sent the second for the first.


class _Document(BaseModel):
    unix_seconds: list[Seconds]
    price: list[float | None]
    unit: str = _UNITS[0]
    license_info: str = ""
    deprecated: bool = False


def prices(client: Client, config: Config, start: Stamp, end: Stamp) -> Series:
    """Euros per kWh, for as much of the period as is published."""
    settings = config.sources.energy_charts
    document, _ = client.get(
        f"{settings.url}/price",
        _Document,
        params={
            "bzn": str(settings.bidding_zone),
            "start": str(local_date(start, config.timezone)),
            "end": str(local_date(end - 1, config.timezone)),
        },
        quota=_QUOTA,
        explain=lambda reply: _explain(reply, client.now),
        empty=(HTTPStatus.NOT_FOUND,),
    )
    if document is None:
        return EMPTY
    if document.unit.replace(" ", "") not in _UNITS:
        raise client.error(f"sent prices in {document.unit[:20]!r}, not in EUR/MWh")
    if len(document.price) != len(document.unix_seconds):
        raise client.error("sent no price for each of its times")
    _remark(client, document)
    starts = rising(client, document.unix_seconds)
    limits = 1000 * PRICE_RANGE[0], 1000 * PRICE_RANGE[1]
    per_mwh = within(client, "price", document.price, limits)
    # The step is 15 or 60 minutes, and can change within a reply. No price spans a missing row.
    gaps_s = np.diff(starts, prepend=starts[:1] - HOUR, append=starts[-1:] + HOUR)
    length_s = np.minimum(gaps_s[:-1], gaps_s[1:]).clip(max=HOUR)
    return Series.of(starts, starts + length_s, (per_mwh / 1000).round(8))


def _remark(client: Client, document: _Document) -> None:
    if document.deprecated:
        client.remark_deprecated()
    if "CC BY" not in document.license_info:
        message = f"{NAME} does not give this zone under CC BY. Keep it to private, internal use."
        client.remarks.append(Note("price_licence", message))


def _explain(reply: Reply, now: Stamp) -> Refusal:
    if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
        return Refusal(retry_at=None if "Retry-After" in reply.headers else now + _QUOTA.period_s)
    return Refusal(f"check sources.{NAME}.bidding_zone" if reply.status in (400, 422) else "")
