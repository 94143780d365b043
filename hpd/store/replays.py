"""Backtests, kept apart from live history. Every figure here is simulated."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, TypeVar

from sqlalchemy import Connection, delete, insert, select, update

from hpd import __version__
from hpd.core.errors import some
from hpd.core.timegrid import Stamp
from hpd.planner.problem import Effort
from hpd.store import schema
from hpd.store.database import Database
from hpd.store.packing import digest_of
from hpd.store.schema import replay_policies, replays

PLANTS = {
    "builtin": "hpd's own model, so a best case",
    "energyplus": "EnergyPlus buildings made from the config",
    "external": "your plant",
}


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """What all the policies of one replay share."""

    first_day: date
    last_day: date
    effort: Effort = "quick"
    mismatch: float = 0.0  # how far the houses' true parameters are from the configured ones
    unmodelled: bool = False  # the houses have walls, sun, defrosting and hot water
    seed: int = 0
    learning: bool = True
    guard: bool = True
    plant: Literal["builtin", "energyplus", "external"] = "builtin"
    trial: int = 0  # the days in each block of a trial, if there is one
    left_out: dict[str, list[str]] = field(default_factory=dict)  # days, by what they lack


@dataclass(frozen=True, kw_only=True)
class Summary:
    """How one policy did. A day's peak and cost are summed over the zones."""

    method: str
    risk: float | None  # None for a method that has no risk level
    days: int
    mean_peak_kw: float
    max_peak_kw: float
    mean_heat_pump_cost: float
    mean_total_cost: float  # with the price of the peak
    comfort_rate: float  # the mean, over days and zones, of the worst house's rate: (42)
    min_indoor_c: float
    overload_minutes: float
    starts_per_house_day: float
    replans: int  # by the guard
    fallback_days: int  # on which a zone was left to its thermostats for want of a plan
    coverage: float  # the share of the period that the imported load and PV cover
    # A replay by commit 11d5c5e lacks these.
    mean_heat_pump_kwh: float | None
    mean_indoor_c: float | None
    cold_house_days: float | None  # their share
    stored_heat_kwh: float | None  # at the end, beyond that at the start
    warm_enough_rate: float | None  # as the comfort rate, but counting only the cold
    reflex_acts: int


@dataclass(frozen=True)
class Replay:
    id: int
    created_at: Stamp
    version: str
    scenario: Scenario
    policies: dict[int, Summary]  # by the id that `open_archive` takes


def describe(left_out: dict[str, list[str]]) -> str:
    return "; ".join(f"{what} for {some(days, 30)}" for what, days in left_out.items())


def add_replay(
    connection: Connection,
    scenario: Scenario,
    results: Sequence[tuple[Summary, bytes]],
    *,
    now: Stamp,
) -> int:
    """Store each policy's summary and archive. A repeat only brings ``created_at`` up to date."""
    digest = digest_of(scenario, [summary for summary, _ in results], __version__)
    again = update(replays).where(replays.c.digest == digest).values(created_at=now)
    if known := connection.scalar(again.returning(replays.c.id)):
        return int(known)
    row = vars(scenario) | {"created_at": now, "version": __version__, "digest": digest}
    replay_id: int = connection.execute(insert(replays).returning(replays.c.id), row).scalar_one()
    rows = [vars(summary) | {"replay_id": replay_id, "archive": blob} for summary, blob in results]
    connection.execute(insert(replay_policies), rows)
    return replay_id


def read_replays(connection: Connection) -> list[Replay]:
    """The one that was run last comes last."""
    found = {
        row.id: Replay(row.id, row.created_at, row.version, _from_row(Scenario, row), {})
        for row in connection.execute(select(replays).order_by(replays.c.created_at, replays.c.id))
    }
    figures = (column for column in replay_policies.c if column.name != "archive")
    for row in connection.execute(select(*figures).order_by(replay_policies.c.id)):
        found[row.replay_id].policies[row.id] = _from_row(Summary, row)
    return list(found.values())


def archive_of(scratch: Database, left_out: Collection[date]) -> bytes:
    """Empty a policy's database of inputs, telemetry and left-out days. Return it deflated."""
    with scratch.write() as connection:
        for table in (schema.readings, schema.forecasts):
            connection.execute(delete(table))
        zone_days, house_days = schema.zone_days, schema.house_days
        uncounted = select(zone_days.c.id).where(zone_days.c.day.in_(left_out))
        connection.execute(delete(house_days).where(house_days.c.zone_day_id.in_(uncounted)))
        for table in (zone_days, schema.forecast_errors):
            connection.execute(delete(table).where(table.c.day.in_(left_out)))
    with TemporaryDirectory() as folder, closing(scratch.engine.raw_connection()) as raw:
        path = Path(folder, "archive.db")
        raw.cursor().execute("VACUUM INTO ?", [str(path)])
        return zlib.compress(path.read_bytes())


@contextmanager
def open_archive(database: Database, policy_id: int) -> Iterator[Database]:
    """A copy of the database that holds one policy's plans, margins, errors and outcomes."""
    with database.read() as connection:
        query = select(replay_policies.c.archive).where(replay_policies.c.id == policy_id)
        blob = connection.execute(query).scalar_one()
    with TemporaryDirectory() as folder:
        path = Path(folder, "archive.db")
        path.write_bytes(zlib.decompress(blob))
        with closing(Database.at(path)) as archive:
            yield archive


_Record = TypeVar("_Record", Scenario, Summary)


def _from_row(kind: type[_Record], row: Any) -> _Record:
    return kind(**{f.name: getattr(row, f.name) for f in fields(kind)})
