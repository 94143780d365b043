"""How fast the ready queries of docs/sql.md answer, on a generated year.

    python benchmarks/queries.py [--houses 1000] [--days 365] [URL ...]

Each URL names an empty database; the default is a scratch SQLite file. The rows are random, but as
many and as large as the jobs write. Readings and forecasts are left out: no view reads them.
"""

import argparse
import re
import tempfile
import time
from collections import defaultdict
from contextlib import closing
from datetime import date, timedelta
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import SecretStr
from sqlalchemy import Connection, Table, func, insert, inspect, select

from hpd.config.planning import Planning, Risk
from hpd.config.system import DatabaseSettings
from hpd.core.timegrid import HOUR, midnight
from hpd.store import schema
from hpd.store.database import Database

PAGE = Path(__file__).parents[1] / "docs/sql.md"
LIMIT_S = 1.0
ZONE_HOUSES = 100
FIRST_DAY = date(2025, 1, 1)
REPLANNED_EVERY = 5  # days, at noon
INPUTS = {"risk": Risk().model_dump(mode="json"), "planning": Planning().model_dump(mode="json")}
NOTES = [{"code": "simulated_start", "message": "With no recent reading, these start from ..."}]
# The sizes of the packed curves at five-minute slots.
BLOB_BYTES = {"curves": 3500, "temperatures": 300, "feeder_kw": 1000, "indoor_c": 130}


def ready_queries() -> dict[str, str]:
    """The queries of the page, by their headings."""
    section = PAGE.read_text().split("\n## Ready queries\n")[1].split("\n## ")[0]
    return dict(re.findall(r"^### (.*?)\n.*?```sql\n(.*?)```", section, re.S | re.M))


