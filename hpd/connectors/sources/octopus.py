"""Octopus Energy's unit rates, such as those of Agile."""

from urllib.parse import parse_qsl, urlsplit

import numpy as np
from pydantic import AwareDatetime, BaseModel

from hpd.config import Config
from hpd.connectors.sources.currency import check_currency
from hpd.connectors.sources.http import Client, Refusal, Reply
from hpd.connectors.sources.values import PRICE_RANGE, within
from hpd.core.series import Series
from hpd.core.timegrid import MINUTE, Grid, Stamp, iso

NAME = "octopus"

_STEP_S = 30 * MINUTE
_MOST_PAGES = 10
_THROTTLED_S = 5 * MINUTE


class _Rate(BaseModel):
    value_inc_vat: float | None
    valid_from: AwareDatetime
    valid_to: AwareDatetime | None
    payment_method: str | None = None


class _Page(BaseModel):
    next: str | None = None
    results: list[_Rate]


def prices(client: Client, config: Config, start: Stamp, end: Stamp) -> Series:
    """Pounds per kWh with VAT, by the half hour, for as much of the period as is published."""
    grid = Grid.between(start - start % _STEP_S, end, _STEP_S)
    # Where a period is given for each way to pay, the rate for direct debit comes last and stays.
    rates = sorted(_rates(client, config, grid), key=lambda r: r.payment_method == "DIRECT_DEBIT")
    check_currency(client, "GBP", config.site.currency)
    limits = 100 * PRICE_RANGE[0], 100 * PRICE_RANGE[1]
    pence = within(client, "price", [rate.value_inc_vat for rate in rates], limits)
    per_kwh = np.full(grid.slots, np.nan)
    for rate, value in zip(rates, pence, strict=True):
        first = grid.next_edge(int(rate.valid_from.timestamp()))
        last = grid.next_edge(int(rate.valid_to.timestamp())) if rate.valid_to else grid.slots
        per_kwh[first:last] = value / 100
    return Series.means(grid, per_kwh.round(8))


def _rates(client: Client, config: Config, grid: Grid) -> list[_Rate]:
    settings = config.sources.octopus
    url = (
        f"{settings.url}/v1/products/{settings.product}/electricity-tariffs/"
        f"E-1R-{settings.product}-{settings.region}/standard-unit-rates/"
    )
    params = {"period_from": iso(grid.start), "period_to": iso(grid.end), "page_size": "1500"}
    rates: list[_Rate] = []
    for _ in range(_MOST_PAGES):
        page, _reply = client.get(
            url, _Page, params=params, explain=lambda reply: _explain(reply, client.now)
        )
        assert page
        rates += page.results
        if not page.next or any(rate.valid_from.timestamp() < grid.start for rate in page.results):
            return rates  # the newest come first, so any further page is older than asked for
        # Only the query is followed: the link names Octopus's own host, even behind a proxy.
        params |= parse_qsl(urlsplit(page.next).query)
    raise client.error(f"sent more than {_MOST_PAGES} pages")


def _explain(reply: Reply, now: Stamp) -> Refusal:
    if reply.status == 429 and "Retry-After" not in reply.headers:
        return Refusal(retry_at=now + _THROTTLED_S)
    if "day and night rates" in reply.detail:
        return Refusal('write its rates as [tariff] periods, with sources.prices = ["tariff"]')
    advice = "check sources.octopus.product, which gets replaced from time to time, and region"
    return Refusal(advice if reply.status == 404 else "")
