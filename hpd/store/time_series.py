"""Readings, prices and forecasts. Every read takes ``as_of``, and sees only what was known then."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise, repeat
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import (
    Connection,
    Table,
    bindparam,
    delete,
    exists,
    func,
    insert,
    select,
    union_all,
)

from hpd.core.arrays import Floats, Ints, take
from hpd.core.quantities import MEASURED, Key, Quantity
from hpd.core.series import EMPTY, Series
from hpd.core.timegrid import DAY, Grid, Stamp, local_date
from hpd.estimation.screening.marks import Mark, are_bad
from hpd.forecasting.forecasts import Issue
from hpd.store.bulk import insert_new, insert_tuples, select_numbers, select_tuples, upsert
from hpd.store.marks import insert_marks, marks_by_series
from hpd.store.schema import (
    forecasts,
    reading_marks,
    readings,
    replaced_values,
    scored_days,
    series,
)

DERIVED = "derived"
"""The source of household load that hpd worked out from the feeder meter."""

_INPUTS = (
    Quantity.OUTDOOR_TEMP_C,
    Quantity.GHI_W_M2,
    Quantity.PV_KW,
    Quantity.LOAD_KW,
    Quantity.PRICE,
)
_LONGEST_READING_S = 2 * DAY
_LONGEST_LEAD_S = 10 * DAY
_KEYS_PER_QUERY = 2000

# Built once: a replay runs these tens of thousands of times.
_s, _r, _f = series.c, readings.c, forecasts.c
_KNOWN = _r.start + _r.length_s + _r.delay_s <= bindparam("as_of")
_OF_ZONE = _s.quantity == bindparam("quantity"), _s.zone == bindparam("zone")
_SOURCES = select(_s.id, _s.source).where(*_OF_ZONE, _s.house == "").order_by(_s.source)
_SOURCES_BY = _SOURCES.where(
    exists().where(_r.series_id == _s.id, _r.start <= bindparam("as_of"), _KNOWN)
    | exists().where(_f.series_id == _s.id, _f.issued_at <= bindparam("as_of"))
)
# With the quantities and the zone named, these search the index and not the whole table.
_READ = _s.quantity.in_([quantity for quantity in Quantity if quantity != Quantity.PRICE])
_OF_HOUSES = _READ & (_s.zone == "") & _s.house.in_(bindparam("houses"))
_HEARD_OF = select(_s.house).where(_OF_HOUSES).distinct()
_OWN_IDS = union_all(
    select(_s.id).where(_OF_HOUSES),
    select(_s.id).where(
        _READ, _s.zone.in_(bindparam("zones")), _s.house == "", _s.source != DERIVED
    ),
)
_m = reading_marks.c
_LAST_KNOWN = select(
    select(func.max(_r.start + _r.length_s + _r.delay_s))
    .where(_r.series_id.in_(_OWN_IDS), _r.start >= bindparam("start"), _r.start < bindparam("end"))
    .scalar_subquery(),
    select(func.max(_m.known_at))
    .where(_m.series_id.in_(_OWN_IDS), _m.end > bindparam("start"), _m.start < bindparam("end"))
    .scalar_subquery(),
)
_IDS = select(_s.id, _s.quantity, _s.zone, _s.house, _s.source).where(
    _s.quantity.in_(bindparam("quantities")),
    _s.zone.in_(bindparam("zones")),
    _s.house.in_(bindparam("houses")),
)
# Of the readings that begin before a period, only the last can reach into it.
_before = readings.alias().c
_LAST_START = select(func.max(_before.start)).where(
    _before.series_id == _s.id,
    _before.start.between(bindparam("earliest"), bindparam("start")),
    _before.start + _before.length_s + _before.delay_s <= bindparam("as_of"),
)
_READINGS = (
    select(_s.id, _r.start, _r.length_s, _r.value)
    .join_from(series, readings)
    .where(
        _s.id.in_(bindparam("ids")),
        _r.start >= func.coalesce(_LAST_START.scalar_subquery(), bindparam("start")),
        _r.start <= bindparam("end"),
        _r.start + _r.length_s >= bindparam("start"),
        _KNOWN,
    )
    .order_by(_s.id, _r.start)
)
_FORECASTS = (
    select(_f.issued_at, _f.start, _f.length_s, _f.value)
    .where(
        _f.series_id == bindparam("id"),
        _f.issued_at.between(bindparam("earliest"), bindparam("as_of")),
        _f.start <= bindparam("end"),
        _f.start + _f.length_s >= bindparam("start"),
    )
    .order_by(_f.issued_at, _f.start)
)
_STORED = {
    table: select(table.c.start, table.c.length_s, table.c.value)
    .where(*(column == bindparam(column.name) for column in fixed))
    .where(table.c.start.between(bindparam("first"), bindparam("last")))
    .order_by(table.c.start)
    for table, fixed in ((readings, [_r.series_id]), (forecasts, [_f.series_id, _f.issued_at]))
}


@dataclass(frozen=True)
class Added:
    new: int = 0
    changed: int = 0  # the earlier values are kept in ``replaced_values``
    repeated: int = 0

    def __add__(self, other: "Added") -> "Added":
        return Added(
            self.new + other.new, self.changed + other.changed, self.repeated + other.repeated
        )


def series_ids(connection: Connection, keys: Collection[Key]) -> dict[Key, int]:
    """The id of each series, which is created if it is new."""
    ids = _existing_ids(connection, keys)
    if missing := [key for key in keys if key not in ids]:
        insert_new(connection, series, [key._asdict() for key in missing])
        ids |= _existing_ids(connection, missing)
    return ids


def add_readings(
    connection: Connection, key: Key, values: Series, *, known_at: Stamp | Ints | None = None
) -> Added:
    """Store readings or prices. Unless told otherwise, each counts as known at its end."""
    delay_s = np.zeros_like(values.end) if known_at is None else known_at - values.end
    return _add(connection, readings, key, values, {}, {"delay_s": delay_s})


def add_forecasts(connection: Connection, key: Key, issued_at: Stamp, values: Series) -> Added:
    return _add(connection, forecasts, key, values, {"issued_at": issued_at}, {})


def read_readings(
    connection: Connection,
    keys: Sequence[Key],
    start: Stamp,
    end: Stamp,
    *,
    as_of: Stamp,
    raw: bool = False,
) -> list[Series]:
    """For each key, the readings that touch the period, both of its ends included.

    Those that are marked as bad are left out, unless ``raw``.
    """
    ids = _existing_ids(connection, keys)
    found: dict[int, Series] = {}
    wanted = list(ids.values())
    period = {"earliest": start - _LONGEST_READING_S, "start": start, "end": end, "as_of": as_of}
    for first in range(0, len(wanted), _KEYS_PER_QUERY):
        some_ids = wanted[first : first + _KEYS_PER_QUERY]
        found |= _grouped(select_numbers(connection, _READINGS, ids=some_ids, **period))
        marked = (
            {} if raw else marks_by_series(connection, some_ids, period["earliest"], end, as_of)
        )
        for id_ in marked.keys() & found.keys():
            found[id_] = take(found[id_], ~are_bad(found[id_].start, marked[id_]))
    return [found.get(ids.get(key, -1), EMPTY) for key in keys]


def add_marks(
    connection: Connection,
    key: Key,
    marks: Sequence[Mark],
    timezone: ZoneInfo,
    *,
    known_at: Stamp,
    reason: str = "",
) -> None:
    insert_marks(connection, series_ids(connection, [key])[key], marks, known_at, reason)
    first_day = local_date(min(mark.start for mark in marks), timezone)
    connection.execute(delete(scored_days).where(scored_days.c.day >= first_day))


def read_marks(
    connection: Connection, keys: Sequence[Key], start: Stamp, end: Stamp, *, as_of: Stamp
) -> list[list[Mark]]:
    ids = _existing_ids(connection, keys)
    found = marks_by_series(connection, ids.values(), start, end, as_of) if ids else {}
    return [found.get(ids.get(key, -1), []) for key in keys]


def last_known_at(
    connection: Connection,
    zones: Collection[str],
    houses: Collection[str],
    start: Stamp,
    end: Stamp,
) -> Stamp:
    """When the last reading or mark of the period became known; at the earliest, its end."""
    asked = {"zones": [*zones, ""], "houses": list(houses), "start": start, "end": end}
    return int(max(end, *(stamp or 0 for stamp in connection.execute(_LAST_KNOWN, asked).one())))


def replace_readings(connection: Connection, key: Key, grid: Grid, values: Series) -> None:
    """What hpd derives of a day, in place of all that it derived before."""
    id_ = (
        series_ids(connection, [key])[key] if values else _existing_ids(connection, [key]).get(key)
    )
    connection.execute(
        delete(readings).where(_r.series_id == id_, _r.start.between(grid.start, grid.end - 1))
    )
    cells = zip(values.start.tolist(), values.end.tolist(), values.value.tolist(), strict=True)
    insert_tuples(
        connection, readings, ((id_, a, b - a, grid.end - b, value) for a, b, value in cells)
    )


def sources_of(
    connection: Connection, quantity: Quantity, zone: str = "", *, as_of: Stamp
) -> list[str]:
    """Who had given this quantity for the site or a zone, the feeder's own sensors first."""
    rows = select_tuples(connection, _SOURCES_BY, quantity=quantity, zone=zone, as_of=as_of)
    return sorted((source for _, source in rows), key=lambda source: (source != MEASURED, source))


