"""A market's prices are added to the tariff's and the peak's, so all must be in one currency."""

from hpd.connectors.sources.http import Client
from hpd.domain.plans import Note

_SYMBOLS = {"EUR": ("€",), "GBP": ("£", "pound"), "UAH": ("₴", "грн")}


def check_currency(client: Client, code: str, site_currency: str) -> None:
    """Note it if the site names a currency other than the one with this ISO 4217 code."""
    names = (code.lower(), *_SYMBOLS.get(code, ()))
    if site_currency and not site_currency.strip().lower().startswith(names):
        message = (
            f"{client.name} gives prices in {code}, but site.currency is {site_currency}. hpd "
            f"does not convert: give the tariff, surcharge and peak price in {code} too."
        )
        client.remarks.append(Note("price_currency", message))
