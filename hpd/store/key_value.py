"""Small working state that must outlive a restart. Never a secret."""

from typing import Any

from sqlalchemy import Connection, select

from hpd.store.bulk import upsert
from hpd.store.schema import memos


def read_stored(connection: Connection, name: str) -> Any:
    """The JSON value stored under this name, or None."""
    return connection.scalar(select(memos.c.value).where(memos.c.name == name))


def write_stored(connection: Connection, name: str, value: Any) -> None:
    upsert(connection, memos, [{"name": name, "value": value}])
