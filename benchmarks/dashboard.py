"""How fast each page of the dashboard is served, on a generated feeder.

    python benchmarks/dashboard.py [--houses 1000] [--days 30]

One day is planned and settled for real, and stored again as each of the days before it.
"""

import argparse
import logging
import statistics
import tempfile
from contextlib import closing
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import requests
from measuring import run_hpd, write_feeder

from hpd.config import Config, load_config
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.telemetry.collector import Collector
from hpd.core.logs import configure_logging
from hpd.simulation.demo.weather import write_history
from hpd.store.database import Database
from hpd.store.outcomes import add_outcome, read_outcomes
from hpd.store.plans import add_plan, read_plan
from hpd.store.runs import read_plan_runs
from hpd.web.app import create_app
from hpd.web.server import serve
from hpd.web.service import Service

DAY = date(2025, 2, 20)
PATHS = (
    "/",
    "/plan",
    "/history",
    "/history?zone=z000",
    "/risk",
    "/houses",
    "/houses/h00007",
    "/api/status",
)


def repeat_day(config: Config, database: Database, days: int) -> None:
    with database.write() as connection:
        runs = read_plan_runs(connection, DAY)
        for outcome in read_outcomes(connection, DAY, DAY):
            plan = read_plan(connection, outcome.zone, DAY)
            assert plan
            for day in (DAY - timedelta(days=back) for back in range(1, days)):
                grid, run = config.grid(day), replace(runs[plan.zone], day=day)
                add_plan(connection, replace(plan, day=day, grid=grid), run, digest="")
                add_outcome(connection, replace(outcome, day=day, grid=grid), {}, known_at=grid.end)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--houses", type=int, default=1000)
    parser.add_argument("--days", type=int, default=30)
    options = parser.parse_args()
    configure_logging(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        extra = '[planning]\neffort = "quick"\n[web]\nport = 0\n'
        config = load_config(write_feeder(Path(name), options.houses, extra))
        with closing(Database.open(config.database)) as database:
            write_history(config, database, DAY - timedelta(days=15), DAY, seed=0)
            for job in ("plan", "settle"):
                run_hpd(Path(name), job, "--date", DAY)
            repeat_day(config, database, options.days)
            now = config.grid(DAY).end - 3600
            collector = Collector(config, database, now=lambda: now)
            schedule = ActiveSchedule(config, database)
            service = Service(config, database, collector, lambda: now, lambda: True, schedule)
            with serve(create_app(service), config.web) as url:
                for path in PATHS:
                    answers = [requests.get(url + path, timeout=60) for _ in range(3)]
                    answers[0].raise_for_status()
                    seconds = statistics.median(a.elapsed.total_seconds() for a in answers)
                    print(f"{seconds:5.2f} s {len(answers[0].content) / 1e3:5.0f} kB  {path}")


if __name__ == "__main__":
    main()
