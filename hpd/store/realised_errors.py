"""Realised errors: of the forecasts, and of each house's model."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Literal, NamedTuple, get_args

import numpy as np
from sqlalchemy import Connection, bindparam, delete, select

from hpd.core.arrays import Floats
from hpd.core.timegrid import DAY, Stamp
from hpd.forecasting.lead_times import Errors
from hpd.store.bulk import select_numbers, upsert
from hpd.store.packing import pack_temperatures, unpack_temperatures
from hpd.store.schema import forecast_errors, house_errors, scored_days

ErrorKind = Literal["outdoor_temp_c", "ghi_w_m2", "net_load_kw"]
SITE = ""
"""The zone of what belongs to the whole site."""

_e = forecast_errors.c
# Errors become known a day at a time, so ``known_at`` tells the days apart.
_FORECAST_ERRORS = (
    select(_e.known_at, _e.time, _e.lead_h, _e.actual - _e.forecast)
    .where(
        _e.quantity == bindparam("quantity"),
        _e.zone == bindparam("zone"),
        _e.time.between(bindparam("since"), bindparam("as_of")),
        _e.known_at <= bindparam("as_of"),
    )
    .order_by(_e.time, _e.lead_h)
)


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
    """In place of those that the day had."""
    shared, e = {"zone": zone, "day": day}, forecast_errors.c
    around = e.time.between(known_at - 2 * DAY, known_at)  # so that the key finds them
    kinds = e.quantity.in_(get_args(ErrorKind))
    connection.execute(delete(forecast_errors).where(kinds, around).filter_by(**shared))
    rows = {
        (x.quantity, x.time, x.lead_h): shared | x._asdict() | {"known_at": known_at}
        for x in errors
    }
    upsert(connection, forecast_errors, list(rows.values()))


def set_scored(connection: Connection, zone: str, day: date, known_at: Stamp) -> None:
    """The day's errors rest on all its readings, of which the last was known at this time."""
    upsert(connection, scored_days, [{"zone": zone, "day": day, "known_at": known_at}])


def unscore_from(connection: Connection, zone: str, day: date) -> None:
    connection.execute(
        delete(scored_days).where(scored_days.c.zone == zone, scored_days.c.day >= day)
    )


def read_scored_days(connection: Connection, zone: str, since: date, *, as_of: Stamp) -> set[date]:
    s = scored_days.c
    query = select(s.day).where(s.zone == zone, s.day >= since, s.known_at <= as_of)
    return set(connection.scalars(query))


def read_forecast_errors(
    connection: Connection, quantity: ErrorKind, zone: str, *, since: Stamp, as_of: Stamp
) -> Errors:
    *whole, value = select_numbers(
        connection, _FORECAST_ERRORS, quantity=quantity, zone=zone, since=since, as_of=as_of
    ).T
    day, time, lead_h = np.array(whole, np.int64)
    return Errors(day, lead_h, value, time)


def add_house_errors(
    connection: Connection, errors: Sequence[HouseError], *, known_at: Stamp, hindcast: bool = False
) -> None:
    shared = {"known_at": known_at, "hindcast": hindcast}
    rows = [
        shared | error._asdict() | {"hourly_k": pack_temperatures(error.hourly_k)}
        for error in errors
        if np.isfinite(error.hourly_k).any() or not hindcast
    ]
    upsert(connection, house_errors, rows)


def read_house_errors(
    connection: Connection, versions: Mapping[str, int], *, since: date, as_of: Stamp
) -> dict[str, Floats]:
    """Each house's (day, hour) errors under the given version of its parameters."""
    e = house_errors.c
    query = select(e.house, e.parameters_version, e.day, e.hourly_k).where(
        e.house.in_(versions), e.day >= since, e.known_at <= as_of
    )
    latest: dict[str, dict[date, bytes]] = defaultdict(dict)
    for house, version, day, blob in connection.execute(query.order_by(e.house, e.day, e.known_at)):
        if version == versions[house]:
            latest[house][day] = blob
    found = {
        h: np.reshape([*map(unpack_temperatures, latest[h].values())], (-1, 24)) for h in versions
    }
    return {house: days[np.isfinite(days).any(axis=1)] for house, days in found.items()}
