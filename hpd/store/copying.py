"""Copy one database into another, of either kind, and prove that every row arrived."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Table, func, insert, select

from hpd.core.errors import HpdError, InputError
from hpd.store.bulk import insert_tuples
from hpd.store.database import Database
from hpd.store.lock import is_daemon_running
from hpd.store.schema import forecasts, metadata, readings

_BATCH_ROWS = 2000
_PLAIN_NUMBERS = readings, forecasts


def copy_database(source: Database, target: Database, progress: Callable[[float], None]) -> int:
    """In one transaction, into a database with no rows. Return how many rows there are."""
    tables = metadata.sorted_tables
    with source.read() as old:
        if is_daemon_running(old):
            raise InputError("Stop the daemon first, or what it stores from now on is left behind.")
        target.upgrade()
    with source.read() as old, target.write() as new:
        if old.dialect.name == "postgresql":
            old.execution_options(isolation_level="REPEATABLE READ")
        if any(new.execute(select(table).limit(1)).first() for table in tables):
            raise InputError(f"{target.name} already holds data. Name a new or empty database.")
        total, done = sum(old.scalar(select(func.count()).select_from(t)) or 0 for t in tables), 0
        for table in tables:
            sent = 0
            for rows in _batches(old, table):
                _insert(new, table, rows)
                sent, done = sent + _checksum(rows), done + len(rows)
                progress(done / total)
            if sum(map(_checksum, _batches(new, table))) != sent:
                raise HpdError(f"The rows of {table.name} did not arrive as sent. Nothing is kept.")
            _continue_ids(new, table)
    return done


def _batches(connection: Connection, table: Table) -> Iterator[Sequence[Any]]:
    size = 1 if "archive" in table.c else _BATCH_ROWS  # each of those is a database of its own
    return connection.execute(select(table).execution_options(yield_per=size)).partitions()


def _insert(connection: Connection, table: Table, rows: Sequence[Any]) -> None:
    if table in _PLAIN_NUMBERS:
        insert_tuples(connection, table, rows)
    else:
        connection.execute(insert(table), [row._asdict() for row in rows])


def _checksum(rows: Sequence[Any]) -> int:
    """The same in any order. SQLite drops the sign of a zero, so this does too."""
    cells = ([cell + 0.0 if isinstance(cell, float) else cell for cell in row] for row in rows)
    digests = (hashlib.blake2b(repr(row).encode(), digest_size=16).digest() for row in cells)
    return sum(map(int.from_bytes, digests))


def _continue_ids(connection: Connection, table: Table) -> None:
    if connection.dialect.name == "postgresql" and "id" in table.c:
        sequence = func.pg_get_serial_sequence(table.name, "id")
        connection.execute(select(func.setval(sequence, func.max(table.c.id))))
