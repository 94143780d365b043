"""What hpd remembers of each provider from one job to the next: limits, caches and licences."""

from typing import Any

from sqlalchemy import Connection

from hpd.config.sources import Sources
from hpd.store.key_value import read_stored, write_stored


def read_state(connection: Connection, provider: str) -> dict[str, Any]:
    return read_stored(connection, f"source {provider}") or {}


def write_state(connection: Connection, provider: str, state: dict[str, Any]) -> None:
    write_stored(connection, f"source {provider}", state)


def read_licences(connection: Connection, sources: Sources) -> str:
    """The terms that the price sources gave in their last replies, to show beside their data."""
    licences = {name: read_state(connection, name).get("licence") for name in sources.prices}
    return " ".join(f"Prices from {name}: {text}." for name, text in licences.items() if text)
