"""The reads and writes that thin old readings."""

import numpy as np
from sqlalchemy import Connection, delete, select

from hpd.quantities import MEASURED, Quantity
from hpd.series import Series
from hpd.store.bulk import insert_tuples
from hpd.store.schema import readings, series
from hpd.timegrid import Stamp

_r = readings.c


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
