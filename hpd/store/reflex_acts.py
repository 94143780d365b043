"""Each stretch for which the reflex overruled a plan."""

from collections.abc import Collection, Iterable

from sqlalchemy import Connection, bindparam, case, func, select

from hpd.plans import Act
from hpd.store.bulk import upsert
from hpd.store.schema import reflex_acts
from hpd.timegrid import DAY, Stamp

_a = reflex_acts.c
_LONGEST_ACT_S = 2 * DAY  # none runs past midnight
_COMMAND = case((_a.free, "thermostat"), (_a.on, "on"), else_="off")
_TOUCHING = (
    select(*(_a.get(name, _COMMAND) for name in Act._fields))
    .where(
        _a.house.in_(bindparam("houses")),
        _a.start >= bindparam("earliest"),
        _a.start < bindparam("end"),
        _a.end > bindparam("start"),
    )
    .order_by(_a.start)
)


def add_acts(connection: Connection, acts: Iterable[Act]) -> None:
    """An act that has gone on replaces its shorter self."""
    rows = [
        a._asdict() | {"on": a.command == "on", "free": a.command == "thermostat"} for a in acts
    ]
    upsert(connection, reflex_acts, rows)


def read_acts(
    connection: Connection, houses: Collection[str], start: Stamp, end: Stamp
) -> list[Act]:
    """Those that touch the period, oldest first."""
    asked = {"houses": list(houses), "earliest": start - _LONGEST_ACT_S, "start": start, "end": end}
    return [Act(*row) for row in connection.execute(_TOUCHING, asked)]


def count_acts(connection: Connection, days: Collection[object]) -> int:
    return connection.execute(select(func.count()).where(_a.day.in_(days))).scalar_one()