class Year:
    """Makes the rows. A column that is not given gets a value of its type."""

    def __init__(self, houses: int) -> None:
        names = [f"h{number:04}" for number in range(houses)]
        firsts = range(0, houses, ZONE_HOUSES)
        self.zones = {f"z{n // ZONE_HOUSES}": names[n : n + ZONE_HOUSES] for n in firsts}
        self.random = np.random.default_rng(0)
        self.rows: dict[Table, list[dict[str, Any]]] = defaultdict(list)
        self.counts: dict[Table, int] = defaultdict(int)

    def add(self, table: Table, **cells: Any) -> int:
        """Queue a row, and return the id that it gets."""
        self.counts[table] += 1
        self.rows[table].append(cells | {"id": self.counts[table]})
        return self.counts[table]

    def flush(self, connection: Connection) -> None:
        for table in schema.metadata.sorted_tables:
            if rows := self.rows.pop(table, None):
                usual = {c.name: self._usual(c.name, c.type.python_type) for c in table.c}
                connection.execute(insert(table), [usual | row for row in rows])

    def day(self, number: int) -> None:
        day = FIRST_DAY + timedelta(days=number)
        start = midnight(day, ZoneInfo("UTC"))
        self._errors("outdoor_temp_c", "", day, start)
        self._run("fetch", "", day)
        for zone, houses in self.zones.items():
            self._errors("net_load_kw", zone, day, start)
            replanned = number % REPLANNED_EVERY == 0
            self._plan(zone, day, start, revision=1, first_hour=0, in_force=not replanned)
            if replanned:
                self._plan(zone, day, start, revision=2, first_hour=12, in_force=True)
                self.add(schema.alerts, day=day, code="was_cold", subject=zone)
            self._outcome(zone, day)
            for house in houses if number % 7 == 0 else ():
                self.add(schema.house_parameters, house=house, version=number // 7 + 1)
        if number % 30 == 0:
            replay = self.add(schema.replays, digest=str(day), created_at=start)
            for method in ("kde", "gaussian", "robust", "deterministic"):
                self.add(schema.replay_policies, replay_id=replay, method=method)

    def _usual(self, name: str, kind: type) -> Any:
        if kind is bytes:
            return self.random.bytes(BLOB_BYTES.get(name, 1_000_000))
        return {int: 1, float: 1.5, bool: True, str: "generated", date: FIRST_DAY}.get(kind, {})

    def _run(self, job: str, zone: str, day: date) -> int:
        return self.add(schema.runs, job=job, zone=zone, day=day, inputs=INPUTS, notes=NOTES)

    def _errors(self, quantity: str, zone: str, day: date, start: int) -> None:
        for lead_h, actual in enumerate(self.random.normal(size=72).tolist()):
            key = {"quantity": quantity, "zone": zone, "time": start + lead_h % 24 * HOUR}
            self.add(schema.forecast_errors, **key, lead_h=lead_h, day=day, actual=actual)

    def _plan(self, zone: str, day: date, start: int, *, first_hour: int, **cells: Any) -> None:
        cells |= {"start": start, "revised_from": start + first_hour * HOUR, "step_s": 300}
        run = self._run("plan", zone, day)
        plan = self.add(schema.plans, run=run, zone=zone, day=day, **cells)
        for house in self.zones[zone]:
            intervals = np.sort(self.random.choice(289, 20, replace=False)).reshape(-1, 2)
            self.add(schema.house_plans, plan_id=plan, house=house, on_slots=intervals.tolist())
            self.add(schema.deliveries, plan_id=plan, house=house, state="delivered")
        for kind in ("cold", "warm", "power"):
            for hour in range(first_hour, 24):
                stamp = start + hour * HOUR
                self.add(schema.margins, plan_id=plan, kind=kind, time=stamp, lead_h=hour)

    def _outcome(self, zone: str, day: date) -> None:
        self._run("settle", zone, day)
        houses = self.zones[zone]
        ends = {house: [19.25, 41.25, 0.0] for house in houses}
        owner = self.add(schema.zone_days, zone=zone, day=day, thermostat_end=ends)
        cold = self.random.normal(-1, 1, len(houses)).clip(min=0).tolist()
        for house, cold_kh in zip(houses, cold, strict=True):
            self.add(schema.house_days, zone_day_id=owner, house=house, cold_kh=cold_kh)


def fill(database: Database, houses: int, days: int) -> None:
    with database.read() as connection:
        if connection.scalar(select(func.count()).select_from(schema.runs)):
            raise SystemExit(f"{database.name} is in use. Give an empty database.")
    year = Year(houses)
    for number in range(days):
        year.day(number)
        with database.write() as connection:
            year.flush(connection)
    if not database.path:  # as PostgreSQL soon does by itself
        with database.write() as connection:
            connection.exec_driver_sql("ANALYZE")


def measure(database: Database, days: int) -> dict[str, tuple[int, float]]:
    """For each query, its rows and the median seconds of three runs."""
    middle, found = FIRST_DAY + timedelta(days=days // 2), {}
    queries = ready_queries()
    with database.read() as connection:
        for view in sorted(inspect(connection).get_view_names()):
            columns = [column["name"] for column in inspect(connection).get_columns(view)]
            if "day" in columns:
                queries[f"{view}, one day"] = f"SELECT * FROM {view} WHERE day = '{middle}'"
            if "house" in columns:
                queries[f"{view}, one house"] = f"SELECT * FROM {view} WHERE house = 'h0007'"
        for name, query in queries.items():
            seconds = []
            for _ in range(3):
                began = time.perf_counter()
                rows = connection.exec_driver_sql(query).all()
                seconds.append(time.perf_counter() - began)
            found[name] = len(rows), float(np.median(seconds))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=1000)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("urls", nargs="*", metavar="URL")
    options = parser.parse_args()
    slowest_s = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for url in options.urls or [f"sqlite:///{folder}/hpd.db"]:
            with closing(Database.open(DatabaseSettings(url=SecretStr(url)))) as database:
                print(f"{database.name}: {options.houses:,} houses, {options.days} generated days")
                fill(database, options.houses, options.days)
                for name, (rows, seconds) in measure(database, options.days).items():
                    print(f"{seconds:7.3f} s {rows:7,} rows  {name}")
                    slowest_s = max(slowest_s, seconds)
    if slowest_s > LIMIT_S:
        raise SystemExit(f"The slowest query took {slowest_s:.2f} s, over {LIMIT_S:g} s.")


if __name__ == "__main__":
    main()
