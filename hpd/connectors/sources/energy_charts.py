"""Energy-Charts, of Fraunhofer ISE: European day-ahead prices."""

import re
from http import HTTPStatus

import numpy as np
from pydantic import BaseModel

from hpd.config import Config
from hpd.connectors.sources.currency import check_currency
from hpd.connectors.sources.http import Client, Quota, Refusal, Reply
from hpd.connectors.sources.values import PRICE_RANGE, Seconds, rising, within
from hpd.core.quantities import Quantity
from hpd.core.series import EMPTY, Series
from hpd.core.timegrid import HOUR, MINUTE, Stamp, local_date
from hpd.domain.plans import Note

NAME = "energy-charts"

_QUOTA = Quota(2, MINUTE)
_LONGEST_LICENCE = 500


class _Document(BaseModel):
    unix_seconds: list[Seconds]
    price: list[float | None]
    unit: str = "EUR / MWh"
    license_info: str = ""
    deprecated: bool = False


def prices(client: Client, config: Config, start: Stamp, end: Stamp) -> Series:
    """Per kWh in the zone's currency, for as much of the period as is published."""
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
    currency = _currency(client, document.unit)
    check_currency(client, currency, config.site.currency)
    if len(document.price) != len(document.unix_seconds):
        raise client.error("sent no price for each of its times")
    _remark(client, document)
    starts = rising(client, document.unix_seconds)
    lowest, highest = PRICE_RANGE if currency == "EUR" else Quantity.PRICE.possible
    per_mwh = within(client, "price", document.price, (1000 * lowest, 1000 * highest))
    # The step is 15 or 60 minutes, and can change within a reply. No price spans a missing row.
    gaps_s = np.diff(starts, prepend=starts[:1] - HOUR, append=starts[-1:] + HOUR)
    length_s = np.minimum(gaps_s[:-1], gaps_s[1:]).clip(max=HOUR)
    return Series.of(starts, starts + length_s, (per_mwh / 1000).round(8))


def _currency(client: Client, unit: str) -> str:
    if unit == "No Unit":  # it has sent this for euros
        return "EUR"
    if not (match := re.fullmatch(r"([A-Z]{3}) ?/ ?MWh", unit)):
        raise client.error(f"sent prices in {unit[:20]!r}, not in a currency per MWh")
    return match[1]


def _remark(client: Client, document: _Document) -> None:
    if document.deprecated:
        client.remark_deprecated()
    licence = client.state["licence"] = client.quoted(document.license_info, _LONGEST_LICENCE)
    if not licence.startswith("CC BY "):
        terms = licence or "none given, so keep it to private, internal use"
        message = f"{NAME} does not give this zone under CC BY. Its terms: {terms}."
        client.remarks.append(Note("price_licence", message))


def _explain(reply: Reply, now: Stamp) -> Refusal:
    if reply.status == HTTPStatus.TOO_MANY_REQUESTS:
        return Refusal(retry_at=None if "Retry-After" in reply.headers else now + _QUOTA.period_s)
    return Refusal(f"check sources.{NAME}.bidding_zone" if reply.status in (400, 422) else "")
