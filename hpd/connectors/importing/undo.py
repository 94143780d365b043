"""Take back the committed part of an import that was stored in turns."""

from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import chain
from typing import Self

import numpy as np
from sqlalchemy import Connection, bindparam, delete, exists, func, select

from hpd.core.arrays import Bools, Floats, Ints
from hpd.core.quantities import Key
from hpd.core.series import Series
from hpd.core.timegrid import DAY, Stamp
from hpd.store.bulk import upsert
from hpd.store.schema import forecasts, readings, replaced_values, scored_days, series
from hpd.store.time_series import series_ids


@dataclass(frozen=True)
class Undo:
    """What storing some values is about to change. Rows that others write meanwhile are kept."""

    place: dict[str, int]  # the series, and a forecast's issue time
    start: Ints
    is_touched: Bools
    old_rows: Floats  # of those that change, with the table's columns
    last_replaced_id: int

    @classmethod
    def before(
        cls, connection: Connection, key: Key, issued_at: Stamp | None, values: Series
    ) -> Self:
        place = {"series_id": series_ids(connection, [key])[key]}
        place |= {} if issued_at is None else {"issued_at": issued_at}
        table, start = readings if issued_at is None else forecasts, values.start
        span = table.c.start.between(int(start[0]), int(start[-1]))
        cells = chain.from_iterable(
            connection.execute(select(table).filter_by(**place).where(span))
        )
        rows = np.fromiter(cells, np.float64).reshape(-1, len(table.c))
        old = dict(zip(table.c.keys(), rows.T, strict=True))
        at = np.searchsorted(start, old["start"])
        is_met = start[at] == old["start"]
        is_same = (old["value"] == values.value[at]) & (old["length_s"] == (values.end - start)[at])
        is_touched = np.ones(len(start), np.bool_)
        is_touched[at[is_met & is_same]] = False
        last_id = connection.scalar(select(func.max(replaced_values.c.id))) or 0
        return cls(place, start, is_touched, rows[is_met & ~is_same], last_id)

    def apply(self, connection: Connection) -> None:
        if not (starts := self.start[self.is_touched].tolist()):
            return
        table = forecasts if "issued_at" in self.place else readings
        one = delete(table).filter_by(**self.place).where(table.c.start == bindparam("at"))
        connection.execute(one, [{"at": start} for start in starts])
        names = table.c.keys()
        upsert(
            connection, table, [dict(zip(names, r, strict=True)) for r in self.old_rows.tolist()]
        )
        kept_aside = replaced_values.c
        connection.execute(
            delete(replaced_values)
            .filter_by(**self.place)
            .where(kept_aside.id > self.last_replaced_id)
            .where(kept_aside.start.between(starts[0], starts[-1]))
        )
        # A plan in between may have scored its forecasts against these values.
        day = datetime.fromtimestamp(starts[0] - DAY, UTC).date()
        connection.execute(delete(scored_days).where(scored_days.c.day >= day))
        series_id = self.place["series_id"]
        uses = (t.c.series_id == series_id for t in (readings, forecasts, replaced_values))
        is_unused = (~exists().where(use) for use in uses)
        connection.execute(delete(series).where(series.c.id == series_id, *is_unused))
