"""Settled days. Settling a day again adds a revision, unless nothing has changed."""

from collections.abc import Collection, Iterable
from dataclasses import fields
from datetime import date
from typing import Any

from sqlalchemy import Connection, delete, insert, select, update

from hpd.core.timegrid import Grid, Stamp
from hpd.domain.contract import Block
from hpd.domain.feeder import HEAD, House
from hpd.domain.outcomes import Comfort, HeadOutcome, HouseOutcome, ThermostatEnd, ZoneOutcome
from hpd.store.bulk import insert_new
from hpd.store.packing import (
    digest_of,
    pack_curves,
    pack_temperatures,
    unpack_curves,
    unpack_temperatures,
)
from hpd.store.schema import blocks, head_days, house_days, zone_days


def add_outcome(
    connection: Connection, outcome: ZoneOutcome, thermostat_end: ThermostatEnd, *, known_at: Stamp
) -> bool:
    """Return whether it was news."""
    row = _figures(outcome, "grid", "houses") | vars(outcome.grid)
    row |= {"feeder_kw": pack_curves([outcome.feeder_kw]), "thermostat_end": thermostat_end}
    houses = [_figures(h) | {"indoor_c": pack_temperatures(h.indoor_c)} for h in outcome.houses]
    digest = digest_of(row, houses)

    z = zone_days.c
    current = (z.day == outcome.day) & (z.zone == outcome.zone) & z.in_force
    last = connection.execute(select(z.revision, z.digest).where(current)).first()
    if last and last.digest == digest:
        return False
    connection.execute(update(zone_days).where(current).values(in_force=False))
    row |= {"revision": last.revision + 1 if last else 1, "digest": digest}
    row |= {"in_force": True, "known_at": known_at}
    owner = {"zone_day_id": connection.execute(insert(zone_days).returning(z.id), row).scalar_one()}
    connection.execute(insert(house_days), [owner | house for house in houses])
    return True


def read_outcomes(
    connection: Connection,
    first_day: date,
    last_day: date,
    *,
    zone: str | None = None,
    houses: Collection[str] | None = None,
) -> list[ZoneOutcome]:
    """By day and zone; with only some of the houses, or none, if so asked."""
    z = zone_days.c
    query = select(zone_days).where(z.day.between(first_day, last_day), z.in_force)
    if zone is not None:
        query = query.where(z.zone == zone)
    return [
        ZoneOutcome(
            **_restored(ZoneOutcome, row, "grid", "feeder_kw", "houses"),
            grid=Grid(row.start, row.step_s, row.slots),
            feeder_kw=unpack_curves(row.feeder_kw, row.slots)[0],
            houses=_houses(connection, row.id, houses),
        )
        for row in connection.execute(query.order_by(z.day, z.zone)).all()
    ]


def read_thermostat_end(connection: Connection, zone: str, day: date) -> ThermostatEnd:
    z = zone_days.c
    query = select(z.thermostat_end).where(z.day == day, z.zone == zone, z.in_force)
    return connection.scalar(query) or {}


def add_head_outcome(connection: Connection, outcome: HeadOutcome, *, known_at: Stamp) -> None:
    if [outcome] != read_head_outcomes(connection, outcome.day, outcome.day):
        connection.execute(insert(head_days), vars(outcome) | {"known_at": known_at})


def read_head_outcomes(
    connection: Connection, first_day: date, last_day: date
) -> list[HeadOutcome]:
    h = head_days.c
    query = select(*(h[f.name] for f in fields(HeadOutcome))).order_by(h.day, h.id)
    rows = connection.execute(query.where(h.day.between(first_day, last_day)))
    return list({row.day: HeadOutcome(**row._asdict()) for row in rows}.values())


def read_billed_peaks(
    connection: Connection, point: str, first_day: date, last_day: date, as_of: Stamp
) -> dict[date, float]:
    """Of a zone or the head, for the days that were settled by then."""
    d = (head_days if point == HEAD else zone_days).c
    query = select(d.day, d.billed_peak_kw).order_by(d.id)
    query = query.where(d.day.between(first_day, last_day), d.known_at <= as_of)
    query = query if point == HEAD else query.filter_by(zone=point)
    newest = {row.day: row.billed_peak_kw for row in connection.execute(query)}
    return {day: kw for day, kw in newest.items() if kw is not None}


def replace_blocks(
    connection: Connection, zone: str, day: date, found: Iterable[tuple[House, Block]]
) -> None:
    connection.execute(delete(blocks).filter_by(zone=zone, day=day))
    rows = [
        {"day": day, "zone": zone, "house": house.id} | vars(house.contract) | block._asdict()
        for house, block in found
    ]
    insert_new(connection, blocks, rows)


def _houses(
    connection: Connection, zone_day_id: int, houses: Collection[str] | None
) -> tuple[HouseOutcome, ...]:
    query = select(house_days).where(house_days.c.zone_day_id == zone_day_id)
    if houses is not None:
        query = query.where(house_days.c.house.in_(houses))
    return tuple(
        HouseOutcome(
            **_restored(HouseOutcome, row, "indoor_c"), indoor_c=unpack_temperatures(row.indoor_c)
        )
        for row in sorted(connection.execute(query), key=lambda row: row.house)
    )


def _figures(outcome: HouseOutcome | ZoneOutcome, *apart: str) -> dict[str, Any]:
    own = {name: value for name, value in vars(outcome).items() if name not in ("comfort", *apart)}
    return own | vars(outcome.comfort)


def _restored(kind: type[HouseOutcome | ZoneOutcome], row: Any, *apart: str) -> dict[str, Any]:
    comfort = Comfort(**{f.name: getattr(row, f.name) for f in fields(Comfort)})
    names = [f.name for f in fields(kind) if f.name not in ("comfort", *apart)]
    return {name: getattr(row, name) for name in names} | {"comfort": comfort}
