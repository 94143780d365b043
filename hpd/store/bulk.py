"""Reading and writing many rows at once, the same way on SQLite and PostgreSQL."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import chain
from typing import Any

import numpy as np
from sqlalchemy import Connection, Dialect, Select, Table
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.sql.compiler import ExpandedState

from hpd.core.arrays import Floats

Row = Mapping[str, Any]
Query = Select[*tuple[Any, ...]]

_ROWS_PER_STATEMENT = 100


def select_tuples(connection: Connection, query: Query, **values: object) -> list[tuple[Any, ...]]:
    """The fast `execute`, for a query that is built once and deals only in numbers and text.

    The values of an ``IN`` come as a list. SQLAlchemy would write out its SQL anew at each call.
    """
    lists = {name: value for name, value in values.items() if isinstance(value, list)}
    lengths = tuple((name, len(value)) for name, value in lists.items())
    sql = _written_out(query, connection.dialect, tuple(values), lengths)
    bound = {**sql.parameters, **{name: values[name] for name in values.keys() - lists.keys()}}
    for name, items in lists.items():
        bound.update(zip(sql.parameter_expansion[name], items, strict=True))
    parameters = bound if sql.positiontup is None else tuple(map(bound.get, sql.positiontup))
    with connection.exec_driver_sql(sql.statement, parameters) as result:
        return list(result.cursor.fetchall())


def select_numbers(connection: Connection, query: Query, **values: object) -> Floats:
    """`select_tuples` as a (row, column) array."""
    cells = chain.from_iterable(select_tuples(connection, query, **values))
    return np.fromiter(cells, np.float64).reshape(-1, len(query.selected_columns))


@lru_cache(maxsize=256)
def _written_out(
    query: Query, dialect: Dialect, names: tuple[str, ...], lengths: tuple[tuple[str, int], ...]
) -> ExpandedState:
    blanks = dict.fromkeys(names) | {name: [None] * length for name, length in lengths}
    return query.compile(dialect=dialect).construct_expanded_state(blanks)


def insert_into(connection: Connection, table: Table) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that has the ``on_conflict_`` methods."""
    return _insert_into(connection.dialect.name, table)


def insert_new(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    """Insert the rows whose keys are not there yet."""
    if rows:
        connection.execute(insert_into(connection, table).on_conflict_do_nothing(), rows)


def upsert(connection: Connection, table: Table, rows: Sequence[Row]) -> None:
    """Insert the rows, in place of any with the same primary key."""
    if rows:
        connection.execute(_upsert_into(connection.dialect.name, table), rows)


@cache
def _upsert_into(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    insert = _insert_into(dialect, table)
    values = {c.name: insert.excluded[c.name] for c in table.c if not c.primary_key}
    return insert.on_conflict_do_update(index_elements=list(table.primary_key), set_=values)


def _insert_into(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


def insert_tuples(connection: Connection, table: Table, rows: Iterable[tuple[Any, ...]]) -> int:
    """The fast `insert_new`, for plain numbers in column order. Return how many were new."""
    cells, width, new = tuple(chain.from_iterable(rows)), len(table.c), 0
    for count in (_ROWS_PER_STATEMENT, 1):
        size = count * width
        whole = len(cells) - len(cells) % size
        if batches := [cells[first : first + size] for first in range(0, whole, size)]:
            statement = _insert_text(connection, table, count)
            new += connection.exec_driver_sql(statement, batches).rowcount
        cells = cells[whole:]
    return new


def insert_returning_keys(
    connection: Connection, table: Table, rows: Sequence[tuple[Any, ...]]
) -> set[tuple[Any, ...]]:
    """`insert_tuples`, for a caller that must know which rows were new."""
    keys, new = ", ".join(table.primary_key.columns.keys()), set[tuple[Any, ...]]()
    for first in range(0, len(rows), 5 * _ROWS_PER_STATEMENT):
        batch = rows[first : first + 5 * _ROWS_PER_STATEMENT]
        statement = f"{_insert_text(connection, table, len(batch))} RETURNING {keys}"
        new.update(map(tuple, connection.exec_driver_sql(statement, tuple(chain(*batch)))))
    return new


def _insert_text(connection: Connection, table: Table, count: int) -> str:
    marks = ", ".join(["?" if connection.dialect.name == "sqlite" else "%s"] * len(table.c))
    values = ", ".join([f"({marks})"] * count)
    return f"INSERT INTO {table.name} VALUES {values} ON CONFLICT DO NOTHING"
