"""The reads and writes that thin old readings."""

import numpy as np
from sqlalchemy import Connection, delete, func, select

from hpd.core.quantities import MEASURED, Quantity
from hpd.core.series import Series
from hpd.core.timegrid import Stamp
from hpd.estimation.screening.marks import Mark
from hpd.store.bulk import insert_tuples
from hpd.store.marks import marks_by_series
from hpd.store.schema import readings, series

_r = readings.c
_END_OF_TIME = 2**62


def measured_series(connection: Connection) -> list[tuple[int, Quantity]]:
    query = select(series.c.id, series.c.quantity).where(series.c.source == MEASURED)
    return [(id_, Quantity(name)) for id_, name in connection.execute(query)]


def read_from_first_sample(connection: Connection, series_id: int, before: Stamp) -> Series:
    """The samples, and any means that are among or after them."""
    own = _r.series_id == series_id, _r.start < before
    first = connection.scalar(select(func.min(_r.start)).where(*own, _r.length_s == 0))
    query = select(_r.start, _r.start + _r.length_s, _r.value)
    rows = () if first is None else connection.execute(query.where(*own, _r.start >= first))
    return Series.of(*np.array([tuple(row) for row in rows]).reshape(-1, 3).T)


def read_all_marks(connection: Connection, series_id: int, before: Stamp) -> list[Mark]:
    """Oldest first, whenever they were made."""
    return marks_by_series(connection, [series_id], 0, before, _END_OF_TIME).get(series_id, [])


def replace_samples(
    connection: Connection, series_id: int, start: Stamp, end: Stamp, values: Series
) -> int:
    """Those from ``start`` up to, but without, ``end``. Return how many rows fewer there are."""
    own = _r.series_id == series_id, _r.start >= start, _r.start < end, _r.length_s == 0
    removed = connection.execute(delete(readings).where(*own)).rowcount
    cells = zip(values.start.tolist(), values.end.tolist(), values.value.tolist(), strict=True)
    rows = ((series_id, since, until - since, 0, value) for since, until, value in cells)
    return removed - insert_tuples(connection, readings, rows)
