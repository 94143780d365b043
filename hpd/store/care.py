"""Backups, and the reads and writes that thin old readings."""

from contextlib import closing
from pathlib import Path

import numpy as np
from sqlalchemy import Connection, delete, select

from hpd.atomic import drafted
from hpd.errors import InputError
from hpd.quantities import MEASURED, Quantity
from hpd.series import Series
from hpd.store.bulk import insert_tuples
from hpd.store.database import Database
from hpd.store.schema import readings, series
from hpd.timegrid import Stamp

_r = readings.c


def back_up(database: Database, path: Path) -> None:
    """Copy a SQLite database as it is at one moment, while others go on writing to it."""
    if not database.path:
        raise InputError("Back up PostgreSQL with `pg_dump --format=custom --file=FILE DATABASE`.")
    if not database.path.exists():
        raise InputError(f"There is no database {database.name}. Run this where hpd runs.")
    if path.exists():
        raise InputError(f"{path} exists. Name a new file.")
    try:
        with drafted(path) as draft, database.read() as connection:
            draft.touch(mode=database.path.stat().st_mode & 0o777)  # as private as the original
            with closing(connection.connection.cursor()) as cursor:  # outside any transaction
                cursor.execute("VACUUM INTO ?", [str(draft)])
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def measured_series(connection: Connection) -> list[tuple[int, Quantity]]:
    query = select(series.c.id, series.c.quantity).where(series.c.source == MEASURED)
    return [(id_, Quantity(name)) for id_, name in connection.execute(query)]


def read_samples(connection: Connection, series_id: int, before: Stamp) -> Series:
    own = _r.series_id == series_id, _r.start < before, _r.length_s == 0
    rows = connection.execute(select(_r.start, _r.value).where(*own))
    return Series.samples(*np.array([tuple(row) for row in rows]).reshape(-1, 2).T)


def replace_samples(connection: Connection, series_id: int, before: Stamp, values: Series) -> int:
    """Return how many rows fewer there are."""
    own = _r.series_id == series_id, _r.start < before, _r.length_s == 0
    removed = connection.execute(delete(readings).where(*own)).rowcount
    cells = zip(values.start.tolist(), values.end.tolist(), values.value.tolist(), strict=True)
    rows = ((series_id, start, end - start, 0, value) for start, end, value in cells)
    return removed - insert_tuples(connection, readings, rows)
