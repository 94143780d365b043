"""Periods in which a house is out of control, or has another comfort band."""

from dataclasses import dataclass, fields
from typing import Literal

from sqlalchemy import Connection, bindparam, insert, select, update

from hpd.core.timegrid import Stamp
from hpd.store.schema import overrides


@dataclass(frozen=True, kw_only=True)
class Override:
    id: int = 0
    house: str
    author: Literal["operator", "guard"]
    reason: str
    known_at: Stamp
    start: Stamp
    end: Stamp
    released: bool = False
    comfort_min_c: float | None = None
    comfort_max_c: float | None = None


_o = overrides.c
_STANDING = (
    select(*(_o[field.name] for field in fields(Override)))
    .where(
        _o.end > bindparam("start"),
        _o.start < bindparam("end"),
        _o.known_at <= bindparam("as_of"),
        _o.cancelled_at.is_(None) | (_o.cancelled_at > bindparam("as_of")),
    )
    .order_by(_o.id)
)


def add_override(connection: Connection, override: Override) -> None:
    row = {name: value for name, value in vars(override).items() if name != "id"}
    connection.execute(insert(overrides), row)


def cancel_overrides(connection: Connection, house: str, now: Stamp) -> int:
    """End a house's present and future overrides now. Return how many there were."""
    live = (_o.house == house) & (_o.end > now) & _o.cancelled_at.is_(None)
    return connection.execute(update(overrides).where(live).values(cancelled_at=now)).rowcount


def read_overrides(
    connection: Connection, start: Stamp, end: Stamp, *, as_of: Stamp
) -> list[Override]:
    """Those that touch the period and stood at ``as_of``, oldest first."""
    rows = connection.execute(_STANDING, {"start": start, "end": end, "as_of": as_of})
    return [Override(**row._asdict()) for row in rows]