def read_forecasts(
    connection: Connection, quantity: Quantity, zone: str, start: Stamp, end: Stamp, *, as_of: Stamp
) -> list[Issue]:
    """The parts within the period of all forecasts issued by ``as_of``, the newest first."""
    period = {"earliest": start - _LONGEST_LEAD_S, "start": start, "end": end, "as_of": as_of}
    issues = []
    for id_, source in select_tuples(connection, _SOURCES, quantity=quantity, zone=zone):
        by_issue = _grouped(select_numbers(connection, _FORECASTS, id=id_, **period))
        issues += [Issue(issued_at, source, values) for issued_at, values in by_issue.items()]
    return sorted(issues, key=lambda issue: -issue.issued_at)


def houses_with_readings(connection: Connection, houses: Sequence[str]) -> set[str]:
    """Those that have ever had any."""
    return {house for (house,) in select_tuples(connection, _HEARD_OF, houses=list(houses))}


def last_reading_at(connection: Connection, keys: Collection[Key]) -> Stamp | None:
    latest = select(func.max(readings.c.start))
    ids = _existing_ids(connection, keys).values()
    stamps = (connection.scalar(latest.where(readings.c.series_id == id_)) for id_ in ids)
    return max(filter(None, stamps), default=None)


def copy_inputs(source: Connection, target: Connection, start: Stamp, end: Stamp) -> None:
    """Copy weather, PV, load and prices into an empty database, with when each became known."""
    wanted = series.c.quantity.in_(_INPUTS) & (series.c.source != DERIVED)
    for row in source.execute(select(series).where(wanted)).all():
        insert_tuples(target, series, [tuple(row)])
        for table in (readings, forecasts):
            own = select(table).where(
                table.c.series_id == row.id, table.c.start.between(start, end)
            )
            insert_tuples(target, table, map(tuple, source.execute(own)))
        marks = source.execute(select(reading_marks).where(reading_marks.c.series_id == row.id))
        insert_new(target, reading_marks, [mark._asdict() for mark in marks])


