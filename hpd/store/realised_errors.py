"""Realised errors: of the forecasts, and of each house's model."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from hpd.arrays import Floats
from hpd.risk.lead_times import Errors
from hpd.store.bulk import insert_new, upsert
from hpd.store.packing import pack_temperatures, unpack_temperatures
from hpd.store.schema import forecast_errors, house_errors, scored_days
from hpd.timegrid import Stamp

ErrorKind = Literal["outdoor_temp_c", "ghi_w_m2", "net_load_kw"]
SITE = ""
"""The zone of what belongs to the whole site."""


class ForecastError(NamedTuple):
    quantity: ErrorKind
    time: Stamp
    lead_h: int
    forecast: float
    actual: float
    actual_source: str


class HouseError(NamedTuple):
    """Measured minus predicted indoor temperature, by hour of lead, under the real weather."""

    house: str
    parameters_version: int
    day: date
    hourly_k: Floats


def add_forecast_errors(
    connection: Connection, zone: str, day: date, errors: Sequence[ForecastError], known_at: Stamp
) -> None:
    """Store a day's errors, and count the day as up to date."""
    shared = {"zone": zone, "day": day}
    rows = {(e.time, e.lead_h): shared | e._asdict() | {"known_at": known_at} for e in errors}
    upsert(connection, forecast_errors, list(rows.values()))
    insert_new(connection, scored_days, [shared])


def read_scored_days(connection: Connection, zone: str, since: date) -> set[date]:
    s = scored_days.c
    return set(connection.scalars(select(s.day).where(s.zone == zone, s.day >= since)))


def read_forecast_errors(
    connection: Connection, quantity: ErrorKind, zone: str, *, since: Stamp, as_of: Stamp
) -> Errors:
    e = forecast_errors.c
    # Errors become known a day at a time, so ``known_at`` tells the days apart.
    query = select(e.known_at, e.lead_h, e.actual - e.forecast).where(
        e.quantity == quantity, e.zone == zone, e.time.between(since, as_of), e.known_at <= as_of
    )
    rows = connection.execute(query.order_by(e.time, e.lead_h)).all()
    day, lead_h, value = zip(*rows, strict=True) if rows else ((), (), ())
    return Errors(np.array(day, np.int64), np.array(lead_h, np.int64), np.array(value, np.float64))


def add_house_errors(
    connection: Connection, errors: Sequence[HouseError], *, known_at: Stamp, hindcast: bool = False
) -> None:
    shared = {"known_at": known_at, "hindcast": hindcast}
    rows = [
        shared | error._asdict() | {"hourly_k": pack_temperatures(error.hourly_k)}
        for error in errors
        if np.isfinite(error.hourly_k).any()
    ]
    upsert(connection, house_errors, rows)


def read_house_errors(
    connection: Connection, versions: Mapping[str, int], *, since: date, as_of: Stamp
) -> dict[str, Floats]:
    """Each house's (day, hour) errors under the given version of its parameters."""
    e = house_errors.c
    query = select(e.house, e.parameters_version, e.hourly_k).where(
        e.house.in_(versions), e.day >= since, e.known_at <= as_of
    )
    found = defaultdict(list)
    for house, version, blob in connection.execute(query.order_by(e.house, e.day)):
        if version == versions[house]:
            found[house].append(unpack_temperatures(blob))
    return {house: np.array(found[house]).reshape(-1, 24) for house in versions}
