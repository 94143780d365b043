"""What a zone's heat pumps drew beyond their commands, slot by slot: hot water, above all."""

from datetime import date

from sqlalchemy import Connection, delete, select

from hpd.core.arrays import Floats
from hpd.core.timegrid import Grid, Stamp
from hpd.store.bulk import upsert
from hpd.store.packing import pack_curves, unpack_curves
from hpd.store.schema import unplanned_loads


def add_unplanned_load(
    connection: Connection, zone: str, day: date, grid: Grid, load_kw: Floats | None
) -> None:
    connection.execute(delete(unplanned_loads).filter_by(zone=zone, day=day))
    if load_kw is None:
        return
    row = {"zone": zone, "day": day, "load_kw": pack_curves([load_kw.round(1)]), **vars(grid)}
    upsert(connection, unplanned_loads, [row])


def read_unplanned_loads(
    connection: Connection, zone: str, *, since: date, as_of: Stamp
) -> list[tuple[Grid, Floats]]:
    """Of the days that were over at ``as_of``."""
    u = unplanned_loads.c
    query = select(u.start, u.step_s, u.slots, u.load_kw).where(
        u.zone == zone, u.day >= since, u.start + u.step_s * u.slots <= as_of
    )
    rows = connection.execute(query.order_by(u.day))
    return [(Grid(*row[:3]), unpack_curves(row.load_kw, row.slots)[0]) for row in rows]
