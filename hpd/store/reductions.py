"""Periods for which the operator has ordered a lower limit, and what came of them."""

from dataclasses import dataclass, fields

from sqlalchemy import Connection, bindparam, insert, select, update

from hpd.core.timegrid import DAY, Stamp
from hpd.domain.outcomes import Delivered
from hpd.store.bulk import insert_new
from hpd.store.schema import reductions

LONGEST_S = 31 * DAY


@dataclass(frozen=True, kw_only=True)
class Reduction:
    id: int = 0
    zone: str  # or `HEAD`
    reason: str
    known_at: Stamp
    start: Stamp
    end: Stamp
    limit_kw: float
    expected_kw: float | None  # the mean load that was planned for the period before the order
    expected: list[list[float]]  # the same by slot, as starts, ends and kW
    cancelled_at: Stamp | None = None
    is_firm: bool | None = False  # None in those of format 3
    assessed_at: Stamp | None = None  # when it had been planned for
    previewed_max_kw: float | None = None  # as then foreseen for days that had no plan yet

    @property
    def ended_at(self) -> Stamp:
        return max(self.start, min(self.end, self.cancelled_at or self.end))


_r = reductions.c
_ALL = select(*(_r[field.name] for field in fields(Reduction))).order_by(_r.id)
_TOUCHING = _ALL.where(_r.end > bindparam("start"), _r.start < bindparam("end"))


def add_reduction(connection: Connection, reduction: Reduction) -> int:
    row = {name: value for name, value in vars(reduction).items() if name != "id"}
    number: int = connection.execute(insert(reductions).returning(_r.id), row).scalar_one()
    return number


def cancel_reduction(connection: Connection, number: int, now: Stamp) -> bool:
    """Return whether it was still to end."""
    live = _r.id == number, _r.end > now, _r.cancelled_at.is_(None)
    return bool(
        connection.execute(update(reductions).where(*live).values(cancelled_at=now)).rowcount
    )


def read_reductions(connection: Connection, start: Stamp, end: Stamp) -> list[Reduction]:
    """All that were ever ordered for any of the period, oldest first."""
    rows = connection.execute(_TOUCHING, {"start": start, "end": end})
    return [Reduction(**row._asdict()) for row in rows]


def read_in_force(
    connection: Connection, start: Stamp, end: Stamp, as_of: Stamp
) -> list[Reduction]:
    found = read_reductions(connection, start, end)
    return [r for r in found if r.known_at <= as_of < (r.cancelled_at or as_of + 1)]


def record_assessment(
    connection: Connection, number: int, previewed_max_kw: float | None, now: Stamp
) -> None:
    found = {"previewed_max_kw": previewed_max_kw, "assessed_at": now}
    connection.execute(update(reductions).filter_by(id=number).values(found))


def is_assessed(connection: Connection, number: int) -> bool:
    return connection.scalar(select(_r.assessed_at).where(_r.id == number)) is not None


def record_delivered(connection: Connection, number: int, delivered: Delivered) -> None:
    connection.execute(update(reductions).filter_by(id=number).values(vars(delivered)))


def copy_reductions(source: Connection, target: Connection, start: Stamp, end: Stamp) -> None:
    """The orders alone, without what was foreseen for them."""
    unassessed = {"assessed_at": None, "previewed_max_kw": None}
    found = read_reductions(source, start, end)
    insert_new(target, reductions, [vars(own) | unassessed for own in found])
