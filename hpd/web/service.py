"""What the routes have to work with."""

import json
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from typing import Any

from flask import abort, current_app, g, request

from hpd.config import Config
from hpd.connectors.publish.active_schedule import ActiveSchedule
from hpd.connectors.telemetry.collector import Collector
from hpd.core.errors import InputError
from hpd.core.timegrid import ONE_DAY, Stamp, local_date
from hpd.domain.plans import Plan
from hpd.report.history import period_to_show
from hpd.store.database import Database, DatabaseError
from hpd.store.plans import read_plan
from hpd.store.summaries import Period
from hpd.web.access import Caller


@dataclass(frozen=True)
class Service:
    config: Config
    database: Database
    collector: Collector
    now: Callable[[], Stamp]
    healthy: Callable[[], bool]
    schedule: ActiveSchedule

    def plan(self, zone: str, day: date, houses: Collection[str] | None = None) -> Plan | None:
        """From memory while the database is away. It may then hold other houses too."""
        remembered = self.schedule.plan(zone, day)
        if remembered and self.schedule.is_cut_off:
            return remembered
        try:
            with self.database.read() as connection:
                return read_plan(connection, zone, day, houses=houses)
        except DatabaseError:
            if remembered is None:
                raise
            return remembered

    def day(self, text: str) -> date:
        """Read a day from a query string."""
        today = local_date(self.now(), self.config.timezone)
        named = {"yesterday": today - ONE_DAY, "today": today, "tomorrow": today + ONE_DAY}
        try:
            day = named.get(text) or date.fromisoformat(text)
        except ValueError:
            day = date.min
        if not 1990 <= day.year <= 2200:
            raise InputError(f"{text[:40]!r} is not a day. Write 2025-01-21, today or tomorrow.")
        return day

    def period(self) -> Period:
        """That of the query's ``from`` and ``to``, or else the last stored month."""
        first, last = (self.day(t) if (t := request.args.get(n)) else None for n in ("from", "to"))
        today = local_date(self.now(), self.config.timezone)
        with self.database.read() as connection:
            return period_to_show(connection, first, last, today=today)

    def zone(self) -> str | None:
        """That of the query, if it names one."""
        zone = request.args.get("zone") or None
        if zone and all(zone != known.id for known in self.config.zones):
            abort(404, f"There is no zone {zone[:80]!r}.")
        return zone


def service() -> Service:
    found: Service = current_app.extensions["hpd"]
    return found


def caller() -> Caller:
    found: Caller = g.caller
    return found


def json_body() -> Any:
    # A page on another site cannot make a browser send this type, nor so use its saved password.
    if not request.is_json:
        abort(415, "Send the body with Content-Type: application/json.")
    try:
        return json.loads(request.get_data())
    except (ValueError, RecursionError) as error:
        raise InputError(f"The body is not JSON: {error}.") from None
