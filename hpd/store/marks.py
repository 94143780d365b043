"""Marks on readings, each with the time at which it was made."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from sqlalchemy import Connection, bindparam, insert, select

from hpd.core.timegrid import Stamp
from hpd.estimation.screening.marks import Mark
from hpd.store.bulk import select_tuples
from hpd.store.schema import reading_marks

_m = reading_marks.c
_MARKS = (
    select(_m.series_id, _m.kind, _m.start, _m.end)
    .where(
        _m.series_id.in_(bindparam("ids")),
        _m.end > bindparam("start"),
        _m.start <= bindparam("end"),
        _m.known_at <= bindparam("as_of"),
    )
    .order_by(_m.id)
)


def insert_marks(
    connection: Connection, series_id: int, marks: Sequence[Mark], known_at: Stamp, reason: str
) -> None:
    shared = {"series_id": series_id, "known_at": known_at, "reason": reason}
    connection.execute(insert(reading_marks), [shared | mark._asdict() for mark in marks])


def marks_by_series(
    connection: Connection, ids: Collection[int], start: Stamp, end: Stamp, as_of: Stamp
) -> dict[int, list[Mark]]:
    """Those that touch the period, oldest first."""
    found = defaultdict(list)
    rows = select_tuples(connection, _MARKS, ids=list(ids), start=start, end=end, as_of=as_of)
    for series_id, *mark in rows:
        found[series_id].append(Mark(*mark))
    return found
