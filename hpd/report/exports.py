"""The tables that can be had whole, as CSV or JSON."""

from collections.abc import Sequence
from dataclasses import fields

from sqlalchemy import Connection

from hpd.report.replay import replay_rows
from hpd.report.tables import Row
from hpd.report.totals import ZONE_DAY_KEYS, zone_day_row
from hpd.store.replays import Scenario, Summary, read_replays
from hpd.store.summaries import HouseDay, Period, read_house_days, read_zone_days

KEYS: dict[str, Sequence[str]] = {
    "zone-days": ZONE_DAY_KEYS,
    "house-days": HouseDay._fields,
    "replays": [
        *("replay_id", "created_at", "basis"),
        *(field.name for field in (*fields(Summary), *fields(Scenario))),
    ],
}


def read_rows(connection: Connection, name: str, period: Period, **equal: str) -> list[Row]:
    """``equal`` may name a zone or a house."""
    rows: list[Row]
    if name == "replays":
        rows = [row for replay in read_replays(connection) for row in replay_rows(replay)]
    elif name == "house-days":
        rows = [day._asdict() for day in read_house_days(connection, period, **equal)]
    else:
        days = read_zone_days(connection, period)
        rows = [zone_day_row(day) for day in days if equal.get("zone", day.zone) == day.zone]
    return [{key: row[key] for key in KEYS[name]} for row in rows]