def _add(
    connection: Connection,
    table: Table,
    key: Key,
    values: Series,
    fixed: dict[str, int],
    extra: dict[str, Ints],
) -> Added:
    """Store ``values`` under the ``fixed`` part of the key, with ``extra`` columns beside them."""
    if not values:
        return Added()
    fixed = {"series_id": series_ids(connection, [key])[key], **fixed}
    span = {"first": int(values.start[0]), "last": int(values.start[-1])}
    stored = _series(select_numbers(connection, _STORED[table], **fixed, **span))

    is_new = ~np.isin(values.start, stored.start)
    old = take(stored, np.searchsorted(stored.start, values.start[~is_new]))
    differs = (old.end != values.end[~is_new]) | (abs(old.value - values.value[~is_new]) > 1e-9)
    changed = np.flatnonzero(~is_new)[differs]

    columns = {"start": values.start, "length_s": values.end - values.start, "value": values.value}

    def rows(index: Ints) -> "zip[tuple[Any, ...]]":
        cells = {name: column[index].tolist() for name, column in (columns | extra).items()}
        return zip(*(cells[n] if n in cells else repeat(fixed[n]) for n in names), strict=False)

    names = table.c.keys()
    insert_tuples(connection, table, rows(np.flatnonzero(is_new)))
    if changed.size:
        _keep_replaced(connection, fixed, take(old, differs))
        upsert(connection, table, [dict(zip(names, row, strict=True)) for row in rows(changed)])
    added = Added(int(is_new.sum()), changed.size, len(old) - changed.size)
    if (added.new or added.changed) and key.source != DERIVED and key.quantity != Quantity.PRICE:
        _unscore(connection, int(values.start[0]))
    return added


def _keep_replaced(connection: Connection, fixed: dict[str, int], old: Series) -> None:
    now = int(time.time())
    rows = [
        {**fixed, "start": start, "length_s": end - start, "value": value, "replaced_at": now}
        for start, end, value in zip(
            old.start.tolist(), old.end.tolist(), old.value.tolist(), strict=True
        )
    ]
    connection.execute(insert(replaced_values), rows)


def _unscore(connection: Connection, start: Stamp) -> None:
    """Have the errors of every day that new history could change worked out again."""
    earliest_local_day = datetime.fromtimestamp(start - DAY // 2, UTC).date()
    connection.execute(delete(scored_days).where(scored_days.c.day >= earliest_local_day))


def _existing_ids(connection: Connection, keys: Collection[Key]) -> dict[Key, int]:
    quantities, zones = list({key.quantity for key in keys}), list({key.zone for key in keys})
    houses, ids = list({key.house for key in keys}), dict[tuple[str, ...], int]()
    for first in range(0, len(houses), _KEYS_PER_QUERY):
        some = houses[first : first + _KEYS_PER_QUERY]
        rows = select_tuples(connection, _IDS, quantities=quantities, zones=zones, houses=some)
        ids |= {row[1:]: row[0] for row in rows}
    return {key: ids[key] for key in keys if key in ids}


def _series(rows: Floats) -> Series:
    """From the columns start, length and value."""
    start, length_s = rows[:, :2].astype(np.int64).T
    return Series(start, start + length_s, rows[:, 2])


def _grouped(rows: Floats) -> dict[int, Series]:
    """Split sorted rows by their first column."""
    if not len(rows):
        return {}
    group, whole = rows[:, 0], _series(rows[:, 1:])
    cuts = [0, *(np.flatnonzero(group[1:] != group[:-1]) + 1).tolist(), len(rows)]
    return {
        int(group[a]): Series(whole.start[a:b], whole.end[a:b], whole.value[a:b])
        for a, b in pairwise(cuts)
    }
